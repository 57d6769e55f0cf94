;;; Models from URDF. Each joint of the file is a joint here, and each link is a frame fixed to its joint.

(needs "manipulators.l")

(in-package "GEOMETRY")

(defun urdf-links (base-name descriptions)
  ;; Builds the tree from what `read-urdf` gives, and returns its links, the base first.
  (let ((links (list (make-cascoords :name base-name)))
        (by-name (make-hash-table :test #'equal))
        (joints (make-hash-table :test #'equal)))
    (setf (gethash base-name by-name) (car links))
    (dolist (description descriptions)
      (apply #'(lambda (name parent child position rpy mimic &rest keywords)
                 (push (setf (gethash child by-name) (make-cascoords :name child)) links)
                 (setf (gethash name joints)
                       (apply #'make-joint :name name :parent (gethash parent by-name) :shape (car links)
                              :offset (make-coords :pos position :rpy rpy) keywords)))
             description))
    (dolist (description descriptions (nreverse links))
      (let* ((mimic (nth 5 description)) (leader (and mimic (gethash (car mimic) joints))))
        (when leader (send* (gethash (car description) joints) :mimic leader (cdr mimic)))))))

(defun urdf-manipulator (description &rest arguments &key (class *manipulator*) left-finger right-finger
                         &allow-other-keys)
  (let* ((links (urdf-links (cadr description) (cdddr description)))
         (tip (frame-named (caddr description) links "link"))
         (arm (apply #'make-manipulator class :base (car links) :hand tip
                     :joints (remove-if-not #'driven-joint-p (frame-path (car links) tip))
                     :left-finger (and left-finger (frame-named left-finger links "link"))
                     :right-finger (and right-finger (frame-named right-finger links "link"))
                     (append arguments (list :name (car description))))))
    (send arm :put :links links)
    arm))

(defun load-urdf (file &rest arguments &key tip base class name left-finger right-finger open-direction max-span
                       handcoords toolcoords right-handed)
  "Returns a `manipulator` for the robot in the URDF FILE, in millimetres. Shapes and meshes are not read.

The arm runs from the link BASE, by default the root, to the link TIP, which is needed if the robot branches. Names
are strings or symbols. LEFT-FINGER and RIGHT-FINGER name links too. The other keywords are those of `defmanipulator`.

    (with-open-file (out \"lift.urdf\" :direction :output)
      (princ \"<robot><link name='floor'/><link name='car'/><joint name='lift' type='prismatic'><parent link='floor'/>
        <child link='car'/><limit lower='0.25' upper='1' velocity='1'/></joint></robot>\" out) t) => t
    (send (send (load-urdf \"lift.urdf\") :link \"car\") :worldpos) => #f(250.0 0.0 0.0)"
  (apply #'urdf-manipulator (read-urdf file (and base (string base)) (and tip (string tip))) arguments))

(defun simulated-arm (&optional stream)
  "Returns a new model of the arm that `vxwserv --sim` simulates. With STREAM, it is tied to the target there.

    (send (simulated-arm) :worldpos) => #f(390.0 0.0 500.0)"
  (let ((arm (urdf-manipulator (simulated-arm-urdf) :left-finger "left_finger" :right-finger "right_finger"
                               :max-span 80.0)))
    (when stream (send arm :tie stream))
    arm))
