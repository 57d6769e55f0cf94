//! The `unix:` functions, and the ways to talk to other processes.
