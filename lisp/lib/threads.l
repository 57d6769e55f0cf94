;;; Synchronisation built on mutexes and semaphores, and the Solaris thread calls.

(defvar sys::*threads* nil "Every thread of the pool.")

;; Every job binds these, so that what it sets them to is its own.
(defvar *thread-locals*
  '(*standard-input* *standard-output* *error-output* *terminal-io* *package* *readtable* *read-base* *print-base*
    *print-case* *print-circle* *print-length* *print-level* *print-object* *print-structure* *random-state*
    *evalhook* *loader-current-directory*))

(defvar *thread-locals-lock* (sys:make-mutex-lock))

(defun make-thread-local (name)
  (call-with-mutex *thread-locals-lock* #'(lambda () (pushnew name *thread-locals*))))

(defmacro plist (&rest forms)
  "Evaluates FORMS in parallel, each on a thread, and returns a list of their values.

    (sys:plist (+ 1 2) (* 3 4)) => (3 12)"
  `(wait-for-all (list ,@(mapcar #'(lambda (form) `(sys:thread #'(lambda () ,form))) forms))))

;; Every thread is waited for even if one failed, so that all go back to the pool.
(defun wait-for-all (threads)
  (let* ((failure nil)
         (results (mapcar #'(lambda (thread)
                              (handler-case (sys:wait-thread thread) (error (e) (unless failure (setq failure e)))))
                          threads)))
    (if failure (error failure) results)))

(defmacro sys::mutex (lock &rest body)
  "Evaluates BODY while holding the mutex LOCK, which is released however BODY is left.

    (sys:mutex (sys:make-mutex-lock) 1 2) => 2"
  `(call-with-mutex ,lock #'(lambda () ,@body)))

(defmacro sys::with-read-lock (lock &rest body)
  "Evaluates BODY while holding the reader-writer LOCK for reading.

    (sys:with-read-lock (sys:make-rwlock) 1 2) => 2"
  `(call-with-rwlock ,lock nil #'(lambda () ,@body)))

(defmacro sys::with-write-lock (lock &rest body)
  "Evaluates BODY while holding the reader-writer LOCK for writing.

    (sys:with-write-lock (sys:make-rwlock) 1 2) => 2"
  `(call-with-rwlock ,lock t #'(lambda () ,@body)))

(defmethod thread
  (:id () "Returns the thread's number." id)
  (:priority (&optional new)
    "Returns the thread's priority, after setting it to NEW. The kernel does not see it."
    (if new (send self :put :priority new) (or (send self :get :priority) 0))))

(defclass sys::barrier-synch :super propertied-object
  :slots (sys::threads sys::n-threads count sys::barrier-cond sys::threads-lock sys::count-lock sys::round)
  :documentation "Holds each thread that sends `:wait` until all that were added have.")

(defmethod sys::barrier-synch
  (:init ()
    "Makes a barrier for no threads."
    (setq sys::n-threads 0 count 0 sys::round 0
          sys::barrier-cond (sys:make-cond) sys::count-lock (sys:make-mutex-lock) sys::threads-lock sys::count-lock)
    self)
  (:add (thread)
    "Makes the barrier wait for THREAD too."
    (sys:mutex sys::count-lock (push thread sys::threads) (incf sys::n-threads)))
  (:remove (thread)
    "Makes the barrier no longer wait for THREAD."
    (sys:mutex sys::count-lock
      (setq sys::threads (remove thread sys::threads) sys::n-threads (length sys::threads))
      (send self :open-if-full)
      sys::n-threads))
  (:open-if-full ()
    (when (>= count sys::n-threads)
      (setq count 0 sys::round (1+ sys::round))
      (sys:cond-broadcast sys::barrier-cond)))
  (:wait ()
    "Waits for the other threads, and returns `t`."
    (sys:mutex sys::count-lock
      (let ((mine sys::round))
        (incf count)
        (send self :open-if-full)
        (while (= mine sys::round) (sys:cond-wait sys::barrier-cond sys::count-lock))
        t))))

(defclass sys::synch-memory-port :super propertied-object
  :slots (sys::sema-in sys::sema-out sys::buf sys::empty sys::lock)
  :documentation "Passes values from thread to thread, one at a time.")

(defmethod sys::synch-memory-port
  (:init ()
    "Makes an empty port."
    (setq sys::sema-in (sys:make-semaphore) sys::sema-out (sys:make-semaphore 1) sys::empty t)
    self)
  (:read ()
    "Waits for a value, and takes it."
    (sys:sema-wait sys::sema-in)
    (prog1 sys::buf (setq sys::buf nil sys::empty t) (sys:sema-post sys::sema-out)))
  (:write (value)
    "Waits until the last value has been read, and leaves VALUE."
    (sys:sema-wait sys::sema-out)
    (setq sys::buf value sys::empty nil)
    (sys:sema-post sys::sema-in)))

(defun unix::thr-self ()
  "Returns the number of the calling thread, which is 0 for the main one.

    (unix:thr-self) => 0"
  (if (sys:thread-self) (send (sys:thread-self) :id) 0))

(defun unix::thr-create (function arguments &optional size)
  "Calls FUNCTION with the list ARGUMENTS on another thread, and returns that thread's number.

    (plusp (unix:thr-create #'list '(1 2))) => t"
  (send (apply #'sys:thread-no-wait function arguments) :id))

;; The main thread has no object, so the variable's symbol keeps its priority.
(defun priority-holder (id)
  (cond ((eql id 0) 'sys::*threads*)
        ((find-if #'(lambda (thread) (eql (send thread :id) id)) sys::*threads*))
        (t (error "there is no thread number ~s; see sys:*threads*" id))))

(defun unix::thr-getprio (id)
  "Returns the priority that `unix:thr-setprio` gave thread number ID, or 0.

    (integerp (unix:thr-getprio 0)) => t"
  (or (get (priority-holder id) :priority) 0))

(defun unix::thr-setprio (id priority)
  "Notes PRIORITY for thread number ID. On Solaris it ordered threads within a process; Linux has no such order.

    (progn (unix:thr-setprio 0 3) (unix:thr-getprio 0)) => 3"
  (putprop (priority-holder id) priority :priority)
  t)

(defun unix::thr-getconcurrency ()
  "Returns how many threads the machine can run at once.

    (plusp (unix:thr-getconcurrency)) => t"
  (processor-count))

(defun unix::thr-setconcurrency (count)
  "Accepted for old programs. Every thread is a kernel thread, so COUNT changes nothing.

    (unix:thr-setconcurrency 4) => t"
  t)
