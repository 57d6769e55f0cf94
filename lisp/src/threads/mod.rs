//! Threads, and the ways to synchronise them.
