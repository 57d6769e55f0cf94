;;; Manipulators: chains of joints that are moved by saying where the tool should be.
;;;
;;; A manipulator is a child of its base, and its own frame is the tool's:
;;;
;;;     rot, pos = J1 J2 ... Jn handcoords toolcoords = armsolcoords toolcoords
;;;
;;; The joints are the truth. Every move ends in `:config`, and `:set-coords` then works the rest out from them.

(needs "joints.l")

(in-package "GEOMETRY")

(export '(base baseinverse joint angles right-handed hand handcoords right-finger left-finger openvec max-span
          toolcoords toolinverse armsolcoords approach grasp affix))

(defclass manipulator :super cascaded-coords
  :slots (base baseinverse joint angles right-handed hand handcoords right-finger left-finger openvec max-span
          toolcoords toolinverse armsolcoords approach grasp affix
          reached                       ; a copy of rot and pos, to go back to when a move is refused
          present-span park-config first-tool
          driver)                       ; an `arm-driver`, while it is tied to a target
  :documentation "A model of an arm. Its frame is the tool's, and moving that frame moves the joints.")

(defvar *manipulator* manipulator)

;;; The chain

(defun frames-between (top bottom)
  ;; The frames below TOP down to BOTTOM, or `:apart` if BOTTOM is not below it.
  (do ((frame bottom (send frame :parent)) (frames nil (cons frame frames)))
      ((eq frame top) frames)
    (unless frame (return :apart))))

(defun frames-from (top)
  (cons top (mapcan #'frames-from (reverse (send top :descendants)))))

(defun frame-path (top bottom)
  (let ((frames (frames-between top bottom)))
    (when (eq frames :apart)
      (error "the arm is broken: ~a is not below ~a; check each joint's :parent" (joint-label bottom) (joint-label top)))
    frames))

(defun frame-in (top bottom)
  ;; BOTTOM as TOP sees it.
  (let ((result (origin 3)))
    (dolist (frame (frame-path top bottom) result) (transform-coords result frame result))))

(defun moving-joint-p (frame)
  (and (derivedp frame *arm-joint*) (arm-joint-axis frame)))

(defun driven-joint-p (frame)
  (and (moving-joint-p frame) (not (arm-joint-leader frame))))

(defun joint-rule (frame joints)
  ;; `(index multiplier bias)`: how FRAME's angle follows from that of one of JOINTS. Otherwise `nil`.
  (cond ((memq frame joints) (list (position frame joints) 1.0 0.0))
        ((and (moving-joint-p frame) (arm-joint-leader frame))
         (let* ((link (arm-joint-leader frame)) (rule (joint-rule (car link) joints)))
           (and rule (list (car rule) (* (cadr link) (cadr rule)) (+ (* (cadr link) (caddr rule)) (caddr link))))))))

(defun chain-steps (top bottom joints)
  ;; `(offset frame . rule)` for each frame that JOINTS move, with those between folded into its offset, and
  ;; lastly `(offset)` for BOTTOM.
  (let ((mount (origin 3)) steps)
    (dolist (frame (frame-path top bottom) (nreverse (cons (list mount) steps)))
      (let ((rule (joint-rule frame joints)))
        (transform-coords mount (if rule (send frame :offset) frame) mount)
        (when rule
          (push (list* mount frame rule) steps)
          (setq mount (origin 3)))))))

(defun solver-pose (frame)
  (list (array-entity (coordinates-rot frame)) (coordinates-pos frame)))

(defun solve-arm (steps tool joints goal position-only)
  ;; The angles of JOINTS that put TOOL, which follows STEPS, at GOAL.
  (or (solve-chain (mapcar #'(lambda (step)
                               (list* (solver-pose (car step)) (send (cadr step) :axis)
                                      (eq (send (cadr step) :type) :prismatic) (cddr step)))
                           (butlast steps))
                   (solver-pose (transform-coords (caar (last steps)) tool))
                   (mapcar #'(lambda (one) (list (send one :angle) (send one :low-limit) (send one :high-limit))) joints)
                   (solver-pose goal) position-only)
      (out-of-reach goal (and (not position-only) (< (length joints) 6)))))

(defun out-of-reach (goal few-joints)
  (error "out of reach: no angles within the limits give the pose at ~a mm from the base; nothing moved~a"
         (map cons #'three-places (coordinates-pos goal))
         (if few-joints ". With fewer than six joints, :reach moves the tool and lets it turn" "")))

(defun same-name-p (a b exact)
  (and (or (stringp b) (and b (symbolp b)))
       (if exact (string= (string a) (string b)) (string-equal (string a) (string b)))))

(defun frame-named (name frames kind)
  (or (find-if #'(lambda (frame) (same-name-p name (send frame :name) t)) frames)
      (find-if #'(lambda (frame) (same-name-p name (send frame :name) nil)) frames)
      (error "the arm has no ~a ~s; it has ~a" kind name (remove nil (send-all frames :name)))))

(defun hang-frame (frame carrier)
  ;; A part that was made without a parent is taken as given in CARRIER.
  (unless (derivedp frame *cascaded-coords*)
    (error "~s cannot be part of an arm; make it with defjoint or make-cascoords" frame))
  (unless (or (send frame :parent) (listp (frames-between frame carrier)))
    (send carrier :assoc frame frame))
  frame)

;;; Making one

(defmethod manipulator
  (:create (&key name ((:hand palm)) joints ((:left-finger left)) ((:right-finger right)) ((:toolcoords tool))
                 ((:handcoords flange)) ((:base root)) (open-direction #f(0 1 0)) ((:max-span widest) 100.0)
                 (lefty t) ((:right-handed righty) (not lefty)) &allow-other-keys)
    "Sets the manipulator up from the keywords of `defmanipulator`, and returns it."
    (send-super :init :name name)
    (let* ((parts (remove-if #'(lambda (part) (memq part (list root left right))) (coerce joints cons)))
           (carrier (setq base (or root (and (derivedp (car parts) *cascaded-coords*) (send (car parts) :parent))
                                   (make-cascoords)))))
      (unless (derivedp base *cascaded-coords*) (error "the :base must be cascaded-coords, and ~s is not" base))
      (dolist (part parts)
        (unless (derivedp part *arm-joint*) (error "~s in :joints is not a joint; make it with defjoint" part))
        (unless (frame-path carrier (hang-frame part carrier)) (error "~a is in :joints twice" (joint-label part)))
        (setq carrier part))
      (setq joint (remove-if-not #'driven-joint-p parts)
            hand (if palm (hang-frame palm carrier) carrier)
            handcoords (make-cascoords))
      (send (if (listp (frames-between carrier hand)) hand carrier) :assoc handcoords (offset-frame flange)))
    (setq left-finger (and left (hang-frame left hand)) right-finger (and right (hang-frame right hand))
          openvec (unit-axis open-direction) max-span (checked-rate :max-span widest) right-handed righty
          present-span (abs (send self :finger-gap))
          first-tool (offset-frame tool) toolcoords (copy-frame first-tool)
          park-config (send self :config))
    (dolist (one joint) (setf (arm-joint-owner one) self))
    (send base :assoc self)
    (send self :set-coords))
  (:init (&rest arguments) "The same as `:create`." (send* self :create arguments))
  (:obey (new) "Refuses any parent but the base."
    (unless (eq new base) (error "a manipulator stays with its base; :assoc (send arm :base) to mount it"))
    (send-super :obey new))

  (:base () "Returns the base. Moving it moves the whole model, and no joint." base)
  (:joints () "Returns the joints whose angles are the `:config`, from the base outward." (copy-seq joint))
  (:joint (name) "Returns the joint called NAME, which may be on a side branch."
    (frame-named name (remove-if-not #'(lambda (frame) (derivedp frame *arm-joint*)) (frames-from base)) "joint"))
  (:links () "Returns the links of a model from URDF. For another, returns the base and the joints."
    (or (send self :get :links) (cons base (remove-if-not #'(lambda (frame) (derivedp frame *arm-joint*))
                                                          (cdr (frames-from base))))))
  (:link (name) "Returns the one of the `:links` that is called NAME, a string or a symbol."
    (frame-named name (send self :links) "link"))
  (:hand (&optional new) "Returns the hand, after setting it to NEW, which takes the `:handcoords` with it."
    (when (and new (not (eq new hand)))
      (frame-path (or (car (last joint)) base) (hang-frame new (or (send hand :parent) base)))
      (send (setq hand new) :assoc handcoords (copy-frame handcoords))
      (send self :set-coords))
    hand))

(defmacro defmanipulator (name &rest arguments &key (class '*manipulator*) &allow-other-keys)
  "Makes a model of an arm, and sets the variable NAME to it. ARGUMENTS are keywords and values, which are evaluated.

:class is `manipulator` or a subclass. :base is the frame that the list :joints starts from, and :hand is the last
joint or a frame below it. :handcoords go from there to the frame that `:armsol` places, and :toolcoords on to the
tool. :left-finger and :right-finger part along :open-direction, in the hand's frame, by up to :max-span.
:right-handed is kept for a subclass's `:armsol`.

    (progn (defmanipulator a-pointer :joints (list (make-joint :axis :z)) :handcoords #f(100 0 0))
           (send a-pointer :reach #f(0 100 0))
           (send a-pointer :angles)) => (1.5708)"
  `(setq ,name (make-manipulator ,class ,@(without-keyword :class arguments) :name ',name)))

(defun make-manipulator (class &rest arguments)
  (let ((class (if (and (symbolp class) (boundp class)) (symbol-value class) class)))
    (unless (and (classp class) (subclassp class *manipulator*))
      (error "the :class is ~s; give manipulator or a subclass of it" class))
    (let ((arm (instantiate class)))
      (send* arm :create arguments)
      arm)))

;;; Moving

(defmethod manipulator
  (:config (&optional new)
    "Returns the joints' angles as a new float vector, after moving to the sequence NEW. If an angle is beyond its
joint's limits, that is an error and nothing moves."
    (when new
      (unless (and (or (consp new) (vectorp new)) (= (length new) (length joint)))
        (error "the arm has ~d joints, so :config takes ~d angles, and not ~s" (length joint) (length joint) new))
      (let ((goal (mapcar #'(lambda (one angle) (send one :check-angle angle)) joint (coerce new cons))))
        (when driver (send driver :move goal))
        (send self :place goal)))
    (coerce (send-all joint :angle) float-vector))
  (:place (list) "Gives the model the LIST of angles without checking them, and without moving a target's arm."
    (mapc #'(lambda (one angle) (send one :place angle)) joint list)
    (send self :set-coords))
  (:angles (&optional degrees) "Returns the joints' angles as a list. With DEGREES, those that turn are in degrees."
    (mapcar #'(lambda (one)
                (if (and degrees (eq (send one :type) :revolute)) (rad2deg (send one :angle)) (send one :angle)))
            joint))
  (:park () "Goes back to the angles that the model was made with." (send self :config park-config) self)

  (:set-coords () "Works the tool's frame out from the joints. Only a part that was moved by itself calls for it."
    (setq angles (send self :angles)
          armsolcoords (frame-in base handcoords)
          baseinverse (send base :inverse-transformation)
          toolinverse (invert-frame toolcoords)
          reached (transform-coords armsolcoords toolcoords))
    (send-super :replace-coords reached))
  (:changed () "Notes that the model has moved, for the frames below it and for any page that shows it."
    (send-super :changed)
    (when (and reached (fboundp 'lisp::watch-model-moved)) (funcall 'lisp::watch-model-moved self))
    nil)
  (:armsolcoords () "Returns new coordinates: the `:handcoords` as the base sees them." (frame-in base handcoords))
  (:armsol-coords () "The same as `:armsolcoords`." (send self :armsolcoords))
  (:handcoords () "Returns the frame that the tool is mounted on, as the world sees it." (send handcoords :worldcoords))

  (:armsol (goal)
    "Returns the angles that make the `:armsolcoords` equal to the coordinates GOAL, and moves nothing. They are within
the limits and near the present ones. A goal out of reach is an error. A subclass may solve it in its own way, and
return a sequence of angles, or `nil` for none."
    (solve-arm (chain-steps base handcoords joint) (origin 3) joint (offset-frame goal) nil))
  (:newcoords (new &optional new-pos)
    "Moves the joints so that the tool has the matrix NEW and the position NEW-POS, or the coordinates NEW, as the base
sees it. Every motion of `coordinates` ends here. A pose out of reach is an error, and nothing moves."
    (if (null reached)
        (send-super :newcoords new new-pos)
        (let ((goal (unwind-protect (offset-frame (if new-pos (make-coords :rot new :pos new-pos) new))
                      ;; The sender may have worked the goal out in this frame's own slots.
                      (copy-frame reached self))))
          (send self :config (or (send self :armsol (transform-coords goal toolinverse)) (out-of-reach goal nil)))
          ;; Keep the solver's last digits out of the position that was asked for.
          (when (< (distance pos (coordinates-pos goal)) 1e-6)
            (replace (coordinates-pos reached) (coordinates-pos goal))
            (send-super :replace-coords reached))
          self)))
  (:replace-coords (new &optional new-pos) "The same as `:newcoords`." (send self :newcoords new new-pos))
  (:replace-rot (new) "Turns the tool to the matrix NEW." (send self :newcoords new pos) rot)
  (:replace-pos (new) "Moves the tool to the position NEW." (send self :newcoords rot new) pos)
  (:reach (point &optional (wrt :world)) "Moves the tool to POINT, which is given in the frame WRT, facing any way."
    (let ((goal (offset-frame (send self :parent-vector point wrt))))
      (send self :config (solve-arm (chain-steps base handcoords joint) toolcoords joint goal t))
      self))

  (:kinematic-chain ()
    "Returns a property list of `:name`, `:type`, `:pos`, `:rot` and `:axis` for each of the `:joints` at zero, and a
`:fixed` one for the tool. Each is relative to the one before, and the first to the world. A joint that mimics
another is `:fixed` where it now is, and has `:mimic (type index multiplier bias angle)`."
    (let ((steps (chain-steps base handcoords joint)))
      (transform-coords (send base :worldcoords) (caar steps) (caar steps))
      (transform-coords (caar (last steps)) toolcoords (caar (last steps)))
      (mapcar #'(lambda (step) (apply #'describe-step joint step)) steps))))

(defun describe-step (joints mount &optional frame &rest rule)
  (let ((mimic (and frame (not (memq frame joints)))))
    (when mimic (transform-coords mount (send frame :motion (send frame :angle)) mount))
    `(:name ,(if frame (format nil "~a" (or (send frame :name) "joint")) "tool")
      :type ,(if (memq frame joints) (send frame :type) :fixed)
      :pos ,(coordinates-pos mount) :rot ,(coordinates-rot mount)
      :axis ,(if frame (send frame :axis) (float-vector 0 0 1))
      ,@(when mimic `(:mimic (,(send frame :type) ,@rule ,(send frame :angle)))))))

;;; Tools, fingers and what they hold

(defmethod manipulator
  (:tool (&rest message) "Returns the tool's coordinates in the `:handcoords`, after sending them MESSAGE. No joint moves."
    (when message
      (apply #'send toolcoords message)
      (send self :set-coords))
    toolcoords)
  (:set-tool (new &optional shift copy)
    "Makes the coordinates NEW the tool, and returns it. They are given in the `:handcoords`. With COPY a copy is used,
and with SHIFT, coordinates or a position, the frame that lies so far on from NEW. No joint moves."
    (let ((frame (transform-coords (offset-frame new) (offset-frame shift))))
      (when (and (memq toolcoords (send handcoords :descendants)) (not (eq toolcoords affix)))
        (send handcoords :dissoc toolcoords))
      (setq toolcoords (if (or shift copy (not (coordinates-p new))) frame new))
      (when (derivedp toolcoords *cascaded-coords*)
        (send handcoords :assoc toolcoords)
        (send toolcoords :newcoords frame))
      (send self :set-coords)
      toolcoords))
  (:reset-tool () "Goes back to the tool that the model was made with." (send self :set-tool first-tool nil t))

  (:finger-gap () "Returns how far the left finger is from the right one along the direction of opening, or 0."
    (if (and left-finger right-finger)
        (v. openvec (v- (coordinates-pos (finger-in-hand left-finger hand))
                        (coordinates-pos (finger-in-hand right-finger hand))))
        0.0))
  (:span () "Returns the distance between the fingers." present-span)
  (:place-fingers (span) "Gives the model's fingers SPAN, without moving a target's."
    (let ((gap (send self :finger-gap)))
      (when (< gap -1e-6) (setq openvec (scale -1.0 openvec)))
      (let ((shift (scale (/ (- span present-span) (if (and left-finger right-finger) 2.0 1.0)) openvec)))
        (when left-finger (send left-finger :translate shift hand))
        (when right-finger (send right-finger :translate (scale -1.0 shift) hand))))
    (setq present-span (float span)))
  (:open-fingers (amount &optional absolute)
    "Parts the fingers by AMOUNT more, or with ABSOLUTE to AMOUNT, as far as they go. Returns the `:span`."
    (unless (finite-number-p amount) (error "~s is no distance for the fingers" amount))
    (let ((span (max 0 (if absolute amount (+ present-span amount)))))
      (when max-span (setq span (min span max-span)))
      (send self :place-fingers (if driver (send driver :grip span) span))))
  (:close-fingers () "Closes the fingers, and returns the `:span`. On a target they stop at what they grip."
    (send self :open-fingers 0 t))

  (:get-approach () "Returns the object that the arm is approaching." approach)
  (:set-approach (object) "Notes OBJECT as the one that the arm is approaching." (setq approach object))
  (:get-grasp () "Returns the object to be grasped." grasp)
  (:set-grasp (object) "Notes OBJECT as the one to be grasped." (setq grasp object))
  (:get-affix () "Returns the object that moves with the hand, or `nil`." affix)
  (:affix (&optional (object grasp))
    "Makes the cascaded coordinates OBJECT move with the hand, in place of any other, and returns it."
    (unless object (error "there is nothing to affix; give an object, or send :set-grasp first"))
    (send handcoords :assoc object)
    (when (and affix (not (eq affix object))) (send handcoords :dissoc affix))
    (setq affix object))
  (:unfix (&optional (margin 10.0))
    "Opens the fingers by MARGIN, and leaves the affixed object where it is. Returns it, or `nil` if there is none.
If it was also the tool, the tool is reset."
    (when affix
      (send self :open-fingers margin)
      (when (eq affix toolcoords) (send self :reset-tool))
      (send handcoords :dissoc affix)
      (prog1 affix (setq affix nil)))))

(defun finger-in-hand (finger hand)
  (if (listp (frames-between hand finger)) (frame-in hand finger) (send hand :transformation finger)))
