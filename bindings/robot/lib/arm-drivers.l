;;; Ties a manipulator to a target. The host plans each move, and a G task on the target plays it.
;;;
;;; A driver's functions take radians and metres, and the model has radians and millimetres.

(needs "manipulators.l")

(in-package "GEOMETRY")

(defclass arm-driver :super object
  :slots (model connection setter reader each-joint read-each-joint gripper-setter gripper-reader
          speed-share default-acceleration period tolerance settle-time program prefix))

(defvar *arm-driver* arm-driver)

;; Seconds between looks at a moving arm, and for which fingers must be still to count as stopped.
(defvar *driver-poll* 0.01)
(defvar *fingers-still* 0.25)

;;; Planning

(defun plan-move (distances speeds accelerations)
  ;; `(seconds ramp)` for the quickest trapezoid of speed that all the joints can follow together. It takes the
  ;; whole move as 1, so a joint's limit bounds it at that limit over the joint's distance.
  (let ((cruise (reduce #'max (mapcar #'/ distances speeds) :initial-value 1e-6))
        (inertia (reduce #'max (mapcar #'/ distances accelerations) :initial-value 1e-6)))
    (setq cruise (max cruise (sqrt inertia)))
    (list (+ cruise (/ inertia cruise)) (/ inertia cruise))))

(defun driver-unit (joint)
  (if (eq (send joint :type) :prismatic) 1000.0 1.0))

(defun property (key list)
  (cond ((null list) nil) ((eq (car list) key) (cadr list)) (t (property key (cddr list)))))

;;; The G program

(defun c-declaration (connection name)
  ;; The declaration of the target's function NAME, or "" if it has none that is known.
  (unless (and (stringp name) (plusp (length name))
               (every #'(lambda (letter) (or (alphanumericp letter) (= letter #\_))) name))
    (error "~s is not the name of a C function; give it in a string, as C spells it" name))
  (let ((entry (assoc name (vxw-symbols connection) :test #'equal)))
    (unless entry
      (error "the target has no function ~a; give :tie the names that its driver uses" name))
    (or (caddr entry) "")))

(defun command-source (name declaration count each-joint)
  ;; An `int` that is not zero is a refusal. Any other result means nothing here.
  (let* ((checked (and (> (length declaration) 4) (string= (subseq declaration 0 4) "int ")))
         (call (if each-joint "($driver joint (vref angles joint))" "($driver angles)"))
         (step (if checked (format nil "(unless (zerop ~a) (error \"~a refused a point of the move\"))" call name) call)))
    (format nil "(deftype $posture (strong vector float ~d)) (defextern ~a ($driver ~s) (~a))
                 (defun void $command (($posture angles)) ~a)"
            count (if checked "int" "void") name (if each-joint "(int joint) (float angle)" "($posture angles)")
            (if each-joint (format nil "(dotimes (joint ~d) ~a)" count step) step))))

(defun with-prefix (prefix text)
  (with-output-to-string (out)
    (dotimes (index (length text))
      (if (= (char text index) #\$) (princ prefix out) (write-byte (char text index) out)))))

(defun g-numbers (numbers)
  (apply #'concatenate string (mapcar #'(lambda (number) (format nil " ~,12f" (float number))) numbers)))

;;; Drivers

(defmethod arm-driver
  (:init (arm stream &key (set-angles "set_angles") (read-angles "read_angles") set-angle read-angle
              (set-gripper (and (or (manipulator-left-finger arm) (manipulator-right-finger arm)) "set_gripper"))
              (read-gripper (and set-gripper "read_gripper"))
              (speed 0.5) (acceleration 4.0) (rate 1000) ((:tolerance nearness) 0.001) (timeout 5))
    (dolist (option (list (list :speed speed 1) (list :acceleration acceleration 1e6) (list :rate rate 1e5)
                          (list :tolerance nearness 1e6) (list :timeout timeout 1e6)))
      (unless (and (numberp (cadr option)) (< 0 (cadr option)) (<= (cadr option) (caddr option)))
        (error "~s is ~s; give a number above 0, and at most ~a" (car option) (cadr option) (caddr option))))
    (unless (send arm :joints) (error "the model has no joint that moves"))
    (setq model arm connection stream setter (or set-angle set-angles) reader (or read-angle read-angles)
          each-joint set-angle read-each-joint read-angle gripper-setter set-gripper gripper-reader read-gripper
          speed-share speed default-acceleration acceleration period (/ 1.0 rate) tolerance nearness
          settle-time timeout)
    (dolist (name (remove nil (list reader gripper-setter gripper-reader))) (c-declaration connection name))
    (let ((count (length (send arm :joints))))
      (setq prefix (format nil "arm~d-~a-" count setter)
            program (with-prefix prefix (concatenate string
                                                     (command-source setter (c-declaration connection setter) count each-joint)
                                                     (player-source)))))
    (g-eval program :stream connection)
    self)
  (:connection () connection)
  (:source () (unless read-each-joint (list connection reader :auto (send self :blank))))
  (:blank () (instantiate float-vector (length (send model :joints))))

  (:measure ()
    (let ((measured (send self :blank)))
      (if read-each-joint
          (dotimes (index (length measured)) (setf (aref measured index) (vxw connection reader :float index)))
          (vxw connection reader :auto measured))
      (unless (every #'finite-number-p measured)
        (error "~a gave the angles ~s; check that the model fits the arm" reader measured))
      (mapcar #'(lambda (joint value) (* value (driver-unit joint))) (send model :joints) (coerce measured cons))))
  (:measure-span () (* 1000.0 (vxw connection gripper-reader :float)))
  (:sync ()
    (send model :place (send self :measure))
    (when gripper-reader (send model :place-fingers (send self :measure-span))))

  (:check-lease ()
    (let ((status (vxw-status connection)))
      (cond ((memq (property :state status) '(:stopped :stop-failed))
             (error "the target is stopped (~a); call vxw-arm to go on" (property :reason status)))
            ((property :in-control status))
            ((eq (property :state status) :armed) (error "another connection is in control of the target"))
            (t (error "an arm moves only under a lease; call (vxw-arm stream) first")))))
  (:tasks () (remove-if-not #'(lambda (task) (equal (property :name task) (format nil "~aplay" prefix)))
                            (g-tasks :stream connection)))

  (:start (from to)
    ;; The program goes with each move, since `g-unload` or a new worker may have dropped it.
    (let* ((joints (send model :joints))
           (units (mapcar #'driver-unit joints))
           (plan (plan-move (mapcar #'(lambda (a b) (abs (- a b))) from to)
                            (mapcar #'(lambda (joint unit) (* speed-share (or (send joint :speed-limit) unit))) joints units)
                            (mapcar #'(lambda (joint unit)
                                        (or (send joint :acceleration-limit) (* default-acceleration unit)))
                                    joints units))))
      (g-eval (format nil "~a (task ~aplay #(~a) #(~a)~a)" program prefix (g-numbers (mapcar #'/ from units))
                      (g-numbers (mapcar #'/ to units)) (g-numbers (append plan (list period))))
              :stream connection)))
  (:follow (id)
    (loop
      (let ((task (find-if #'(lambda (task) (eql (property :id task) id)) (send self :tasks))))
        (cond ((property :error task) (error "the move failed: ~a" (property :error task)))
              ((eq (property :state task) :finished) (return))
              ((not (task-alive-p task))
               (send self :check-lease)
               (error "the move's G task was ended before the arm arrived"))))
      (send self :pause)))
  (:pause ()
    ;; Reading the arm also renews a lease that is kept by calls.
    (send model :place (send self :measure))
    (unix:usleep (round (* *driver-poll* 1e6))))
  (:settle (goal)
    (do ((waited 0 (+ waited *driver-poll*))) (nil)
      (send self :pause)
      (let ((late (find-if #'(lambda (pair)
                               (> (abs (- (send (car pair) :angle) (cdr pair))) (* tolerance (driver-unit (car pair)))))
                           (mapcar #'cons (send model :joints) goal))))
        (unless late (return))
        (send self :check-lease)
        (when (> waited settle-time)
          (error "joint ~a stopped at ~a, short of ~a; something may be in its way, or :tolerance too fine"
                 (joint-label (car late)) (send (car late) :angle) (cdr late))))))
  (:move (goal)
    (send self :check-lease)
    (when (some #'task-alive-p (send self :tasks)) (error "the arm is already moving; wait for that move to end"))
    (let (id arrived)
      (unwind-protect
          (progn
            (setq id (send self :start (mapcar #'(lambda (joint angle) (send joint :clamp angle))
                                               (send model :joints) (send self :measure))
                           goal))
            (send self :follow id)
            (send self :settle goal)
            (setq arrived t))
        ;; However the move was left, it must not go on, and the model should show where it ended.
        (unless arrived
          (when id (ignore-errors (g-stop id :stream connection)))
          (ignore-errors (send self :sync))))))

  (:grip (span)
    (when gripper-setter
      (send self :check-lease)
      (let ((result (vxw connection gripper-setter :auto (/ span 1000.0))))
        (when (and (integerp result) (/= result 0)) (error "~a refused an opening of ~a mm" gripper-setter span))))
    (if (and gripper-setter gripper-reader) (send self :await-fingers span) span))
  (:await-fingers (span)
    (do ((waited 0 (+ waited *driver-poll*)) (still 0 (+ still *driver-poll*)) before) (nil)
      (let ((measured (send model :place-fingers (send self :measure-span))))
        (unless (and before (< (abs (- measured before)) 0.1)) (setq before measured still 0))
        (send self :check-lease)
        (cond ((< (abs (- measured span)) 0.01) (return span))
              ((or (> still *fingers-still*) (> waited settle-time)) (return measured))))
      (send self :pause))))

(defun task-alive-p (task)
  (and task (not (property :error task)) (not (memq (property :state task) '(:finished :stopped)))))

(defmethod manipulator
  (:tie (&optional (stream *vxw-stream*) &rest options)
    "Ties the model to the arm of the target on STREAM, takes that arm's angles, and returns the model. From then on each
move also moves the arm, needs the lease of `vxw-arm`, and returns when the arm is there.

OPTIONS name the driver's C functions: :set-angles and :read-angles, or :set-angle and :read-angle for one joint at a
time, and :set-gripper and :read-gripper. The others are :speed (0.5), a share of each joint's limit; :acceleration (4)
for joints without a limit; :rate (1000) commands a second; and the :tolerance (0.001) within which the arm must come
to its goal, at most :timeout (5) seconds late. Their units are radians and metres."
    (when (keywordp stream) (setq options (cons stream options) stream *vxw-stream*))
    (unless stream (error "there is no target to tie the model to; call connect-vxw or start-local-target first"))
    (let ((new (send* (instantiate *arm-driver*) :init self stream options)))
      (send new :sync)
      (setq driver new)
      (send self :set-coords)))
  (:untie () "Frees the model from its target, so that it moves alone." (setq driver nil) (send self :set-coords))
  (:target () "Returns the connection that the model is tied to, or `nil`." (and driver (send driver :connection)))
  (:sync () "Takes the measured angles and span of the target's arm, after something else has moved it."
    (unless driver (error "the model is not tied to a target; send it :tie first"))
    (send driver :sync)
    self)
  (:measured-source () "Returns `(connection entry result-type argument...)` that reads the arm's angles, or `nil`."
    (and driver (send driver :source))))
