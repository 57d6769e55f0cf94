;;; `%(...)`: arithmetic written between its operands.
;;;
;;; Each parsing function takes what it can from the front of *infix-tokens*.

(export '(**))

(defvar *infix-tokens* nil)
(defvar *infix-calls* nil)

(defun infix2prefix (expression)
  (let* ((*infix-calls* nil)
         (forms (infix-sequence (if (listp expression) expression (list expression)))))
    (when (cdr forms) (error "%~s lacks an operator before ~s" expression (cadr forms)))
    (share-repeated-calls (car forms))))

(defun infix-sequence (tokens)
  (length tokens)                       ; A circular list is an error here, rather than an endless parse.
  (let ((*infix-tokens* tokens) (forms nil))
    (while *infix-tokens* (push (infix-assignment) forms))
    (nreverse forms)))

(defun infix-operator (&rest operators)
  (if (memq (car *infix-tokens*) operators) (pop *infix-tokens*)))

(defun infix-assignment ()
  (let* ((left (infix-sum))
         (operator (infix-operator '= '< '<= '> '>= '/=)))
    (cond ((null operator) left)
          ((not (eq operator '=)) (list operator left (infix-sum)))
          (t (setq *infix-calls* (remove left *infix-calls* :test #'eq))
             (list (if (symbolp left) 'setq 'setf) left (infix-assignment))))))

(defun infix-sum ()
  (let ((terms nil) (sign (or (infix-operator '+ '-) '+)))
    (while sign
      (push (if (eq sign '-) (list '- (infix-product)) (infix-product)) terms)
      (setq sign (infix-operator '+ '-)))
    (if (cdr terms) (cons '+ (nreverse terms)) (car terms))))

(defun infix-product ()
  (let ((form (infix-power)) (previous nil) (operator nil))
    (while (setq operator (infix-operator '* '/))
      (setq form (if (eq operator previous) (nconc form (list (infix-power))) (list operator form (infix-power)))
            previous operator))
    form))

(defun infix-power ()
  (let* ((base (infix-factor))
         (power (if (infix-operator '**) (infix-power))))
    (cond ((null power) base)
          ((and (integerp power) (< 1 power 10)) (cons '* (make-list power :initial-element base)))
          (t (list 'expt base power)))))

(defun subscript-next-p ()
  (and (consp (car *infix-tokens*)) (eq (caar *infix-tokens*) 'aref)))

(defun infix-factor ()
  (unless *infix-tokens* (error "an operand is missing at the end of %(...)"))
  (let ((token (pop *infix-tokens*)))
    (cond ((eq token '-) (list '- (infix-power)))
          ((memq token '(+ * / ** = < <= > >= /=)) (error "an operand is missing before ~s in %(...)" token))
          ((and (consp token) (memq (car token) '(quote function))) token)
          ((consp token)
           (let ((forms (infix-sequence token)))
             (when (cdr forms) (error "~s in %(...) lacks an operator" token))
             (car forms)))
          ((not (and token (symbolp token) *infix-tokens* (listp (car *infix-tokens*)))) token)
          (t (let ((call (if (subscript-next-p) (list 'aref token) (list token))))
               (if (subscript-next-p)
                   (while (subscript-next-p) (nconc call (infix-sequence (cdr (pop *infix-tokens*)))))
                   (nconc call (infix-sequence (pop *infix-tokens*))))
               (push call *infix-calls*)
               call)))))

;; A call or an array reference that is written twice is evaluated once.
(defun share-repeated-calls (form)
  (let ((calls (reverse *infix-calls*)) (variables nil) (bindings nil))
    (labels ((rewrite (form)
               (cond ((or (atom form) (memq (car form) '(quote function))) form)
                     ((assq form variables) (cdr (assq form variables)))
                     (t (mapcar #'rewrite form)))))
      (dolist (call calls)
        (let ((repeats (remove-if-not #'(lambda (other) (equal other call)) calls)))
          (when (and (cdr repeats) (eq call (car repeats)))
            (push (list (gensym) (rewrite call)) bindings)
            (dolist (repeat repeats) (push (cons repeat (caar bindings)) variables)))))
      (if bindings (list 'let* (nreverse bindings) (rewrite form)) form))))
