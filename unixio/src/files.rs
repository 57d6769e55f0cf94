//! The calls on paths that the standard library lacks.
#![allow(unsafe_code)]

use std::io;
use std::path::Path;

use crate::{c_string, check};

pub fn make_node(path: &Path, mode: u32, device: u64) -> io::Result<()> {
    let path = c_string(path)?;
    // SAFETY: the path ends in a NUL.
    check(unsafe { libc::mknod(path.as_ptr(), mode, device) }).map(drop)
}

pub fn access(path: &Path, mode: i32) -> io::Result<()> {
    let path = c_string(path)?;
    // SAFETY: the path ends in a NUL.
    check(unsafe { libc::access(path.as_ptr(), mode) }).map(drop)
}
