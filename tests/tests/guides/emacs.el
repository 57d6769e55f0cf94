;;; Uses reus from Emacs as a person would. -*- lexical-binding: t -*-

(require 'inf-lisp)
(setq backtrace-on-error-noninteractive nil)

(defvar seen 1 "Where the output that has not been looked at starts.")

(defun expect (pattern)
  "Waits until the inferior Lisp prints PATTERN, and then a prompt that Emacs knows for one."
  (with-current-buffer "*inferior-lisp*"
    (let ((deadline (+ (float-time) 60)))
      (while (not (save-excursion
                    (goto-char seen)
                    (and (re-search-forward pattern nil t)
                         (progn (goto-char (point-max))
                                (forward-line 0)
                                (looking-at (concat inferior-lisp-prompt "\\'"))))))
        (when (> (float-time) deadline)
          (error "Expected %S in:\n%s" pattern (buffer-substring-no-properties 1 (point-max))))
        (accept-process-output nil 0.05)))
    (setq seen (point-max))))

(defun type (text)
  (with-current-buffer "*inferior-lisp*"
    (goto-char (point-max))
    (insert text)
    (comint-send-input)
    (setq seen (point-max))))

(defun press (keys)
  (with-current-buffer "*inferior-lisp*"
    (goto-char (point-max))
    (call-interactively (key-binding (kbd keys)))))

(run-lisp inferior-lisp-program)
(expect "1\\.reus")
(type "(+ 1\n 2)")
(expect "^3$")

(with-temp-buffer
  (lisp-mode)
  (insert "(defun twice (n)\n\t\"Doubles N.\"\n\n  ;; A comment.\n  (* 2 n))")
  (lisp-eval-defun)
  (expect "twice")
  (lisp-describe-sym "twice")
  (expect "Doubles N")
  (lisp-show-function-documentation "twice")
  (expect "Doubles N")
  (lisp-show-arglist "twice")
  (expect "twice n"))

(with-temp-buffer
  (lisp-mode)
  ;; More than a terminal holds at once.
  (insert "(length '(" (apply #'concat (make-list 9000 "x\n")) "))")
  (lisp-eval-last-sexp)
  (expect "9000"))

(with-temp-file "my file.l" (insert "(print (twice 21))"))
(lisp-load-file (expand-file-name "my file.l"))
(expect "42")

(type "(twice 'a)")
(expect "error\\(.\\|\n\\)*E1-reus")
(press "C-d")
(expect "[0-9]\\.reus")

(type "(progn (print (twice 50)) (loop))")
(with-current-buffer "*inferior-lisp*"
  (while (not (string-search "100" (buffer-substring seen (point-max))))
    (accept-process-output nil 0.05)))
(press "C-c C-c")
(expect "B1-reus")

(with-current-buffer "*inferior-lisp*"
  (when (string-match-p "[\e\r]" (buffer-string))
    (error "Control characters in:\n%s" (buffer-string))))
