//! Loads C libraries, reads their signatures, and calls them.
