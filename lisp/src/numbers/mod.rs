//! Numbers: arithmetic, comparison, bits, elementary functions and random numbers.

mod arithmetic;
mod bits;
mod comparison;
mod tower;
