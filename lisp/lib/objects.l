;;; Defining classes, sending messages, and the methods of the basic classes.

(defmacro defclass (name &key slots (super object) metaclass element-type size documentation doc)
  "Defines the class NAME as the value of that symbol, and a macro `NAME-slot` for each slot. A slot is a
name or `(name :type type :forward selectors)`. ELEMENT-TYPE and SIZE are for subclasses of `vector`.

    (progn (defclass lamp :slots (watts)) (lamp-watts (make-instance lamp :watts 60))) => 60"
  `(enter-class (make-class ',name :super ,super :slots ',slots :metaclass ,metaclass
                            :element-type ',element-type :size ,size :documentation ,(or documentation doc))))

(defmacro defstruct (name &rest slots)
  "Defines the class NAME with SLOTS, as `defclass` does.

    (progn (defstruct spot x y) (spot-y (make-instance spot :x 1 :y 2))) => 2"
  `(defclass ,name :slots ,slots))

(defmacro defclassmethod (class &rest methods)
  "Defines METHODS for the metaclass of CLASS, so that the class itself answers them.

    (progn (defclassmethod cons (:label () (list :class name))) (send cons :label)) => (:class cons)"
  `(defmethod ,(metaclass-name (class (symbol-value class))) ,@methods))

(defmacro instance (class &rest message)
  "Makes an instance of CLASS, sends it MESSAGE if there is one, and returns the instance.

    (send (instance propertied-object :name \"base\") :name) => \"base\""
  (if message
      (let ((object (temporary)))
        `(let ((,object (instantiate ,class))) (send ,object ,@message) ,object))
      `(instantiate ,class)))

(defmacro instance* (class &rest message)
  "As `instance`, but the last argument of MESSAGE is a list of further arguments.

    (send (instance* propertied-object :put '(:mass 2)) :get :mass) => 2"
  (if message
      (let ((object (temporary)))
        `(let ((,object (instantiate ,class))) (send* ,object ,@message) ,object))
      `(instantiate ,class)))

(defmacro send* (object &rest message)
  "As `send`, but the last argument is a list of further arguments.

    (send* 'arm :put '(:mass 2)) => 2"
  `(apply #'send ,object ,@message))

(defmacro send-lexpr (object &rest message)
  "The same as `send*`.

    (send-lexpr cons :name nil) => cons"
  `(send* ,object ,@message))

(defmacro send-super (selector &rest arguments)
  "In a method, sends to `self`, and looks for the method above the class that defines this one.

    (progn (defclass tag :super propertied-object)
           (defmethod tag (:get (key) (list (send-super :get key))))
           (send (instance tag :put :a 1) :get :a)) => (1)"
  `(send-message self (class . super) ,selector ,@arguments))

(defmacro send-super* (&rest message)
  "As `send-super`, but the last argument is a list of further arguments.

    (progn (defclass note :super propertied-object)
           (defmethod note (:put (&rest all) (list (send-super* :put all))))
           (send (instance note) :put :a 1)) => (1)"
  `(apply #'send-message self (class . super) ,@message))

(defmacro send-super-lexpr (&rest message)
  "The same as `send-super*`.

    (macroexpand-1 '(send-super-lexpr :init all)) => (send-super* :init all)"
  `(send-super* ,@message))

(defun send-msg (object &rest message)
  "The same as `send`.

    (send-msg cons :name) => cons"
  (apply #'send object message))

(defun resend (object message)
  "Sends the list MESSAGE to OBJECT.

    (resend cons '(:name)) => cons"
  (apply #'send object message))

(defun send-if-found (object selector &rest arguments)
  "Sends the message if OBJECT has a method for it, and returns `nil` if not.

    (send-if-found cons :fly) => nil"
  (when (find-method object selector) (apply #'send object selector arguments)))

(defun class-hierarchy (&optional (class object) (level 0))
  "Prints the names of CLASS and its subclasses as an indented tree.

    (with-output-to-string (*standard-output*) (class-hierarchy ratio)) => \"ratio \\n\""
  (spaces (* 3 level))
  (format t "~a ~%" (send class :name))
  (dolist (subclass (send class :subclasses)) (class-hierarchy subclass (1+ level))))

(defmethod object
  (:prin1 (&optional (stream t) &rest words)
    "Prints the class's name, the object's address, and WORDS."
    (format stream "#<~a #X~x" (metaclass-name (class self)) (sys:address self))
    (dolist (word words) (format stream " ~a" word))
    (princ ">" stream)
    self)
  (:warning (format &rest arguments) "Prints a warning." (apply #'warn format arguments))
  (:error (&rest message) "Signals an error." (apply #'error message))
  (:slots () "Returns the slots as `(name . value)`." (slot-alist self))
  (:methods (&optional (pattern ""))
    "Returns the selectors that the object answers and that contain PATTERN."
    (mapcan #'cadr (send (class self) :all-method-names pattern)))
  (:super () "Returns the superclass of the object's class." (metaclass-super (class self)))
  (:get-val (name) "Returns the slot NAME." (named-slot self name))
  (:set-val (name value) "Stores VALUE in the slot NAME." (set-named-slot self name value)))

(defmethod propertied-object
  (:plist (&optional new) "Returns the properties, after replacing them with NEW." (if new (setq plist new) plist))
  (:get (indicator) "Returns a property." (cdr (assq indicator plist)))
  (:put (indicator value) "Stores a property." (put-property self indicator value))
  (:name (&optional new)
    "Returns the property `:name`, after setting it to NEW."
    (if new (send self :put :name new) (send self :get :name)))
  (:remprop (indicator) "Removes a property." (setq plist (remove (assq indicator plist) plist)))
  (:prin1 (&optional (stream t) &rest words)
    "Prints the object with its name."
    (let ((name (send self :name)))
      (send-super* :prin1 stream (if name (cons name words) words)))))

(defmethod metaclass
  (:new () "Makes an instance." (instantiate self))
  (:super () "Returns the superclass." super)
  (:superclasses () "Returns all the superclasses." (when super (cons super (send super :superclasses))))
  (:subclasses ()
    "Returns the direct subclasses."
    (remove-if-not #'(lambda (other) (eq (metaclass-super other) self)) (reverse (sys:list-all-classes))))
  (:sub () "The same as `:subclasses`." (send self :subclasses))
  (:hierarchy () "Returns the class and its subclasses as a tree." (cons self (send-all (send self :subclasses) :hierarchy)))
  (:methods () "Returns the list of the class's own methods. A change to it takes effect." methods)
  (:method (selector) "Returns the class's own method for SELECTOR." (assq selector methods))
  (:method-names (&optional (pattern ""))
    "Returns the class's own selectors that contain PATTERN."
    (remove-if-not #'(lambda (selector) (substringp (string-upcase (string pattern)) (symbol-name selector)))
                   (mapcar #'car methods)))
  (:all-methods ()
    "Returns the name and the methods of the class and of each superclass."
    (cons (list name methods) (when super (send super :all-methods))))
  (:all-method-names (&optional (pattern ""))
    "Returns the name and the selectors of the class and of each superclass."
    (cons (list name (send self :method-names pattern)) (when super (send super :all-method-names pattern))))
  (:slots () "Returns a vector of the slot names." vars)
  (:name () "Returns the class's name." name)
  (:cid () "Returns the class's number." cix)
  (:cix () "Returns the class's number." cix))

(defmethod vectorclass
  (:element-type () "Returns the number that stands for the type of the elements." element-type)
  (:elmtype () "The same as `:element-type`." element-type))

(defmethod cons
  (:car () "Returns the car." car)
  (:cdr () "Returns the cdr." cdr))

(defmethod symbol
  (:init (name) "Names a new symbol." (setq pname name) self)
  (:pname () "Returns the name." pname)
  (:home-package () "Returns the package." homepkg)
  (:func () "Returns the function." (symbol-function self))
  (:value (new) "Sets the value." (set self new))
  (:vtype (&optional new)
    "Returns 0 for a constant, 1 for an ordinary variable and 2 for a special one, after setting it to NEW."
    (variable-kind self new))
  (:constant (new &optional text) "Makes it a constant." (note-variable-documentation (define-variable self t new) text) new)
  (:special (new &optional text) "Makes it a special variable." (send self :global new text))
  (:global (new &optional text)
    "Makes it a special variable."
    (note-variable-documentation (define-variable self nil new) text)
    new))
