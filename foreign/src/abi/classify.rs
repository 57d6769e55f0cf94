//! Where a struct or a union goes when it is passed by value, for the layouts that libffi cannot describe.

use std::ops::Range;

use crate::types::Compiler;
use crate::{Kind, Type};

/// The largest struct that x86-64 passes in registers, and AArch64 in integer registers.
const IN_REGISTERS: usize = 16;

#[derive(Debug, PartialEq)]
pub(super) enum Passing {
    /// For each 8 bytes, whether they go in an integer register and not a float register.
    Words([bool; 2]),
    /// AArch64 gives a register to each of up to four floats of one size.
    Floats {
        size: usize,
        count: usize,
    },
    Memory,
}

/// Each reason completes "it is ...".
type Verdict = Result<Passing, &'static str>;

const UNNAMED_BITS: &str = "a struct with an unnamed bit-field, whose registers depend on the compiler and are \
                            not recorded (name the field, or declare the header)";

/// With no `compiler`, gcc and clang have to agree.
pub(super) fn classify(ty: &Type, compiler: Option<Compiler>) -> Verdict {
    let size = ty.size().unwrap_or(0);
    if ty.alignment() > if size > IN_REGISTERS { 16 } else { 8 } {
        return Err("specially aligned");
    }
    let by =
        |compiler| if cfg!(target_arch = "x86_64") { system_v(ty, size, compiler) } else { arm(ty, size) };
    match compiler {
        Some(compiler) => by(compiler),
        None if by(Compiler::Gcc)? == by(Compiler::Clang)? => by(Compiler::Gcc),
        None => Err("a struct that gcc and clang pass differently, from an unknown compiler (build with -g)"),
    }
}

/// For each 8 bytes of a small struct, whether they hold floats and no integer.
pub(crate) fn float_words(ty: &Type) -> [bool; 2] {
    let is_small = matches!(ty.kind(), Kind::Struct(layout) if layout.size <= IN_REGISTERS);
    let parts = if is_small { Parts::of(ty) } else { Parts::default() };
    [0, 1].map(|word| parts.floats.iter().any(|it| touches(it, word)) && !parts.has_integers(word))
}

/// Whether a header shows unnamed bit-fields in a struct that is small enough for them to matter.
pub(crate) fn has_unnamed_bits(ty: &Type) -> bool {
    ty.size().is_some_and(|size| size <= 2 * IN_REGISTERS) && !Parts::of(ty).unnamed_bits.is_empty()
}

/// The scalars of a struct, by their bytes.
#[derive(Default)]
struct Parts {
    integers: Vec<Range<usize>>,
    floats: Vec<Range<usize>>,
    unnamed_bits: Vec<Range<usize>>,
    has_opaque: bool,
    has_flexible: bool,
    has_zero_length: bool,
    has_misaligned_scalar: bool,
    /// Something is misaligned that only one of the compilers looks at.
    has_other_misalignment: bool,
    has_misaligned_whole_bits: bool,
}

impl Parts {
    fn of(ty: &Type) -> Self {
        let mut parts = Self::default();
        parts.add(ty, 0, true);
        parts
    }

    /// `is_first` is false within the later elements of an array.
    fn add(&mut self, ty: &Type, offset: usize, is_first: bool) {
        let bytes = offset..offset + ty.extent().unwrap_or(0);
        match ty.kind() {
            Kind::Struct(layout) => {
                self.has_other_misalignment |= !offset.is_multiple_of(ty.alignment());
                self.has_misaligned_whole_bits |=
                    ty.details().whole_bits.iter().any(|(at, size)| !(offset + at).is_multiple_of(*size));
                let moved = |bits: &Range<usize>| offset + bits.start..offset + bits.end;
                self.unnamed_bits.extend(ty.details().unnamed_bits.iter().map(moved));
                layout.fields.iter().for_each(|field| self.add(&field.ty, offset + field.offset, is_first));
            }
            Kind::Array { len: 0, .. } if ty.details().is_zero_length => self.has_zero_length = true,
            Kind::Array { len: 0, .. } => self.has_flexible = true,
            Kind::Array { of, len } => {
                let size = of.extent().unwrap_or(0);
                let count = if size == 0 { 1 } else { *len };
                (0..count).for_each(|index| self.add(of, offset + index * size, is_first && index == 0));
            }
            _ if ty.size().is_none() => self.has_opaque = true,
            _ => {
                if ty.bit_field().is_none() && !offset.is_multiple_of(bytes.len()) {
                    self.has_misaligned_scalar |= is_first;
                    self.has_other_misalignment = true;
                }
                if ty.is_float() { &mut self.floats } else { &mut self.integers }.push(bytes);
            }
        }
    }

    fn has_integers(&self, word: usize) -> bool {
        self.integers.iter().any(|bytes| touches(bytes, word))
    }
}

fn touches(bytes: &Range<usize>, word: usize) -> bool {
    !bytes.is_empty() && bytes.start < 8 * word + 8 && bytes.end > 8 * word
}

fn system_v(ty: &Type, size: usize, compiler: Compiler) -> Verdict {
    if size > IN_REGISTERS {
        return Ok(Passing::Memory);
    }
    let parts = Parts::of(ty);
    if parts.has_opaque {
        return Err("a small struct with a member that cannot be converted");
    }
    if parts.has_misaligned_scalar || parts.has_flexible && compiler == Compiler::Clang {
        return Ok(Passing::Memory);
    }
    if parts.has_other_misalignment || parts.has_misaligned_whole_bits && compiler == Compiler::Gcc {
        return Err("packed in a way that compilers pass differently");
    }
    let mut words = [true; 2];
    for word in (0..size.div_ceil(8)).filter(|word| !parts.has_integers(*word)) {
        let is_gcc = compiler == Compiler::Gcc;
        let has_floats = parts.floats.iter().any(|bytes| touches(bytes, word));
        // gcc counts an unnamed bit-field as an integer, and clang as padding.
        words[word] = match ty.details().seen_in_integers {
            _ if is_gcc && parts.unnamed_bits.iter().any(|bytes| touches(bytes, word)) => true,
            _ if !has_floats => return Err("a struct with 8 bytes of padding"),
            Some(seen) => seen[word],
            None if is_gcc && ty.details().has_unseen_bits => return Err(UNNAMED_BITS),
            None if is_gcc && parts.has_zero_length => {
                return Err("a struct of floats with an array of length 0");
            }
            None => false,
        };
    }
    Ok(Passing::Words(words))
}

fn arm(ty: &Type, size: usize) -> Verdict {
    const MOST_FLOATS: usize = 4;
    let otherwise = if size > IN_REGISTERS { Passing::Memory } else { Passing::Words([true; 2]) };
    if size > MOST_FLOATS * 16 {
        return Ok(otherwise);
    }
    let parts = Parts::of(ty);
    if !parts.integers.is_empty() || parts.has_flexible || parts.unnamed_bits.iter().any(|it| !it.is_empty())
    {
        return Ok(otherwise);
    }
    let Some(first) = parts.floats.first().filter(|_| !parts.has_opaque) else {
        return Err("a small struct with a member that cannot be converted");
    };
    let (float_size, count) = (first.len(), size / first.len());
    let is_covered = |index| parts.floats.iter().any(|bytes| bytes.start == index * float_size);
    let is_uniform = parts.floats.iter().all(|bytes| bytes.len() == float_size);
    if !is_uniform || count > MOST_FLOATS || !size.is_multiple_of(float_size) || !(0..count).all(is_covered) {
        return Ok(otherwise);
    }
    if ty.details().has_unseen_bits || !parts.unnamed_bits.is_empty() {
        return Err(UNNAMED_BITS);
    }
    if parts.has_zero_length {
        return Err("a struct of floats with an array of length 0");
    }
    Ok(Passing::Floats { size: float_size, count })
}
