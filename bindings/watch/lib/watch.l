;;; The page: what `watch` takes, and models in the form that the page draws.

;; Subscriptions that only the page uses must not be collected.
(defvar *watched-streams* nil)
;; A list of (model handle source).
(defvar *watched-models* nil)

(defun watch-joint (joint)
  (flet ((field (key &optional default) (or (cadr (memq key joint)) default)))
    (let ((mimic (and (every #'numberp (cdr (field :mimic))) (field :mimic))))
      (list (format nil "~a" (field :name ""))
            (if mimic (car mimic) (field :type))
            (field :pos #f(0 0 0))
            (array-entity (field :rot (unit-matrix 3)))
            (field :axis #f(0 0 1))
            (and mimic (coerce (cdr mimic) float-vector))))))

(defun watch-chain (model) (mapcar #'watch-joint (send model :kinematic-chain)))

(defun watch-config (model) (coerce (send model :config) float-vector))

(defun watch-model (model)
  (let* ((source (send model :measured-source))
         (old (assq model *watched-models*))
         (name (format nil "~(~a~)" (or (and (find-method model :name) (send model :name))
                                        (send (class model) :name))))
         (arguments (list (cadr old) name (watch-chain model) (watch-config model)))
         (handle (if source
                     (with-open-stream (angles (vxw-subscribe (car source) (cadr source) (caddr source)
                                                              :args (cdddr source) :rate 1))
                       (apply #'watch-arm (append arguments (list (car source) angles))))
                     (apply #'watch-arm arguments))))
    ;; Stop must reach a tied arm even if its angles cannot be sampled.
    (when (and (find-method model :target) (derivedp (send model :target) vxw-connection))
      (watch-connection (send model :target) nil))
    (setq *watched-models* (cons (list model handle source) (remove old *watched-models*)))))

(defun watch-same-source-p (one other)
  (and (eq (car one) (car other)) (equal (cadr one) (cadr other))))

(defun watch-model-moved (model)
  ;; A model calls this after each move. It may have been tied to a target since, or freed.
  (let ((entry (assq model *watched-models*)))
    (cond ((null entry))
          ((watch-same-source-p (send model :measured-source) (caddr entry))
           (watch-pose (cadr entry) (watch-chain model) (watch-config model)))
          (t (watch-model model)))
    nil))

(defun watch-stream (stream)
  (unless (watch-subscription stream)
    (error "the subscription ~s has ended; subscribe again" stream))
  (setq *watched-streams* (adjoin stream (remove-if-not #'watch-subscription *watched-streams*))))

(defun watch-function (thing)
  (cond ((derivedp thing vxw-connection) #'watch-connection)
        ((derivedp thing vxw-subscription) #'watch-stream)
        ((and (not (numberp thing)) (find-method thing :kinematic-chain)) #'watch-model)
        (t (error "cannot watch ~s; give a connection to a target, a stream from vxw-subscribe, or an arm's model"
                  thing))))

(defun watch (&rest things)
  "Shows THINGS live on a page for a browser on this machine. Prints the page's link, and returns it as a string.

A connection brings its target's state, its G tasks, and a plot of each subscription and `emit` topic that it has or
gets. A stream from `vxw-subscribe` is plotted, and its reader misses nothing. An arm's model is drawn in 3-D, at its
measured angles if it is tied to a target. The page's Stop button stops every target on it. Each call adds to the same
page. With no THINGS, it watches `*vxw-stream*` if that is open.

    (subseq (watch (start-local-target :sim t)) 0 17) => \"http://127.0.0.1:\""
  (when (and (null things) (derivedp *vxw-stream* vxw-connection) (cadddr (vxw-describe *vxw-stream*)))
    (setq things (list *vxw-stream*)))
  (mapc #'funcall (mapcar #'watch-function things) things)
  (let ((link (watch-link)))
    (format t "Watch at ~a~%" link)
    (finish-output *standard-output*)
    link))
