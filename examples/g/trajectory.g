;;; A queue of waypoints on a bounded buffer. The host fills it at its own pace, and a task plays it at 1 kHz.
;;;
;;;   (g-load "examples/g/trajectory.g")
;;;   (vxw-arm *vxw-stream* :lease 0.05 :deadline 0.02)
;;;   (vxw *vxw-stream* "trajectory-start" :auto)
;;;   (vxw *vxw-stream* "trajectory-add" :auto (float-vector 0.5 0.3 0 0 0 0) 1.0)
;;;   (vxw *vxw-stream* "trajectory-wait" :auto)

(defextern float read_angle ((int joint)))
(defextern int set_angles (((strong vector float 6) angles)))

(deftype posture (strong vector float 6))

(defstruct waypoint (posture angles) (float seconds))

(defexstruct waypoint-buffer
  (int begin)
  (int count)
  (int unfinished)                      ; queued, or being played
  ((strong vector (strong waypoint) 16) body))

(defmethod void (waypoint-buffer . put) (((strong waypoint) point))
  (when (< count (vlength body))
    (setq (vref body (mod (+ begin count) (vlength body))) point)
    (incf count)
    (incf unfinished)))

(defmethod (strong waypoint) (waypoint-buffer . take) ()
  (when (> count 0)
    (let (((strong waypoint) point (vref body begin)))
      (setq begin (mod (+ begin 1) (vlength body)))
      (decf count)
      point)))

(defmethod void (waypoint-buffer . finish) ()
  (when #t (decf unfinished)))

(defmethod void (waypoint-buffer . drain) ()
  (when (= unfinished 0)))

(defvar waypoint-buffer waypoints (new))

;; Starts and ends at rest.
(defun void glide ((posture from) ((strong waypoint) to))
  (let ((float start (now))
        (posture angles))
    (periodically 0.001
      (let* ((float phase (min 1.0 (/ (- (now) start) (to . seconds))))
             (float blend (* phase phase (- 3.0 (* 2.0 phase)))))
        (dotimes (joint 6)
          (setq (vref angles joint)
                (+ (vref from joint) (* blend (- (vref (to . angles) joint) (vref from joint))))))
        (unless (zerop (set_angles angles))
          (error "the arm refused a point of the trajectory"))
        (when (= phase 1.0) (lreturn))))))

(defmethod void (waypoint-buffer . play) ()
  (let ((posture here))
    (dotimes (joint 6)
      (setq (vref here joint) (read_angle joint)))
    (loop
      (let (((strong waypoint) next (take)))
        (glide here next)
        (setq here (next . angles))
        (finish)))))

;; A new queue, so that points left over from before a stop are never played.
(defun void trajectory-start ()
  (setq waypoints (new))
  (task (waypoints . play)))

;; Waits while the queue is full.
(defun void trajectory-add ((posture angles) (float seconds))
  (unless (> seconds 0.0) (error "a waypoint needs a positive duration"))
  ((waypoints . put) #(angles seconds)))

(defun void trajectory-wait ()
  ((waypoints . drain)))
