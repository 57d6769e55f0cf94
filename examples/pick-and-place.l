;;; The simulated arm picks a cube up and puts it down somewhere else, told only where its hand should be.
;;;
;;;     cargo run --release --bin reus -- examples/pick-and-place.l

(start-local-target :sim t)

;; A model that is tied to the target: moving it moves the arm. For a robot of your own, use `load-urdf` and `:tie`.
(setq arm (simulated-arm *vxw-stream*))

;; The model is in millimetres, and the driver in metres.
(setq cube (make-cascoords :name "cube" :pos (float-vector 300 -150 20)))
(vxw *vxw-stream* "place_object" :integer 0.3 -0.15 0.02 0.04)

(defun measured-cube ()
  (scale 1000.0 (vxw *vxw-stream* "read_object" :auto (float-vector 0 0 0))))

(defun report (text position)
  (format t "~a (~d ~d ~d) mm~%" text (round (aref position 0)) (round (aref position 1)) (round (aref position 2))))

;; The fingers point along the tool's x axis, so a quarter turn about y points them down.
(defun hover-over (position)
  (send arm :move-to (make-coords :pos (v+ position #f(0 0 100)) :rpy (list 0 pi/2 0)) :world))

(defun pick (object)
  (send arm :open-fingers 70 t)
  (hover-over (send object :worldpos))
  (send arm :translate #f(0 0 -100) :world)
  (send arm :close-fingers)
  (when (zerop (vxw *vxw-stream* "read_holding" :integer)) (error "the fingers closed on nothing"))
  (send arm :affix object)
  (send arm :translate #f(0 0 100) :world))

(defun place (position)
  (hover-over position)
  (send arm :translate #f(0 0 -100) :world)
  (send arm :unfix 30)
  (send arm :translate #f(0 0 100) :world))

;; While armed, the arm brakes if this program dies, meets an error, or gets Ctrl-C.
(vxw-arm *vxw-stream* :lease 2.0 :deadline 0.5)
(report "The cube starts at" (measured-cube))
(pick cube)
(report "The arm holds it at" (measured-cube))
(place #f(250 200 20))
(send arm :park)
(vxw-disarm *vxw-stream*)

(report "The model has it at" (send cube :worldpos))
(report "The cube ends at" (measured-cube))
(exit)
