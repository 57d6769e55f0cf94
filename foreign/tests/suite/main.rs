//! The crate through its public interface, on libraries built with `cc` and `rustc`.

#![allow(unsafe_code)]

mod calls;
mod conventions;
mod debug_info;
mod driver;
mod generated;
mod headers;
mod in_place;
mod loading;
mod support;
