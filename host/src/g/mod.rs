//! G on the host: compiling programs for a target, and checking them without one.

mod check;
mod programs;

pub(crate) use check::{check_if_asked, command};
