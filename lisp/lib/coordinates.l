;;; Coordinate frames, and trees of them.
;;;
;;; `rot` and `pos` place a frame in its parent, which for plain coordinates is the world. Every change to
;;; them ends in `:newcoords`, which subclasses extend to notice it.

(in-package "GEOMETRY")

(export '(parent descendants worldcoords manager changed))

(defclass cascaded-coords :super coordinates :slots (parent descendants worldcoords manager changed)
  :documentation "Coordinates that are given relative to a parent, and move with it.")

;; A program may use the classes' names as variables.
(defvar *coordinates* coordinates)
(defvar *cascaded-coords* cascaded-coords)

(defvar *world-coords* (origin 3) "The world's frame in three dimensions.")
(defvar *world-coords2* (origin 2) "The world's frame in two dimensions.")

(defun world-frame (frame wrt)
  ;; The frame that WRT names for FRAME, as the world sees it.
  (cond ((eq wrt :local) (send frame :worldcoords))
        ((memq wrt '(:parent nil)) (send frame :parentcoords))
        ((memq wrt '(:world t)) (if (= (send frame :dimension) 2) *world-coords2* *world-coords*))
        ((coordinates-p wrt) (send wrt :worldcoords))
        ((and (symbolp wrt) (string= wrt "PARENT")) (world-frame frame :parent))
        ((and (symbolp wrt) (string= wrt "WORLD")) (world-frame frame :world))
        (t (error "~s names no frame; give :local, :parent, :world or coordinates" wrt))))

(defun reference-frame (frame wrt)
  ;; The same frame as FRAME's parent sees it. It may be FRAME itself.
  (cond ((eq wrt :local) frame)
        ((eq wrt :parent) (world-frame frame :world))
        (t (let ((result (invert-frame (send frame :parentcoords))))
             (transform-coords result (world-frame frame wrt) result)))))

(defun turn-frame (frame angle axis wrt)
  ;; ANGLE and AXIS may be sequences, for one turn after another.
  (cond ((numberp angle) (send frame :rotate angle axis wrt))
        ((= (length angle) (length axis))
         (dotimes (index (length angle) frame) (send frame :rotate (elt angle index) (elt axis index) wrt)))
        (t (error ":angle has ~d elements and :axis ~d; give an axis for each angle" (length angle) (length axis)))))

(defun three-places (number)
  (if (< (abs number) 1e5) (/ (round (* number 1000)) 1000.0) number))

(defmethod coordinates
  (:dimension () "Returns 2 or 3." (length pos))
  (:rot () "Returns the rotation matrix, which is not a copy." rot)
  (:pos () "Returns the position, which is not a copy." pos)
  (:x-axis () "Returns the first row of the rotation: the parent's x axis as seen from here." (matrix-row rot 0))
  (:y-axis () "Returns the second row of the rotation." (matrix-row rot 1))
  (:z-axis () "Returns the third row of the rotation." (matrix-row rot 2))
  (:euler-angle () "Returns the `euler-angle` of the rotation." (euler-angle rot))
  (:rpy-angle () "Returns the `rpy-angle` of the rotation." (rpy-angle rot))
  (:rotation-angle () "Returns the `rotation-angle` of the rotation." (rotation-angle rot))

  (:worldcoords () "Returns the frame as the world sees it. Do not change the result." self)
  (:worldrot () "Returns the rotation as the world sees it." rot)
  (:worldpos () "Returns the position as the world sees it." pos)
  (:parentcoords () "Returns the parent as the world sees it." (world-frame self :world))

  (:copy-rot () "Returns a copy of the rotation." (copy-matrix rot))
  (:copy-pos () "Returns a copy of the position." (copy-seq pos))
  (:copy-coords (&optional result) "Copies the rotation and position to RESULT, or to new coordinates."
    (copy-frame self result))
  (:coords (&optional result) "The same as `:copy-coords`." (copy-frame self result))
  (:copy-worldcoords (&optional result) "Copies the `:worldcoords` to RESULT, or to new coordinates."
    (copy-frame (send self :worldcoords) result))

  (:changed () "Notes that the frame has moved." nil)
  (:newcoords (new &optional new-pos)
    "Takes the matrix NEW and the vector NEW-POS as its own, or copies of those of the coordinates NEW."
    (cond ((null new-pos) (let ((copy (copy-frame new))) (setq rot (coordinates-rot copy) pos (coordinates-pos copy))))
          ((not (and (eq new rot) (eq new-pos pos))) (check-frame new new-pos) (setq rot new pos new-pos)))
    self)
  (:replace-rot (new) "Copies the matrix NEW into the rotation." (replace-matrix rot new))
  (:replace-pos (new) "Copies the vector NEW into the position." (check-frame rot new) (replace pos new))
  (:replace-coords (new &optional new-pos)
    "Copies in the matrix NEW and the vector NEW-POS, or the coordinates NEW, without sending `:newcoords`."
    (cond (new-pos (check-frame new new-pos) (replace-matrix rot new) (replace pos new-pos) self)
          (t (copy-frame new self))))
  (:reset-coords () "Makes the frame coincide with its parent." (send self :newcoords (origin (length pos))))

  (:transform-vector (point &optional result) "Returns POINT, which is given in this frame, as the world sees it."
    (transform-vector (send self :worldcoords) point result))
  (:inverse-transform-vector (point &optional result) "Returns POINT, which is given in the world, as seen from here."
    (inverse-transform-vector (send self :worldcoords) point result))
  (:rotate-vector (vector &optional result) "Returns the direction VECTOR, given in this frame, as the world sees it."
    (transform (send self :worldrot) vector result))
  (:parent-vector (point wrt) "Returns POINT, which is given in the frame WRT, as the parent sees it."
    (transform-vector (reference-frame self wrt) point))
  (:parent-orientation (vector wrt) "Returns the direction VECTOR, given in the frame WRT, as the parent sees it."
    (transform (coordinates-rot (reference-frame self wrt)) vector))
  (:inverse-transformation (&optional result) "Returns the world as seen from here."
    (invert-frame (send self :worldcoords) result))
  (:transformation (goal &optional (wrt :local))
    "Returns the coordinates that `:transform`, with the same WRT, takes this frame to GOAL by."
    (let ((back (invert-frame (send self :worldcoords))) (goal (send goal :worldcoords)))
      (if (eq wrt :local)
          (transform-coords back goal back)
          (let ((reference (world-frame self wrt)))
            (transform-coords* (invert-frame reference) goal back reference)))))

  (:transform (motion &optional (wrt :local)) "Moves by the coordinates MOTION, which are given in the frame WRT."
    (if (eq wrt :local)
        (transform-coords self motion self)
        (let ((reference (reference-frame self wrt)))
          (transform-coords (transform-coords* reference motion (invert-frame reference)) self self)))
    (send self :newcoords rot pos))
  (:move-to (goal &optional (wrt :local)) "Moves to the coordinates GOAL, which are given in the frame WRT."
    (let ((new (transform-coords (reference-frame self wrt) goal)))
      (send self :newcoords (coordinates-rot new) (coordinates-pos new))))
  (:translate (offset &optional (wrt :local)) "Moves by the vector OFFSET, along the axes of the frame WRT."
    (send self :newcoords rot (v+ pos (send self :parent-orientation offset wrt) pos)))
  (:locate (point &optional (wrt :local)) "Moves to POINT, which is given in the frame WRT, without turning."
    (send self :newcoords rot (replace pos (send self :parent-vector point wrt))))
  (:scale (factor) "Multiplies the rotation matrix by FACTOR, so that `:transform-vector` magnifies."
    (send self :newcoords (scale-matrix factor rot rot) pos))

  (:rotate-with-matrix (matrix &optional (wrt :local)) "Turns by MATRIX, which is given in the frame WRT."
    (if (eq wrt :local)
        (m* rot matrix rot)
        (let ((axes (coordinates-rot (reference-frame self wrt))))
          (m* (m** axes matrix (transpose axes)) rot rot)))
    (send self :newcoords rot pos))
  (:rotate (angle &optional axis (wrt :local))
    "Turns by ANGLE radians about AXIS of the frame WRT, and keeps the position. ANGLE may be a matrix."
    (cond ((not (numberp angle)) (send self :rotate-with-matrix angle wrt))
          ((and (null axis) (/= (length pos) 2)) (error "a turn in three dimensions needs an axis, such as :z"))
          ((eq wrt :local) (send self :newcoords (rotate-matrix rot angle axis nil rot) pos))
          ((or (eq wrt :parent) (= (length pos) 2)) (send self :newcoords (rotate-matrix rot angle axis t rot) pos))
          (t (send self :rotate-with-matrix (rotation-matrix angle axis) wrt))))
  (:orient-with-matrix (matrix &optional (wrt :local)) "Takes the rotation MATRIX, which is given in the frame WRT."
    (send self :newcoords (m* (coordinates-rot (reference-frame self wrt)) matrix rot) pos))
  (:orient (angle &optional axis (wrt :local))
    "Takes the rotation of the frame WRT, turned by ANGLE radians about its AXIS, and keeps the position."
    (send self :orient-with-matrix (rotation-matrix angle (unless (= (length pos) 2) axis)) wrt))
  (:euler (first second third) "Takes the rotation that `euler-matrix` makes."
    (send self :newcoords (euler-matrix first second third) pos))
  (:rpy (yaw pitch roll) "Takes the rotation that `rpy-matrix` makes."
    (send self :newcoords (rpy-matrix yaw pitch roll) pos))
  (:roll-pitch-yaw (roll pitch yaw) "As `:rpy`, with the angles about x, y and z in that order."
    (send self :rpy yaw pitch roll))

  (:4x4 (&optional matrix) "Returns the frame as a homogeneous matrix, or sets it from MATRIX."
    (let* ((size (length pos)) (whole (unit-matrix (1+ size))))
      (when matrix (replace-matrix whole matrix))
      (dotimes (row size)
        (dotimes (column size)
          (if matrix
              (setf (aref rot row column) (aref whole row column))
              (setf (aref whole row column) (aref rot row column))))
        (if matrix (setf (aref pos row) (aref whole row size)) (setf (aref whole row size) (aref pos row))))
      (if matrix (send self :newcoords rot pos) whole)))

  (:prin1 (&optional (stream t) &rest words)
    "Prints the name, the position and the yaw, pitch and roll, as the world sees them."
    (if (and (matrixp rot) (float-vector-p pos))
        (let* ((world (send self :worldcoords))
               (turn (coordinates-rot world))
               (angles (if (= (length pos) 2) (list (rotation-angle turn)) (car (rpy-angle turn)))))
          (send-super* :prin1 stream
                       `(,@(or words '("")) ,@(map cons #'three-places (coordinates-pos world))
                         "/" ,@(mapcar #'three-places angles))))
        (send-super* :prin1 stream words)))

  (:create (&optional (dimension 3)) "Starts afresh at the origin, in DIMENSION dimensions."
    (setq rot (unit-matrix dimension) pos (instantiate float-vector dimension))
    self)
  (:init (&key ((:pos position)) ((:rot rotation)) (dimension (if position (length position) 3))
               euler rpy axis angle (wrt :local) ((:4x4 homogeneous)) coords at name properties
          &allow-other-keys)
    "Sets the frame up. The vector POS and the matrix ROT become its own, and change as it moves. Other ways
to give the rotation are the lists EULER and RPY, and ANGLE with AXIS and WRT, which may be sequences.
The matrix 4X4, or the coordinates COORDS or AT, give both parts. PROPERTIES is an association list."
    (setq rot (or rotation (unit-matrix dimension)) pos (or position (instantiate float-vector dimension)))
    (check-frame rot pos)
    (cond (euler (replace-matrix rot (apply #'euler-matrix (coerce euler cons))))
          (rpy (replace-matrix rot (apply #'rpy-matrix (coerce rpy cons))))
          ((or coords at)
           (let ((copy (copy-frame (or coords at)))) (setq rot (coordinates-rot copy) pos (coordinates-pos copy))))
          (angle (copy-frame (turn-frame (copy-frame self) angle axis wrt) self))
          (homogeneous (copy-frame (send (copy-frame self) :4x4 homogeneous) self)))
    (when name (send self :name name))
    (dolist (property properties) (putprop self (cdr property) (car property)))
    self))

(defmethod cascaded-coords
  (:parent () "Returns the parent, or `nil`." parent)
  (:descendants () "Returns the children, the newest first." descendants)
  (:inheritance () "Returns a list that holds, for each child, the child and then its own `:inheritance`."
    (mapcar #'(lambda (child) (cons child (send child :inheritance))) descendants))
  (:leaves () "Returns a list of the frames below that have no children, or this frame if it has none."
    (if descendants (flatten (send-all descendants :leaves)) self))
  (:manager (&optional new) "Returns the manager, after setting it to NEW." (if new (setq manager new) manager))

  (:assoc (child &optional relative)
    "Makes CHILD move with this frame, and returns it. It stays where it is, or goes to the coordinates RELATIVE."
    (unless (derivedp child *cascaded-coords*)
      (error "~s cannot have a parent; make it with make-cascoords" child))
    (do ((above self (cascaded-coords-parent above))) ((null above))
      (when (eq above child) (error "a frame cannot be its own ancestor; :dissoc it first")))
    (unless (memq child descendants)
      (let ((place (if relative (copy-frame relative) (send self :transformation child))))
        (send child :obey self)
        (push child descendants)
        (send child :newcoords place)
        child)))
  (:dissoc (child) "Frees CHILD where it is, and returns it."
    (when (memq child descendants)
      (let ((place (send child :worldcoords)))
        (setq descendants (remove child descendants :test #'eq))
        (send child :disobey self)
        (send child :newcoords place))))
  (:clear-assoc () "Frees every child." (dolist (child descendants) (send self :dissoc child)))
  (:obey (new) "Leaves any parent for NEW. Only `:assoc` should send this."
    (when parent (send parent :dissoc self))
    (setq parent new))
  (:disobey (old) "Forgets the parent OLD. Only `:dissoc` should send this."
    (when (eq parent old) (setq parent nil)))

  (:newcoords (new &optional new-pos) "As for `coordinates`, and then sends `:changed`."
    (unless (and (eq new rot) (eq new-pos pos)) (send-super :newcoords new new-pos))
    (send self :changed)
    self)
  (:replace-rot (new) "As for `coordinates`." (prog1 (send-super :replace-rot new) (send self :changed)))
  (:replace-pos (new) "As for `coordinates`." (prog1 (send-super :replace-pos new) (send self :changed)))
  (:replace-coords (new &optional new-pos) "As for `coordinates`."
    (prog1 (send-super :replace-coords new new-pos) (send self :changed)))
  (:changed () "Notes that this frame and those below it have moved in the world."
    ;; If a frame is marked, all below it are.
    (unless changed
      (setq changed t)
      (dolist (child descendants) (send child :changed))))
  (:update () "Brings the `:worldcoords` up to date. It is sent each time they change, for subclasses to extend."
    (when changed (send self :worldcoords))
    nil)
  (:worldcoords () "Returns the frame as the world sees it. The result is reused, so do not change it."
    (when changed
      (if parent (transform-coords (send parent :worldcoords) self worldcoords) (copy-frame self worldcoords))
      (setq changed nil)
      (send self :update))
    worldcoords)
  (:worldrot () "Returns the rotation as the world sees it." (coordinates-rot (send self :worldcoords)))
  (:worldpos () "Returns the position as the world sees it." (coordinates-pos (send self :worldcoords)))
  (:parentcoords () "Returns the parent as the world sees it."
    (if parent (send parent :worldcoords) (send-super :parentcoords)))

  (:init (&rest arguments &key ((:parent new-parent)) &allow-other-keys)
    "As for `coordinates`. The frame is given in the world, and then becomes a child of PARENT."
    (send-super* :init arguments)
    (setq manager self changed t worldcoords (copy-frame self))
    (when new-parent (send new-parent :assoc self))
    self))

(defun make-coords (&rest arguments)
  "Returns new `coordinates`. ARGUMENTS are the keywords of their `:init` method, such as :pos, :rot, :rpy,
:euler, :angle with :axis, :4x4, :coords and :name.

    (send (make-coords :pos (float-vector 1 0 0) :angle #d30 :axis :z) :transform-vector #f(2 0 0)) => #f(2.73205 1.0 0.0)"
  (send* (instantiate *coordinates*) :init arguments))

(defun make-cascoords (&rest arguments)
  "Returns new `cascaded-coords`. ARGUMENTS are those of `make-coords`, and :parent.

    (send (make-cascoords :pos #f(5 0 0) :parent (make-cascoords :pos #f(1 0 0))) :pos) => #f(4.0 0.0 0.0)"
  (send* (instantiate *cascaded-coords*) :init arguments))

(defun coords (&rest arguments)
  "The same as `make-coords`.

    (send (coords) :pos) => #f(0.0 0.0 0.0)"
  (apply #'make-coords arguments))

(defun cascoords (&rest arguments)
  "The same as `make-cascoords`.

    (send (cascoords :name 'hand) :name) => hand"
  (apply #'make-cascoords arguments))

(defun wrt (frame point)
  "Returns POINT, which is given in the coordinates FRAME, as the world sees it.

    (wrt (coords :pos #f(1 2 3)) #f(1 1 1)) => #f(2.0 3.0 4.0)"
  (send frame :transform-vector point))

(defun coordinates-distance (a b)
  "Returns the distance between the coordinates A and B, and the angle between them or `nil` if there is none.

    (coordinates-distance (coords :pos #f(3 4 0)) (coords :angle 1 :axis :x)) => (5.0 1.0)"
  (let* ((step (send a :transformation b)) (turn (rotation-angle (coordinates-rot step))))
    (list (norm (coordinates-pos step)) (if (consp turn) (car turn) turn))))
