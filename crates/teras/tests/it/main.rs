//! Tests of the `teras` binary, as its users meet it.

mod capabilities;
mod cases;
mod client;
mod command;
mod compat;
mod features;
mod handlers;
mod login;
mod noninterference;
mod permissions;
mod protocol;
mod resource_table;
mod resources;
mod roles;
mod rules;
mod running;
mod sanitizers;
mod secrets;
mod session_laws;
mod sessions;
mod subtyping;
mod support;
