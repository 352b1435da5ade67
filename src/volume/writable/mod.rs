//! A directory that can change, through the mount or behind its back.
//!
//! Names and attributes always come from the source; only file data is cached. Every change goes to
//! the source first, under the credentials of whoever asked for it.
//!
//! # Invariants
//!
//! - A node is one file for all its life, and is used only while *every* name that the kernel may
//!   know it by still leads to that file. The kernel does not say which name a request came by.
//! - Only `validity` decides whether cached data is still the file's, and under which key it lies.
//! - Whatever changes the source marks the folder's stored listing as stale, and a rename moves the
//!   rules of pins. `upkeep` then brings the shelf and the pinned data in line.
//! - No change waits for the cache disk for more than half of its timeout.
//!
//! # Lock order
//!
//! 1. Paths, from `Table::lock_paths`: all that a request needs at once.
//! 2. `Node::changing`; for two nodes, the one with the lower number first.
//! 3. `Node::validity`.
//! 4. The table, the set of unsettled files, the pins' rules, the stale folders, the cache and a
//!    node's other fields. None of these is held while another is taken, except that the table looks
//!    at a node's open files.
//!
//! Only 1 and 2 are held across a call to the source. `Writable::refreshing` is taken with nothing else held.

mod change;
mod files;
mod graph;
mod listing;
mod locating;
mod locks;
mod metadata;
mod names;
mod node;
mod path_locks;
mod removal;
mod retries;
mod settling;
mod size_news;
mod state;
mod table;
mod upkeep;
mod validity;
mod warming;
mod watcher;
mod xattrs;

pub use files::{OpenFile, Opened};
pub use listing::{Listed, OpenDirectory};
pub use locating::Entered;
pub use locks::Lock;
pub use metadata::{NewAttributes, NewTime};
pub use names::NewNode;
pub use state::{Kernel, Writable};
