//! Making classes, and asking about them.

use crate::data::class::{Layout, slot};
use crate::library::{initial, is_loading_library, yielding};
use crate::{Class, Error, ErrorKind, Kind, NIL, Result, Symbol, Value, Vm, builtin, sym};

/// Makes the class NAME, defines its slot accessors, and returns it. If NAME's value is already a class of
/// that name, that class gets the new layout and keeps its methods. `defclass` calls this.
///
///     (send (make-class 'gripper :slots '(span (motor :forward (:open)))) :slots) => #(span motor)
#[builtin("make-class")]
fn make_class(
    vm: &Vm,
    name: Symbol,
    #[key(default = Class::OBJECT)] super_: Class,
    #[key(default = NIL)] slots: Value,
    #[key] metaclass: Option<Class>,
    #[key(default = NIL)] element_type: Value,
    #[key] size: Option<i64>,
    #[key] documentation: Option<Value>,
) -> Result<Class> {
    let parent = super_;
    let specifications: Vec<_> = slots.elements().take(slots.list_length()?).collect();
    let kind = if parent.is_vector_class() { vector_kind(element_type, parent)? } else { parent.kind() };
    let own_slots = slot_names(&specifications, parent)?;
    let layout = Layout { name: name.value(), parent: Some(parent), kind, own_slots };
    let metaclass = metaclass.or(parent.value().class()).unwrap_or(Class::METACLASS);
    let least = if parent.is_vector_class() { Class::VECTORCLASS } else { Class::METACLASS };
    if !metaclass.is_subclass_of(least) {
        return Err(
            Error::about(ErrorKind::CLASS_EXPECTED, metaclass.value()).because("it is not a fit metaclass")
        );
    }

    // A program's class that shares its name with one of the library's is a new class.
    let old = Class::from_value(name.global().get()).filter(|old| {
        old.name() == name.value()
            && !old.is_library()
            && old.value().class() == Some(metaclass)
            && old.kind() == kind
            && !parent.is_subclass_of(*old)
    });
    let class = match old {
        Some(old) => {
            old.set_layout(vm, layout);
            old
        }
        None => Class::create(vm, vm.instantiate(metaclass)?, layout)?,
    };
    for (index, specification) in specifications.iter().enumerate() {
        let options: Vec<_> = specification.elements().take(64).skip(1).collect();
        for option in options.chunks_exact(2) {
            let column = [(sym!(":type"), slot::TYPES), (sym!(":forward"), slot::FORWARDS)];
            let column = column
                .iter()
                .find(|it| it.0 == option[0])
                .and_then(|it| class.value().slot(it.1).as_vector());
            column
                .and_then(|it| it.get(parent.slot_count() + index))
                .into_iter()
                .for_each(|it| it.set(option[1]));
        }
    }
    if class.is_vector_class() {
        let inherited = parent.value().slot(slot::SIZE);
        class.value().set_slot(slot::SIZE, size.filter(|&size| size >= 0).map_or(inherited, Value::fixnum));
    }
    if let Some(text) = documentation.filter(|text| text.is_true()) {
        class.value().set_slot(0, vm.list(&[vm.cons(sym!(":documentation"), text)]));
    }
    class.define_accessors(vm);
    Ok(class)
}

fn slot_names(specifications: &[Value], parent: Class) -> Result<Vec<Value>> {
    let mut names = parent.slot_names();
    for &specification in specifications {
        let name = specification.as_cons().map_or(specification, |cons| cons.car()).to::<Symbol>()?.value();
        if names.contains(&name) {
            return Err(Error::message(
                format!("duplicated object variable name {name:?}").to_ascii_lowercase(),
            ));
        }
        names.push(name);
    }
    Ok(names.split_off(parent.slot_count()))
}

fn vector_kind(element_type: Value, parent: Class) -> Result<Kind> {
    let name = Class::from_value(element_type).map_or(element_type, Class::name);
    Ok(match name.to::<Symbol>()?.name() {
        b"NIL" => parent.kind(),
        b"FLOAT" | b"DOUBLE" => Kind::Floats,
        b"INTEGER" | b"FIXNUM" | b"LONG" => Kind::Integers,
        b"CHAR" | b"CHARACTER" | b"BYTE" => Kind::Bytes,
        b"BIT" => Kind::Bits,
        b"FOREIGN" => Kind::Foreign,
        _ => Kind::Vector,
    })
}

/// Makes CLASS the global value of its name, and returns the name.
///
///     (enter-class (make-class 'wheel)) => wheel
#[builtin("enter-class")]
fn enter_class(vm: &Vm, class: Class) -> Result<Symbol> {
    let name: Symbol = class.name().to()?;
    if is_loading_library() {
        initial::define_value(name, class.value());
        return Ok(name);
    }
    yielding::claim_value(vm, name)?;
    if name.variability() == crate::data::symbol::Variability::Constant {
        return Err(Error::expected(ErrorKind::CONSTANT, name.value()));
    }
    name.global().set(class.value());
    Ok(name)
}

/// Whether OBJECT is a class.
///
///     (list (classp cons) (classp 'cons)) => (t nil)
#[builtin("classp")]
fn classp(object: Value) -> bool {
    Class::from_value(object).is_some()
}

/// Whether CLASS is SUPER or inherits from it.
///
///     (subclassp string vector) => t
#[builtin("subclassp")]
fn subclassp(class: Class, super_: Class) -> bool {
    class.is_subclass_of(super_)
}

/// Whether OBJECT is a class whose instances are vectors.
///
///     (vector-class-p string) => t
#[builtin("vector-class-p")]
fn vector_class_p(object: Value) -> bool {
    Class::from_value(object).is_some_and(Class::is_vector_class)
}

/// Returns every class, the newest first.
///
///     (send (car (last (sys:list-all-classes))) :name) => object
#[builtin("sys:list-all-classes")]
fn list_all_classes(vm: &Vm) -> Result<Value> {
    vm.load_whole_library().map(|()| vm.list_from(Class::all().rev().map(Class::value)))
}

/// Returns the class that defines OBJECT's method for SELECTOR, and that method's source, or `nil`.
///
///     (send (car (find-method 'a :plist)) :name) => propertied-object
#[builtin("find-method")]
fn find_method(vm: &Vm, object: Value, selector: Value) -> Result<Option<Value>> {
    let Some((class, method)) = vm.find_method(object, selector)? else { return Ok(None) };
    Ok(method.function_source().map(|(_, source)| vm.list(&[class.value(), vm.cons(selector, source)])))
}

/// Removes the method for SELECTOR from CLASS.
///
///     (progn (defmethod cons (:spare ())) (delete-method cons :spare) (find-method '(1) :spare)) => nil
#[builtin("delete-method")]
fn delete_method(vm: &Vm, class: Class, selector: Value) -> Result<Value> {
    vm.load_methods(class)?;
    class.delete_method(vm, selector);
    Ok(class.value().slot(slot::METHODS))
}

/// Accepted for old programs. The method cache is always on and counts nothing, so this returns `(0 0)`.
///
///     (sys::method-cache) => (0 0)
#[builtin("sys:method-cache")]
fn method_cache(vm: &Vm, _flag: Option<Value>) -> Value {
    vm.list(&[Value::fixnum(0); 2])
}
