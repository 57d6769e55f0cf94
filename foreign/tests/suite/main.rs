//! The crate through its public interface, on libraries built with `cc` and `rustc`.

#![allow(unsafe_code)]

mod calls;
mod debug_info;
mod driver;
mod headers;
mod loading;
mod support;
