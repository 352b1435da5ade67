//! What is known of each medium: its identity, its stored listings, its pins, and the one crawler
//! that warms it.

pub mod directory;
pub mod disc;
mod error;
pub mod identity;
pub mod recipe;
pub mod report;
pub mod samples;
mod tree;
mod walk;
mod warm;
mod wine;

pub use error::Error;
pub use report::{DiscSummary, Progress, Usage, Warmed};
pub use tree::{Item, Place, Tree, find_folded};
pub use walk::{Visit, find, walk};
pub use warm::{IDLE_DELAY, Medium};
pub use wine::add_wine_files;
