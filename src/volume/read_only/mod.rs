//! Media that do not change while they are shown: the numbers by which the kernel knows their
//! files, and its requests on them.

mod allotment;
mod catalog;
mod changer;
mod confirmation;
mod export;
mod fixed_directory;
mod listing;
mod numbering;
mod page;
mod presence;
mod ranges;
mod recognition;
mod requests;
mod stale;
mod tray_watcher;

pub use catalog::Catalog;
pub(super) use changer::Changer;
pub(super) use confirmation::UNCONFIRMED;
pub(super) use fixed_directory::FixedDirectory;
pub use page::{Page, PageEntry};
pub use requests::Found;
pub use stale::Stale;
pub(super) use tray_watcher::watch_tray;
