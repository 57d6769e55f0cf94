//! Chains of joints, inverse kinematics, and URDF.

mod chain;
mod solver;
pub mod urdf;

pub use chain::{Chain, Joint};
pub use solver::{Goal, solve};
