//! The real binary on real mounts, seen only from outside. These tests count bytes and seeks, and
//! never assert a time. They need root, for loop devices; `make test` sees to that.

#[path = "../support/mod.rs"]
pub mod support;

mod simulation;
