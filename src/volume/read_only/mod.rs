//! Media that do not change while they are shown: the numbers by which the kernel knows their
//! files, and its requests on them.

mod catalog;
mod listing;
mod numbering;
mod page;

pub use catalog::{Catalog, Found, Stale};
pub use page::{Page, PageEntry};
