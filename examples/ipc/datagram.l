;;; A UDP request, and a reply to whoever sent it.  Run: reus datagram.l

(setq sensor (make-dgram-socket (make-socket-address :host "127.0.0.1" :port 0))
      asker (unix:socket af_inet sock_dgram)
      sender (make-socket-address))

(unix:sendto asker (unix:getsockname sensor) "temperature?")
(format t "the sensor got ~s~%" (unix:recvfrom sensor nil sender))
(unix:sendto sensor sender "21.5")
(format t "the asker got ~s~%" (unix:recvfrom asker))
