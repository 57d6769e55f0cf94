;;; The methods of hash tables, queues and arrays, and the list functions that are simplest in Lisp.

(defsetf gethash sethash)
(defsetf fill-pointer set-fill-pointer)
(defsetf row-major-aref row-major-aset)

(defconstant array-rank-limit 7 "The most dimensions that an array can have.")
(defconstant array-dimension-limit #x1fffffff "A size that any dimension of an array can have, memory permitting.")

(defmethod hash-table
  (:init (&rest keywords) "Takes the keywords of `make-hash-table`." (apply #'initialize-table self keywords))
  (:size () "Returns the number of entries that there is room for." size)
  (:find (item) "Returns the index of the key ITEM, or the size plus the index it would get." (table-find self item))
  (:get (item) "Returns the value for the key ITEM." (table-get self item))
  (:enter (item new) "Makes NEW the value for the key ITEM." (table-enter self item new))
  (:delete (item) "Takes the key ITEM and its value out." (table-delete self item))
  (:clear () "Takes everything out." (table-clear self) self)
  (:extend () "Doubles the size." (table-rehash self hash-function t) self)
  (:hash-function (&optional new)
    "Returns the hash function, after making it NEW, a function from a key to an integer, if that is given."
    (when new (table-rehash self new nil))
    hash-function)
  (:map (function) "Calls FUNCTION with each key and its value." (table-map self function))
  (:list ()
    "Returns the entries as `(key . value)`."
    (let (entries)
      (table-map self #'(lambda (k v) (push (cons k v) entries)))
      entries))
  (:list-keys () "Returns the keys." (mapcar #'car (send self :list)))
  (:list-values () "Returns the values." (mapcar #'cdr (send self :list)))
  (:prin1 (&optional (stream t) &rest words)
    "Prints the table with its count and size."
    (send-super* :prin1 stream (format nil "~d/~d" count size) words)))

(defclass queue :super cons
  :documentation "A first-in, first-out queue. Its `car` is the list of its items.

    (let ((q (instance queue :init))) (send q :enqueue 'a) (send q :enqueue 'b) (send q :dequeue)) => a")

(defmethod queue
  (:init () "Empties the queue." (setq car nil cdr nil) self)
  (:length () "Returns the number of items." (length car))
  (:empty? () "Whether there are no items." (null car))
  (:first () "Returns the oldest item." (car car))
  (:last () "Returns the newest item." (car cdr))
  (:enqueue (item)
    "Adds ITEM at the end, and returns it."
    (let ((cell (list item)))
      (if car (rplacd cdr cell) (setq car cell))
      (setq cdr cell)
      item))
  (:dequeue (&optional error-p)
    "Takes the oldest item out and returns it. With none, returns `nil`, or signals an error if ERROR-P."
    (cond (car (prog1 (pop car) (unless car (setq cdr nil))))
          (error-p (error "nothing queued ~s" self))))
  (:trim (size)
    "Drops the oldest items until no more than SIZE are left."
    (dotimes (i (- (length car) size)) (send self :dequeue)))
  (:search (item &optional (test #'equal)) "Returns the first item that matches ITEM." (find item car :test test))
  (:delete (item &optional (test #'equal) (count 1))
    "Takes out the first COUNT items that match ITEM."
    (setq car (delete item car :test test :count count)
          cdr (last car))
    self))

(defmethod array
  (:element-type () "Returns the type of the elements." (send entity :element-type)))

(defmethod vector
  (:element-type ()
    "Returns the type of the elements: `:float`, `:integer`, `:character`, `:bit` or `t`."
    (cond ((derivedp self float-vector) :float)
          ((integer-vector-p self) :integer)
          ((stringp self) :character)
          ((bit-vector-p self) :bit)
          (t t)))
  (:elmtype () "Returns the number that stands for the type of the elements." (send (class self) :element-type)))

(defmethod string
  (:get (offset type) "Returns the C value of TYPE at the byte OFFSET, as `sys:peek` does." (sys::peek self offset type))
  (:set (new offset type) "Stores NEW as a C value of TYPE at the byte OFFSET." (sys::poke new self offset type)))

(defun collect-if (predicate list)
  "Returns the elements of LIST that satisfy PREDICATE.

    (collect-if #'oddp '(1 2 3)) => (1 3)"
  (unless (endp list) (remove-if-not predicate list)))

(defun collect-instances (class tree)
  "Returns the atoms in TREE that are instances of CLASS.

    (collect-instances string '(\"a\" 1 (\"b\"))) => (\"a\" \"b\")"
  (remove-if-not #'(lambda (leaf) (derivedp leaf class)) (flatten tree)))

(defun rotate-list (list)
  "Returns a copy of LIST with its first element moved to the end.

    (rotate-list '(1 2 3)) => (2 3 1)"
  (append (cdr list) (list (car list))))

(defun transpose-list (rows)
  "Returns the columns of the list of lists ROWS.

    (transpose-list '((1 2) (3 4))) => ((1 3) (2 4))"
  (mapcar #'(lambda (element) (prog1 (mapcar #'car rows) (setq rows (mapcar #'cdr rows))))
          (car rows)))

(defun list-dimensions (list)
  "Returns the dimensions of an array that has the nested LIST as its contents.

    (list-dimensions '((1 2 3) (4 5 6))) => (2 3)"
  (cons (length list) (if (consp (car list)) (list-dimensions (car list)))))
