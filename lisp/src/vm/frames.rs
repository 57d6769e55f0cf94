//! Reading the Lisp stack: backtraces, and variables by name.

use super::code::Lambda;
use super::dynamic::Entry;
use super::op::{Op, RETURNS_TO_RUST};
use crate::{Frame, NIL, Value, Vm};

/// A frame on the Lisp stack, and the instruction after the one that it is running.
#[derive(Clone, Copy)]
struct Activation {
    frame: *mut Value,
    pc: *const Op,
}

impl Activation {
    fn lambda<'a>(self) -> &'a Lambda {
        // SAFETY: the word below a live frame holds its closure.
        unsafe { Lambda::of_closure(*self.frame.sub(1)) }
    }

    fn caller(self) -> Activation {
        // SAFETY: these are the frame's header.
        unsafe {
            let pc = (*self.frame.sub(2).cast::<usize>() & !RETURNS_TO_RUST) as *const Op;
            Activation { frame: *self.frame.sub(3).cast(), pc }
        }
    }
}

impl Vm {
    fn activations(&self) -> impl Iterator<Item = Activation> {
        let innermost = Some(Activation { frame: self.frame.get(), pc: self.pc.get() });
        let is_frame = |activation: &Activation| !activation.frame.is_null();
        std::iter::successors(innermost.filter(is_frame), move |inner| Some(inner.caller()).filter(is_frame))
    }

    /// Up to `limit` of the calls in progress, the innermost first.
    pub fn backtrace(&self, limit: usize) -> Vec<Frame> {
        let evaluating = self.dynamic.entries().iter().rev().filter_map(|entry| match *entry {
            Entry::Form { form, frame } => {
                Some((frame, Frame { function: NIL, form, located: form, library: false }))
            }
            _ => None,
        });
        let (mut evaluating, mut activations) = (evaluating.peekable(), self.activations().peekable());
        let frames = std::iter::from_fn(|| {
            // A form that `eval` took from a frame is newer than that frame.
            let frame = activations.peek().map_or(std::ptr::null_mut(), |activation| activation.frame);
            if let Some((_, form)) = evaluating.next_if(|(caller, _)| *caller >= frame) {
                return Some(form);
            }
            let activation = activations.next()?;
            let lambda = activation.lambda();
            let site = lambda.locate(activation.pc).and_then(|(code, index)| {
                code.sites[..code.sites.partition_point(|(start, _)| *start <= index)]
                    .last()
                    .map(|(_, site)| *site)
            });
            let (form, located) = site.map_or((NIL, NIL), |site| (site.form, site.located));
            Some(Frame { function: lambda.name, form, located, library: lambda.outer.library })
        });
        frames.take(limit).collect()
    }

    /// The lexical variables of the program's calls in progress, with their values, the innermost first.
    pub fn lexical_bindings(&self) -> impl Iterator<Item = (Value, Value)> {
        self.activations().filter(|activation| !activation.lambda().outer.library).flat_map(|activation| {
            let Some((code, index)) = activation.lambda().locate(activation.pc) else { return Vec::new() };
            let live = code.locals.iter().rev().filter(|local| local.live.contains(&index));
            let with_values = live.map(|local| {
                // SAFETY: a variable's register holds a value throughout its live range.
                let held = unsafe { *activation.frame.add(local.register.into()) };
                (local.name, if local.boxed { held.car_or_nil() } else { held })
            });
            with_values.collect()
        })
    }
}
