//! Finding, counting, removing and replacing the elements that match.

use std::ops::Range;

use super::matching::{Matcher, Test};
use crate::arrays::sequence::{Place, Sequence, SequenceBuilder, WHOLE, clamp};
use crate::arrays::shorten::shorten;
use crate::{Cons, NIL, Result, Value, Vm};

/// The arguments that these functions share.
pub(super) struct Search {
    pub sequence: Sequence,
    pub range: Range<usize>,
    pub matcher: Matcher,
}

impl Search {
    /// Calls `visit` with the index, place and value of each match, up to `limit` of them. Returns how many
    /// there were.
    #[inline(always)]
    fn each_match(
        &self,
        vm: &Vm,
        limit: i64,
        mut visit: impl FnMut(usize, Place, Value) -> Result<()>,
    ) -> Result<i64> {
        let mut found = 0;
        for (index, place) in self.range.clone().zip(self.sequence.places(vm, self.range.clone())?) {
            if found >= limit {
                break;
            }
            let element = place.get(vm)?;
            if self.matcher.matches(vm, element)? {
                visit(index, place, element)?;
                found += 1;
            }
        }
        Ok(found)
    }

    /// The index and value of the match with this number, counted from 1.
    fn nth_match(&self, vm: &Vm, number: Option<i64>) -> Result<Option<(usize, Value)>> {
        let number = number.unwrap_or(1).max(1);
        if let (Some(bytes), Matcher { item, test: Test::Eq, key: None }, 1) =
            (self.sequence.bytes(), self.matcher, number)
        {
            let part = &bytes[clamp(self.range.clone(), bytes.len())];
            let offset = part.iter().position(|&byte| Value::fixnum(byte.into()) == item);
            return Ok(offset.map(|offset| (self.range.start + offset, item)));
        }
        let mut latest = None;
        let found = self.each_match(vm, number, |index, _, element| {
            latest = Some((index, element));
            Ok(())
        })?;
        Ok(latest.filter(|_| found == number))
    }

    pub fn position(self, vm: &Vm, count: Option<i64>) -> Result<Value> {
        Ok(self.nth_match(vm, count)?.map_or(NIL, |(index, _)| Value::fixnum(index as i64)))
    }

    pub fn find(self, vm: &Vm, count: Option<i64>) -> Result<Value> {
        Ok(self.nth_match(vm, count)?.map_or(NIL, |(_, element)| element))
    }

    pub fn count(self, vm: &Vm) -> Result<Value> {
        self.each_match(vm, i64::MAX, |_, _, _| Ok(())).map(Value::fixnum)
    }

    pub fn remove(self, vm: &Vm, count: Option<i64>) -> Result<Value> {
        let (mut kept, mut tail) = (SequenceBuilder::new(vm, self.sequence.class()), NIL);
        let mut count = count.unwrap_or(i64::MAX);
        for (index, place) in self.sequence.places(vm, 0..self.sequence.len()?)?.enumerate() {
            if let Place::Car(rest) = place
                && (count <= 0 || index >= self.range.end)
            {
                return kept.finish_onto(vm, rest.value());
            }
            let element = place.get(vm)?;
            if count > 0 && self.range.contains(&index) && self.matcher.matches(vm, element)? {
                count -= 1;
            } else {
                kept.push(element)?;
            }
            if let Place::Car(cons) = place {
                tail = cons.cdr();
            }
        }
        kept.finish_onto(vm, tail)
    }

    pub fn delete(self, vm: &Vm, count: Option<i64>) -> Result<Value> {
        let sequence = self.sequence;
        if sequence.is_list() {
            return self.unlink(vm, count.unwrap_or(i64::MAX));
        }
        let kept = self.remove(vm, count)?;
        let length = kept.vector_length().unwrap_or(0);
        if !shorten(sequence.value, length) {
            return Ok(kept);
        }
        let mut moves = kept.to::<Sequence>()?.places(vm, WHOLE)?.zip(sequence.places(vm, WHOLE)?);
        moves.try_for_each(|(from, to)| to.set(from.get(vm)?))?;
        Ok(sequence.value)
    }

    fn unlink(self, vm: &Vm, mut count: i64) -> Result<Value> {
        let (mut head, mut previous) = (self.sequence.value, None::<Cons>);
        for (index, cons) in head.conses().take(self.range.end).enumerate() {
            if count <= 0 {
                break;
            }
            vm.poll()?;
            if index >= self.range.start && self.matcher.matches(vm, cons.car())? {
                count -= 1;
                match previous {
                    Some(previous) => previous.set_cdr(cons.cdr()),
                    None => head = cons.cdr(),
                }
            } else {
                previous = Some(cons);
            }
        }
        Ok(head)
    }

    pub fn substitute(self, vm: &Vm, new: Value, count: Option<i64>) -> Result<Value> {
        let sequence = self.sequence.copy_as(vm, self.sequence.class(), WHOLE)?.to()?;
        Search { sequence, ..self }.nsubstitute(vm, new, count)
    }

    pub fn nsubstitute(self, vm: &Vm, new: Value, count: Option<i64>) -> Result<Value> {
        self.each_match(vm, count.unwrap_or(i64::MAX), |_, place, _| place.set(new))?;
        Ok(self.sequence.value)
    }
}
