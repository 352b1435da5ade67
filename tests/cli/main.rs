//! The real binary as its users meet it: commands, messages, manuals and packages.
//!
//! These tests need root. Whatever would touch the machine's own files runs in a `Sandbox`.

#[path = "../support/mod.rs"]
pub mod support;

mod bad_input;
mod commands;
mod generated;
mod helper;
mod interface;
mod licences;
mod life;
mod manual;
mod one_cache;
mod other_users;
mod outcome;
mod packaging;
mod sandbox;
mod workspace;
