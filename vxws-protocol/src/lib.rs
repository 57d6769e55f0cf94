//! The vxws wire formats, and a client for them.
