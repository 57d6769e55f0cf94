//! Fitting a call's arguments to `&optional`, `&rest` and `&key` parameters.

use smallvec::SmallVec;

use super::code::{Lambda, Parameters, Role};
use crate::builtin::match_keys;
use crate::{Error, ErrorKind, Result, UNBOUND, Value, Vm};

impl Vm {
    /// Rewrites the `count` arguments at `frame` as one register for each parameter. A parameter that got
    /// no argument holds [`UNBOUND`].
    ///
    /// # Safety
    /// `frame` must hold `count` values, and have room for all the parameters.
    #[inline(never)]
    pub(super) unsafe fn fit_arguments(
        &self,
        lambda: &Lambda,
        parameters: &Parameters,
        frame: *mut Value,
        count: usize,
    ) -> Result<()> {
        let positional = parameters.required + parameters.optional;
        let takes_more = parameters.rest || parameters.keywords.is_some();
        if count < parameters.required || (count > positional && !takes_more) {
            return Err(self.wrong_count(lambda, count));
        }
        // SAFETY: the caller's promise. The surplus is read in full before anything is stored over it.
        unsafe {
            let surplus = std::slice::from_raw_parts(frame.add(positional), count.saturating_sub(positional));
            let mut keyed = SmallVec::<[Value; 16]>::new();
            if let Some(keywords) = &parameters.keywords {
                keyed.resize(keywords.len(), UNBOUND);
                match_keys(surplus, keywords, parameters.allow_other_keys, &mut |index, value| {
                    keyed[index] = value
                })?;
            }
            let rest = parameters.rest.then(|| self.list(surplus));
            (count..positional).for_each(|index| *frame.add(index) = UNBOUND);
            for (index, &value) in rest.iter().chain(&keyed).enumerate() {
                *frame.add(positional + index) = value;
            }
        }
        Ok(())
    }

    #[cold]
    fn wrong_count(&self, lambda: &Lambda, count: usize) -> Error {
        let name = if lambda.name.is_nil() { "the function".into() } else { self.abbreviate(lambda.name) };
        let wanted = match lambda.source.car_or_nil() {
            none if none.is_nil() => "no arguments".into(),
            parameters => self.abbreviate(parameters),
        };
        let given = count - usize::from(lambda.role == Role::Method && count > 0);
        Error::new(ErrorKind::ARGUMENT_COUNT).because(format!("{name} takes {wanted}, and was given {given}"))
    }
}
