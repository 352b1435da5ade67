//! What is known of each medium: its identity, its stored listings, its pins, and the crawler
//! that warms it.
//!
//! A [`Tree`] is a medium's directories and files, and [`walk`] the only way through one. A
//! [`Medium`] is a tree together with its pins, and does all that the commands ask of it.

mod crawl;
pub mod directory;
pub mod disc;
mod error;
mod fields;
pub mod fuzzing;
pub mod identity;
mod idle_reading;
mod medium;
mod membership;
mod paths;
pub mod pins;
mod plan;
mod preview;
pub mod recipe;
mod report;
mod rescue;
pub mod samples;
mod shelved;
#[cfg(feature = "site")]
mod site;
mod stored_options;
mod tokens;
mod tree;
pub mod twins;
mod walk;
mod warm;
mod wine;

pub use error::Error;
pub use idle_reading::{IdleProgress, IdleReport, IdleState};
pub use medium::Medium;
pub use membership::{Collection, Evidence, Host, Membership, Reporter, SiteOptions, SiteReport};
#[cfg(not(feature = "site"))]
pub use membership::{NO_SITES, join_site};
pub use preview::{Preview, are_alike};
pub use report::{DiscSummary, Left, Progress, Published, Usage, Warmed};
pub use shelved::{missing_pinned_bytes, shelved};
#[cfg(feature = "site")]
pub use site::join_site;
pub use tokens::{Call, OfferedData, Performer, TokenReport, Tokens};
pub use tree::{Details, Item, Place, Tree, find_folded};
pub use walk::{CRAWLED_ENTRY_LIMIT, Visit, find, go_on_if, is_final, stored, walk};
pub use wine::add_wine_files;
