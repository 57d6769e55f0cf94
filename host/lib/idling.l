;;; What the prompt does while it waits for a line.

(needs "selectors.l")

(defvar *top-selector* (instance port-selector :init)
  "The `port-selector` whose inputs are served while the prompt waits.")
(defvar *timer-job* nil "Functions that the prompt calls each time that it has waited for `*top-selector-interval*`.")
(defvar *top-selector-interval* 10.0 "The seconds for which the prompt waits before it calls `*timer-job*`.")
(defvar *use-top-selector* t)

;; Waits once, and returns whether the prompt should now read INPUT.
(defun idle-once (input)
  (cond ((not *use-top-selector*))
        ((send *top-selector* :select (and *timer-job* *top-selector-interval*) input)
         (and (select-stream (list input) 0) t))
        (t (mapc #'funcall *timer-job*) nil)))
