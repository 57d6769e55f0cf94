;;; C structs and arrays, as strings with typed fields.

(needs "objects.l")

(defun byte-size (type)
  "Returns the size of the C type TYPE, a keyword as for `defcstruct`, or `nil` if it is none.

    (mapcar #'byte-size '(:char :short :integer :double)) => (1 2 4 8)"
  (case type
    ((:char :character :byte) 1)
    ((:short :word) 2)
    ((:integer :int :float) 4)
    ((:long :double :pointer) 8)))

(defclass cstructclass :super vectorclass :slots (slotlist)
  :documentation "The class of the classes that `defcstruct` and `defcarray` make.")

(defclass cstruct :super string :metaclass cstructclass :documentation "A string that is laid out as a C struct.")

(defclass carray :super cstruct :documentation "A string that is laid out as a C array.")

;; A field is (name type count element-size offset size).
(defmethod cstructclass
  (:slotlist () "Returns each field as `(name type count element-size offset size)`." slotlist)
  (:size () "Returns the number of bytes up to the end of the last field." size)
  (:slot (field)
    "Returns the entry of FIELD in the `:slotlist`."
    (or (assq field slotlist)
        (find-if #'(lambda (entry) (string= (car entry) field)) slotlist)
        (error "no such cstruct slot ~s; ~s has ~s" field name (mapcar #'car slotlist))))
  (:offset (field) "Returns the offset of FIELD." (fifth (send self :slot field)))
  (:access (field)
    "Returns the type and the offset of FIELD."
    (let ((entry (send self :slot field))) (list (cadr entry) (fifth entry)))))

(defmethod cstruct
  (:get (field &optional index) "Returns FIELD, or its element INDEX." (c-field self (send (class self) :slot field) index))
  (:set (value field &optional index)
    "Stores VALUE in FIELD, or in its element INDEX."
    (set-c-field self (send (class self) :slot field) index value)))

(defmethod carray
  (:get (&optional (index 0)) "Returns the element INDEX." (c-field self (car (send (class self) :slotlist)) index))
  (:set (value &optional (index 0))
    "Stores VALUE in the element INDEX."
    (set-c-field self (car (send (class self) :slotlist)) index value)))

(defun c-field-offset (field index)
  (unless (and (integerp index) (< -1 index (caddr field)))
    (error "index out of range: ~s, where ~a has ~d elements" index (car field) (caddr field)))
  (+ (fifth field) (* index (cadddr field))))

(defun c-field-type (field)
  (case (cadr field) (:word :short) (:int :integer) (t (cadr field))))

;; With no index, an array of bytes is read and written whole, as a string.
(defun whole-c-text-p (field index)
  (and (null index) (> (caddr field) 1) (eql (byte-size (cadr field)) 1)))

(defun c-field (struct field index)
  (if (whole-c-text-p field index)
      (replace (make-string (sixth field)) struct :start2 (fifth field))
      (sys:peek struct (c-field-offset field (or index 0)) (c-field-type field))))

(defun set-c-field (struct field index value)
  (cond ((not (whole-c-text-p field index))
         (sys:poke value struct (c-field-offset field (or index 0)) (c-field-type field)))
        ((and (stringp value) (<= (length value) (sixth field)))
         (replace struct (replace (make-string (sixth field)) value) :start1 (fifth field))
         value)
        (t (error "~a takes a string of at most ~d bytes, not ~s" (car field) (sixth field) value))))

(defun c-alignment (fields)
  (apply #'max 1 (mapcar #'(lambda (field) (byte-size (cadr field))) fields)))

(defun c-round-up (offset alignment)
  (* alignment (/ (+ offset alignment -1) alignment)))

;; The fields of an inner struct become OUTER.INNER. In an array of structs, the index chooses the struct.
(defun inner-c-fields (name inner count stride offset)
  (mapcar #'(lambda (field)
              (when (and (> count 1) (> (caddr field) 1))
                (error "~s is an array of structs that hold the array ~s; declare each struct by itself" name (car field)))
              (list (intern (format nil "~A.~A" (symbol-name name) (symbol-name (car field))))
                    (cadr field) (* count (caddr field)) (if (> count 1) stride (cadddr field))
                    (+ offset (fifth field)) (* count (sixth field))))
          inner))

;; The size and then the fields of a struct whose members are (name type [*] [count]).
(defun lay-out-cstruct (members)
  (let ((end 0) fields)
    (dolist (member members)
      (unless (and (consp member) (symbolp (car member)) (consp (cdr member)))
        (error "a field is (name type [*] [count]), not ~s" member))
      (let* ((more (cddr member))
             (type (if (eq (car more) '*) (progn (pop more) :pointer) (cadr member)))
             (count (if more (eval (car more)) 1))
             (inner (and (symbolp type) (boundp type) (derivedp (symbol-value type) cstructclass) (symbol-value type)))
             (alignment (if inner (c-alignment (send inner :slotlist)) (byte-size type))))
        (unless alignment
          (error "~s is not a C type; use :char, :byte, :short, :integer, :long, :float, :double, :pointer or a defcstruct"
                 type))
        (unless (and (integerp count) (plusp count)) (error "~s needs a count of 1 or more, not ~s" (car member) count))
        (let ((offset (c-round-up end alignment))
              (stride (if inner (c-round-up (send inner :size) alignment) alignment)))
          (setq end (+ offset (* count stride))
                fields (append fields (if inner
                                          (inner-c-fields (car member) (send inner :slotlist) count stride offset)
                                          (list (list (car member) type count stride offset (* count stride)))))))))
    (cons end fields)))

(defun define-c-accessor (getter setter field)
  (setfunc getter #'(lambda (struct &optional index) (c-field struct field index)))
  (setfunc setter #'(lambda (struct first &optional (second nil indexed))
                      (if indexed (set-c-field struct field first second) (set-c-field struct field nil first))))
  (define-place getter #'(lambda (value &rest arguments) `(,setter ,@arguments ,value))))

(defun define-c-class (name super members)
  (let* ((layout (lay-out-cstruct members))
         (class (make-class name :super super :metaclass cstructclass :size (car layout))))
    (setf (cstructclass-slotlist class) (cdr layout))
    (dolist (field (cdr layout))
      (let ((accessor (if (eq super carray)
                          name
                          (intern (format nil "~A-~A" (symbol-name name) (symbol-name (car field)))))))
        (define-c-accessor accessor (intern (format nil "SET-~A" (symbol-name accessor))) field)))
    (enter-class class)))

(defmacro defcstruct (name &rest fields)
  "Defines the class NAME, whose instances are strings laid out as a C struct, and a place `NAME-field` for each
of FIELDS. A field is `(field type [*] [count])`, where type is `:char`, `:byte`, `:short`, `:integer` (32 bits),
`:long`, `:float` (32 bits), `:double`, `:pointer` or another struct. An array's place takes an index.

    (progn (defcstruct c-sample (channel :short) (volts :double 2))
           (let ((sample (instantiate c-sample)))
             (setf (c-sample-volts sample 1) 3.3)
             (list (length sample) (c-sample-volts sample 1)))) => (24 3.3)"
  `(define-c-class ',name cstruct ',fields))

(defmacro defcarray (name type &optional (count 1))
  "Defines the class NAME, whose instances are strings laid out as a C array of COUNT elements of TYPE.
`(NAME array index)` is a place.

    (progn (defcarray c-gains :float 3)
           (let ((gains (instantiate c-gains))) (setf (c-gains gains 2) 0.5) (send gains :get 2))) => 0.5"
  `(define-c-class ',name carray '((,name ,type ,count))))
