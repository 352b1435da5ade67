//! Media that do not change while they are shown: their trees, and the numbers by which the kernel
//! knows their files.

mod catalog;
mod listing;
mod numbering;
mod page;
mod tree;
mod walk;
mod wine;

pub use catalog::{Catalog, Found, Stale};
pub use page::{Page, PageEntry};
pub(super) use tree::{Item, Place, Tree};
pub(super) use walk::{Visit, find, walk};
pub(super) use wine::add_wine_files;
