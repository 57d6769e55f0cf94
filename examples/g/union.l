;;; Runs the example of a union type.
;;;
;;;     cargo run --release --bin reus -- examples/g/union.l

(start-local-target)
(g-load "examples/g/union.g")
(print (vxw *vxw-stream* "union-demo" :auto))
(exit)
