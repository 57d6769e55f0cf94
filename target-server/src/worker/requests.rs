//! What each vxws 2 request does.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use vxws_protocol::Value;
use vxws_protocol::data::service;
use vxws_protocol::v2::{self, Failure, FailureCode, Request, Response};

use super::connection::{Connection, Input};
use super::gate::Caller;
use super::invoke::dropped;
use super::{sampler, spawn};
use crate::lock;
use crate::safety::Proof;
use crate::sys::monotonic;

impl Connection {
    /// Handles a request that must not wait behind a call, and says whether it was one.
    ///
    /// This may run on the monitor, so it runs no driver code and waits for nothing.
    pub fn run_at_once(self: &Arc<Self>, id: u32, request: &Request, input: &mut Input) -> bool {
        let gate = &self.worker.gate;
        match request {
            Request::Renew => {}
            Request::Clock => self.send_ahead(id, &Response::Clock { time: monotonic().as_nanos() as u64 }),
            Request::Status => {
                self.send_ahead(id, &Response::Status(self.worker.status(self.id, self.fifo_priority)))
            }
            Request::Stop { only_if_in_control: true, .. } if !gate.is_in_control(self.id) => {
                self.send_ahead(id, &Response::Done);
            }
            Request::Stop { reason, .. } => {
                let connection = self.clone();
                let done = move || connection.send_ahead(id, &Response::Done);
                if let Err(failure) = self.worker.stop_for(&self.peer, reason, done) {
                    self.send_ahead(id, &Response::Failed(failure));
                }
            }
            Request::Abandon { request } => {
                self.abandon(*request, input);
                self.send_ahead(id, &Response::Done);
            }
            Request::Subscribe { call, period, resume: Some((sequence, source)) } => {
                let resumed = sampler::resume(self, id, call.clone(), *period, *sequence, *source);
                self.send(id, &resumed.map_or_else(Response::Failed, |()| Response::Subscribed(*source)));
            }
            Request::Topics => self.send(id, &Response::Topics(self.worker.programs.topic_names())),
            Request::Unsubscribe { subscription } => self.subscriptions.end(*subscription),
            // The call in the way may be the very task that the host wants to see or end.
            Request::Tasks | Request::StopTask { .. } if input.is_busy() => {
                return self.run_aside(id, request);
            }
            _ => return false,
        }
        true
    }

    /// Runs a request on a thread of its own, one at a time, and says whether it could.
    fn run_aside(self: &Arc<Self>, id: u32, request: &Request) -> bool {
        if self.has_aside.swap(true, SeqCst) {
            return false;
        }
        let (connection, mut request) = (self.clone(), request.clone());
        let spawned = spawn("aside", move || {
            let stops = connection.worker.gate.stops();
            let caller = Caller { connection: connection.id, stops, is_gone: &|| connection.is_closed() };
            let response = connection.run(id, &mut request, caller).unwrap_or_else(Response::Failed);
            connection.has_aside.store(false, SeqCst);
            connection.send(id, &response);
        });
        spawned.inspect_err(|_| self.has_aside.store(false, SeqCst)).is_ok()
    }

    fn abandon(self: &Arc<Self>, request: u32, input: &mut Input) {
        // If it is not in the queue, it has been taken, and whatever waits there came after it.
        let is_queued = input.queue.holds(request);
        for job in input.queue.cut(|job| !is_queued || job.id == request) {
            self.send(job.id, &Response::Failed(dropped()));
        }
        if input.running == Some(request) {
            self.replace_executor(input);
        }
    }

    /// Runs a request in its turn, on the executor.
    pub fn run(
        self: &Arc<Self>,
        id: u32,
        request: &mut Request,
        caller: Caller,
    ) -> Result<Response, Failure> {
        let worker = self.worker;
        match request {
            Request::Call(call) if matches!(&call.entry, v2::Entry::Name(name) if name == service::ERRNO) => {
                return Ok(self.errno());
            }
            Request::Call(call) => return worker.call(call, caller, &self.errno).map(Response::Returned),
            // It is a macro for a variable of each thread, so no library has the name.
            Request::ReadVariable { name } if name == "errno" && !worker.programs.has_variable(name) => {
                return Ok(self.errno());
            }
            Request::Symbols => return Ok(Response::Symbols(worker.symbols())),
            Request::ReadVariable { name } => {
                return Ok(Response::Returned(worker.read_variable(name, caller)?.into()));
            }
            Request::WriteVariable { name, value } => {
                worker.write_variable(name, std::mem::take(value), caller)?
            }
            Request::Load { name, image } => worker.load(name, image, caller)?,
            Request::Subscribe { call, period, .. } => {
                return sampler::subscribe(self, id, call.clone(), *period, caller).map(Response::Subscribed);
            }
            Request::Arm { lease } => self.arm(Duration::from_nanos(*lease), caller)?,
            Request::Disarm => {
                worker.gate.disarm(self.id)?;
                self.is_paced.store(false, SeqCst);
            }
            Request::Program => return Ok(Response::Program(worker.program())),
            Request::LoadProgram { code } => {
                return Ok(Response::Returned(worker.load_program(code, caller)?.into()));
            }
            Request::UnloadProgram => worker.unload_program(caller)?,
            Request::Tasks => return Ok(Response::Tasks(worker.tasks())),
            Request::StopTask { task } => {
                let was_alive = worker.stop_task(*task, caller)?;
                return Ok(Response::Returned(Value::Integer(was_alive.into()).into()));
            }
            _ => return Err(Failure::new(FailureCode::Unsupported, "that message is out of place")),
        }
        Ok(Response::Done)
    }

    fn errno(&self) -> Response {
        Response::Returned(Value::Integer(self.errno.load(SeqCst).into()).into())
    }

    fn arm(&self, lease: Duration, caller: Caller) -> Result<(), Failure> {
        if !v2::LEASES.contains(&lease) {
            return Err(Failure::new(FailureCode::Limit, format!("a lease must be within {:?}", v2::LEASES)));
        }
        let _no_replacement = lock(&self.worker.arming);
        self.has_armed.store(true, SeqCst);
        let (gate, proves) = (self.worker.gate, self.proves.load(SeqCst));
        let proof = || if proves { lock(&self.standing).proof } else { Proof::at(monotonic()) };
        self.is_paced.store(proves, SeqCst);
        gate.arm(caller, lease, proof, 2 * self.worker.config.stop_timeout)?;
        let standing = lock(&self.standing);
        if proves {
            // Pulses that came while the supervisor decided have renewed nothing yet.
            gate.renew(self.id, || standing.proof.time());
        }
        self.worker.deadlines.ask(self.id, standing.deadline);
        drop(standing);
        // A report of its end may have reached the supervisor before the request did.
        self.report_if_closed();
        Ok(())
    }
}
