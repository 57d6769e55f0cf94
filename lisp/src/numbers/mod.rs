//! Numbers: arithmetic, comparison, bits, elementary functions and random numbers.

mod arithmetic;
mod bits;
mod comparison;
mod elementary;
mod random;
pub(crate) mod rounding;
mod tower;

crate::library!("numbers.l");
