;;; Pathnames and URLs.

(defun split-at (char text)
  (let ((parts nil) (start 0) (end nil))
    (while (setq end (position char text :start start))
      (push (subseq text start end) parts)
      (setq start (1+ end)))
    (nreverse (cons (subseq text start) parts))))

(defun join-strings (strings)
  (apply #'concatenate string strings))

(defun expand-home (text)
  (let ((home (environment-variable "HOME")))
    (if (and home (equal (car (split-at #\/ text)) "~"))
        (concatenate string home (if (equal text "~") "/" (subseq text 1)))
        text)))

(defmethod pathname
  (:init (&key ((:host new-host)) ((:device new-device)) ((:directory new-directory)) ((:name new-name))
               ((:type new-type)) ((:version new-version)))
    (setq host new-host device new-device name new-name type new-type version new-version
          directory (if (stringp new-directory)
                        (pathname-directory (concatenate string new-directory "/"))
                        new-directory))
    self)
  (:parse-namestring (text)
    "Sets the directory, name and type from the string TEXT."
    (let* ((parts (split-at #\/ (expand-home text)))
           (file (car (last parts)))
           (dot (if (not (equal file "..")) (position #\. (reverse file))))
           (end (if dot (- (length file) dot 1) (length file))))
      (setq directory (remove "" (butlast parts) :test #'equal)
            name (if (> end 0) (subseq file 0 end))
            type (if dot (subseq file (1+ end))))
      (if (and (cdr parts) (equal (car parts) "")) (push :root directory))
      self))
  (:directory-string ()
    "Returns the directory as a string that ends with a slash, or `nil` if there is none."
    (if directory
        (join-strings (mapcan #'(lambda (part) (if (eq part :root) (list "/") (list (string part) "/")))
                              directory))))
  (:namestring ()
    "Returns the whole name as a string."
    (join-strings (list (or (send self :directory-string) "") (string (or name ""))
                        (if type "." "") (string (or type "")))))
  (:host () host)
  (:device () device)
  (:version () version)
  (:directory () "Returns the list of directory names." directory)
  (:name (&optional new) "Returns the name, after setting it to NEW if that is given." (setq name (or new name)))
  (:type () "Returns what follows the last dot." type)
  (:set-type (new) "Sets the type to NEW." (setq type new))
  (:add-directory (new) "Adds the name NEW to the end of the directory." (setq directory (append directory (list new))))
  (:merge (defaults)
    "Fills the missing parts from the pathname DEFAULTS."
    (setq host (or host (send defaults :host))
          device (or device (send defaults :device))
          directory (or directory (send defaults :directory))
          name (or name (send defaults :name))
          type (or type (send defaults :type))
          version (or version (send defaults :version)))
    self)
  (:prin1 (&optional (stream t) &rest words) (format stream "#P~s" (send self :namestring))))

(defvar *default-pathname-defaults* (instantiate pathname) "Where `merge-pathnames` finds missing parts by default.")

(defun pathnamep (object)
  "Returns whether OBJECT is a pathname.

    (list (pathnamep #p\"a\") (pathnamep \"a\")) => (t nil)"
  (derivedp object pathname))

(defun pathname (name)
  "Returns NAME, which is a string, a symbol, a file stream or a pathname, as a pathname. A directory's name
must end with a slash. `~/` at the start is the home directory.

    (pathname \"dir/file.l\") => #P\"dir/file.l\""
  (if (pathnamep name)
      name
      (send (instantiate pathname) :parse-namestring (if (numberp name) (string name) (namestring name)))))

(defun parse-namestring (name)
  "Returns the string NAME as a pathname.

    (parse-namestring \"a.b\") => #P\"a.b\""
  (pathname name))

(defun namestring (path)
  "Returns PATH as a string.

    (namestring #p\"/a/b.c\") => \"/a/b.c\""
  (cond ((stringp path) path)
        ((pathnamep path) (send path :namestring))
        ((symbolp path) (symbol-name path))
        ((and (streamp path) (find-method path :fname) (send path :fname)))
        (t (error "~s is not a file name; give a string or a pathname" path))))

(defun pathname-directory (path)
  "Returns the directory names in PATH as a list, which starts with `:root` if PATH is absolute.

    (pathname-directory \"/a/b/c.d\") => (:root \"a\" \"b\")"
  (send (pathname path) :directory))

(defun pathname-name (path)
  "Returns the file name in PATH, without its directory and type.

    (pathname-name \"/a/b/c.d\") => \"c\""
  (send (pathname path) :name))

(defun pathname-type (path)
  "Returns what follows the last dot of the file name in PATH.

    (pathname-type \"c.tar.gz\") => \"gz\""
  (send (pathname path) :type))

(defun directory-namestring (path)
  "Returns the directory of PATH as a string, or `nil` if it has none.

    (directory-namestring \"a/b/c.l\") => \"a/b/\""
  (send (pathname path) :directory-string))

(defun make-pathname (&key host device directory name type version defaults)
  "Returns a pathname with these parts. Those not given come from the pathname DEFAULTS. HOST, DEVICE and
VERSION are kept, and are no part of the file's name.

    (make-pathname :type \"o\" :defaults \"src/main.l\") => #P\"src/main.o\""
  (let ((path (instance pathname :init :host host :device device :directory directory :name name :type type
                                       :version version)))
    (if defaults (send path :merge (pathname defaults)) path)))

(defun merge-pathnames (path &optional (defaults *default-pathname-defaults*))
  "Returns PATH with its missing directory, name or type taken from DEFAULTS.

    (merge-pathnames \"new\" \"/base/old.dat\") => #P\"/base/new.dat\""
  (send (copy-object (pathname path)) :merge (pathname defaults)))

(defun concatenate-pathnames (&rest paths)
  "Returns the pathname whose name is those of PATHS, one after another.

    (concatenate-pathnames \"a/\" \"b/c.l\") => #P\"a/b/c.l\""
  (pathname (join-strings (mapcar #'namestring paths))))

(defun absolute-name-p (name)
  (and (> (length name) 0) (= (char name 0) #\/)))

(defun truename (path)
  "Returns the absolute pathname of PATH, with no `.` or `..` among its directories.

    (truename \"/usr/./lib/../bin/\") => #P\"/usr/bin/\""
  (let* ((name (expand-home (namestring path)))
         (whole (pathname (if (absolute-name-p name) name (concatenate string (working-directory) "/" name))))
         (kept nil))
    (dolist (part (cdr (pathname-directory whole)))
      (cond ((equal part "..") (pop kept))
            ((not (equal part ".")) (push part kept))))
    (make-pathname :directory (cons :root (nreverse kept)) :defaults whole)))

(defclass url-pathname :super pathname :slots (protocol server port)
  :documentation "A pathname with a protocol, a server and a port.")

(defmethod url-pathname
  (:parse-namestring (text)
    "Sets every part from the URL TEXT."
    (let ((parts (parse-url text)))
      (setq protocol (first parts) server (second parts) port (third parts))
      (send-super :parse-namestring (namestring (fourth parts)))))
  (:protocol () protocol)
  (:server () server)
  (:host () server)
  (:port () port)
  (:string () "Returns the URL." (format nil "~a://~a:~d~a" protocol server port (send self :namestring)))
  (:string2 () "Returns the URL without its port." (format nil "~a://~a~a" protocol server (send self :namestring)))
  (:connect () "Returns what `connect-server` does for the server and the port." (connect-server server port))
  (:percent-escape (&key (queryp t) revert)
    "Escapes the path in place as `escape-url` does, or with REVERT as `unescape-url` does. Returns the URL."
    (send-super :parse-namestring
                (funcall (if revert #'unescaped-url-string-from-namestring #'escaped-url-string-from-namestring)
                         (send self :namestring) queryp))
    self)
  (:prin1 (&optional (stream t) &rest words) (format stream "#<url-pathname ~s>" (send self :string))))

(defun parse-url (url)
  "Returns a list of the protocol, server, port and pathname in the string URL.

    (parse-url \"http://arm:8080/a/b.c\") => (\"http\" \"arm\" 8080 #P\"/a/b.c\")"
  (let* ((parts (split-at #\/ url))
         (scheme (split-at #\: (first parts)))
         (authority (split-at #\: (or (third parts) "")))
         (port (or (second authority) "80")))
    (unless (and (equal (cdr scheme) '("")) (equal (second parts) "") (> (length port) 0) (every #'digit-char-p port))
      (error "~s is not a URL such as \"http://host:port/path\"" url))
    (list (first scheme) (first authority) (let ((*read-base* 10)) (read-from-string port))
          (pathname (join-strings (mapcan #'(lambda (part) (list "/" part)) (or (cdddr parts) '(""))))))))

(defun url-pathname (url)
  "Returns the string URL as a `url-pathname`.

    (send (url-pathname \"http://arm/a.html\") :string) => \"http://arm:80/a.html\""
  (if (derivedp url url-pathname) url (send (instantiate url-pathname) :parse-namestring url)))

(defun escape-url (url &optional (stream t) (query-p t))
  "Writes URL to STREAM with unsafe bytes as `%xx`, and each space as `+` if QUERY-P.

    (with-output-to-string (s) (escape-url \"a b+c\" s)) => \"a+b%2bc\""
  (dolist (byte (coerce (namestring url) cons))
    (cond ((and query-p (= byte #\space)) (princ "+" stream))
          ((or (and (< byte 128) (alphanumericp byte)) (find byte "/?=&-_.~:")) (write-byte byte stream))
          (t (format stream "%~x~x" (ash byte -4) (logand byte 15))))))

(defun unescape-url (url &optional (stream t) (query-p t))
  "Writes URL to STREAM with each `%xx` as its byte, and each `+` as a space if QUERY-P.

    (with-output-to-string (s) (unescape-url \"a%20b+c\" s)) => \"a b c\""
  (let ((bytes (coerce (namestring url) cons)))
    (flet ((digit (byte) (and byte (position (char-downcase byte) "0123456789abcdef"))))
      (while bytes
        (let ((byte (pop bytes)))
          (write-byte (cond ((and query-p (= byte #\+)) #\space)
                            ((and (= byte #\%) (digit (first bytes)) (digit (second bytes)))
                             (+ (* 16 (digit (pop bytes))) (digit (pop bytes))))
                            (t byte))
                      stream))))))

(defun escaped-url-string-from-namestring (url &optional (query-p t))
  "Returns what `escape-url` would write for URL and QUERY-P.

    (escaped-url-string-from-namestring \"a b\" nil) => \"a%20b\""
  (with-output-to-string (stream) (escape-url url stream query-p)))

(defun unescaped-url-string-from-namestring (url &optional (query-p t))
  "Returns what `unescape-url` would write for URL and QUERY-P.

    (unescaped-url-string-from-namestring \"a%2Fb\") => \"a/b\""
  (with-output-to-string (stream) (unescape-url url stream query-p)))
