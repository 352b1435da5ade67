//! A site: its stores, its commands, and several machines' mounts on it.
#![cfg(feature = "site")]

#[path = "../support/mod.rs"]
pub mod support;

mod commands;
mod filling;
mod format;
mod identity;
mod lagging;
mod machines;
mod mounts;
mod outages;
mod releases;
mod room;
mod shares;
mod store_faults;
mod stores;
mod stores_addresses;
mod stores_directory;
mod stores_s3;
mod tickets;
