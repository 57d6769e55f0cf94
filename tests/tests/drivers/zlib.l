;;; zlib checks that a stream stays at one address, and moves its pointers along the buffers.

(setq s (start-local-target :load "libz.so" :declare "/usr/include/zlib.h"))

(defun buffer (size &optional text)
  (let ((bytes (vxw-new s "Bytef" :count size)))
    (when text (setf (vxw-member s bytes "" :count size) text))
    bytes))

;; Gives the last code, what came out, and the stream's message.
(defun pump (kind input &rest settings)
  (let ((stream (vxw-new s "z_stream")) (output (buffer 20000)) code)
    (apply #'vxw s (format nil "~aInit_" kind) :auto stream
           (append settings (list (vxw-constant s "ZLIB_VERSION") (vxw-constant s "sizeof(z_stream)"))))
    (setf (vxw-member s stream "")
          (list :next-in (buffer (length input) input) :avail-in (length input) :next-out output))
    ;; A little room at a time, so that it takes many calls.
    (loop (setf (vxw-member s stream "avail_out") 100)
          (unless (zerop (setq code (vxw s kind :auto stream (if settings :z-finish :z-no-flush)))) (return)))
    (prog1 (list code (vxw-member s output "" :count (vxw-member s stream "total_out")) (vxw-member s stream "msg"))
      (vxw s (format nil "~aEnd" kind) :auto stream)
      (vxw-free s stream))))

(setq text (format nil "~a" (let (squares) (dotimes (n 1000 squares) (push (* n n) squares))))
      packed (pump "deflate" text :z-best-compression)
      unpacked (pump "inflate" (cadr packed)))
(format t "deflate ~d ~s~%" (car packed) (< 200 (length (cadr packed)) (/ (length text) 2)))
(format t "inflate ~d ~s~%" (car unpacked) (equal (coerce (cadr unpacked) string) text))
(let ((damaged (pump "inflate" "this is not zlib's")))
  (format t "damaged ~d ~s~%" (car damaged) (caddr damaged)))
