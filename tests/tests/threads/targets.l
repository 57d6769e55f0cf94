;; Threads that share a connection each get their own replies.
(setq target (start-local-target :timeout 120))
(on-four #'(lambda (me)
             (dotimes (round *rounds*)
               (let ((mine (+ (* me 100000) round)))
                 (assert (= (vxw target "labs" :integer (- mine)) mine))))))

;; Threads that wait for a target and for input do not hold up a collection.
(unix:system "mkfifo gate input")
(setq input (open "input" :direction :io)
      reader (sys:thread #'read input)
      caller (sys:thread #'vxw target "open" :integer "gate" 0))
(dotimes (round 5) (unix:usleep 10000) (sys:gc))
(unix:system "echo opened > gate; echo typed > input")
(assert (eq (sys:wait-thread reader) 'typed))
(assert (plusp (sys:wait-thread caller)))
