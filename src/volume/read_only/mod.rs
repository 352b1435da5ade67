//! Media that do not change while they are shown: the numbers by which the kernel knows their
//! files, and its requests on them.

mod catalog;
mod changer;
mod listing;
mod numbering;
mod page;
mod presence;

pub use catalog::{Catalog, Found, Stale};
pub(super) use changer::Changer;
pub use page::{Page, PageEntry};
