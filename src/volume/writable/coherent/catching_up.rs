//! Bringing an open file up to date with what has been heard of it.
//!
//! A descriptor on NFS or a local disk follows its file. One on sshfs keeps what it has read ahead, and
//! goes by its path for all but its data. So there a file is opened again, under its new name if it has
//! moved. If it has lost its name it is an *orphan*, and serves only what is cached.

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use nix::errno::Errno;
use nix::fcntl::OFlag;

use super::super::Writable;
use super::super::descriptor::DescriptorState;
use super::super::locating::{is_absence, is_stale};
use super::super::node::{Finding, Node};
use super::known::LIFETIME;
use super::state::Coherence;
use super::tracked::{NameState, PendingNews, TrackedFile};
use crate::cache::Wait;
use crate::library::directory::{attributes_of, names_in};
use crate::medium::source_file::{bypass_page_cache, drop_pages, read_up_to};
use crate::sys::beneath::reopen;
use crate::units::{HashedPath, Scope, Span};
use crate::volume::NodeId;

/// An orphan up to this size is read whole, so that whoever opened it just before can finish.
const SALVAGE_LIMIT_BYTES: u64 = 1 << 20;

impl Writable {
    pub(super) fn catch_up_within(
        &self,
        coherence: &Coherence,
        scopes: &[Scope],
        is_trusted: bool,
        wait: Wait,
    ) -> io::Result<()> {
        for tracked in
            coherence.tracked.with_pending_news().iter().filter(|tracked| tracked.lies_in(scopes))
        {
            // A machine that is cut off may have lost the share too, and cached data must stay readable.
            if is_trusted || tracked.has_pending(|pending| pending.is_news) {
                wait.deadline()?;
                self.catch_up_with(coherence, tracked)?;
            }
        }
        Ok(())
    }

    fn catch_up_with(&self, coherence: &Coherence, tracked: &TrackedFile) -> io::Result<()> {
        let _catching_up = tracked.catching_up.lock();
        let (state, started) = (tracked.state.lock(), Instant::now());
        let Some(pending) = &state.pending_news.clone() else { return Ok(()) };
        let (changes, path) = (state.changes, state.path.clone());
        drop(state);
        let outcome = if tracked.is_open() {
            self.apply_pending_news(coherence, tracked, (&path, pending))
        } else {
            Ok(())
        };
        match outcome {
            Err(error) if is_absence(&error) || is_stale(&error) => {
                self.make_orphan(tracked, pending)
            }
            outcome => outcome?,
        }
        let offer = coherence.offers.lock().get(&path);
        self.note_checked(tracked, started);
        let mut state = tracked.state.lock();
        if state.changes == changes {
            state.pending_news = None;
            state.take_offer(offer);
        }
        coherence.path_epoch.fetch_add(1, Ordering::Release);
        Ok(())
    }

    fn apply_pending_news(
        &self,
        coherence: &Coherence,
        tracked: &TrackedFile,
        (hashed, pending): (&HashedPath, &PendingNews),
    ) -> io::Result<()> {
        let (node, goes_by_path) = (&tracked.node, self.root.is_fuse_share());
        if pending.is_replaced && goes_by_path {
            if !pending.has_new_data {
                self.salvage(tracked);
                // The client may have taken the old file's attributes for the name's.
                coherence.note_client_outdated();
            }
            return Err(Errno::ESTALE.into());
        }
        let mut found = None;
        if pending.former_path.is_some() && !pending.is_replaced && node.file.is_none() {
            let path = self.unhash(hashed)?;
            let (file, metadata) =
                self.reach_afresh(coherence, (hashed, &path))?.ok_or(Errno::ENOENT)?;
            // The file that it has replaced may have had the same version.
            let attributes = attributes_of(&metadata);
            self.drop_data_at(&path, &Finding { file: None, inode: metadata.ino(), attributes });
            found = Some((Arc::new(file), path));
        } else {
            self.open_deferred_by_name(node)?;
        }
        if pending.has_new_data {
            node.validity.lock().discard_as_changed(&self.cache);
        }
        if goes_by_path && pending.has_new_data && !pending.may_be_moved_or_replaced
            || found.is_some()
        {
            for file in tracked.files().iter().filter(|_| goes_by_path) {
                file.open_again(found.as_ref().map(|(found, _)| &**found))?;
            }
            found.iter().try_for_each(|(_, path)| self.name_again(tracked, path))?;
        }
        let file = node.open_file().ok_or(Errno::ESTALE)?;
        self.drop_client_pages(node);
        self.observe_by(node, || self.root.fresh_status(&file), true)?;
        if !pending.has_new_data {
            self.compare_with_source(node, || reopen(&file, OFlag::O_RDONLY));
        }
        // It may have been moved unheard, and its tokens would then go by the wrong path.
        if (pending.may_be_moved_or_replaced || !pending.is_news)
            && let Some(path) = self.table.path(node.id)
        {
            self.reach_afresh(coherence, (&HashedPath::of(&path), &path))?;
            if self.locate(node.id).is_err() {
                self.table.with(|graph| graph.unname_all(node.id));
            }
        }
        Ok(())
    }

    /// While a file is open for writing, an NFS client takes every change for its own. It would keep its
    /// pages, and write all of an old one back for the sake of a few new bytes.
    pub(super) fn drop_client_pages(&self, node: &Node) {
        node.open_file().filter(|_| self.root.is_remote()).inspect(|file| drop_pages(file));
    }

    /// The real path, by the names that the source lists.
    fn unhash(&self, hashed: &HashedPath) -> io::Result<PathBuf> {
        let mut path = PathBuf::new();
        for hash in &hashed.0 {
            let folder = self.root.locate(&path)?;
            self.root.fresh_status(&folder)?;
            let mut names = names_in(&folder, usize::MAX)?.into_iter().map(|it| it.name);
            path.push(names.find(|name| HashedPath::hash(name) == *hash).ok_or(Errno::ENOENT)?);
        }
        Ok(path)
    }

    /// Or a lookup would give the file a second node.
    fn name_again(&self, tracked: &TrackedFile, path: &Path) -> io::Result<()> {
        let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else { return Ok(()) };
        let (mut parent, mut held) = (NodeId::ROOT, Vec::new());
        for name in folder {
            held.push(self.lookup_on_source(parent, name, 0)?);
            parent = held.last().map_or(parent, |entered| entered.id());
        }
        self.table
            .with(|graph| graph.name(tracked.node.id, &(parent, name.to_owned()), Instant::now()));
        Ok(())
    }

    fn salvage(&self, tracked: &TrackedFile) {
        let data = tracked.node.validity.lock().data();
        let Some((key, size_bytes @ 1..=SALVAGE_LIMIT_BYTES)) = data else { return };
        let read = |file: Arc<File>| {
            bypass_page_cache(&file);
            read_up_to(&file, 0, size_bytes as usize)
                .ok()
                .filter(|it| it.len() as u64 == size_bytes)
        };
        if self.cache.peek(key, Span::covering(0, size_bytes)).is_none()
            && let Some(bytes) = tracked.node.open_files().into_iter().find_map(read)
        {
            tracked.node.validity.lock().detach_from_version(&self.cache);
            let key = tracked.node.validity.lock().data().map_or(key, |(key, _)| key);
            self.cache.write(&self.tree.object(key, None), size_bytes, 0, &bytes, false);
        }
    }

    /// The file has gone from the share.
    fn make_orphan(&self, tracked: &TrackedFile, pending: &PendingNews) {
        self.table.with(|graph| graph.unname_all(tracked.node.id));
        let has_lost_attributes = pending.has_new_attributes;
        tracked.state.lock().lose_name(NameState::Orphaned { has_lost_attributes });
        tracked.files().iter().for_each(|file| file.close_descriptors(DescriptorState::Orphaned));
        let mut validity = tracked.node.validity.lock();
        // Only then is it known that the data is all that the file ever held.
        if pending.is_replaced && !pending.has_new_data {
            validity.detach_from_version(&self.cache);
        } else {
            validity.discard(&self.cache);
        }
    }

    /// For a writer who bypasses us, or while there is no token server: asks the source about an open
    /// file if that is due. Cached data stays readable if it does not answer.
    pub(super) fn check_if_due(
        self: &Arc<Self>,
        tracked: &Arc<TrackedFile>,
        needs_time: bool,
        wait: Wait,
    ) -> io::Result<()> {
        let (state, started) = (tracked.state.lock(), Instant::now());
        // News of it goes by a name that we do not know.
        let has_unknown_name =
            state.name_state == NameState::Unnamed && tracked.node.attributes().links > 0;
        let is_due = has_unknown_name || state.checked_until.is_none_or(|until| started >= until);
        let is_orphan = matches!(state.name_state, NameState::Orphaned { .. });
        if is_orphan || !(is_due || needs_time && state.has_new_time) {
            return Ok(());
        }
        wait.deadline()?;
        let changes = state.changes;
        drop(state);
        let own = Arc::clone(tracked);
        self.probe(&tracked.node, move |volume, node| {
            let file = node.open_file()?;
            if is_due {
                volume.root.fresh_status(&file).ok()?;
            }
            volume.observe(node, &file, false).ok()?;
            if is_due {
                volume.note_checked(&own, started);
            }
            let mut state = own.state.lock();
            state.has_new_time &= state.changes != changes;
            Some(())
        });
        Ok(())
    }

    /// The source has said `when` what the node knows now.
    pub(super) fn note_checked(&self, tracked: &TrackedFile, when: Instant) {
        let paths = self.table.paths(tracked.node.id);
        let is_held = self.coherence.as_ref().is_some_and(|it| it.tokens.is_held());
        // A file that has lost its name unheard is not told of.
        let lifetime = if is_held && !paths.is_empty() { LIFETIME } else { self.revalidate };
        tracked.state.lock().checked_until = Some(when + lifetime.min(LIFETIME));
    }
}
