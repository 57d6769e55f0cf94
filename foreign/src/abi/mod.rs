//! Describes signatures to libffi, and refuses those that it would pass wrongly.

#![allow(unsafe_code)]

mod classify;
mod registers;

use libffi::low::{self, ffi_abi, ffi_cif, ffi_type};
use libffi::middle::Type as FfiType;

use crate::convert::{self, Misfit};
use crate::types::{Abi, Convention};
use crate::{Kind, MAX_ARGUMENTS, Signature, Struct, Type};
use classify::{Passing, classify};
pub(crate) use classify::{float_words, has_unnamed_bits};

pub(crate) use registers::Registers;

/// A struct passed by value is copied to the stack of the calling thread.
const MAX_BY_VALUE_BYTES: usize = 64 << 10;

/// A signature as libffi takes it.
pub(crate) struct Interface {
    cif: ffi_cif,
    result: FfiType,
    /// `cif` points to this array, whose entries point to the types in `_owners`.
    parameters: Vec<*mut ffi_type>,
    _owners: Vec<FfiType>,
    /// The way round libffi, if the signature has one.
    pub(crate) registers: Option<Registers>,
}

// SAFETY: the pointers lead to memory that the interface owns, or to libffi's constant types, and libffi
// writes to none of it once the interface is prepared.
unsafe impl Send for Interface {}
// SAFETY: as above.
unsafe impl Sync for Interface {}

impl Interface {
    pub(crate) fn new(signature: &Signature, convention: Convention) -> Result<Self, Misfit> {
        let count = signature.parameters.len();
        if count > MAX_ARGUMENTS {
            return Err(format!("it has {count} parameters, and the limit is {MAX_ARGUMENTS}"));
        }
        let result = match signature.result.kind() {
            Kind::Void => FfiType::void(),
            _ => describe(&signature.result, convention).map_err(|why| format!("its result: {why}"))?,
        };
        let owners = (signature.parameters.iter().enumerate())
            .map(|(index, parameter)| {
                describe(&parameter.ty, convention).map_err(|why| format!("parameter {}: {why}", index + 1))
            })
            .collect::<Result<Vec<_>, _>>()?;
        let mut parameters: Vec<_> = owners.iter().map(FfiType::as_raw_ptr).collect();
        let cif =
            prepare(convention, result.as_raw_ptr(), &mut parameters, signature.variadic.then_some(count))?;
        let registers = Registers::of(signature).filter(|_| convention.abi == Abi::Native);
        Ok(Self { cif, result, parameters, _owners: owners, registers })
    }

    pub(crate) fn cif(&self) -> *mut ffi_cif {
        (&raw const self.cif).cast_mut()
    }

    pub(crate) fn result(&self) -> *mut ffi_type {
        self.result.as_raw_ptr()
    }

    pub(crate) fn parameters(&self) -> &[*mut ffi_type] {
        &self.parameters
    }
}

/// Prepares a call without allocating. `fixed` counts the parameters before `...`, if there is one. The
/// types come from [`scalar`] or an [`Interface`]; they and `parameters` must outlive the result's use.
pub(crate) fn prepare(
    convention: Convention,
    result: *mut ffi_type,
    parameters: &mut [*mut ffi_type],
    fixed: Option<usize>,
) -> Result<ffi_cif, Misfit> {
    let abi: ffi_abi = match convention.abi {
        Abi::Native => low::ffi_abi_FFI_DEFAULT_ABI,
        #[cfg(target_arch = "x86_64")]
        Abi::Microsoft => libffi::raw::ffi_abi_FFI_GNUW64,
        _ => return Err("it has a calling convention other than C's and ms_abi".to_owned()),
    };
    let mut cif = ffi_cif::default();
    let (count, types) = (parameters.len(), parameters.as_mut_ptr());
    // SAFETY: `types` holds `count` pointers, and they and `result` point to live libffi types.
    let status = unsafe {
        match fixed {
            Some(fixed) => low::prep_cif_var(&mut cif, abi, fixed, count, result, types),
            None => low::prep_cif(&mut cif, abi, count, result, types),
        }
    };
    status.map(|()| cif).map_err(|error| format!("libffi refuses the signature ({error:?})"))
}

/// libffi's constant description of a `long`, a `double` or a pointer, as arguments without a parameter are.
pub(crate) fn scalar(ty: &Type) -> *mut ffi_type {
    match ty.kind() {
        Kind::Double => &raw mut low::types::double,
        Kind::Pointer { .. } => &raw mut low::types::pointer,
        _ => &raw mut low::types::sint64,
    }
}

fn describe(ty: &Type, convention: Convention) -> Result<FfiType, Misfit> {
    let size = convert::size_of(ty)?;
    Ok(match *ty.kind() {
        Kind::Bool => FfiType::u8(),
        Kind::Int { signed, .. } | Kind::Enum { signed, .. } => match (size, signed) {
            (1, true) => FfiType::i8(),
            (1, false) => FfiType::u8(),
            (2, true) => FfiType::i16(),
            (2, false) => FfiType::u16(),
            (4, true) => FfiType::i32(),
            (4, false) => FfiType::u32(),
            (_, true) => FfiType::i64(),
            (_, false) => FfiType::u64(),
        },
        Kind::Float => FfiType::f32(),
        Kind::Double => FfiType::f64(),
        Kind::Pointer { .. } => FfiType::pointer(),
        Kind::Struct(ref layout) => stand_in(ty, layout, convention).map_err(|why| {
            format!("{ty} cannot be passed by value: it is {why}. Pass a pointer to it instead")
        })?,
        _ => return Err(format!("{ty} cannot be passed by value")),
    })
}

/// A struct that libffi passes as C passes `ty`. libffi itself knows no unions, arrays, bit-fields or packing.
fn stand_in(ty: &Type, layout: &Struct, convention: Convention) -> Result<FfiType, &'static str> {
    match layout.size {
        _ if let Some(why) = layout.by_pointer_only => return Err(why),
        _ if ty.details().has_objects => return Err("a struct that holds C++ objects"),
        0 => return Err("empty"),
        size if size > MAX_BY_VALUE_BYTES => return Err("larger than 64 KiB"),
        _ => {}
    }
    // Microsoft's convention goes by the size alone.
    let passing =
        if convention.abi == Abi::Microsoft { Passing::Memory } else { classify(ty, convention.compiler)? };
    let members: Vec<_> = match passing {
        Passing::Words(words) => (words.iter().take(layout.size.div_ceil(8)).enumerate())
            .map(|(index, is_integer)| match is_integer {
                true => FfiType::u64(),
                false if layout.size - 8 * index > 4 => FfiType::f64(),
                false => FfiType::f32(),
            })
            .collect(),
        Passing::Floats { size: 4, count } => vec![FfiType::f32(); count],
        Passing::Floats { count, .. } => vec![FfiType::f64(); count],
        // A member that is too large for registers keeps its struct out of them, whatever size that claims.
        Passing::Memory => vec![sized(FfiType::structure([FfiType::u64()]), 1024, 8)],
    };
    Ok(sized(FfiType::structure(members), layout.size, ty.alignment()))
}

/// libffi works out a struct's size only if it has none.
fn sized(structure: FfiType, size: usize, alignment: usize) -> FfiType {
    // SAFETY: a struct's description is allocated for its owner, and nothing else has seen this one yet.
    let description = unsafe { &mut *structure.as_raw_ptr() };
    (description.size, description.alignment) = (size, alignment as u16);
    structure
}
