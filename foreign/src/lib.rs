//! Loads C libraries, reads their signatures, and calls them.
//!
//! A [`Library`] yields [`Function`]s and [`Variable`]s. Their types come from the library's DWARF, or
//! from C prototypes ([`Declarations`]). A call takes dynamically typed [`Value`]s, and is refused
//! unless each of them fits its C type.
//!
//! ```
//! use foreign::{Declarations, Library, Symbol, Value, Want};
//!
//! let libraries = [Library::system(&Declarations::new())?];
//! let Some(Symbol::Function(pow)) = foreign::find(&libraries, "pow") else { panic!("libm has pow") };
//! // SAFETY: `pow` is defined for any two numbers.
//! let result = unsafe { pow.call(&mut [Value::Int(2), Value::Float(10.0)], Want::Auto) }?;
//! assert_eq!(result, Value::Float(1024.0));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A [`Place`] is a part of a variable, or of what a pointer points to, named by a path such as `axes[2].kp`.
//! [`find_constant`] and [`find_type`] look up the other names that a library's types and headers have.
//!
//! A function or variable keeps its library loaded. To replace a library, open the new one, look the
//! names up again, and drop what came from the old one.

#[cfg(not(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64"),
    target_pointer_width = "64",
    target_endian = "little"
)))]
compile_error!("C types are laid out and passed as on x86-64 and AArch64 Linux");

mod abi;
mod block;
mod callback;
mod convert;
mod declarations;
mod dwarf;
mod elf;
mod error;
mod exception;
mod function;
mod guarded;
mod inspect;
mod library;
mod loader;
mod memory;
mod names;
mod out;
mod path;
mod place;
mod scratch;
mod types;
mod value;
mod variable;

pub use block::Block;
pub use callback::{Callback, Reply};
pub use declarations::Declarations;
pub use error::{CallError, DeclareError, LoadError};
pub use exception::catching;
pub use function::{ArgumentCheck, CallOptions, Function};
pub use inspect::NumberCheck;
pub use library::{Library, Symbol, find};
pub use names::{find_constant, find_type};
pub use out::Out;
pub use path::{Step, split_path};
pub use place::Place;
pub use types::{BitField, Field, Kind, Parameter, Signature, Struct, Type};
pub use value::{Pointer, Value, Want};
pub use variable::Variable;

/// The most arguments that one call takes.
pub const MAX_ARGUMENTS: usize = 32;

/// The most bytes that one argument, result or variable takes in C's memory.
pub const MAX_VALUE_BYTES: usize = 1 << 30;
