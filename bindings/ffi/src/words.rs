//! Text that comes from a C library, made fit for Lisp's names and messages.

use lisp::scoped::Error;
use vxws_protocol::printable;

/// An error whose text may come from a file or a library.
#[cold]
pub(super) fn failure(why: impl ToString) -> Error {
    Error::message(why.to_string().lines().map(printable).collect::<Vec<_>>().join("\n"))
}

/// `SET-GAIN` for `set_gain`. Leading underscores stay, since a leading hyphen reads like a sign.
pub(super) fn lisp_name(c_name: &str) -> String {
    let rest = c_name.trim_start_matches('_');
    "_".repeat(c_name.len() - rest.len()) + &printable(rest).replace('_', "-").to_ascii_uppercase()
}
