//! The way from background work and commands to whatever a mount shows at the moment.

use std::sync::Arc;

use super::following::Following;
use super::shown::Shown;
use crate::library::{Host, IdleState, Medium};
use crate::sys::wakeup::Wakeup;

/// The way to what is on show, and to why its files are not read in idle time, if that is so.
#[derive(Clone)]
pub(super) enum Current {
    Constant(Shown, Option<IdleState>),
    Followed(Arc<Following>),
}

/// The mount for its site.
pub(super) struct SiteHost {
    pub current: Current,
    pub idle: Arc<Wakeup>,
}

impl Current {
    pub fn get(&self) -> (Shown, Option<IdleState>) {
        match self {
            Self::Constant(shown, exemption) => (shown.clone(), *exemption),
            Self::Followed(following) => following.current(),
        }
    }
}

impl Host for SiteHost {
    fn medium(&self) -> Option<Arc<Medium>> {
        self.current.get().0.medium().ok()
    }

    fn disown(&self, medium: &Medium) {
        match self.current.get().0 {
            Shown::Directory(_, writable) => writable.drop_all_pages(),
            shown => shown.catalog().into_iter().for_each(|catalog| catalog.renumber()),
        }
        // Its listings and pins are to be restored.
        medium.crawl_again();
        self.idle.wake();
    }
}
