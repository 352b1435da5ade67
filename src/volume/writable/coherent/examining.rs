//! Asking the source about a path, past what the share's client remembers of it.

use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io;
use std::path::Path;
use std::time::Instant;

use super::super::Writable;
use super::super::locating::if_present;
use super::super::node::Finding;
use super::known::Answers;
use super::state::Coherence;
use crate::cache::Wait;
use crate::library::directory::Version;
use crate::units::{HashedPath, Kind, Span};

/// A client gives these names to files that are removed while they are open, and later takes them away
/// by itself.
const HIDDEN_PREFIXES: [&[u8]; 2] = [b".fuse_hidden", b".nfs"];

pub(super) fn is_hidden(name: &OsStr) -> bool {
    HIDDEN_PREFIXES.iter().any(|prefix| name.as_encoded_bytes().starts_with(prefix))
}

impl Writable {
    /// What is known of a path, and since when. Afterwards the client is up to date on it.
    pub(super) fn examine(
        &self,
        coherence: &Coherence,
        place @ (hashed, path): (&HashedPath, &Path),
        wait: Wait,
    ) -> io::Result<(Answers, Instant)> {
        if let Some(known) = coherence.known.lock().answers(place) {
            return Ok(known);
        }
        wait.deadline()?;
        let (inquiry, since) = (coherence.known.lock().inquire(), Instant::now());
        let reached = self.reach_afresh(coherence, place)?;
        let found = reached.map(|(file, metadata)| Finding::of(&self.root, &file, &metadata));
        if let Some(found) =
            found.filter(|it| it.file.is_none() && it.attributes.kind == Kind::File)
        {
            // Nobody may open it before its data has gone.
            let _applying_news = coherence.applying_news.lock();
            if coherence.backdated.lock().take_mark(hashed) {
                self.drop_data_at(path, &found);
            }
        }
        let answers = Answers { found, ..Answers::default() };
        // A change through another name would go unnoticed.
        if !found.is_some_and(|it| it.has_other_names()) && !path.file_name().is_some_and(is_hidden)
        {
            coherence.known.lock().note(inquiry, place, Some(answers.clone()));
        }
        Ok((answers, since))
    }

    /// Drops what is cached under the version that was `found` at `path`, where files go by their paths.
    pub(super) fn drop_data_at(&self, path: &Path, found: &Finding) {
        let key =
            Version::new(&self.root, found.attributes, None).key(self.medium.identity(), path);
        self.cache.withdraw(key, Span::ALL);
        self.tree.stale.note_change(path);
    }

    /// `None` if there is nothing at the path. An NFS client trusts a name for as long as it trusts its
    /// folder's attributes, so the folders on the way come first.
    pub(super) fn reach_afresh(
        &self,
        coherence: &Coherence,
        (hashed, path): (&HashedPath, &Path),
    ) -> io::Result<Option<(File, Metadata)>> {
        let is_current = |place: (&HashedPath, &Path)| {
            !coherence.may_client_be_outdated() || coherence.known.lock().is_client_current(place)
        };
        let mut folders = Vec::from_iter(path.ancestors().skip(1));
        folders.reverse();
        for (hashed, folder) in hashed.ancestors().zip(folders).filter(|_| !self.root.is_sshfs()) {
            if !is_current((&hashed, folder)) {
                let inquiry = coherence.known.lock().inquire();
                if self.reach_by_force(folder)?.is_none() {
                    return Ok(None);
                }
                coherence.known.lock().note(inquiry, (&hashed, folder), None);
            }
        }
        let reached =
            if is_current((hashed, path)) { self.reach(path) } else { self.reach_by_force(path) }?;
        if reached.is_none() {
            self.root.check()?;
        }
        Ok(reached)
    }

    fn reach_by_force(&self, path: &Path) -> io::Result<Option<(File, Metadata)>> {
        let attempt = || {
            let file = self.root.locate(path)?;
            self.root.fresh_status(&file).map(|metadata| (file, metadata))
        };
        // The client drops a name once it has found that it leads to another file or another kind.
        let is_worth_repeating =
            |error: &io::Error| matches!(error.raw_os_error(), Some(libc::EIO | libc::ESTALE));
        if_present(match attempt() {
            Err(error) if is_worth_repeating(&error) => attempt(),
            result => result,
        })
    }
}
