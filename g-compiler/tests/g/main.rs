//! G programs, compiled and run on M as a target would run them.

mod diagnostics;
mod examples;
mod faults;
mod language;
mod reload;
mod rig;
mod tasks;
mod verifier;
