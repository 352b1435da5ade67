//! Descriptors that are older than another machine's change to their file, on a FUSE share.
//!
//! sshfs gives a descriptor the attributes of whatever has its name now, so a file that was replaced
//! looks like one that was rewritten. Both keep their node, and with it the kernel's pages. An older
//! descriptor may therefore lead to other bytes than the node's: it goes past the cache, and what it
//! leaves in those pages must reach no later opener.

use std::fs::File;
use std::io;
use std::sync::Arc;

use bytes::Bytes;
use nix::errno::Errno;
use nix::fcntl::OFlag;

use super::locating::is_absence;
use super::node::Node;
use super::{OpenFile, Writable};
use crate::medium::source_file::{bypass_page_cache, read_up_to};
use crate::sys::beneath::reopen;
use crate::sys::file::access_of;

/// How often two descriptors are compared while their bytes keep changing.
const COMPARISONS: usize = 4;

impl Writable {
    /// For a descriptor that was opened when the node had seen so many changes by others.
    pub(super) fn is_superseded(&self, node: &Node, outside_changes: u64) -> bool {
        node.validity.lock().outside_changes() != outside_changes && self.root.is_fuse_share()
    }

    /// The share's own pages are common to all descriptors too, and an older one may be filling them.
    pub(super) fn keep_from_older_descriptors(&self, node: &Node, new: &File) {
        if self.is_superseded(node, 0) && node.open_files().len() > 1 {
            bypass_page_cache(new);
        }
    }
}

impl OpenFile {
    /// `ESTALE` if a later opener would be misled by these bytes.
    pub(super) fn read_superseded(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        let own = &self.file()?;
        // First, so that an opener who is not seen below drops them.
        self.node.validity.lock().pages.spoil();
        // With tokens nothing old may be shown, and only a new descriptor has read nothing ahead.
        let latest = match self.volume.is_coherent() {
            true => match reopen(own, OFlag::O_RDONLY) {
                // It has left its path unheard, so no mount is known to have written it since.
                Err(error) if is_absence(&error) => None,
                new => Some(Arc::new(new.map_err(|_| Errno::ESTALE)?)),
            },
            false => self.node.open_files().into_iter().rfind(|file| is_readable(file)),
        };
        let read = |file: &File| {
            bypass_page_cache(file);
            read_up_to(file, offset, length)
        };
        let data = match latest.filter(|latest| !Arc::ptr_eq(latest, own)) {
            Some(latest) => agreed(|| Ok((read(own)?, read(&latest)?))),
            None => read(own),
        }?;
        // The kernel takes a short answer for the end of the file.
        if data.len() < length {
            self.node.size_news.note_change();
        }
        Ok(data)
    }
}

fn is_readable(file: &File) -> bool {
    access_of(file).is_ok_and(|access| access != OFlag::O_WRONLY)
}

/// What an older and a later descriptor give. A difference that stays shows two files; any other
/// comes from a write between the reads, and the later one's bytes are then as good as any.
fn agreed(mut read_both: impl FnMut() -> io::Result<(Bytes, Bytes)>) -> io::Result<Bytes> {
    let mut pair = read_both()?;
    for _ in 1..COMPARISONS {
        if pair.0 == pair.1 {
            break;
        }
        if std::mem::replace(&mut pair, read_both()?) == pair {
            return Err(Errno::ESTALE.into());
        }
    }
    Ok(pair.1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_difference_that_stays_shows_two_files() {
        let outcome = |pairs: &[(&'static str, &'static str)]| {
            let mut pairs = pairs.iter().map(|&(older, later)| (older.into(), later.into()));
            agreed(|| Ok(pairs.next().unwrap())).ok()
        };
        assert_eq!(outcome(&[("a", "a")]), Some("a".into()));
        assert_eq!(outcome(&[("a", "b"), ("b", "b")]), Some("b".into()));
        assert_eq!(outcome(&[("a", "b"), ("c", "d"), ("e", "f"), ("g", "h")]), Some("h".into()));
        assert_eq!(outcome(&[("a", "b"), ("a", "b")]), None);
    }
}
