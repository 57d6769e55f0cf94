;; Functions, macros, methods and classes change while other threads run code that uses them.
(defun version () 0)
(defmacro expanded () 0)
(defclass joint :slots (angle))
(defmethod joint (:version () 0))
(defun use-all (joint) (list (version) (expanded) (send joint :version)))

(defun use (me)
  (let ((joint (instance joint)) (before '(0 0 0)))
    (dotimes (round (* *rounds* (if (> *rounds* 10) 30 1)))
      (let ((now (use-all joint)))
        ;; No thread goes back to an older definition.
        (assert (every #'<= before now) "~s came after ~s" now before)
        (setq before now)))))

(defun redefine (me)
  (dotimes (round *rounds*)
    (let ((new (1+ round)))
      (eval `(defun version () ,new))
      (eval `(defmacro expanded () ,new))
      (eval `(defmethod joint (:version () ,new)))
      (defclass joint :slots (angle))
      (assert (equal (use-all (instance joint)) (list new new new))))))

(defun define-own (me)
  (dotimes (round *rounds*)
    (let ((name (intern (format nil "OWN-~d-~d" me round))))
      (eval `(defclass ,name :super joint))
      (eval `(defmethod ,name (:own () ,round)))
      (assert (= (send (instantiate (symbol-value name)) :own) round)))))

(together #'use #'use #'redefine #'define-own #'define-own)
