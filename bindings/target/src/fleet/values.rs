//! A fleet's entries, outcomes and samples, as Lisp has them.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::task::Poll;

use lisp::scoped::io::NextObject;
use lisp::scoped::{Error, ErrorKind, ListBuilder, Result, Value, Vm, sym};
use recording::Journal;
use vxws_fleet::{Outcome, Subscription};
use vxws_protocol::{Reply, Value as Wire};

use crate::recorder;
use crate::results::Wanted;
use crate::subscription::SampleSource;
use crate::values::{from_wire, to_wire};

/// A name, or a list of a name and a result type.
pub fn entry<'v>(vm: &'v Vm, entry: Value<'v>) -> Result<(String, Wanted<'v>)> {
    let (name, result_type) = match entry.elements().take(3).collect::<Vec<_>>()[..] {
        [name, result_type] => (name, result_type),
        _ => (entry, sym!(":auto")),
    };
    let name = name.to().map_err(|_| {
        Error::expected(ErrorKind::STRING_EXPECTED, entry)
            .because("give the name as C spells it, in a string, or a list such as (\"sin\" :float)")
    })?;
    Ok((name, Wanted::parse(vm, result_type)?))
}

pub fn arguments(vm: &Vm, entry: &str, arguments: &[Value]) -> Result<Vec<Wire>> {
    let convert = |(position, argument): (usize, &Value)| {
        to_wire(*argument).map_err(|why| why.at(vm, &format!("{entry}: argument {position}")))
    };
    (1..).zip(arguments).map(convert).collect()
}

pub fn names<'v>(vm: &'v Vm, names: &[String]) -> Result<Value<'v>> {
    list_of(vm, names, |name| Ok(vm.string(name)))
}

/// `result` makes the Lisp value of what a target returned.
pub fn outcomes<'v>(
    vm: &'v Vm,
    outcomes: &[(String, Outcome)],
    result: impl Fn(&Wire) -> Result<Value<'v>>,
) -> Result<Value<'v>> {
    list_of(vm, outcomes, |(name, outcome)| {
        let name = vm.string(name);
        Ok(match outcome {
            Outcome::Done(Reply { value, written }) if written.is_empty() => {
                vm.list(&[name, sym!(":ok"), result(value)?])
            }
            Outcome::Done(Reply { value, written }) => {
                let pair = |(position, value): &(u8, Wire)| {
                    Ok(vm.list(&[Value::fixnum((*position).into()), from_wire(vm, value)?]))
                };
                vm.list(&[name, sym!(":ok"), result(value)?, sym!(":written"), list_of(vm, written, pair)?])
            }
            Outcome::Failed(message) => vm.list(&[name, sym!(":error"), vm.string(message)]),
            Outcome::Dead(message) => vm.list(&[name, sym!(":dead"), vm.string(message)]),
        })
    })
}

fn list_of<'v, Item>(
    vm: &'v Vm,
    items: &[Item],
    convert: impl Fn(&Item) -> Result<Value<'v>>,
) -> Result<Value<'v>> {
    let mut list = ListBuilder::new(vm);
    items.iter().try_for_each(|item| list.push(convert(item)?))?;
    Ok(list.finish())
}

/// A subscription, and the entry that it is to.
pub struct Samples(pub Subscription, pub String);

impl recorder::Source for Samples {
    fn record_to(self: Arc<Self>, journal: &Arc<Journal>) {
        recording::fleet::samples(&self.0, self.1.clone(), journal.clone());
    }
}

impl SampleSource for Samples {
    fn next<'v>(&self, vm: &'v Vm) -> Result<NextObject<'v>> {
        Ok(match self.0.poll_next() {
            Poll::Pending => NextObject::NotYet,
            Poll::Ready(None) => NextObject::End,
            Poll::Ready(Some(sample)) => NextObject::Object(vm.list(&[
                vm.integer(sample.sequence),
                Value::float(sample.time),
                from_wire(vm, &sample.value.0)?,
                vm.string(&sample.target),
            ])),
        })
    }

    fn close(&self) {
        self.0.close();
    }
}

impl AsFd for Samples {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
