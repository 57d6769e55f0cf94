;;; `setf`, and the macros that update a place.

;; The library's own places, as (accessor . updater). An updater takes the accessor's arguments and then
;; the value, and returns the value. `defsetf` overrides these.
(defun standard-updater (accessor)
  (cdr (assq accessor
             '((car . rplaca2) (first . rplaca2) (cdr . rplacd2) (rest . rplacd2)
               (aref . aset) (svref . svset) (elt . setelt) (char . setchar) (schar . setchar)
               (bit . setbit) (sbit . setbit) (slot . setslot) (symbol-value . set)
               (symbol-function . setfunc)))))

;; The same place in terms of simpler accessors, or NIL.
(defun simpler-place (place)
  (let ((list (cadr place))
        (path (assq (car place)
                    '((caar car car) (cadr car cdr) (cdar cdr car) (cddr cdr cdr)
                      (caaar car caar) (caadr car cadr) (cadar car cdar) (caddr car cddr)
                      (cdaar cdr caar) (cdadr cdr cadr) (cddar cdr cdar) (cdddr cdr cddr)
                      (cadddr car cdddr) (cddddr cdr cdddr) (caaddr car caddr) (cdaddr cdr caddr)
                      (caddddr car cddddr) (second car cdr) (third car cddr) (fourth car cdddr)
                      (fifth car cddddr))))
        (index (assq (car place) '((sixth . 5) (seventh . 6) (eighth . 7)))))
    (cond (path `(,(cadr path) (,(caddr path) ,list)))
          (index `(car (nthcdr ,(cdr index) ,list)))
          ((eq (car place) 'nth) `(car (nthcdr ,@(cdr place)))))))

(defun dotted-place-p (place)
  (and (consp place) (cdr place) (symbolp (cdr place))))

(defun place-expander (place)
  (and (symbolp (car place)) (get (load-place (car place)) 'setf-expander)))

;; Expands macros until PLACE is a variable, a dotted slot, or a call that `setf` may know.
(defun plain-place (place)
  (cond ((or (atom place) (dotted-place-p place) (place-expander place)) place)
        ((eq (car place) 'the) (plain-place (caddr place)))
        ((and (symbolp (car place)) (macro-function (car place))) (plain-place (macroexpand-1 place)))
        ((simpler-place place))
        (t place)))

(defun expand-store (place value)
  (setq place (plain-place place))
  (cond ((or (atom place) (dotted-place-p place)) `(setq ,place ,value))
        ((place-expander place) (apply (place-expander place) value (cdr place)))
        ((standard-updater (car place)) `(,(standard-updater (car place)) ,@(cdr place) ,value))
        (t (error "setf cannot store into ~s; define how with defsetf" place))))

(defmacro setf (&rest places-and-values)
  "Stores each value in its place in turn, and returns the last. A place is a variable, `(object . slot)`,
an accessor such as `car`, `aref`, `get` or `gethash`, a macro for one, or what `defsetf` defined.

    (let ((l (list 1 2))) (setf (cadr l) 'b) l) => (1 b)"
  (let (stores)
    (while places-and-values
      (unless (cdr places-and-values) (error "setf has no value for ~s" (car places-and-values)))
      (setq stores (cons (expand-store (car places-and-values) (cadr places-and-values)) stores)
            places-and-values (cddr places-and-values)))
    (if (cdr stores) (cons 'progn (reverse stores)) (car stores))))

(defun define-place (accessor expander)
  (when (get (load-place accessor) 'setf-expander)
    (dolist (name '(setf incf decf inc dec push pop pushnew)) (outdate-macro name)))
  (putprop accessor expander 'setf-expander)
  accessor)

(defmacro defsetf (accessor updater &rest more)
  "Makes ACCESSOR a place. `(defsetf accessor updater)` names a function that takes the accessor's arguments
and then the value. `(defsetf accessor lambda-list (value) form...)` expands like a macro.

    (progn (defun head (l) (car l)) (defsetf head rplaca2)
           (let ((l (list 1))) (setf (head l) 2) l)) => (2)"
  (if (and updater (symbolp updater))
      `(define-place ',accessor #'(lambda (value &rest arguments) (cons ',updater (append arguments (list value)))))
      `(define-place ',accessor #'(lambda (,(caar more) ,@updater) ,@(cdr more)))))

(defmacro define-setf-method (accessor lambda-list &rest body)
  "Makes ACCESSOR a place. BODY gets the place's arguments and returns a list of five things: temporary
variables, their values, a list of the variable for the new value, a form that stores it, and one that reads.

    (progn (define-setf-method front (l) (list '(cell) (list l) '(new) '(rplaca2 cell new) '(car cell)))
           (let ((l (list 1))) (setf (front l) 2) l)) => (2)"
  `(define-place ',accessor
     #'(lambda (value &rest arguments) (store-by-method value (apply #'(lambda ,lambda-list ,@body) arguments)))))

(defun store-by-method (value method)
  `(let* ,(mapcar #'list (append (car method) (caddr method)) (append (cadr method) (list value)))
     ,(cadddr method)))

(define-place 'get
  #'(lambda (value object indicator &optional default) `(put-property ,object ,indicator ,value)))

(defun put-property (object indicator value)
  (putprop object value indicator)
  value)

;;; Updating a place. It is read and then written, so its subforms are evaluated into variables first.

(defun known-place-p (form)
  (or (atom form) (dotted-place-p form) (place-expander form) (standard-updater (car form))))

;; Returns PLACE with variables for its subforms, and adds their bindings to the front of (CAR BINDINGS).
;; With QUIET, no other form can change a variable meanwhile.
(defun steady-place (place bindings quiet)
  (flet ((steady (form)
           (if (or (constantp form) (and quiet (atom form)))
               form
               (let ((variable (temporary)))
                 (rplaca bindings (cons (list variable form) (car bindings)))
                 variable))))
    (setq place (plain-place place))
    (cond ((atom place) place)
          ((dotted-place-p place) (cons (steady (car place)) (cdr place)))
          ;; An expander may store into an argument, as that of `getf` does, so a place has to stay one.
          ((place-expander place)
           (cons (car place)
                 (mapcar #'(lambda (form)
                             (if (known-place-p (plain-place form)) (steady-place form bindings quiet) (steady form)))
                         (cdr place))))
          (t (setq quiet (and quiet (every #'atom (cdr place))))
             (cons (car place) (mapcar #'steady (cdr place)))))))

;; EXPAND gets the steady place. OTHER is what its result evaluates between reading and writing.
(defun with-steady-place (place expand &optional other)
  (let* ((bindings (list nil))
         (form (funcall expand (steady-place place bindings (or (atom other) (constantp other))))))
    (if (car bindings) `(let* ,(reverse (car bindings)) ,form) form)))

(defun expand-update (operator place amount)
  (if (atom place)
      `(setq ,place (,operator ,place ,amount))
      (with-steady-place place #'(lambda (place) (expand-store place `(,operator ,place ,amount))) amount)))

(defmacro incf (place &optional (amount 1))
  "Adds AMOUNT to PLACE, and returns the sum.

    (let ((n 1)) (incf n 2)) => 3"
  (expand-update '+ place amount))

(defmacro decf (place &optional (amount 1))
  "Subtracts AMOUNT from PLACE, and returns the difference.

    (let ((n 1)) (decf n 3)) => -2"
  (expand-update '- place amount))

(defmacro inc (place &optional (amount 1))
  "The same as `incf`.

    (let ((n 1)) (inc n)) => 2"
  (expand-update '+ place amount))

(defmacro dec (place &optional (amount 1))
  "The same as `decf`.

    (let ((n 1)) (dec n)) => 0"
  (expand-update '- place amount))

(defmacro push (item place)
  "Puts ITEM in front of the list in PLACE, and returns the new list.

    (let ((l '(2))) (push 1 l)) => (1 2)"
  (if (atom place)
      `(setq ,place (cons ,item ,place))
      (let ((value (temporary)))
        `(let ((,value ,item))
           ,(with-steady-place place #'(lambda (place) (expand-store place `(cons ,value ,place))))))))

(defmacro pop (place)
  "Removes the first element of the list in PLACE, and returns it.

    (let ((l '(1 2))) (list (pop l) l)) => (1 (2))"
  (if (atom place)
      `(prog1 (car ,place) (setq ,place (cdr ,place)))
      (with-steady-place place #'(lambda (place) `(prog1 (car ,place) ,(expand-store place `(cdr ,place)))))))

(defmacro pushnew (item place &rest keywords)
  "As `push`, unless `member` with KEYWORDS finds ITEM there already. Returns `nil`.

    (let ((l '(1 2))) (pushnew 2 l) (pushnew 0 l) l) => (0 1 2)"
  (let ((value (temporary)))
    `(let ((,value ,item))
       ,(with-steady-place place
          #'(lambda (place) `(unless (member ,value ,place ,@keywords) ,(expand-store place `(cons ,value ,place)))))
       nil)))
