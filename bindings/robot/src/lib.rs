//! Models of arms: the arm solver, the URDF reader, and the files that the Lisp classes need.
//!
//! The classes themselves are in `lib/joints.l` and `lib/manipulators.l`. Lengths are in millimetres.

mod solving;
mod urdf;

use lisp::scoped::builtin;

lisp::library!(92, "joints.l");
lisp::library!(93, "manipulators.l");
lisp::library!(94, "urdf.l");
lisp::library!(95, "arm-drivers.l");

/// Returns the G source that plays a trajectory, with `$` for the prefix of its names.
#[builtin("geo::player-source")]
fn player_source() -> &'static str {
    include_str!("player.g")
}
