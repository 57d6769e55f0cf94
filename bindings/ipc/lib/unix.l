;;; The UNIX functions that are built on others, and loops that keep time.

(needs "streams.l")

(defmacro without-interrupts (&rest body)
  "Evaluates BODY with signal handlers, `def-async` functions and Ctrl-C held off. They run afterwards.

    (without-interrupts (+ 1 2)) => 3"
  `(call-without-interrupts #'(lambda () ,@body)))

(defvar *signal-handlers* (instantiate vector 65)
  "The functions that `eussig` calls, by signal number.")

(defun eussig (signal code)
  "Calls the element of `*signal-handlers*` for SIGNAL with SIGNAL and CODE. Give it to `unix:signal`.

    (let ((*signal-handlers* (vector nil #'list))) (eussig 1 0)) => (1 0)"
  (let ((handler (aref *signal-handlers* signal)))
    (if handler (funcall handler signal code) (warn "signal ~d has no handler~%" signal))))

(defvar *overruns* 0
  "How many deadlines the running `periodically` loop has missed, or the last one missed in all.")

(defmacro periodically (seconds &rest body)
  "Evaluates BODY now and then every SECONDS, until `return`. Each deadline is counted from the start, so
the loop does not drift. A deadline that passes while BODY runs is skipped, and counted in `*overruns*`.

    (let ((n 0)) (periodically 0.001 (if (= (incf n) 3) (return n)))) => 3"
  (let ((schedule (temporary)) (deadline (temporary)) (runs (temporary)) (missed (temporary)))
    `(let ((,schedule (start-schedule ,seconds)) (,deadline 0) (,runs 0) (,missed 0))
       (unwind-protect
           (let ((*overruns* 0))
             (while t
               (progn ,@body)
               (setq ,deadline (await-deadline ,schedule ,deadline)
                     ,runs (1+ ,runs)
                     ,missed (- ,deadline ,runs)
                     *overruns* ,missed)))
         (setq *overruns* ,missed)))))

(defun set-status-flag (stream flag on)
  (let ((flags (unix:fcntl stream 3 0)))
    (unix:fcntl stream 4 (if on (logior flags flag) (logandc2 flags flag)))))

(defun set-async (stream on)
  (unix:fcntl stream 8 (unix:getpid))
  ;; This keeps any handler, and replaces the default action, which ends the process.
  (unix:signal unix::sigio (unix:signal unix::sigio))
  (set-status-flag stream #o20000 on))

(defmethod file-stream
  (:flag () "Returns the descriptor's status flags." (unix:fcntl self 3 0))
  (:async (&optional (on t)) "Has input send SIGIO, or stops that." (set-async self on))
  (:nonblock (&optional (on t))
    "Makes `unix:uread` and `unix:write` fail instead of waiting, or undoes that."
    (set-status-flag self unix::o_nonblock on)))

(defmethod io-stream
  (:flag () "Returns the status flags of the descriptor that is read." (send instream :flag))
  (:async (&optional (on t)) "Has input send SIGIO, or stops that." (send instream :async on)))

(defun cd (&optional (folder (unix:getenv "HOME")))
  "Makes FOLDER, a string, a pathname or a symbol in lower case, the current folder. Returns `t`, or a
negated error number.

    (cd \".\") => t"
  (unix:chdir (if (symbolp folder) (string-downcase (string folder)) folder)))

(defun dir (&optional (folder "."))
  "Lists FOLDER with `ls -l`, and returns the wait status."
  (unix:system (format nil "ls -l -- ~a" (shell-quote (namestring folder)))))

(defun shell-quote (word)
  (let ((out (make-string-output-stream)))
    (princ "'" out)
    (dotimes (index (length word))
      (if (= (aref word index) #\') (princ "'\\''" out) (write-byte (aref word index) out)))
    (princ "'" out)
    (get-output-stream-string out)))

(defun rusage ()
  "Prints what this process has used of the machine."
  (let ((usage (unix:getrusage 0)))
    (format t "user time ~a sec~%system time ~a sec~%" (first usage) (second usage))
    (dolist (row '(("max resident core" 2 " Kb") ("page faults without I/O" 6 "") ("page faults with I/O" 7 "")
                   ("input operations" 9 "") ("output operations" 10 "")
                   ("voluntary switches" 14 "") ("involuntary switches" 15 "")))
      (format t "~a ~d~a~%" (first row) (nth (second row) usage) (third row)))))

(defun ez (&optional file)
  "Edits FILE with `$EDITOR`, or `vi`, and loads it if the editor succeeds. Without a file name, it edits
an empty temporary file. Returns `t` if it loaded."
  (if (or (null file) (numberp file))
      (let* ((maker (piped-fork "mktemp" "--suffix=.l")) (scratch (read-line maker)))
        (close maker)
        ;; A file whose forms fail stays, so that the text is not lost.
        (prog1 (ez scratch) (unix:unlink scratch)))
    (let* ((name (namestring file))
           (editor (unix:getenv "EDITOR"))
           (path (if (eql (position #\/ name) 0) name (concatenate string "./" name))))
      (when (and (= 0 (unix:system (format nil "~a ~a" (if (plusp (length editor)) editor "vi") (shell-quote path))))
                 (probe-file path))
        (load path)
        t))))

(defun unix::perror (text)
  "Prints TEXT and the words for `unix:errno` on `*error-output*`, and returns `t`."
  (format *error-output* "~a: ~a~%" text (unix:syserrlist (unix:errno)))
  t)

(defun unix::tcsets (stream settings)
  "Gives STREAM the SETTINGS that `unix:tcgets` returns, at once.

    (unix:tcsets (unix:pipe) (make-string 60)) => -25"
  (unix:tcsetattr stream 0 settings))

(defun unix::tcsetsw (stream settings)
  "As `unix:tcsets`, after output has drained.

    (unix:tcsetsw (unix:pipe) (make-string 60)) => -25"
  (unix:tcsetattr stream 1 settings))

(defun unix::tcsetsf (stream settings)
  "As `unix:tcsetsw`, and drops unread input.

    (unix:tcsetsf (unix:pipe) (make-string 60)) => -25"
  (unix:tcsetattr stream 2 settings))

(defun unix::tcseta (stream settings)
  "Gives STREAM the SETTINGS that `unix:tcgeta` returns, at once.

    (unix:tcseta (unix:pipe) (make-string 18)) => -25"
  (unix::set-termio stream 0 settings))

(defun unix::tcsetaw (stream settings)
  "As `unix:tcseta`, after output has drained.

    (unix:tcsetaw (unix:pipe) (make-string 18)) => -25"
  (unix::set-termio stream 1 settings))

(defun unix::tcsetaf (stream settings)
  "As `unix:tcsetaw`, and drops unread input.

    (unix:tcsetaf (unix:pipe) (make-string 18)) => -25"
  (unix::set-termio stream 2 settings))

(defun ioctl-request (direction group number size)
  (logior (ash direction 30) (ash size 16) (ash group 8) number))

(defun unix::ioctl_ (stream group number)
  "Calls `unix:ioctl` with the request that C writes `_IO(GROUP, NUMBER)`.

    (unix:ioctl_ (unix:pipe) 84 #x51) => 0"
  (unix:ioctl stream (ioctl-request 0 group number 0) 0))

(defun unix::ioctl_r (stream group number buffer &optional (size (length buffer)))
  "Calls `unix:ioctl` with `_IOR(GROUP, NUMBER, SIZE)`, which stores into BUFFER.

    (unix:ioctl_r (unix:pipe) 84 #x30 (make-string 4)) => -1"
  (unix:ioctl stream (ioctl-request 2 group number size) buffer))

(defun unix::ioctl_w (stream group number buffer &optional (size (length buffer)))
  "Calls `unix:ioctl` with `_IOW(GROUP, NUMBER, SIZE)`, which reads BUFFER.

    (unix:ioctl_w (unix:pipe) 84 #x31 (make-string 4)) => -1"
  (unix:ioctl stream (ioctl-request 1 group number size) buffer))

(defun unix::ioctl_wr (stream group number buffer &optional (size (length buffer)))
  "Calls `unix:ioctl` with `_IOWR(GROUP, NUMBER, SIZE)`, which reads BUFFER and stores into it.

    (unix:ioctl_wr (unix:pipe) 84 #x31 (make-string 4)) => -1"
  (unix:ioctl stream (ioctl-request 3 group number size) buffer))
