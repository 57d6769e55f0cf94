//! Tools for people at the prompt: looking names up, watching memory, debugging, compiling and saving.

mod compiling;
mod disposal;
mod image;
mod memory;
mod names;

pub use names::{accessible_symbols, external_symbols, selectors};

crate::library!("documentation.l");
crate::library!("help.l");
crate::library!("debugging.l");
crate::library!("compiling.l");
crate::library!("terminal.l");
crate::library!("saving.l");

/// Lets signal actions run during `work`, even inside `without-interrupts`. A prompt needs Ctrl-C.
pub fn with_interrupts<Output>(vm: &crate::Vm, work: impl FnOnce() -> Output) -> Output {
    let held = vm.interrupts_held.replace(0);
    let output = work();
    vm.interrupts_held.set(held);
    output
}
