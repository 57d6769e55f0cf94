;;; A pipe stands for the socket, which needs a CAN interface.

(setq s (start-local-target :declare "/usr/include/linux/can.h")
      ends (getf (vxw s "pipe" :auto (vxw-out)) :fds)
      size (vxw-constant s "CAN_MTU")
      sent (vxw-new s "struct can_frame")
      received (vxw-new s "struct can_frame"))

(setf (vxw-member s sent "can_id") (vxw-constant s "CAN_EFF_FLAG | 0x123")
      (vxw-member s sent "len") 2
      (vxw-member s sent "data" :count 2) #i(7 9))
(dotimes (i 2) (vxw s "write" :auto (aref ends 1) sent size))

(let ((raw (vxw s "read" :auto (aref ends 0) (vxw-out size) size)))
  (print (list (getf raw :result) (coerce (getf raw :to) cons))))
(vxw s "read" :auto (aref ends 0) received size)
(print (vxw-member s received ""))

(let ((address (vxw-new s "struct sockaddr_can")))
  (setf (vxw-member s address "") '(:can-family 29 :can-addr (:tp (:rx-id #x7e0))))
  (print (list (vxw-constant s "sizeof(struct sockaddr_can)") (vxw-member s address "can_family")
               (vxw-member s address "can_addr.tp.rx_id"))))
