//! What is known of the sectors that the medium has failed or refused to give.

use std::sync::Arc;

use super::Cache;
use crate::sys::wakeup::Wakeup;
use crate::units::{NameKey, Sector, Span};

impl Cache {
    /// The sectors of `span` that failed when last tried.
    pub fn bad_sectors(&self, key: NameKey, span: Span) -> Vec<Sector> {
        self.scratches.within(key, span)
    }

    /// Lets sectors that failed lately be tried again at once.
    pub fn retry_bad_sectors(&self) {
        self.scratches.retry_all();
    }

    /// Whether the drive withholds sectors that CSS protects, as far as is known.
    pub fn is_scrambled(&self) -> bool {
        self.scratches.is_scrambled()
    }

    pub fn forget_scrambled(&self) {
        self.scratches.forget_scrambled();
    }

    pub fn wake_on_recovery(&self, wakeup: Arc<Wakeup>) {
        let _ = self.scratches.on_recovery.set(wakeup);
    }
}
