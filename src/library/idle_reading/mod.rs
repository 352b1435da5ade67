//! Reading a slow medium into the cache's spare room while nobody needs it.
//!
//! `choice` decides what fits, `order` what comes next, and `pass` reads it. `progress` is what one
//! medium remembers of all that.

mod choice;
mod order;
mod pass;
mod progress;

pub use progress::{IdleProgress, IdleReport, IdleState};
