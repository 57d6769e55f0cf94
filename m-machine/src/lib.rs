//! The machine M: its code format, verifier, interpreter, collector and tasks.
//!
//! A target embeds a [`Runtime`] and gives it an [`Environment`]. A compiler builds a [`code::Module`],
//! and asks a [`Sandbox`] about user-defined types. `docs/m-code.md` describes the design.

pub mod code;
mod collector;
mod environment;
mod error;
mod heap;
mod interpreter;
mod link;
mod machine;
mod marshal;
mod monitor;
mod program;
mod progress;
mod queues;
mod reload;
mod runtime;
mod sandbox;
mod statics;
mod task;
mod value;
mod workers;

pub use environment::{Clearance, Environment, ExternFunction, Limits};
pub use error::{Error, Fault};
pub use progress::LateLoop;
pub use runtime::{PendingCall, Runtime};
pub use sandbox::Sandbox;
pub use task::{TaskInfo, TaskState};
pub use value::{Signature, Value, ValueType};
