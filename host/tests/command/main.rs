//! The `reus` command as its users meet it: on files, through pipes and at terminals.

mod compiled;
mod library;
mod pipes;
mod scripts;
mod support;
mod terminal;
mod tools;
