//! A directory as the source: what kind of filesystem it is on, which medium that is, the versions
//! of its files and its stored listings.

mod fixed;
mod recognise;
mod root;
mod scan;
mod stored;
mod surroundings;
mod tree;
mod version;

pub(super) use fixed::FixedVolume;
pub(super) use recognise::recognise;
pub(super) use root::{Name, Root, names_in};
pub(super) use tree::SourceTree;
pub(super) use version::{Version, attributes_of};
