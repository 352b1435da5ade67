//! The token protocol as a state machine. It does no I/O and reads no clock, so that a simulation can
//! run it. `docs/tokens.md` explains it.
//!
//! # Invariants
//!
//! - A call is trusted only within [`TRUST_TIME`] of *sending* a beat that the server then took.
//! - A session is removed by another only after [`SILENCE_TIME`] without a beat, by that one's clock.
//! - A claim is granted only when every older session has yielded to it, and no older claim overlaps it.
//! - A machine yields to a claim only when its calls there have ended, and its duty is done.
//! - A claim leaves a post only together with all the changes that were made under it.
//! - A call that changes a name never runs beside another writer that goes by that name.
//! - Nobody waits for a claim that is younger than what they wait with, so there is no deadlock.

mod calls;
mod claims;
mod exchange;
mod machine;
mod messages;
mod news;
mod peers;
mod recalls;
mod roll;
mod summary;
mod timing;

pub use calls::CallId;
pub use machine::{Machine, Summary};
pub use messages::{Action, Beat, Claim, Event, Post, Reply, Request, Revision, SessionId, Stored};
pub use peers::WatchOrder;
pub use recalls::DutyId;
pub use timing::{SILENCE_TIME, TRUST_TIME, Time};
