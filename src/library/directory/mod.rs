//! A directory as the source: what kind of filesystem it is on, which medium that is, the versions
//! of its files and its stored listings.

mod recognise;
mod root;
mod scan;
mod stored;
mod surroundings;
mod tree;
mod version;

pub use recognise::recognise;
pub use root::{Name, Root, names_in};
pub use tree::SourceTree;
pub use version::{Version, attributes_of};
