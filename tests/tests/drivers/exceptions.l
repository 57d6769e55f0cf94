;;; A driver in C++ that throws, on a target, in G, in this process, and from its stop function.

(with-open-file (out "throws.cpp" :direction :output)
  (princ "#include <stdexcept>
          extern \"C\" void move_to(double x) { if (x > 1) throw std::runtime_error(\"joint 4 out of range\"); }
          extern \"C\" void halt() { throw std::logic_error(\"no brake\"); }" out))
(unix:system "c++ -g -shared -fPIC throws.cpp -o throws.so")

(defmacro says (words form)
  `(print (handler-case (progn ,form :no-error) (error (e) (or (substringp ,words (send e :message)) (send e :message))))))

(setq s (start-local-target :load "./throws.so" :on-stop "halt" :stop-timeout 60 :timeout 120)
      kept (vxw-new s "int"))
(defforeign move-here (load-foreign "./throws.so") "move_to" (:float) :void)

(says "runtime_error: joint 4 out of range" (vxw s "move_to" :auto 2.0))
(says "joint 4 out of range" (g-eval "(defextern void move-to (float)) (move-to 2.0)"))
(says "joint 4 out of range" (move-here 2.0))
(print (vxw-member s kept ""))
(vxw-arm s :lease 60)
(says "no brake" (vxw-stop s))
(print (getf (vxw-status s) :state))
