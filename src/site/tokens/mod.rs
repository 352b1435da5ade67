//! Tokens, by which the machines that write one share keep each other's caches true.

mod board;
pub mod protocol;
mod session;

pub use board::Board;
pub use session::{Call, Session};
