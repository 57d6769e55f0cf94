//! `vxws._native`: the Rust client, as the Python package in `../vxws` needs it.
//!
//! Invariant: nothing waits for a target while it holds the GIL.
#![cfg(feature = "extension")]

mod client;
mod errors;
mod guard;
mod sigint;
mod values;
mod wait;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::client::{Client, Feed};
    #[pymodule_export]
    use crate::guard::stop_armed;
    #[pymodule_export]
    use crate::values::{Handle, out};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const MAX_DEPTH: usize = vxws_protocol::v2::MAX_DEPTH;
    #[pymodule_export]
    const MAX_ITEMS: usize = vxws_protocol::v2::MAX_ITEMS;
    #[pymodule_export]
    const MAX_BUFFER_SIZE: u32 = vxws_protocol::MAX_BUFFER_SIZE;
}
