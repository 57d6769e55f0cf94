;;; Runs the example of inheritance.
;;;
;;;     cargo run --release --bin reus -- examples/g/inheritance.l

(start-local-target)
(g-load "examples/g/inheritance.g")
(print (vxw *vxw-stream* "inheritance-demo" :auto))
(exit)
