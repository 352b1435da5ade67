//! Opening a file, and how little the source has to be asked for that.
//!
//! | To read a file that is cached whole | The source is asked for |
//! | --- | --- |
//! | that was confirmed within `--trust`, or lately and under a token | nothing |
//! | on NFS or SMB | its attributes, past the client's cache |
//! | that `look_ahead` has just opened | the same |
//! | otherwise | an open |
//!
//! On a FUSE share only an open will do: sshfs answers all else from a cache of its own, and shows
//! neither ACLs nor change times. On a local disk an open costs no more than the attributes.

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use nix::errno::Errno;
use nix::fcntl::OFlag;

use super::coherent::Assurance;
use super::descriptor::Access;
use super::locating::{Located, is_stale};
use super::node::{Finding, Node, is_same_state};
use super::validity::Answer;
use super::{OpenFile, Writable};
use crate::cache::Wait;
use crate::library::directory::{Version, attributes_of};
use crate::sys::beneath::reopen;
use crate::sys::impersonate::Caller;
use crate::units::Kind;
use crate::volume::NodeId;

/// How the kernel marks the open that starts a program, which needs no permission to read.
const FOR_EXECUTION: i32 = 0x20;
/// An open waits this long for a file's version to become trustworthy, rather than not cache it.
const SETTLING_PATIENCE: Duration = Duration::from_millis(25);

pub struct Opened {
    pub file: Arc<OpenFile>,
    /// Whether the kernel's pages of the file still hold.
    pub keeps_pages: bool,
}

fn is_read_only(flags: i32) -> bool {
    flags & libc::O_ACCMODE == libc::O_RDONLY
}

impl Writable {
    /// The flags that the source needs. The kernel sees to truncating and syncing, and each write says
    /// whether it appends, which is enough [except on a FUSE share](super::appending).
    pub(super) fn source_flags(&self, flags: i32) -> OFlag {
        let appending = if self.root.is_fuse_share() { OFlag::O_APPEND } else { OFlag::empty() };
        OFlag::from_bits_truncate(flags) & (OFlag::O_ACCMODE | OFlag::O_NOATIME | appending)
    }

    pub fn open_file(
        self: &Arc<Self>,
        id: NodeId,
        flags: i32,
        caller: Caller,
        wait: Wait,
    ) -> io::Result<Opened> {
        let open = |assurance| self.open_node((id, flags), assurance, caller, wait);
        let file = match &self.coherence {
            Some(coherence) => {
                self.open_coherently(coherence, (id, caller, wait), is_read_only(flags), open)
            }
            None => open(Assurance::default()),
        }?;
        Ok(Opened { keeps_pages: file.keeps_pages(), file })
    }

    fn open_node(
        self: &Arc<Self>,
        (id, flags): (NodeId, i32),
        Assurance { vouched, is_just_asked }: Assurance,
        caller: Caller,
        wait: Wait,
    ) -> io::Result<Arc<OpenFile>> {
        let (node, access) = match self.open_from_cache((id, flags), vouched, caller, wait) {
            Some(opened) => opened,
            None => {
                wait.deadline()?;
                self.open_on_source((id, flags), is_just_asked, caller).inspect_err(|_| {
                    self.table.paths(id).iter().for_each(|path| self.confirmations.void(path))
                })?
            }
        };
        Ok(self.new_open_file(node, access, caller))
    }

    fn open_from_cache(
        self: &Arc<Self>,
        (id, flags): (NodeId, i32),
        vouched: Option<(Version, u64)>,
        caller: Caller,
        wait: Wait,
    ) -> Option<(Arc<Node>, Access)> {
        let may_wait = wait != Wait::Never;
        let may_ask = may_wait && self.root.is_remote();
        // The source may refuse another user what it has allowed us.
        if !is_read_only(flags)
            || !self.is_trusting && !may_ask && vouched.is_none()
            || !caller.is_daemon()
        {
            return None;
        }
        let _paths = self.table.try_lock_paths(id)?;
        let node = self.table.with(|graph| graph.usable_node(id));
        let node = node.filter(|node| may_wait || vouched.is_some() || !node.size_news.is_due())?;
        let path = self.table.path(id).filter(|_| node.kind == Kind::File)?;
        let question = node.validity.lock().ask();
        let trusted = self.trusted(&node).filter(|_| caller.is_owner());
        let (version, inode) = match trusted {
            Some(it) => {
                // If it was confirmed by being opened ahead, that has paid.
                self.take_opened_ahead(&path);
                (Finding::from(it).version(&self.root), it.inode)
            }
            None => {
                vouched.or_else(|| may_ask.then(|| self.version_without_open(&node, &path))?)?
            }
        };
        let answer = Answer { question, version, inode };
        let access = self.defer(&node, &path, answer, trusted.is_none())?;
        self.retries.take(caller.pid, id);
        Some((node, access))
    }

    /// With its inode number. `None` if that would not be as good as an open.
    fn version_without_open(self: &Arc<Self>, node: &Node, path: &Path) -> Option<(Version, u64)> {
        let opened_ahead = self.take_opened_ahead(path);
        // Data that is cached shows that this version may be read, since permissions move its time.
        let is_enough = || {
            // Where inode numbers last, a node nearly always bears its file's.
            let (attributes, inode) = (node.attributes(), node.file.map(|_| node.id.0));
            self.root.has_telling_attributes()
                && attributes.size > 0
                && self.tree.is_cached(Version::new(&self.root, attributes, inode), path)
        };
        if opened_ahead.is_none() && !is_enough() {
            return None;
        }
        let inquiry = self.confirmations.inquire();
        let found = self.locate_locked(node.id).ok()?.file;
        let metadata = self.root.fresh_status(&found).ok()?;
        let (attributes, version) = (attributes_of(&metadata), Version::of(&self.root, &metadata));
        let is_sure = is_same_state(attributes, node.attributes())
            && opened_ahead.is_none_or(|ahead| is_same_state(ahead, attributes))
            && version.is_settled();
        if is_sure && opened_ahead.is_none() && self.tree.is_cached(version, path) {
            self.confirm_path(inquiry, path, (&found, &metadata));
        }
        self.tree.stale.note_use(path.parent()?, Some(attributes.changed));
        is_sure.then(|| (version, metadata.ino()))
    }

    fn defer(
        &self,
        node: &Arc<Node>,
        path: &Path,
        answer @ Answer { version, .. }: Answer,
        is_fresh: bool,
    ) -> Option<Access> {
        if !self.tree.is_cached(version, path) {
            return None;
        }
        let mut validity = node.validity.lock();
        validity.assume_settled(answer, version.key(self.medium.identity(), path)).then_some(())?;
        let held = (!is_fresh || node.file.is_none()).then_some(version);
        // Another reader's descriptor may lead to a later version than an old answer names.
        let deferred = node.defer(held, is_fresh && validity.outside_changes() == 0)?;
        drop(validity);
        self.open_later(node, &deferred);
        Some(Access::Deferred(deferred))
    }

    fn open_on_source(
        self: &Arc<Self>,
        (id, flags): (NodeId, i32),
        is_just_asked: bool,
        caller: Caller,
    ) -> io::Result<(Arc<Node>, Access)> {
        let inquiry = self.confirmations.inquire();
        let Located { node, file: found, metadata, path } = self.locate_to_open(id, caller.pid)?;
        self.confirm_permissions(&node, &metadata, caller)?;
        let reads_as_daemon = is_read_only(flags) && caller.is_daemon();
        if let Some(path) = path.as_ref().filter(|_| reads_as_daemon) {
            self.look_ahead_from(path, metadata.len());
        }
        let (open, started) = (|| reopen(&found, self.source_flags(flags)), Instant::now());
        let is_ours = reads_as_daemon || flags & FOR_EXECUTION != 0;
        let file = if is_ours { open() } else { caller.act(&found, open) }?;
        self.look_ahead.note_open_time(started.elapsed());
        let file = self.attach(&node, file, flags, caller)?;
        let settles_in = Version::of(&self.root, &metadata).settles_in(SystemTime::now());
        if settles_in <= SETTLING_PATIENCE && !node.validity.lock().is_changed_here() {
            std::thread::sleep(settles_in);
        }
        let ask =
            || if is_just_asked { file.metadata() } else { self.root.status_after_open(&file) };
        let observed =
            self.end_deferral(&node, &found).and_then(|()| self.observe_by(&node, ask, true));
        let metadata = observed.inspect_err(|error| {
            if is_stale(error) {
                self.retries.expect(caller.pid);
            }
        })?;
        if flags & libc::O_ACCMODE != libc::O_WRONLY {
            self.compare_with_source(&node, || file.try_clone());
            self.keep_from_older_descriptors(&node, &file);
        }
        if let Some(path) = &path {
            let changed = attributes_of(&metadata).changed;
            path.parent().inspect(|folder| self.tree.stale.note_use(folder, Some(changed)));
            if reads_as_daemon
                && node.validity.lock().is_settled_at(Version::of(&self.root, &metadata))
            {
                self.confirm_path(inquiry, path, (&file, &metadata));
            }
        }
        Ok((node, Access::Opened(file)))
    }

    fn locate_to_open(&self, id: NodeId, thread: u32) -> io::Result<Located> {
        let found_by_lookup = self.retries.take(thread, id);
        let located = match (self.locate(id), found_by_lookup) {
            (Err(error), Some(file)) if is_stale(&error) => Ok(Located {
                node: self.table.node(id)?,
                metadata: file.metadata()?,
                file,
                path: None,
            }),
            (located, _) => located,
        };
        match located {
            Ok(located) if located.node.kind == Kind::File => Ok(located),
            Err(error) if !is_stale(&error) => Err(error),
            _ => {
                self.retries.expect(thread);
                Err(Errno::ESTALE.into())
            }
        }
    }

    /// Makes `file` the node's. A node that goes by its name is the file that was opened first, and
    /// another may have taken the name before that was known.
    pub(super) fn attach(
        &self,
        node: &Node,
        file: File,
        flags: i32,
        opener: Caller,
    ) -> io::Result<Arc<File>> {
        let file = Arc::new(file);
        node.add_open_file(&file, !is_read_only(flags));
        let first = node.open_file().filter(|it| node.file.is_none() && !Arc::ptr_eq(it, &file));
        if let Some(first) = first.and_then(|first| first.metadata().ok())
            && first.ino() != file.metadata()?.ino()
        {
            self.retries.expect(opener.pid);
            return Err(Errno::ESTALE.into());
        }
        Ok(file)
    }
}
