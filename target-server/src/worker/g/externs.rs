//! The machine's way out: C functions, `emit`, and the faults of background tasks.

use std::sync::Arc;

use foreign::{Function, Value as C, Want};
use m_machine::{Clearance, Environment, ExternFunction, Signature, TaskInfo, Value};
use tracing::warn;
use vxws_protocol::printable;
use vxws_protocol::v2::Failure;

use super::convert::{plain_from_c, plain_to_c};
use super::direct::Direct;
use super::signatures::{self, Plan};
use crate::worker::Worker;
use crate::worker::catalog::Entry;
use crate::worker::invoke::function_of;
use crate::worker::values::with_slots;

/// The supervisor keeps a stop's reason, and hosts show it.
const MAX_REASON: usize = 600;

pub struct Surroundings(pub &'static Worker);

impl Environment for Surroundings {
    fn resolve(&self, symbol: &str, declared: &Signature) -> Result<ExternFunction, String> {
        let entry = self.0.catalog().find(symbol).map_err(|failure| failure.message)?;
        let function = function_of(&entry).map_err(|failure| failure.message)?.clone();
        let plan = signatures::plan(&function, declared)?;
        let direct =
            Direct::of(&function).filter(|_| entry.bounds.is_empty() && entry.member_limits.is_empty());
        let bound = Bound { worker: self.0, entry, direct, function, plan };
        Ok(Arc::new(move |arguments, clearance| bound.call(arguments, clearance)))
    }

    fn emit(&self, topic: &str, value: &Value) {
        self.0.programs.topics.publish(topic, value);
    }

    fn task_failed(&self, task: &TaskInfo) {
        let fault = task.error.as_ref().map(ToString::to_string).unwrap_or_default();
        let reason = format!("G task {} ({:.100}) failed: {fault:.MAX_REASON$}", task.id, task.name);
        // Without a stop function, the task just ends.
        if self.0.gate.request_stop(reason.clone(), || {}).is_err() {
            warn!("{}", printable(&reason));
        }
    }

    fn thread_started(&self) {
        self.0.priorities.enter_tasks(self.0.config.realtime);
    }
}

/// A `defextern`, bound to its C function.
struct Bound {
    worker: &'static Worker,
    entry: Arc<Entry>,
    function: Function,
    plan: Plan,
    direct: Option<Direct>,
}

impl Bound {
    /// No library is replaced while a task can reach it, so only `--serialize` needs a turn.
    fn call(&self, arguments: &mut [Value], clearance: Clearance) -> Result<Value, String> {
        let (gate, source) = (self.worker.gate, &self.entry.source);
        let may_go_on = || if clearance.holds() { Ok(()) } else { Err(gate.stopped()) };
        let turn = source.serialized.then(|| source.turns.take(true, may_go_on));
        let _turn = turn.transpose().map_err(|failure| failure.message)?;
        let pass = (!self.entry.read_only).then(|| gate.enter_task());
        // Asked with the pass in hand, so that a stop either forbids this call or waits for it.
        if matches!(pass, Some(None)) || !clearance.holds() {
            return Err(gate.stopped().message);
        }
        if let Some(result) = self.direct.as_ref().and_then(|direct| direct.call(&self.function, arguments)) {
            return result;
        }
        with_slots(arguments.len(), |slots| self.call_with(slots, arguments))
    }

    fn call_with(&self, slots: &mut [C], arguments: &mut [Value]) -> Result<Value, String> {
        for (index, (slot, argument)) in slots.iter_mut().zip(&mut *arguments).enumerate() {
            *slot = match std::mem::take(argument) {
                Value::UInt(id @ 1..) if self.plan.handles >> index & 1 == 1 => {
                    C::Pointer(self.worker.handles.redeem(id).map_err(|Failure { message, .. }| message)?)
                }
                argument => plain_to_c(argument),
            };
        }
        let result = self
            .entry
            .call(&self.function, slots, self.plan.want, &[], &mut None)
            .map_err(|it| it.message)?;
        for (slot, argument) in slots.iter_mut().zip(arguments) {
            *argument = plain_from_c(std::mem::take(slot));
        }
        Ok(match result {
            C::Pointer(pointer) if self.plan.want == Want::Pointer => Value::UInt(match pointer.address {
                0 => 0,
                _ => self.worker.handles.id_for(pointer, &self.entry.source).0,
            }),
            result => plain_from_c(result),
        })
    }
}
