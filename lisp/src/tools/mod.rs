//! Tools for the programmer: help, debugging, saving, and the state of the heap.
