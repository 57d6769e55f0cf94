//! The page of `watch`: over plain HTTP, and with the feature `browser` in headless Chromium.

mod access;
mod browser;
mod content;
mod support;
