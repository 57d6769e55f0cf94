;;; Socket addresses and ports, and servers with many clients.

(defun service-port (service protocol)
  (let ((entry (unix:getservbyname (string-downcase (string service))
                                   (if (and protocol (not (numberp protocol))) (string-downcase (string protocol))))))
    (if (consp entry) (car entry) (error "there is no service ~s in /etc/services; give :port" service))))

(defun make-socket-address (&key domain pathname host port proto service)
  "Returns a `socket-address`: PATHNAME in the domain `af_unix`, or PORT on HOST in `af_inet` or `af_inet6`.
SERVICE and PROTO name a port in /etc/services. HOST is loopback unless given, and DOMAIN follows from the
rest. Returns `nil` for any other DOMAIN.

    (send (make-socket-address :host \"127.0.0.1\" :port 2000) :port) => 2000"
  (cond ((if domain (eql domain af_unix) pathname)
         (unix-address (if (pathnamep pathname) (namestring pathname) pathname)))
        ((member domain (list nil af_inet af_inet6))
         (car (internet-addresses (or host (if (eql domain af_inet6) "::1" "127.0.0.1"))
                                  (or port (if service (service-port service proto) 0))
                                  domain)))))

(defmethod socket-address
  (:domain () "Returns `af_unix`, `af_inet` or `af_inet6`." (sys:peek self 0 :short))
  (:port (&optional port)
    "Returns the port, after setting it to PORT."
    (when port (sys:poke (unix::htons port) self 2 :short))
    (unix::ntohs (sys:peek self 2 :short)))
  (:next-port () "Moves on to the next port, and returns it." (send self :port (1+ (send self :port))))
  (:host ()
    "Returns the host's address as a string of 4 or 16 bytes."
    (if (= (send self :domain) af_inet6)
        (replace (make-string 16) self :start2 8)
      (replace (make-string 4) self :start2 4))))

(defmethod socket-port
  (:init (descriptor &optional where)
    "Makes this the port whose listening socket is DESCRIPTOR, at the address WHERE."
    (setq id descriptor address where)
    self)
  (:id () "Returns the descriptor." id)
  (:fd () "Returns the descriptor." id)
  (:infd () "Returns the descriptor." id)
  (:address () "Returns the `socket-address` that it listens at." address)
  (:domain () "Returns the domain of its address." (send address :domain))
  (:flag () "Returns the descriptor's status flags." (unix:fcntl id 3 0))
  (:async (&optional (on t)) "Has connections send SIGIO, or stops that." (set-async id on))
  (:listen (&optional (backlog 4096)) "Lets BACKLOG connections wait." (unix:listen id backlog))
  (:accept () "Calls `unix:accept`." (unix:accept id))
  (:close ()
    "Stops listening. Returns `t` if it was open."
    (when (>= id 0)
      (unix:uclose (prog1 id (setq id -1)))
      t)))

(defmethod socket-stream
  (:domain () "Returns the domain of the server's address." (send address :domain)))

(defun connect-server (host port)
  "Connects to PORT on HOST, trying each of its addresses. Returns a two-way stream, or a negated error
number.

    (let ((port (make-socket-port (make-socket-address :port 0)))) (streamp (connect-server \"127.0.0.1\" (send (send port :address) :port)))) => t"
  (let (outcome)
    (dolist (address (internet-addresses host port))
      (let ((attempt (make-client-socket-stream address)))
        (when (or (null outcome) (streamp attempt)) (setq outcome attempt))
        (when (streamp attempt) (return))))
    outcome))

(defvar *server-host* "127.0.0.1"
  "The host that `open-server` listens on. \"0.0.0.0\" or \"::\" lets any machine in.")

(defvar *server-streams* nil
  "The streams of the clients that `open-server` holds.")

(defun drop-client (stream)
  (setq *server-streams* (remove stream *server-streams*))
  ;; What the client has left unread is of use to nobody.
  (ignore-errors (close stream)))

(defun accept-clients (listener function)
  (let (client)
    (while (streamp (setq client (make-server-socket-stream listener)))
      (push client *server-streams*)
      (watch-client client function))))

(defun open-server (port function)
  "Listens at PORT on `*server-host*`, or at a `socket-address`, and returns at once. FUNCTION is called with
a client's stream whenever that has a request, and once at its end; then the stream is closed. Returns the
`socket-port`, or a string that says why it cannot listen.

    (let* ((server (open-server 0 #'(lambda (s) (print (* 2 (read s)) s)))) (c (make-client-socket-stream (send server :address)))) (print 21 c) (read c)) => 42"
  (let ((listener (make-socket-port (if (stringp port) port (make-socket-address :host *server-host* :port port))))
        starved)
    (when (numberp listener)
      (return-from open-server (unix:syserrlist (- listener))))
    (unix:fcntl listener 4 unix::o_nonblock)
    (def-async listener
      #'(lambda (listener)
          ;; Clients wait in the backlog while descriptors are short, and that is reported once.
          (cond (starved (ignore-errors (accept-clients listener function) (setq starved nil)))
                (t (setq starved t)
                   (accept-clients listener function)
                   (setq starved nil)))))
    listener))
