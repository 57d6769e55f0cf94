//! What gcc's DWARF does not say about how a function takes its arguments, found from where they are on entry.
//!
//! It records neither `ms_abi`, nor the unnamed bit-fields that move a struct's floats to an integer register.

use gimli::constants::*;
use gimli::{AttributeValue, Operation};

use super::info::{Entry, Info};
use crate::abi::float_words;
use crate::declarations::has_unnamed_bit_field;
use crate::{Kind, Signature, Type};

/// DWARF's numbers for the argument registers of x86-64.
const SYSTEM_V_INTEGERS: [u16; 6] = [5, 4, 1, 2, 8, 9];
const MICROSOFT_INTEGERS: [u16; 4] = [2, 1, 8, 9];
const XMM0: u16 = 17;

/// Where a parameter is when its function starts.
pub(super) enum Arrival {
    /// The register of each piece, with the piece's offset.
    Registers(Vec<(usize, u16)>),
    /// In memory that a register points to.
    Behind(u16),
    /// From the start of the caller's outgoing arguments.
    Frame(i64),
}

/// For each parameter that `origin` declares, where it is on entry to `function`.
pub(super) fn arrivals<'d>(
    info: &Info<'d>,
    function: &Entry<'d>,
    origin: &Entry<'d>,
) -> Vec<Option<Arrival>> {
    let parameters = |of| {
        let children = info.children(of).unwrap_or_default();
        children.into_iter().filter(|child| child.tag() == DW_TAG_formal_parameter).collect::<Vec<_>>()
    };
    let actual = parameters(function);
    let arrival = |declared: Entry<'d>| {
        let is_it =
            |it: &&Entry<'d>| info.abstract_origin((*it).clone()).is_some_and(|it| it.id == declared.id);
        arrival(info, function, actual.iter().find(is_it)?)
    };
    parameters(origin).into_iter().map(arrival).collect()
}

fn arrival<'d>(info: &Info<'d>, function: &Entry<'d>, parameter: &Entry<'d>) -> Option<Arrival> {
    let unit = info.unit(parameter.id.unit);
    let (expression, is_tracked) = match parameter.get(DW_AT_location)? {
        AttributeValue::Exprloc(expression) => (expression, info.tracks_variables(parameter.id.unit)),
        list => {
            let first = unit.attr_locations(list).ok()??.next().ok()??;
            info.start_addresses(function).contains(&first.range.begin).then_some((first.data, true))?
        }
    };
    let (mut operations, mut pieces, mut offset) =
        (expression.operations(unit.encoding()), Vec::new(), 0usize);
    while let Some(operation) = operations.next().ok()? {
        match operation {
            Operation::FrameOffset { offset: from_base } if offset == 0 => {
                return Some(Arrival::Frame(from_base));
            }
            // Otherwise the register is only where the function keeps it later.
            _ if !is_tracked => return None,
            Operation::Register { register } => pieces.push((offset, register.0)),
            Operation::RegisterOffset { register, offset: 0, .. } => {
                return Some(Arrival::Behind(register.0));
            }
            Operation::Piece { size_in_bits, .. } => {
                offset = offset.saturating_add(size_in_bits as usize / 8)
            }
            _ => return None,
        }
    }
    Some(Arrival::Registers(pieces))
}

/// Whether a parameter is where only Microsoft's convention would put it, and none is where it could not.
pub(super) fn is_microsoft(signature: &Signature, arrivals: &[Option<Arrival>]) -> bool {
    let result_size = if let Kind::Struct(layout) = signature.result.kind() { layout.size } else { 8 };
    // A result that goes in memory takes the first integer register.
    let first = usize::from(!matches!(result_size, 1 | 2 | 4 | 8));
    let (mut integers, mut floats) = (usize::from(result_size > 16), 0);
    let (mut is_proved, mut is_counted) = (false, true);
    for (index, (parameter, arrival)) in signature.parameters.iter().zip(arrivals).enumerate() {
        let (ty, position) = (&parameter.ty, first + index);
        let is_scalar = !matches!(ty.kind(), Kind::Struct(_) | Kind::Opaque { .. });
        let (theirs, ours) = match ty.is_float() {
            true => ((position < 4).then(|| XMM0 + position as u16), (floats < 8).then_some(XMM0 + floats)),
            false => (MICROSOFT_INTEGERS.get(position).copied(), SYSTEM_V_INTEGERS.get(integers).copied()),
        };
        let is_in_register = is_counted && ours.is_some() && (is_scalar || is_one_word(ty));
        match arrival {
            Some(Arrival::Registers(pieces)) if pieces.iter().any(|piece| Some(piece.1) != theirs) => {
                return false;
            }
            Some(Arrival::Registers(pieces)) => {
                is_proved |= is_in_register && !pieces.is_empty() && ours != theirs
            }
            Some(Arrival::Behind(register)) => {
                is_proved |= index == 0 && !is_scalar && Some(*register) == theirs
            }
            // Only there does the caller leave room for the arguments that came in registers.
            Some(Arrival::Frame(offset)) => is_proved |= is_in_register && *offset == 8 * position as i64,
            None => {}
        }
        is_counted &= is_scalar;
        if ty.is_float() { floats += 1 } else { integers += 1 }
    }
    is_proved
}

/// Whether this is a struct that both conventions pass in one register.
fn is_one_word(ty: &Type) -> bool {
    let Kind::Struct(layout) = ty.kind() else { return false };
    let is_aligned = |it: &crate::Field| {
        !matches!(it.ty.kind(), Kind::Struct(_)) && it.offset.is_multiple_of(it.ty.alignment())
    };
    matches!(layout.size, 1 | 2 | 4 | 8) && layout.fields.iter().all(is_aligned)
}

/// For each 8 bytes of a small struct with floats, whether they came in an integer register.
pub(super) fn seen_in_integers(ty: &Type, arrival: &Arrival) -> Option<[bool; 2]> {
    let (Arrival::Registers(pieces), floats) = (arrival, float_words(ty)) else { return None };
    let seen = |word: usize| {
        let (_, register) = pieces.iter().find(|(offset, _)| offset / 8 == word)?;
        let is_integer = SYSTEM_V_INTEGERS.contains(register);
        (is_integer || (XMM0..XMM0 + 8).contains(register)).then_some(is_integer)
    };
    let [low, high] = [0, 1].map(|word| if floats[word] { seen(word) } else { Some(true) });
    floats.contains(&true).then_some([low?, high?])
}

/// Whether the source of a struct is at hand, and shows an unnamed bit-field.
pub(super) fn source_has_unnamed_bits<'d>(info: &Info<'d>, record: &Entry<'d>, names: &[&str]) -> bool {
    let shows = || {
        let (line, column) = (record.number(DW_AT_decl_line)?, record.number(DW_AT_decl_column).unwrap_or(1));
        Some(has_unnamed_bit_field(&info.source_file(record)?, line, column, names))
    };
    shows().unwrap_or(false)
}
