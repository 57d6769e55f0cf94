//! Models of arms: the arm solver, the URDF reader, and the files that the Lisp classes need.
//!
//! The classes themselves are in `lib/joints.l` and `lib/manipulators.l`. Lengths are in millimetres.

mod solving;
mod urdf;

use lisp::scoped::builtin;

lisp::library!("joints.l");
lisp::library!("manipulators.l");
lisp::library!("urdf.l");
lisp::library!("arm-drivers.l");

/// Returns the G source that plays a trajectory, with `$` for the prefix of its names.
#[builtin("geo::player-source")]
fn player_source() -> &'static str {
    include_str!("player.g")
}
