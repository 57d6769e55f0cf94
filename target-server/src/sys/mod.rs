//! The daemon's `unsafe`.

mod calls;
mod crashes;
mod process;

pub use calls::*;
pub use crashes::*;
pub use process::*;
