;;; The joints of an arm. A joint is a frame: its `offset` from its parent, and then its own motion.

(needs "coordinates.l")

(in-package "GEOMETRY")

(export '(axis offset high-limit low-limit))

(defclass arm-joint :super cascaded-coords
  :slots (axis offset high-limit low-limit speed-limit acceleration-limit present-angle shape color
          owner                         ; the manipulator whose `:config` includes it
          leader followers)             ; `(joint multiplier bias)`, and the joints that mimic this one
  :documentation "What `rotational-joint` and `prismatic-joint` share. One without an axis does not move.")

(defclass rotational-joint :super arm-joint
  :documentation "A joint that turns about its axis, by an angle in radians. `defjoint` makes one.")

(defclass prismatic-joint :super arm-joint
  :documentation "A joint that slides along its axis. Its angle and its limits are in millimetres.")

(defun finite-number-p (object)
  (and (numberp object) (< -1e300 object 1e300)))

(defun unit-axis (axis)
  (let ((vector (case axis
                  (:x #f(1 0 0)) (:y #f(0 1 0)) (:z #f(0 0 1))
                  (:-x #f(-1 0 0)) (:-y #f(0 -1 0)) (:-z #f(0 0 -1))
                  (t axis))))
    (unless (and (float-vector-p vector) (= (length vector) 3) (< 0 (norm vector) 1e300))
      (error "~s is no axis; give :x, :y, :z, :-x, :-y, :-z or a float vector of three that is not zero" axis))
    (scale (/ 1.0 (norm vector)) vector)))

(defun offset-frame (offset)
  ;; New coordinates, from coordinates, a position or nothing.
  (cond ((null offset) (make-coords))
        ((and (coordinates-p offset) (= (send offset :dimension) 3)) (copy-frame offset))
        ((and (float-vector-p offset) (= (length offset) 3)) (make-coords :pos (copy-seq offset)))
        (t (error "~s is no offset; give coordinates or a float vector, in three dimensions" offset))))

(defun checked-rate (keyword rate)
  (unless (or (null rate) (and (finite-number-p rate) (> rate 0)))
    (error "~s is ~s; give a number above zero" keyword rate))
  rate)

(defun joint-label (joint)
  (or (send joint :name) joint))

(defmethod arm-joint
  (:axis () "Returns the axis as a unit vector in the joint's own frame, or `nil` if it does not move."
    (and axis (unit-axis axis)))
  (:offset () "Returns where the joint is in its parent when its angle is zero." offset)
  (:shape () "Returns the frame that stands for the joint's body, or `nil`." shape)
  (:color (&optional new) "Returns the colour, after setting it to NEW." (if new (setq color new) color))
  (:low-limit () "Returns the least angle, or `nil` if there is none." low-limit)
  (:high-limit () "Returns the greatest angle, or `nil` if there is none." high-limit)
  (:speed-limit (&optional new) "Returns the greatest change of angle in a second or `nil`, after setting it to NEW."
    (if new (setq speed-limit (checked-rate :speed-limit new)) speed-limit))
  (:acceleration-limit (&optional new) "As `:speed-limit`, for the change of speed."
    (if new (setq acceleration-limit (checked-rate :acceleration-limit new)) acceleration-limit))

  (:clamp (angle) "Returns the angle within the limits that is nearest to ANGLE."
    (float (cond ((and low-limit (< angle low-limit)) low-limit)
                 ((and high-limit (> angle high-limit)) high-limit)
                 (t angle))))
  (:check-angle (angle) "Returns ANGLE as a float, or signals an error if the joint cannot take it."
    (cond ((not (finite-number-p angle)) (error "~s is no angle for joint ~a" angle (joint-label self)))
          ;; A limit that has been through a conversion of units may be out by a rounding.
          ((> (abs (- angle (send self :clamp angle))) 1e-9)
           (error "~a is beyond the limits of joint ~a, ~a to ~a ~a; nothing moved" angle (joint-label self)
                  (or low-limit "any") (or high-limit "any")
                  (if (eq (send self :type) :prismatic) "mm" "radians")))
          (t (send self :clamp angle))))
  (:angle (&optional new) "Returns the angle, after moving to NEW. A joint of a manipulator moves through its `:config`."
    (cond ((null new))
          ((null axis) (error "joint ~a has no axis, so it cannot move" (joint-label self)))
          (leader (error "joint ~a mimics ~a; move that one" (joint-label self) (joint-label (car leader))))
          (owner (let ((config (send owner :config)))
                   (setf (aref config (position self (send owner :joints))) (send self :check-angle new))
                   (send owner :config config)))
          (t (send self :place (send self :check-angle new))))
    present-angle)
  (:place (angle) "Takes ANGLE without checking it or telling the manipulator, which `:set-coords` then does."
    (setq present-angle (float angle))
    (transform-coords offset (send self :motion angle) self)
    (send self :changed)
    (dolist (follower followers self)
      (let ((rule (arm-joint-leader follower)))
        (send follower :place (+ (* (cadr rule) angle) (caddr rule))))))
  (:mimic (other &optional (multiplier 1.0) (bias 0.0))
    "Keeps the angle at MULTIPLIER times that of the joint OTHER, plus BIAS. Send it before making the manipulator."
    (do ((above other (car (arm-joint-leader above)))) ((null above))
      (when (or leader owner (eq above self))
        (error "joint ~a cannot mimic ~a, since it is already driven or leads it" (joint-label self) (joint-label other))))
    (setq leader (list other multiplier bias))
    (push self (arm-joint-followers other))
    (send self :place (+ (* multiplier (send other :angle)) bias)))

  (:newcoords (new &optional new-pos) "Mounts the joint somewhere else in its parent, at the same angle."
    (send-super :newcoords new new-pos)
    (transform-coords self (send self :motion (- present-angle)) offset)
    self)
  (:init (&key name ((:shape body)) ((:color colour)) ((:parent carrier)) ((:axis direction)) ((:offset mount))
               ((:low-limit low)) ((:high-limit high)) ((:speed-limit speed)) ((:acceleration-limit acceleration)))
    "Sets the joint up from the keywords of `defjoint`, at the angle within its limits that is nearest to zero."
    (dolist (limit (list low high))
      (unless (or (null limit) (finite-number-p limit)) (error "~s is no limit for joint ~a" limit name)))
    (when (and low high (> low high))
      (error "joint ~a has a :low-limit of ~a, above its :high-limit of ~a" name low high))
    (dolist (frame (list body carrier))
      (unless (or (null frame) (derivedp frame *cascaded-coords*))
        (error "the :shape and :parent of joint ~a must be cascaded-coords, and ~s is not" name frame)))
    (when direction (unit-axis direction))
    (send-super :init :name name)
    (setq axis direction offset (offset-frame mount) low-limit low high-limit high present-angle 0.0
          speed-limit (checked-rate :speed-limit speed)
          acceleration-limit (checked-rate :acceleration-limit acceleration)
          shape body color colour)
    (when carrier (send carrier :assoc self offset))
    (when body (send self :assoc body (send body :copy-worldcoords)))
    (send self :place (if axis (send self :clamp 0) 0))))

(defmethod rotational-joint
  (:type () "Returns `:revolute`, or `:fixed` if there is no axis." (if axis :revolute :fixed))
  (:motion (angle) "Returns the coordinates by which ANGLE moves the joint."
    (let ((motion (origin 3)))
      (when axis (rotation-matrix angle (unit-axis axis) (coordinates-rot motion)))
      motion)))

(defmethod prismatic-joint
  (:type () "Returns `:prismatic`, or `:fixed` if there is no axis." (if axis :prismatic :fixed))
  (:motion (length) "Returns the coordinates by which LENGTH moves the joint."
    (let ((motion (origin 3)))
      (when axis (scale length (unit-axis axis) (coordinates-pos motion)))
      motion)))

(defvar *joint-classes* (list (cons :revolute rotational-joint) (cons :prismatic prismatic-joint)))
(defvar *arm-joint* arm-joint)

(defun without-keyword (keyword arguments)
  (cond ((null arguments) nil)
        ((eq (car arguments) keyword) (without-keyword keyword (cddr arguments)))
        (t (list* (car arguments) (cadr arguments) (without-keyword keyword (cddr arguments))))))

(defun make-joint (&rest arguments &key (type :revolute) &allow-other-keys)
  "Returns a new joint. ARGUMENTS are the keywords of `defjoint`, and :name.

    (send (make-joint :type :prismatic :axis :z :low-limit 20 :high-limit 90) :worldpos) => #f(0.0 0.0 20.0)"
  (let ((class (or (cdr (assq type *joint-classes*))
                   (error "~s is no type of joint; give :revolute or :prismatic" type))))
    (send* (instantiate class) :init (without-keyword :type arguments))))

(defmacro defjoint (name &rest arguments)
  "Makes a joint, and sets the variable NAME to it. ARGUMENTS are keywords and their values, which are evaluated.

:parent is the joint before it, and :offset, coordinates or a position, is its place there. :axis is :x, :y, :z or
a vector; a base or a finger needs none. :low-limit and :high-limit bound its angle, and :speed-limit and
:acceleration-limit its moves on a target. :type :prismatic makes it slide. :shape is any `cascaded-coords`, which
is taken as given in the joint's frame and moves with it. :color is kept for the program's use.

    (progn (defjoint an-elbow :axis :y :offset #f(0 0 300) :high-limit 2) (send an-elbow :angle 0.5)) => 0.5"
  `(setq ,name (make-joint ,@arguments :name ',name)))
