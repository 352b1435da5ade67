//! A directory as the source: what kind of filesystem it is on, which medium that is, the versions
//! of its files and its stored listings.

mod approach;
mod changing;
mod client;
mod comparison;
mod confirmations;
mod files;
mod filesystem;
mod fingerprint;
mod fixed;
#[cfg(test)]
pub mod fixture;
pub(super) mod fuzzing;
mod gaps;
mod health;
mod lease;
mod listings;
mod names;
mod other_mounts;
mod presence;
mod preview;
mod recognise;
mod relisting;
mod revising;
mod root;
mod scan;
mod shrinking;
mod small_files;
mod sshfs_command;
mod sshfs_process;
mod stale;
mod stored;
mod surroundings;
mod version;
mod watcher;

pub use changing::ChangingTree;
pub use client::{Fitness, ShareClient};
pub use confirmations::{Confirmations, Confirmed, Inquiry};
pub use files::position_for;
pub use fixed::FixedTree;
pub use health::Condition;
pub use lease::Term;
pub use names::{Name, names_in};
pub use recognise::{Arrival, recognise, recognise_on_trust};
pub use root::Root;
pub use scan::describe;
pub use small_files::SMALL_FILE_BYTES;
pub use stale::StaleFolders;
pub use version::{FileId, Version, attributes_of};
