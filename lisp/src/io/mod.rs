//! Streams, the reader, the printer, files and loading.
