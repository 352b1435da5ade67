//! Attributes and symlink targets.

use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, readlinkat};
use nix::sys::stat::{FchmodatFlags, Mode, UtimensatFlags, fchmodat, utimensat};
use nix::sys::time::TimeSpec;
use nix::unistd::{Gid, Uid, fchownat, truncate};

use super::change::Change;
use super::coherent::{Intent, Way};
use super::locating::{Located, is_stale};
use super::node::Node;
use super::validity::Touches;
use super::{OpenFile, Writable};
use crate::cache::Wait;
use crate::library::directory::attributes_of;
use crate::sys::beneath::path_of;
use crate::sys::impersonate::Caller;
use crate::units::{Attributes, Kind, Sector, Span, Timestamp};
use crate::volume::NodeId;

/// After this long without an answer, an open file keeps the attributes that it had.
const PROBE_PATIENCE: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NewTime {
    Now,
    At(Timestamp),
}

#[derive(Clone, Copy, Debug, Default)]
pub struct NewAttributes {
    pub permissions: Option<u32>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub size: Option<u64>,
    pub accessed: Option<NewTime>,
    pub modified: Option<NewTime>,
}

/// A question to the source about a node. It is over when dropped, even if it was never put.
struct Probe(Arc<Node>);

impl Drop for Probe {
    fn drop(&mut self) {
        *self.0.probed_since.lock() = None;
    }
}

impl Writable {
    pub fn attributes(self: &Arc<Self>, id: NodeId, wait: Wait) -> io::Result<Attributes> {
        match &self.coherence {
            Some(coherence) => self.attributes_coherently(coherence, id, wait),
            None => wait.deadline().and_then(|_| self.attributes_on_source(id)),
        }
    }

    pub(super) fn attributes_on_source(self: &Arc<Self>, id: NodeId) -> io::Result<Attributes> {
        let node = self.table.node(id)?;
        // The kernel asks for an open file's attributes before it reads.
        if node.is_open() {
            let answer = self.probe(&node, |volume, node| {
                volume.observe(node, &*node.open_file()?, false).ok().as_ref().map(attributes_of)
            });
            return Ok(answer.unwrap_or_else(|| node.attributes()));
        }
        let inquiry = self.confirmations.inquire();
        let attributes = match self.locate(id) {
            Ok(Located { file, metadata, path, .. }) => {
                if let Some(path) = path.filter(|_| metadata.is_dir()) {
                    self.confirm_path(inquiry, &path, (&file, &metadata));
                }
                attributes_of(&metadata)
            }
            // The kernel asks before an open too, and repeats that only once. It is the open that
            // must fail, so that its repetition is expected.
            Err(error)
                if is_stale(&error)
                    && node.kind == Kind::File
                    && self.table.with(|graph| graph.may_be_named(id)) =>
            {
                return Ok(node.attributes());
            }
            Err(error) => return Err(error),
        };
        self.note_seen(&node, attributes);
        Ok(attributes)
    }

    /// Has the source asked about an open file, and goes on without an answer if need be: its cached
    /// data has to stay readable when the source hangs or is gone.
    pub(super) fn probe<T: Send + 'static>(
        self: &Arc<Self>,
        node: &Arc<Node>,
        ask: impl FnOnce(&Self, &Node) -> Option<T> + Send + 'static,
    ) -> Option<T> {
        let since = *node.probed_since.lock().get_or_insert_with(Instant::now);
        if since.elapsed() >= PROBE_PATIENCE {
            return None;
        }
        let (volume, probe) = (Arc::clone(self), Probe(Arc::clone(node)));
        let answer = self.probes.start(move || {
            let Probe(node) = &{ probe };
            ask(&volume, node)
        });
        answer.wait_until(Instant::now() + PROBE_PATIENCE).flatten()
    }

    /// `through` is the open file that the request came by, if any.
    pub fn set_attributes(
        &self,
        id: NodeId,
        new: NewAttributes,
        through: Option<&OpenFile>,
        caller: Caller,
    ) -> io::Result<Attributes> {
        let intent = match new {
            NewAttributes { modified: Some(NewTime::At(_)), .. } => Intent::SetTime(id),
            NewAttributes { size: None, modified: None, .. } => Intent::SetOtherAttributes(id),
            _ => Intent::Write(id, Way::Direct),
        };
        self.with_write_tokens(intent, caller, || {
            let (node, file) = match through {
                Some(open) => (Arc::clone(&open.node), open.file()?),
                None => self.locate_to_change(id)?,
            };
            let touches = match new {
                NewAttributes { size: Some(_), .. } => Touches::Data,
                NewAttributes { modified: Some(_), .. } => Touches::Times,
                _ => Touches::Metadata,
            };
            let mut change = self.begin_change((&node, &file), touches, caller)?;
            if let (Some(size), Some(change)) = (new.size, &mut change) {
                set_size(change, (&file, through.is_some()), size, caller)?;
            }
            caller.act(&file, || set_metadata(&file, new))?;
            drop(change);
            self.note_new_metadata(&node);
            if new.permissions.or(new.uid).or(new.gid).is_some() {
                self.void_confirmations_beneath(&node);
            }
            let attributes = attributes_of(&file.metadata()?);
            node.note_own_attributes(attributes);
            Ok(attributes)
        })
    }

    pub fn read_link(&self, id: NodeId, wait: Wait) -> io::Result<Vec<u8>> {
        self.known_link_target(id, wait, || Ok(readlinkat(&*self.locate(id)?.file, "")?.into_vec()))
    }

    pub(super) fn note_new_metadata(&self, node: &Node) {
        for path in self.table.paths(node.id) {
            self.note_own_change(&path);
            if node.kind == Kind::Directory {
                self.tree.stale.mark(&path);
            }
        }
    }
}

fn set_size(
    change: &mut Change,
    (file, is_open): (&File, bool),
    size: u64,
    caller: Caller,
) -> io::Result<()> {
    let length = libc::off_t::try_from(size).map_err(|_| Errno::EFBIG)?;
    let cut_off = Span::new(Sector::containing(size.min(change.old_size)), Span::ALL.end);
    let set = || if is_open { file.set_len(size) } else { Ok(truncate(&path_of(file), length)?) };
    change.outcome(cut_off, caller.write_to(file, set))?;
    change.voided(cut_off, size);
    Ok(())
}

fn set_metadata(file: &File, new: NewAttributes) -> io::Result<()> {
    if new.uid.is_some() || new.gid.is_some() {
        fchownat(
            file,
            "",
            new.uid.map(Uid::from_raw),
            new.gid.map(Gid::from_raw),
            AtFlags::AT_EMPTY_PATH,
        )?;
    }
    if let Some(permissions) = new.permissions {
        fchmodat(
            AT_FDCWD,
            &path_of(file),
            Mode::from_bits_truncate(permissions),
            FchmodatFlags::FollowSymlink,
        )?;
    }
    // Truncating has stamped the time already, and doing so by hand is for the owner only.
    let modified = new.modified.filter(|time| new.size.is_none() || *time != NewTime::Now);
    if new.accessed.is_some() || modified.is_some() {
        let [accessed, modified] = [new.accessed, modified].map(|time| match time {
            None => TimeSpec::UTIME_OMIT,
            Some(NewTime::Now) => TimeSpec::UTIME_NOW,
            Some(NewTime::At(time)) => TimeSpec::new(time.seconds as _, time.nanoseconds as _),
        });
        utimensat(AT_FDCWD, &path_of(file), &accessed, &modified, UtimensatFlags::FollowSymlink)?;
    }
    Ok(())
}
