//! Tokens for shares, against real etcd clusters.
#![cfg(feature = "site")]

#[path = "../support/mod.rs"]
pub mod support;

mod coherence;
mod commands;
mod descriptors;
mod etcd;
mod etcd_answers;
mod failures;
mod format;
mod history;
mod lookalikes;
mod mapping;
mod model;
mod offers;
mod pair;
mod rig;
