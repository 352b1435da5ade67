//! A directory that can change, through the mount or behind its back.
//!
//! Names and attributes come from the source, unless `trust` has them; only file data is cached. Every
//! change goes to the source first, under the credentials of whoever asked for it. On a share with
//! tokens, each call goes through `coherent` before it gets that far.
//!
//! # Invariants
//!
//! - A node is one file for all its life, and is used only while *every* name that the kernel may
//!   know it by still leads to that file. The kernel does not say which name a request came by.
//! - While a node has readers who hold no descriptor, it may be one *version* of that file: see `deferred`.
//! - Only `validity` decides whether cached data is still the file's, and under which key it lies.
//! - Whatever changes the source marks the folder's stored listing as stale, and a rename moves the
//!   rules of pins. `upkeep` then brings the shelf and the pinned data in line.
//! - Whatever changes the source voids the confirmations that it outdates, before it is answered.
//! - No change waits for the cache disk for more than half of its timeout.
//!
//! # Lock order
//!
//! 1. Paths, from `Table::lock_paths`: all that a request needs at once.
//! 2. `Node::changing`; for two nodes, the one with the lower number first.
//! 3. `Node::validity`.
//! 4. The table, the set of unsettled files, the pins' rules, the stale folders, the cache, the
//!    confirmations, the look-ahead plan and a node's other fields. None of these is held while another
//!    is taken, except that a node's open files are looked at from the table and the deferred files,
//!    and its attributes from the table.
//!
//! Only 1 and 2 are held across a call to the source. `Writable::refreshing` is taken with nothing else held.

mod appending;
mod change;
mod coherent;
mod deferred;
mod descriptor;
mod entering;
mod export;
#[cfg(test)]
mod fixture;
mod graph;
mod listing;
mod locating;
mod locks;
mod look_ahead;
mod look_ahead_planner;
mod metadata;
mod names;
mod node;
mod numbers;
mod open_file;
mod opening;
mod path_locks;
mod reading;
mod removal;
mod retries;
mod settling;
mod size_news;
mod source_loss;
mod state;
mod superseded;
mod table;
mod trust;
mod upkeep;
mod validity;
mod warming;
mod watcher;
mod writing;
mod xattrs;

pub use coherent::Way;
pub use entering::Entered;
pub use listing::{Listed, OpenDirectory};
pub use locks::Lock;
pub use metadata::{NewAttributes, NewTime};
pub use names::NewNode;
pub use open_file::OpenFile;
pub use opening::Opened;
pub use state::{Kernel, Writable};
