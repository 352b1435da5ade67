//! Pins: what the user asked to keep.
//!
//! A pin is a rule about a path, kept in a record of its own. The cache file also has a bit on each
//! run of sectors, which is what protects it from eviction. The bits follow the rules: after an
//! edit, a rename, a crash or damage, `marking` sets them again.

mod adoption;
mod following;
pub(super) mod fuzzing;
mod marking;
mod naming;
mod record;
mod restoring;
mod rules;
mod stored;

pub use record::{Epoch, Hold, Pins};
pub use rules::{Move, Rules};
