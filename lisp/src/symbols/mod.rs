//! Functions on symbols and packages.
