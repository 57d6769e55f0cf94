;;; Docstrings for the classes and variables that the command makes in Rust.

(note-documentation :class-documentation '((foreign-pointer "An address that a C function gave or takes.")))

(note-documentation
 :variable-documentation
 '((* "The last value that the prompt printed.")
   (+ "The last form that the prompt evaluated.")
   (- "The form that the prompt is evaluating.")
   (af_inet "The domain of IPv4 sockets.")
   (af_inet6 "The domain of IPv6 sockets.")
   (af_unix "The domain of sockets whose addresses are files.")
   (sock_dgram "The type of a socket that carries separate messages.")
   (sock_stream "The type of a socket that carries a stream of bytes.")))
