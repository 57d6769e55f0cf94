//! Shows a caller the numbers that C is about to get, as they are in C's memory.
//!
//! By then names have become numbers, members left out are zero, and a union's bytes appear under each of their
//! names. So a bound that is checked here cannot be got round by another spelling of the same value.

use std::ops::Range;

use crate::convert::{self, Misfit};
use crate::path::Route;
use crate::scratch::Buffer;
use crate::{Block, Kind, Step, Type, Value, guarded};

/// Gets the way to a number that a write sets, and the number. An error refuses the whole write. The way starts
/// where the place that is written does, or else at the watched place that has the index given first.
pub type NumberCheck<'a> = dyn Fn(Option<usize>, &[Step], &Value) -> Result<(), String> + 'a;

type Check<'a> = dyn Fn(&[Step], &Value) -> Result<(), String> + 'a;

/// A write that has not happened yet.
pub(crate) struct Change<'a> {
    pub(crate) address: usize,
    pub(crate) new: &'a [u8],
    /// The bits of `new` that the write sets.
    pub(crate) set: &'a [u8],
}

/// Checks an argument. `word` is its value, or its address if it is a struct.
pub(crate) fn argument(ty: &Type, word: u64, copies: &[Buffer], check: &Check) -> Result<(), Misfit> {
    let mut walk = Walk { steps: Vec::new(), change: None, copies, check };
    match ty.kind() {
        Kind::Struct(layout) => walk.value(ty, word as usize, &(0..word as usize + layout.size)),
        Kind::Pointer { to, .. } => walk.pointee(to, word as usize, true),
        _ => check(&[], &convert::from_word(ty, word)),
    }
}

/// Checks a write to the end of `route`.
pub(crate) fn change(route: &Route, change: &Change, check: &Check) -> Result<(), Misfit> {
    let written = change.address..change.address.saturating_add(change.new.len());
    let mut walk = Walk { steps: route.steps.clone(), change: Some(change), copies: &[], check };
    match (&route.enclosure, route.ty.kind()) {
        (Some((ty, offset, steps)), _) => {
            walk.steps.truncate(*steps);
            walk.value(ty, change.address.wrapping_sub(route.offset - offset), &written)
        }
        (None, Kind::Array { of, len }) if let Some(first) = route.row_start => {
            let start = change.address.wrapping_sub(first * of.size().unwrap_or(0));
            walk.row(of, start, first + len, &written)
        }
        _ => walk.value(&route.ty, change.address, &written),
    }
}

/// Checks the part of a write that lands in the end of `route`, which is at `address`.
pub(crate) fn change_within(
    route: &Route,
    address: usize,
    change: &Change,
    check: &Check,
) -> Result<(), Misfit> {
    let end = address.saturating_add(route.ty.extent().unwrap_or(0));
    let shared = change.address.max(address)..change.address.saturating_add(change.new.len()).min(end);
    let mut walk = Walk { steps: route.steps.clone(), change: Some(change), copies: &[], check };
    if shared.is_empty() { Ok(()) } else { walk.value(&route.ty, address, &shared) }
}

struct Walk<'a> {
    steps: Vec<Step>,
    change: Option<&'a Change<'a>>,
    copies: &'a [Buffer],
    check: &'a Check<'a>,
}

impl Walk<'_> {
    /// Visits the numbers of the value at `address` that have a byte `within` those addresses.
    fn value(&mut self, ty: &Type, address: usize, within: &Range<usize>) -> Result<(), Misfit> {
        match ty.kind() {
            Kind::Struct(layout) => layout.fields.iter().try_for_each(|field| {
                let (start, end) = (field.reach().start, field.reach().end);
                if address.saturating_add(start) >= within.end || address.saturating_add(end) <= within.start
                {
                    return Ok(());
                }
                let step = Step::Member { owner: ty.clone(), name: field.name.clone() };
                self.below(step, |walk| walk.value(&field.ty, address + start, within))
            }),
            Kind::Array { of, len } => {
                self.row(of, address, if *len == 0 { usize::MAX } else { *len }, within)
            }
            Kind::Pointer { to, .. } if self.change.is_none() => {
                let mut pointer = [0; 8];
                guarded::load(address, &mut pointer)?;
                self.pointee(to, usize::from_le_bytes(pointer), false)
            }
            _ if ty.is_integer() || ty.is_float() => self.number(ty, address),
            _ => Ok(()),
        }
    }

    fn row(&mut self, of: &Type, address: usize, len: usize, within: &Range<usize>) -> Result<(), Misfit> {
        let Some(size) = of.size().filter(|size| *size > 0) else { return Ok(()) };
        let first = within.start.saturating_sub(address) / size;
        (first..within.end.saturating_sub(address).div_ceil(size).min(len)).try_for_each(|index| {
            self.below(Step::Index(index), |walk| walk.value(of, address + index * size, within))
        })
    }

    /// Visits a copy that was made for the call, or for an argument that is a handle, what is known to be behind it.
    fn pointee(&mut self, to: &Type, address: usize, is_argument: bool) -> Result<(), Misfit> {
        let to = to.defined();
        let copy = self.copies.iter().find(|copy| copy.address() == address);
        let len = match copy {
            Some(copy) => copy.bytes().len(),
            None if address == 0 || !is_argument => return Ok(()),
            None => Block::room_at(address).or(to.size()).unwrap_or(0),
        };
        // Copies form a tree, but a union can make one seem to point to itself.
        if self.steps.len() > 4 * crate::types::MAX_DEPTH {
            return Err("it is nested too deeply to check".to_owned());
        }
        let within = address..address.saturating_add(len);
        self.below(Step::Follow, |walk| match to.kind() {
            Kind::Struct(layout) if layout.flexible_member().is_some() => walk.value(&to, address, &within),
            _ => walk.row(&to, address, usize::MAX, &within),
        })
    }

    fn number(&mut self, ty: &Type, address: usize) -> Result<(), Misfit> {
        let len = ty.extent().unwrap_or(0);
        let (mut bytes, mut set) = ([0; 16], [0; 16]);
        for (index, (byte, set)) in bytes.iter_mut().zip(&mut set).take(len).enumerate() {
            let changed = self.change.and_then(|change| {
                let at = (address + index).checked_sub(change.address)?;
                Some((*change.new.get(at)?, change.set[at]))
            });
            match changed {
                Some(changed) => (*byte, *set) = changed,
                None => guarded::load(address + index, std::slice::from_mut(byte))?,
            }
        }
        let own = ty.bit_field().map_or(u128::MAX, |bits| ((1 << bits.width) - 1) << bits.shift);
        if self.change.is_some() && u128::from_le_bytes(set) & own == 0 {
            return Ok(());
        }
        (self.check)(&self.steps, &convert::decode(ty, &bytes[..len]))
    }

    fn below(
        &mut self,
        step: Step,
        visit: impl FnOnce(&mut Self) -> Result<(), Misfit>,
    ) -> Result<(), Misfit> {
        self.steps.push(step);
        let outcome = visit(self);
        self.steps.pop();
        outcome
    }
}
