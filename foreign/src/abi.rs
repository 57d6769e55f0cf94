//! Describes signatures to libffi, and refuses those that it would pass wrongly.

#![allow(unsafe_code)]

use libffi::low::{self, ffi_abi_FFI_DEFAULT_ABI as ABI, ffi_cif, ffi_type};
use libffi::middle::Type as FfiType;

use crate::convert::{self, Misfit};
use crate::{Kind, MAX_ARGUMENTS, Signature, Struct, Type};

/// A struct passed by value is copied to the stack of the calling thread.
const MAX_BY_VALUE_BYTES: usize = 64 << 10;

/// A signature as libffi takes it.
pub(crate) struct Interface {
    cif: ffi_cif,
    result: FfiType,
    /// `cif` points to this array, whose entries point to the types in `_owners`.
    parameters: Vec<*mut ffi_type>,
    _owners: Vec<FfiType>,
}

// SAFETY: the pointers lead to memory that the interface owns, or to libffi's constant types, and libffi
// writes to none of it once the interface is prepared.
unsafe impl Send for Interface {}
// SAFETY: as above.
unsafe impl Sync for Interface {}

impl Interface {
    pub(crate) fn new(signature: &Signature) -> Result<Self, Misfit> {
        let count = signature.parameters.len();
        if count > MAX_ARGUMENTS {
            return Err(format!("it has {count} parameters, and the limit is {MAX_ARGUMENTS}"));
        }
        let result = match signature.result.kind() {
            Kind::Void => FfiType::void(),
            _ => describe(&signature.result).map_err(|why| format!("its result: {why}"))?,
        };
        let owners = (signature.parameters.iter().enumerate())
            .map(|(index, parameter)| {
                describe(&parameter.ty).map_err(|why| format!("parameter {}: {why}", index + 1))
            })
            .collect::<Result<Vec<_>, _>>()?;
        let mut parameters: Vec<_> = owners.iter().map(FfiType::as_raw_ptr).collect();
        let cif = prepare(result.as_raw_ptr(), &mut parameters, signature.variadic.then_some(count))?;
        Ok(Self { cif, result, parameters, _owners: owners })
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
    result: *mut ffi_type,
    parameters: &mut [*mut ffi_type],
    fixed: Option<usize>,
) -> Result<ffi_cif, Misfit> {
    let mut cif = ffi_cif::default();
    let (count, types) = (parameters.len(), parameters.as_mut_ptr());
    // SAFETY: `types` holds `count` pointers, and they and `result` point to live libffi types.
    let status = unsafe {
        match fixed {
            Some(fixed) => low::prep_cif_var(&mut cif, ABI, fixed, count, result, types),
            None => low::prep_cif(&mut cif, ABI, count, result, types),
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

fn describe(ty: &Type) -> Result<FfiType, Misfit> {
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
        Kind::Struct(ref layout) => {
            if let Some(why) = obstacle(layout) {
                return Err(format!(
                    "{ty} cannot be passed by value: it is {why}. Pass a pointer to it instead"
                ));
            }
            // libffi has no arrays, so each element is a member.
            let mut members = Vec::new();
            for field in &layout.fields {
                let element = field.ty.element();
                let count = convert::size_of(&field.ty)? / convert::size_of(element)?.max(1);
                members.extend(std::iter::repeat_n(describe(element)?, count));
            }
            FfiType::structure(members)
        }
        _ => return Err(format!("{ty} cannot be passed by value")),
    })
}

/// Why libffi, which knows only natural layouts, cannot pass this struct.
fn obstacle(layout: &Struct) -> Option<&'static str> {
    if layout.by_pointer_only.is_some() {
        return layout.by_pointer_only;
    }
    if layout.size > MAX_BY_VALUE_BYTES {
        return Some("larger than 64 KiB");
    }
    let (mut end, mut alignment, mut natural) = (0usize, 1, true);
    for field in &layout.fields {
        let field_alignment = field.ty.alignment();
        natural &= field.offset == end.next_multiple_of(field_alignment);
        end = field.offset.saturating_add(field.ty.size().unwrap_or(0)).min(layout.size + 1);
        alignment = alignment.max(field_alignment);
    }
    if end == 0 {
        return Some("empty");
    }
    (!natural || layout.alignment != alignment || layout.size != end.next_multiple_of(alignment))
        .then_some("packed or specially aligned")
}
