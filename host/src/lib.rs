//! An EusLisp prompt that calls C functions on a robot.
