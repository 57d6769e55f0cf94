//! Checks a `defextern` against the real signature of its C function.

use foreign::{Function, Kind, Struct, Type, Want};
use m_machine::{Signature, ValueType};

/// How to call a C function as it was declared.
pub struct Plan {
    pub want: Want,
    /// A bit for each argument that is a handle.
    pub handles: u32,
}

pub fn plan(function: &Function, declared: &Signature) -> Result<Plan, String> {
    if declared.arguments.len() > foreign::MAX_ARGUMENTS {
        return Err(format!("a C function takes at most {} arguments", foreign::MAX_ARGUMENTS));
    }
    if let Some(why) = function.why_uncallable() {
        return Err(format!("it cannot be called: {why}"));
    }
    let signature = function.signature();
    let misfit = |what: String| match signature {
        Some(_) => format!("{what}, but the C function is `{function}`; make the defextern match it"),
        None => format!("{what}, which needs the C signature; build the library with -g, or use --declare"),
    };
    let parameters = signature.map_or(&[][..], |signature| &signature.parameters);
    let count = declared.arguments.len();
    if count < parameters.len() || count > parameters.len() && signature.is_some_and(|it| !it.variadic) {
        return Err(misfit(format!(
            "it is declared with {count} argument{}",
            if count == 1 { "" } else { "s" }
        )));
    }
    let mut handles = 0;
    for (index, ty) in declared.arguments.iter().enumerate() {
        match parameters.get(index).map(|parameter| &parameter.ty) {
            Some(c_type) if is_handle(ty, c_type) => handles |= 1 << index,
            Some(c_type) if fits_parameter(ty, c_type) => {}
            None if fits_untyped(ty) => {}
            _ => return Err(misfit(format!("argument {} is declared as {ty}", index + 1))),
        }
    }
    let want = want(&declared.result, signature.map(|signature| &signature.result));
    let want = want.ok_or_else(|| match &declared.result {
        ValueType::Vector { element, length: None } if **element != ValueType::Char => {
            format!("C does not tell the length of a result; declare it as (strong vector {element} LENGTH)")
        }
        result => misfit(format!("the result is declared as {result}")),
    })?;
    Ok(Plan { want, handles })
}

/// Checks that a G function can stand for a C function. It may leave out the last parameters.
pub fn check_callback(declared: &Signature, real: &foreign::Signature) -> Result<(), String> {
    if declared.arguments.len() > real.parameters.len() {
        return Err(format!("it takes {} arguments", declared.arguments.len()));
    }
    for (index, (ty, parameter)) in declared.arguments.iter().zip(&real.parameters).enumerate() {
        let fits = match (ty, parameter.ty.pointee().map(Type::defined)) {
            (ValueType::UInt, Some(_)) => true,
            (ValueType::Vector { element, length: Some(_) }, Some(to)) => fits_value(element, &to),
            (ValueType::Vector { element, .. }, Some(to)) => {
                **element == ValueType::Char && to.is_char() && to.is_const()
            }
            (ValueType::Struct { .. }, Some(to)) => fits_value(ty, &to),
            _ => fits_value(ty, &parameter.ty),
        };
        if !fits {
            return Err(format!("its argument {} is {ty}", index + 1));
        }
    }
    let fits = *real.result.kind() == Kind::Void
        || real.result.pointee().is_none() && fits_value(&declared.result, &real.result);
    if fits { Ok(()) } else { Err(format!("its result is {}", declared.result)) }
}

fn is_integer(ty: &ValueType) -> bool {
    matches!(ty, ValueType::Bool | ValueType::Int | ValueType::UInt | ValueType::Char)
}

/// A `u-int` stands for a pointer that G cannot look through, by the same number as a host's handle.
fn is_handle(ty: &ValueType, c_type: &Type) -> bool {
    let is_opaque = |to: &Type| matches!(to.kind(), Kind::Void | Kind::Opaque { .. } | Kind::Struct(_));
    *ty == ValueType::UInt && c_type.pointee().is_some_and(is_opaque)
}

/// What the manual's rules can pass where there is no signature, and after `...`.
fn fits_untyped(ty: &ValueType) -> bool {
    match ty {
        ValueType::Vector { element, .. } => is_packed(element),
        _ => is_integer(ty) || *ty == ValueType::Float,
    }
}

/// Whether a vector of these leaves the machine as plain numbers or text.
fn is_packed(element: &ValueType) -> bool {
    matches!(element, ValueType::Char | ValueType::Int | ValueType::UInt | ValueType::Float)
}

fn fits_parameter(ty: &ValueType, c_type: &Type) -> bool {
    match (ty, c_type.kind()) {
        (ValueType::Vector { element, .. }, Kind::Pointer { to, .. }) if *to.kind() == Kind::Void => {
            is_packed(element)
        }
        (ValueType::Vector { element, length }, Kind::Pointer { to, min_len }) => {
            let least = min_len * per_row(element, to);
            fits_element(element, to) && (to.is_char() || length.is_none_or(|length| length >= least))
        }
        (ValueType::Struct { .. }, Kind::Pointer { to, .. }) => fits_value(ty, to),
        _ => fits_value(ty, c_type),
    }
}

/// How many elements of a G vector make one `row`. A flat vector of numbers may fill a matrix.
fn per_row(element: &ValueType, row: &Type) -> usize {
    let sizes = row.size().zip(row.element().size()).filter(|_| is_packed(element));
    sizes.and_then(|(row, element)| row.checked_div(element)).unwrap_or(1)
}

fn fits_element(element: &ValueType, row: &Type) -> bool {
    match element {
        ValueType::Char => row.is_byte(),
        _ if is_packed(element) => fits_value(element, row.element()),
        _ => fits_value(element, row),
    }
}

/// Whether a C value, held in place, converts both ways.
fn fits_value(ty: &ValueType, c_type: &Type) -> bool {
    match (ty, c_type.kind()) {
        (ValueType::Float, _) => c_type.is_float(),
        (ValueType::Vector { element, length }, Kind::Array { of, len }) => {
            fits_element(element, of) && length.is_none_or(|length| length == len * per_row(element, of))
        }
        (ValueType::Vector { element, length: None }, Kind::Pointer { to, .. }) => {
            **element == ValueType::Char && to.is_char()
        }
        (ValueType::Struct { members, .. }, Kind::Struct(layout)) => fits_struct(members, layout),
        _ => is_integer(ty) && c_type.is_integer(),
    }
}

fn fits_struct(members: &[(String, ValueType)], layout: &Struct) -> bool {
    let fits = |field: &foreign::Field| {
        let is_it = |name: &str| name.replace('-', "_").eq_ignore_ascii_case(&field.name);
        members.iter().any(|(name, ty)| is_it(name) && fits_value(ty, &field.ty))
    };
    members.len() == layout.fields.len() && layout.fields.iter().all(fits)
}

/// How to read a result of `c_type`, if known, as `ty`. A `void` declaration ignores any result.
fn want(ty: &ValueType, c_type: Option<&Type>) -> Option<Want> {
    let to = c_type.and_then(Type::pointee);
    let points_to = |element| {
        c_type.is_none() || to.is_some_and(|to| *to.kind() == Kind::Void || fits_element(element, to))
    };
    match (ty, c_type) {
        (ValueType::Void, Some(_)) if to.is_none() => Some(Want::Auto),
        (ValueType::Void, _) => Some(Want::Int),
        (_, Some(c_type)) if is_handle(ty, c_type) => Some(Want::Pointer),
        (ValueType::Vector { element, length }, _) if points_to(element) => match (&**element, *length) {
            // This way a null pointer is `NIL`.
            (ValueType::Char, None) if to.is_some_and(Type::is_char) => Some(Want::Auto),
            (ValueType::Char, None) => Some(Want::String),
            (ValueType::Char, Some(length)) => Some(Want::Bytes(length)),
            (ValueType::Int | ValueType::UInt, Some(length)) => Some(Want::Ints(length)),
            (ValueType::Float, Some(length)) => Some(Want::Floats(length)),
            _ => None,
        },
        (ValueType::Struct { .. }, Some(c_type)) => {
            fits_value(ty, to.unwrap_or(c_type)).then_some(Want::Struct)
        }
        (ValueType::Float, _) => c_type.is_none_or(Type::is_float).then_some(Want::Float),
        _ => (is_integer(ty) && c_type.is_none_or(Type::is_integer)).then_some(Want::Int),
    }
}
