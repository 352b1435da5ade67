//! Tokens, by which the machines that write one share keep each other's caches true.

pub mod protocol;
