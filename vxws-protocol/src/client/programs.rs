//! G programs: loading their M code, and watching their tasks.

use super::{Client, Error, Interrupt};
use crate::Value;
use crate::v2::{Request, Response, Task};

impl Client {
    /// The G program that is loaded, as M code to compile against. `None` if there has been none.
    pub fn program(&self, interrupt: Interrupt) -> Result<Option<Vec<u8>>, Error> {
        match self.request(&Request::Program, interrupt)? {
            Response::Program(code) => Ok(code),
            _ => Err(Error::unexpected_answer()),
        }
    }

    /// Loads M code, whole or not at all. Then runs its top-level expressions, and gives the last value.
    pub fn load_program(&self, code: Vec<u8>, interrupt: Interrupt) -> Result<Value, Error> {
        match self.request(&Request::LoadProgram { code }, interrupt)? {
            Response::Returned(reply) => Ok(reply.value),
            _ => Err(Error::unexpected_answer()),
        }
    }

    /// Ends every G task, and forgets every G definition.
    pub fn unload_program(&self, interrupt: Interrupt) -> Result<(), Error> {
        self.request(&Request::UnloadProgram, interrupt).map(drop)
    }

    /// The live G tasks and the latest to have ended. It does not wait behind a call.
    pub fn tasks(&self, interrupt: Interrupt) -> Result<Vec<Task>, Error> {
        match self.request_beside_calls(&Request::Tasks, interrupt)? {
            Response::Tasks(tasks) => Ok(tasks),
            _ => Err(Error::unexpected_answer()),
        }
    }

    /// The topics that the loaded G functions name in an `emit`. It does not wait behind a call.
    pub fn topics(&self, interrupt: Interrupt) -> Result<Vec<String>, Error> {
        match self.request_beside_calls(&Request::Topics, interrupt)? {
            Response::Topics(topics) => Ok(topics),
            _ => Err(Error::unexpected_answer()),
        }
    }

    /// Ends a G task, and says whether it was alive. It does not wait behind a call.
    pub fn stop_task(&self, task: u64, interrupt: Interrupt) -> Result<bool, Error> {
        match self.request_beside_calls(&Request::StopTask { task }, interrupt)? {
            Response::Returned(reply) => Ok(reply.value == Value::Integer(1)),
            _ => Err(Error::unexpected_answer()),
        }
    }

    fn request_beside_calls(&self, request: &Request, interrupt: Interrupt) -> Result<Response, Error> {
        self.engine().request(request, &mut self.wait(interrupt).out_of_order())
    }
}
