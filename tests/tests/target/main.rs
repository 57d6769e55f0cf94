//! Targets, as a user meets them: through `reus` and `vxwserv`, on C libraries compiled here.

mod bad_input;
mod c_data;
mod calls;
mod classic;
mod examples;
mod links;
mod local;
mod recording;
mod replay;
mod safety;
mod shell;
mod streams;
mod supervision;
mod support;
mod typed;
mod waits;
