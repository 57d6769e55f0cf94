;;; Docstrings for the classes and variables that the command makes in Rust.

(needs "documentation.l")

(note-documentation
 :class-documentation
 '((foreign-pointer "An address that a C function gave or takes.")
   (sensor-ring "A ring of samples in shared memory, from `make-ring` or `open-ring`.")
   (socket-address "The bytes of a socket's address, from `make-socket-address`.")
   (socket-port "A socket that listens for connections, from `make-socket-port`.")
   (vxw-connection "A connection to a target, from `connect-vxw`.")
   (vxw-handle "Stands for a pointer on a target.")
   (vxw-subscription "A stream of samples from a target.")
   (worker-stream "A connection to another Lisp process, from `start-worker`.")))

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
