;;; Lowers the tool until it touches the table.
;;;
;;;     cargo run --release --bin reus -- examples/g/guarded-move.l

(start-local-target :sim t)
(g-load "examples/g/guarded-move.g")
(vxw-import *vxw-stream*)

(vxw-arm *vxw-stream* :lease 1.0 :deadline 0.5)
(set-table 0.4)
(format t (if (guarded-move 1 1.0 0.2) "Halted on contact" "Reached the goal"))
(format t ", with the tool at height ~4,2f~%" (aref (read-tool (float-vector 0 0 0)) 2))
(vxw-stop *vxw-stream*)
(exit)
