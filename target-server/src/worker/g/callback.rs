//! A G function as a C function pointer, for a driver that needs an answer.

use std::sync::Once;

use foreign::{Kind, Signature, Value as C};
use m_machine::{Error, Value as G, ValueType};
use tracing::warn;
use vxws_protocol::printable;
use vxws_protocol::v2::Failure;

use super::convert::{plain_from_c, plain_to_c};
use super::signatures;
use crate::worker::Worker;
use crate::worker::catalog::Source;
use crate::worker::invoke::mismatch;

impl Worker {
    /// The pointer that runs whatever G function has this name when C calls it.
    pub fn g_callback(
        &'static self,
        name: &str,
        signature: &Signature,
        source: &Source,
    ) -> Result<C, Failure> {
        let function = self.programs.function(name).ok_or_else(|| {
            mismatch(format!(
                "{name:.100} is no G function; for a function pointer, give the name of one, or a callback"
            ))
        })?;
        signatures::check_callback(&function.signature, signature)
            .map_err(|why| mismatch(format!("the G function {name} cannot be `{signature}`: {why}")))?;
        let (name, library, reported) = (function.name.clone(), source.serial, Once::new());
        let gives_nothing = *signature.result.kind() == Kind::Void;
        self.callbacks.pointer(format!("G {name}"), signature, library, move |arguments, reply| {
            let why = match self.answer(&name, arguments, library) {
                Ok(_) if gives_nothing => return,
                Ok(value) => match reply.set(&plain_to_c(value)) {
                    Ok(()) => return,
                    Err(error) => error.reason().to_owned(),
                },
                // The stop has its own reason.
                Err(Error::Stopped | Error::Fault(_)) if self.gate.is_stopped() => return,
                Err(error) => error.to_string(),
            };
            // The driver goes on with a zero that nobody meant, which is as bad as a task's fault.
            let reason = format!("the G callback {name} failed, so C got 0: {why:.600}");
            reported.call_once(|| warn!("{}", printable(&reason)));
            if !self.gate.is_stopped() {
                _ = self.gate.request_stop(reason, || {});
            }
        })
    }

    fn answer(&self, name: &str, arguments: &[C], library: u64) -> Result<G, Error> {
        let found = self.programs.function(name).zip(self.gate.machine());
        let (function, machine) = found.ok_or_else(|| Error::UnknownFunction(name.into()))?;
        let convert = |(argument, ty): (&C, &ValueType)| match (argument, ty) {
            (C::Void, ValueType::UInt) => G::UInt(0),
            (C::Pointer(pointer), ValueType::UInt) => {
                let catalog = self.catalog();
                let source = catalog.sources().find(|source| source.serial == library);
                G::UInt(source.map_or(0, |source| self.handles.id_for(pointer.clone(), source).0))
            }
            (C::Pointer(_), ValueType::Vector { length, .. }) => plain_from_c(argument.snapshot(*length)),
            (C::Pointer(_), ValueType::Struct { .. }) => match argument.snapshot(Some(1)) {
                C::List(mut one) => one.pop().map_or(G::Nil, plain_from_c),
                _ => G::Nil,
            },
            _ => plain_from_c(argument.clone()),
        };
        let arguments: Vec<_> = arguments.iter().zip(&function.signature.arguments).map(convert).collect();
        machine.call(name, &arguments)
    }
}
