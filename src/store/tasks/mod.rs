//! The work that needs both the state and the disk. The state's lock is never held across I/O:
//! each task notes what it needs, lets go, does the I/O, and then sees what has changed meanwhile.

pub mod check;
pub mod commit;
pub mod read;
pub mod share;
mod shared;
pub mod threads;
pub mod wipe;
pub mod write;

pub use shared::Shared;
