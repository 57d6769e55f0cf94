//! The daemon that runs on the robot's computer.
