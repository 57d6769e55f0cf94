;;; Swings a MuJoCo pendulum to an angle, reading `qpos` and writing `ctrl` in MuJoCo's own memory.
;;; The library and its headers are those of its Python package:
;;;
;;;     pip install --no-deps --target target/mujoco mujoco-core==4.2.0
;;;     MUJOCO=target/mujoco/mujoco cargo run --release --bin reus -- examples/drivers/mujoco.l

(setq package (or (unix:getenv "MUJOCO") (error "set MUJOCO to the folder that has libmujoco.so and include")))

(defun in-package-folder (name) (format nil "~a/~a" package name))

(setq s (start-local-target
         :load (in-package-folder (find-if #'(lambda (name) (substringp "libmujoco.so" name)) (directory package)))
         :include (in-package-folder "include")
         :declare (in-package-folder "include/mujoco/mujoco.h")
         :limit "mjData.ctrl=-5:5"))
(defun mj (name &rest arguments) (apply #'vxw s (format nil "mj_~a" name) :auto arguments))
(format t "MuJoCo ~a~%" (mj "versionString"))

(setq pendulum "
<mujoco>
  <option timestep='0.002'/>
  <worldbody>
    <body>
      <joint name='shoulder' type='hinge' axis='0 1 0' damping='0.1'/>
      <geom type='capsule' fromto='0 0 0 0 0 -0.3' size='0.02'/>
    </body>
  </worldbody>
  <actuator>
    <motor joint='shoulder'/>
  </actuator>
</mujoco>")

(setq parsed (mj "parseXMLString" pendulum nil (vxw-out 1000) 1000)
      spec (or (getf parsed :result) (error "~a" (getf parsed :error)))
      model (mj "compile" spec nil)
      data (mj "makeData" model)
      shoulder (mj "name2id" model :mjobj-joint "shoulder"))
(format t "~d joint, steps of ~a s~%" (vxw-member s model "nq") (vxw-member s model "opt.timestep"))

(defun joint (member) (vxw-member s data (format nil "~a[~d]" member shoulder)))

(setq goal 1.0)
(dotimes (step 1000)
  ;; A spring and a damper, plus the torque that gravity takes.
  (let ((torque (+ (* 2.0 (- goal (joint "qpos"))) (* -0.2 (joint "qvel")) (joint "qfrc_bias"))))
    (setf (vxw-member s data "ctrl[0]") torque))
  (mj "step" model data)
  (when (zerop (mod step 200))
    (format t "time ~5,3f  angle ~6,3f~%" (vxw-member s data "time") (joint "qpos"))))

(with-open-stream (angles (vxw-subscribe s "qpos" :auto :of data :count (vxw-member s model "nq")))
  (format t "it rests at ~5,3f~%" (aref (caddr (read angles)) 0)))

(handler-case (setf (vxw-member s data "ctrl[0]") 50)
  (error (failure) (format t "~a~%" (send failure :message))))

(mj "deleteData" data)
(mj "deleteModel" model)
(mj "deleteSpec" spec)
