//! Calls of C functions that take and give only numbers, as most in a control loop do.
//!
//! Their registers are worked out once, where libffi would classify the arguments on every call.

use foreign::{Function, Kind, Type};
use m_machine::Value;

use crate::sys::{self, Registers};

pub struct Direct {
    parameters: Vec<Number>,
    /// `None` for `void`.
    result: Option<Number>,
}

#[derive(Clone, Copy)]
enum Number {
    /// With the bits of a register that it leaves unused.
    Integer {
        spare: u32,
        signed: bool,
    },
    Float,
    Double,
}

impl Number {
    fn of(ty: &Type) -> Option<Self> {
        match *ty.kind() {
            Kind::Int { size: size @ 1..=8, signed } | Kind::Enum { size: size @ 1..=8, signed, .. } => {
                Some(Self::Integer { spare: 64 - 8 * size as u32, signed })
            }
            Kind::Float => Some(Self::Float),
            Kind::Double => Some(Self::Double),
            _ => None,
        }
    }

    fn is_integer(self) -> bool {
        matches!(self, Self::Integer { .. })
    }

    /// The value in the low bits of a register.
    #[inline]
    fn read(self, word: u64) -> Value {
        match self {
            Self::Integer { spare, signed: true } => Value::Int((word << spare) as i64 >> spare),
            Self::Integer { spare, signed: false } => {
                let number = word << spare >> spare;
                number.try_into().map_or(Value::UInt(number), Value::Int)
            }
            Self::Float => Value::Float(f32::from_bits(word as u32).into()),
            Self::Double => Value::Float(f64::from_bits(word)),
        }
    }

    /// The register that holds `value`, if it fits.
    #[inline]
    fn write(self, value: &Value) -> Option<u64> {
        match (self, value) {
            (Self::Integer { .. }, &Value::Int(number)) => {
                matches!(self.read(number as u64), Value::Int(same) if same == number)
                    .then_some(number as u64)
            }
            (Self::Float, &Value::Float(number)) => {
                ((number as f32).is_finite() == number.is_finite()).then(|| (number as f32).to_bits().into())
            }
            (Self::Double, &Value::Float(number)) => Some(number.to_bits()),
            _ => None,
        }
    }
}

impl Direct {
    /// `None` unless every argument of `function` is a number that goes in a register.
    pub fn of(function: &Function) -> Option<Self> {
        let signature = function.signature().filter(|it| !it.variadic && function.has_native_convention())?;
        let parameters: Vec<_> =
            signature.parameters.iter().map(|it| Number::of(&it.ty)).collect::<Option<_>>()?;
        let result = match signature.result.kind() {
            Kind::Void => None,
            _ => Some(Number::of(&signature.result)?),
        };
        let (room, integers) = (Registers::default(), parameters.iter().filter(|it| it.is_integer()).count());
        let fits = integers <= room.integers.len() && parameters.len() - integers <= room.floats.len();
        (fits && function.address() != 0).then_some(Self { parameters, result })
    }

    /// `None`, without a call, if an argument needs a conversion or an error message.
    #[inline]
    pub fn call(&self, function: &Function, arguments: &[Value]) -> Option<Result<Value, String>> {
        let mut registers = Registers::default();
        let (mut integers, mut floats) = (registers.integers.iter_mut(), registers.floats.iter_mut());
        for (parameter, argument) in self.parameters.iter().zip(arguments) {
            let register = if parameter.is_integer() { integers.next() } else { floats.next() };
            *register? = parameter.write(argument)?;
        }
        let gives_float = self.result.is_some_and(|result| !result.is_integer());
        let word = sys::call_in_registers(function, &registers, gives_float);
        Some(word.map(|word| self.result.map_or(Value::Void, |result| result.read(word))))
    }
}
