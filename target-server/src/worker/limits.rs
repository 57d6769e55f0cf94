//! `--limit`: what each one stands for in the loaded libraries, and the check before a call.
//!
//! Invariant: a value that cannot be judged is refused, like one that is out of range.

use foreign::{Function, Kind, Type, Value};
use vxws_protocol::v2::{Failure, FailureCode};

use crate::config::Limit;

/// A limit on one argument of one function.
#[derive(Clone)]
pub struct Bound {
    limit: &'static Limit,
    /// Also the address, so that no other name for the function gets round the limit.
    function: Function,
    /// From 0.
    position: usize,
}

impl Bound {
    /// `None` unless the limit names an argument of `function` that is a number or a vector of them.
    pub fn resolve(limit: &'static Limit, function: &Function) -> Option<Self> {
        let position = position_of(function, limit.subject.split_once('.')?.1).ok()?;
        let parameter = function.signature().and_then(|signature| signature.parameters.get(position));
        let element = parameter.map(|parameter| parameter.ty.pointee().unwrap_or(&parameter.ty).element());
        let has_numbers = element.is_none_or(|element| element.is_integer() || element.is_float());
        has_numbers.then(|| Self { limit, function: function.clone(), position })
    }

    pub fn applies_to(&self, function: &Function) -> bool {
        self.function.address() == function.address() || self.function.name() == function.name()
    }

    pub fn check(&self, arguments: &[Value]) -> Result<(), Failure> {
        let parameters = self.function.signature().map_or(&[][..], |signature| &signature.parameters);
        let judged = match arguments.get(self.position) {
            Some(value) => self.judge(value, parameters.get(self.position).map(|parameter| &parameter.ty)),
            // The call itself is refused, with the better message.
            None if self.position < parameters.len() => Ok(()),
            None => Err("is missing, and so cannot be held to".into()),
        };
        judged.map_err(|why| {
            let (position, limit) = (self.position + 1, self.limit);
            let message =
                format!("argument {position} {why} the target's {limit}; the function was not called");
            Failure::new(FailureCode::NotPermitted, message)
        })
    }

    fn judge(&self, value: &Value, ty: Option<&Type>) -> Result<(), String> {
        let element = ty.map(|ty| ty.pointee().unwrap_or(ty).element().kind());
        let is_pointer = ty.is_some_and(|ty| ty.pointee().is_some());
        let integer =
            |number: i128| self.limit.admits_integer(number).then_some(()).ok_or_else(|| outside(number));
        let float = |number: f64| self.limit.admits(number).then_some(()).ok_or_else(|| outside(number));
        match (value, element) {
            (Value::Void | Value::Int(0), _) if is_pointer => Ok(()),
            (Value::Void, None | Some(Kind::Bool)) => integer(0),
            (&Value::Int(number), _) => integer(number.into()),
            (&Value::UInt(number), _) => integer(number.into()),
            (&Value::Float(number), _) => float(number),
            (Value::Ints(numbers), _) => each(numbers, |&number| integer(number.into())),
            (Value::Floats(numbers), _) => each(numbers, |&number| float(number)),
            (Value::List(items), _) => {
                each(items, |item| self.judge(item, ty.map(|ty| ty.pointee().unwrap_or(ty))))
            }
            (Value::Bytes(name), Some(Kind::Int { .. }))
                if ty.is_some_and(Type::is_integer)
                    && let Some(number) = self.function.integer_named(&String::from_utf8_lossy(name)) =>
            {
                self.judge(&number, ty)
            }
            (Value::Bytes(bytes), Some(&Kind::Int { size: 1, signed })) => {
                each(bytes, |&byte| integer(if signed { byte.cast_signed().into() } else { byte.into() }))
            }
            (Value::Bytes(name), Some(Kind::Enum { enumerators, .. })) if !is_pointer => {
                let name = String::from_utf8_lossy(name).replace('-', "_");
                let mut meant = enumerators.iter().filter(|(known, _)| known.eq_ignore_ascii_case(&name));
                meant.try_for_each(|&(_, number)| integer(number.into()))
            }
            _ => Err("is no number or vector of numbers, and so cannot be held to".into()),
        }
    }
}

fn outside(number: impl std::fmt::Debug) -> String {
    format!("is {number:?}, which is outside")
}

fn each<T>(elements: &[T], judge: impl Fn(&T) -> Result<(), String>) -> Result<(), String> {
    if elements.is_empty() {
        return Err("is empty, and so cannot be held to".into());
    }
    let mut numbered = elements.iter().enumerate();
    numbered.try_for_each(|(index, element)| judge(element).map_err(|why| format!("at index {index} {why}")))
}

pub fn position_of(function: &Function, argument: &str) -> Result<usize, String> {
    let numbered =
        argument.parse::<usize>().ok().filter(|number| (1..=foreign::MAX_ARGUMENTS).contains(number));
    let Some(signature) = function.signature() else {
        return numbered.map(|number| number - 1).ok_or_else(|| {
            let name = function.name();
            format!("the arguments of {name} are not known; give a position from 1, build it with -g, or use --declare")
        });
    };
    let parameters = &signature.parameters;
    let named = || parameters.iter().position(|parameter| parameter.name.as_deref() == Some(argument));
    let position = numbered.map(|number| number - 1).or_else(named);
    match position.map(|position| (position, parameters.get(position))) {
        Some((position, None)) if signature.variadic => Ok(position),
        Some((position, Some(_))) => Ok(position),
        _ if parameters.is_empty() => Err(format!("`{function}` has no arguments")),
        _ => {
            let known = parameters.iter().zip(1..).map(|(parameter, number)| match &parameter.name {
                Some(name) => format!("{name} (or {number})"),
                None => number.to_string(),
            });
            let known = known.collect::<Vec<_>>().join(", ");
            Err(format!("{} has no argument {argument:?}; it has {known}", function.name()))
        }
    }
}
