//! This machine's pin on a medium of the site.

use std::fs;
use std::os::unix::ffi::OsStrExt;

use super::link::Link;
use super::member::Member;
use crate::library::Medium;
use crate::site::{Digest, Error};

impl Member {
    pub fn pin(&self, medium: &Medium, link: &Link) -> Result<(), Error> {
        let own = self.holder(medium);
        let holder = *link.state.lock().memory.pinned_as.get_or_insert(own);
        self.save_memory(medium, link);
        link.holding.set_pin(&holder.0, true)
    }

    /// The site's pin goes with the last one here.
    pub fn follow_unpin(&self, medium: &Medium, link: &Link) -> Result<(), Error> {
        let is_pinned = link.state.lock().memory.pinned_as.is_some();
        let disc = || medium.cache.disc(medium.identity().info.id);
        let has_nothing_pinned =
            || !medium.pins.rules().has_pins() && disc().is_some_and(|it| it.pinned_bytes == 0);
        if is_pinned && has_nothing_pinned() { self.unpin(link) } else { Ok(()) }
    }

    pub fn unpin(&self, link: &Link) -> Result<(), Error> {
        let holder = link.state.lock().memory.pinned_as;
        holder.map_or(Ok(()), |holder| link.holding.set_pin(&holder.0, false))?;
        link.state.lock().memory.pinned_as = None;
        Ok(())
    }

    /// It outlasts `forget` and a new cache file, so that pinning again takes over the old pin.
    fn holder(&self, medium: &Medium) -> Digest {
        let machine_id = fs::read("/etc/machine-id").unwrap_or_default();
        let cache = medium.cache.paths().first().and_then(|path| path.canonicalize().ok());
        Digest::of(&[
            &machine_id,
            self.site.machine.as_bytes(),
            cache.unwrap_or_default().as_os_str().as_bytes(),
            &medium.identity().info.fingerprint.0,
        ])
    }
}
