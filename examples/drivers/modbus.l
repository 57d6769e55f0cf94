;;; Streams a Modbus device's registers through libmodbus, from its header as it is installed.
;;;
;;;     apt-get install libmodbus-dev
;;;     cargo run --release --bin reus -- examples/drivers/modbus.l

(defun modbus-target (&rest keys)
  (apply #'start-local-target :load "libmodbus.so" :declare "/usr/include/modbus/modbus.h" keys))

;;; The device. A second target plays it here, on a free port of this machine.

(setq device (modbus-target :timeout nil)
      server (vxw device "modbus_new_tcp" :auto "127.0.0.1" 0)
      tables (vxw device "modbus_mapping_new" :auto 0 0 4 0)
      listener (vxw device "modbus_tcp_listen" :auto server 1))
(setf (vxw-member device tables "tab_registers" :count 4) #i(0 20 30 40))

(defun port-of (target socket)
  (let ((address (make-string 16)))
    (vxw target "getsockname" :integer socket address (integer-vector 16))
    (+ (* 256 (char address 2)) (char address 3))))

(defun serve ()
  (vxw device "modbus_tcp_accept" :auto server (integer-vector listener))
  (let ((room (vxw-constant device "MODBUS_TCP_MAX_ADU_LENGTH")))
    (loop
      (let ((request (vxw device "modbus_receive" :auto server (vxw-out room))))
        (when (minusp (getf request :result)) (return))
        ;; Register 0 counts the requests.
        (incf (vxw-member device tables "tab_registers[0]"))
        (vxw device "modbus_reply" :auto server (getf request :req) (getf request :result) tables)))))

(setq port (port-of device listener)
      serving (sys:thread #'serve))

;;; The robot's computer. libmodbus is not thread-safe, so its calls take turns.

(setq s (modbus-target :serialize "libmodbus.so"))
(vxw-import s)

(defun checked (result)
  (when (minusp result) (error "modbus: ~a" (modbus-strerror (vxw-errno s))))
  result)

(setq bus (modbus-new-tcp "127.0.0.1" port))
(checked (modbus-set-response-timeout bus 10 0))
(checked (modbus-connect bus))
(checked (modbus-write-register bus 3 1234))

(handler-case (checked (modbus-write-register bus 99 1))
  (error (failure) (format t "register 99: ~a~%" (send failure :message))))

;; The target supplies the array, and each sample has what C left in it.
(with-open-stream (registers (vxw-subscribe s "modbus_read_registers" :auto :rate 20 :args (list bus 0 4 (vxw-out 4))))
  (dotimes (i 5)
    (let ((sample (read registers)))
      (format t "sample ~d  registers ~s~%" (car sample) (getf (caddr sample) :dest)))))

(modbus-close bus)
(sys:wait-thread serving)
