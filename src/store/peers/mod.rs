//! One user's processes on the same cache files.
//!
//! The one that holds the files' lock is the *leader*: it alone writes them. The others *follow* it
//! over a socket. They send it their runs and changes, keep a mirror of its index, and read the files
//! themselves. When the leader goes, whichever gets the lock first leads the rest.

pub mod follower;
pub mod leader;
mod locks;
pub mod succession;
mod turn;
mod wire;

pub use locks::{Claim, Locks};
pub use turn::Turn;
