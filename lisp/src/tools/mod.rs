//! Tools for people at the prompt: looking names up, watching memory, debugging, compiling and saving.

mod compiling;
mod image;
mod memory;
mod names;

pub use names::{accessible_symbols, external_symbols, selectors};

crate::library!(50, "documentation.l");
crate::library!(50, "help.l");
crate::library!(51, "debugging.l");
crate::library!(52, "compiling.l");
crate::library!(53, "terminal.l");
// Last of all, since it notes how the library has left the world.
crate::library!(999, "saving.l");

/// Lets signal actions run during `work`, even inside `without-interrupts`. A prompt needs Ctrl-C.
pub fn with_interrupts<Output>(vm: &crate::Vm, work: impl FnOnce() -> Output) -> Output {
    let held = vm.interrupts_held.replace(0);
    let output = work();
    vm.interrupts_held.set(held);
    output
}
