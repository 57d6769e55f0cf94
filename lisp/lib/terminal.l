;;; Moving the cursor of a VT100 terminal.

(defun control-sequence (count letter)
  (format t "~c[~d~a" 27 count letter))

(defun cursor-up (&optional (count 1))
  "Moves the cursor up COUNT rows.

    (subseq (with-output-to-string (*standard-output*) (cursor-up 2)) 1) => \"[2A\""
  (control-sequence count "A"))

(defun cursor-down (&optional (count 1))
  "Moves the cursor down COUNT rows.

    (subseq (with-output-to-string (*standard-output*) (cursor-down)) 1) => \"[1B\""
  (control-sequence count "B"))

(defun cursor-forward (&optional (count 1))
  "Moves the cursor right by COUNT columns.

    (subseq (with-output-to-string (*standard-output*) (cursor-forward)) 1) => \"[1C\""
  (control-sequence count "C"))

(defun cursor-backward (&optional (count 1))
  "Moves the cursor left by COUNT columns.

    (subseq (with-output-to-string (*standard-output*) (cursor-backward)) 1) => \"[1D\""
  (control-sequence count "D"))

(defun cursor-return ()
  "Moves the cursor to the start of its row.

    (coerce (with-output-to-string (*standard-output*) (cursor-return)) cons) => (13)"
  (format t "~c" 13))

(defun cursor-pos (column)
  "Moves the cursor to COLUMN of its row, counting from 0.

    (subseq (with-output-to-string (*standard-output*) (cursor-pos 4)) 2) => \"[4C\""
  (cursor-return)
  (when (plusp column) (cursor-forward column)))

(defun erase-eol ()
  "Erases from the cursor to the end of its row.

    (subseq (with-output-to-string (*standard-output*) (erase-eol)) 1) => \"[K\""
  (format t "~c[K" 27))

(defun backspace (&optional (count 1))
  "Prints COUNT backspaces.

    (coerce (with-output-to-string (*standard-output*) (backspace 2)) cons) => (8 8)"
  (dotimes (i count) (format t "~c" 8)))

(defun bell (&optional (count 1))
  "Rings the terminal's bell COUNT times.

    (coerce (with-output-to-string (*standard-output*) (bell 1)) cons) => (7)"
  (dotimes (i count) (format t "~c" 7))
  (finish-output *standard-output*))
