//! Open files: reading through the cache, and writing through to the source.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, OFlag, fallocate};

use super::Writable;
use super::change::Change;
use super::locating::Located;
use super::node::Node;
use super::validity::Touches;
use crate::cache::{Object, Region, Wait};
use crate::library::directory::{Version, position_for};
use crate::medium::{Reader, source_file};
use crate::sys::beneath::reopen;
use crate::sys::file::append;
use crate::sys::impersonate::Caller;
use crate::units::{Kind, NameKey, Span};
use crate::volume::NodeId;

/// How the kernel marks the open that starts a program, which needs no permission to read.
const FOR_EXECUTION: i32 = 0x20;
/// An open waits this long for a file's version to become trustworthy, rather than not cache it.
const SETTLING_PATIENCE: Duration = Duration::from_millis(25);

pub struct OpenFile {
    pub(super) volume: Arc<Writable>,
    pub(super) node: Arc<Node>,
    pub(super) file: Arc<File>,
    /// Stands in for the writer of mapped pages, whom the kernel does not name.
    pub opener: Caller,
    /// Since the last flush.
    was_written: AtomicBool,
    /// The epoch whose pages the kernel drops at this open.
    bad_pages: Option<u64>,
    /// The latest that the kernel had been told at this open.
    size_news: u64,
}

pub struct Opened {
    pub file: OpenFile,
    /// Whether the kernel's pages of the file still hold.
    pub keeps_pages: bool,
}

/// Reads a file for as long as it is open and its data goes by `key`.
struct OpenReader {
    volume: Arc<Writable>,
    node: Arc<Node>,
    file: Weak<File>,
    key: NameKey,
    size_bytes: u64,
}

/// The flags that the source needs. The kernel sees to appending, truncating and syncing.
pub(super) fn source_flags(flags: i32) -> OFlag {
    OFlag::from_bits_truncate(flags) & (OFlag::O_ACCMODE | OFlag::O_NOATIME)
}

impl Writable {
    pub fn open_file(
        self: &Arc<Self>,
        id: NodeId,
        flags: i32,
        caller: Caller,
    ) -> io::Result<Opened> {
        let Located { node, file: found, metadata, path } = self.locate_to_open(id, caller.pid)?;
        let open = || reopen(&found, source_flags(flags));
        let file = if flags & FOR_EXECUTION == 0 { caller.act(open) } else { open() }?;
        let file = self.attach(&node, file, flags, caller)?;
        let settles_in = Version::of(&self.root, &metadata).settles_in(SystemTime::now());
        if settles_in <= SETTLING_PATIENCE && !node.validity.lock().is_changed_here() {
            std::thread::sleep(settles_in);
        }
        let attributes = self.observe(&node, &file, true)?;
        if flags & libc::O_ACCMODE != libc::O_WRONLY {
            self.compare_with_source(&node, || file.try_clone());
        }
        if let Some(folder) = path.as_deref().and_then(Path::parent) {
            self.tree.stale.note_use(folder, Some(attributes.changed));
        }
        let file = self.adopt(node, file, caller);
        Ok(Opened { keeps_pages: file.bad_pages.is_none(), file })
    }

    fn locate_to_open(&self, id: NodeId, thread: u32) -> io::Result<Located> {
        let found_by_lookup = self.retries.take(thread, id);
        let located = match (self.locate(id), found_by_lookup) {
            (Err(error), Some(file)) if error.raw_os_error() == Some(libc::ESTALE) => Ok(Located {
                node: self.table.node(id)?,
                metadata: file.metadata()?,
                file,
                path: None,
            }),
            (located, _) => located,
        };
        match located {
            Ok(located) if located.node.kind == Kind::File => Ok(located),
            Err(error) if error.raw_os_error() != Some(libc::ESTALE) => Err(error),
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
        node.add_open_file(&file, flags & libc::O_ACCMODE != libc::O_RDONLY);
        let first = node.open_file().filter(|it| node.file.is_none() && !Arc::ptr_eq(it, &file));
        if let Some(first) = first.and_then(|first| first.metadata().ok())
            && first.ino() != file.metadata()?.ino()
        {
            self.retries.expect(opener.pid);
            return Err(Errno::ESTALE.into());
        }
        Ok(file)
    }

    pub(super) fn adopt(
        self: &Arc<Self>,
        node: Arc<Node>,
        file: Arc<File>,
        opener: Caller,
    ) -> OpenFile {
        let opener = Caller { deadline: None, ..opener };
        let size_news = node.size_news.deliver(|| {
            self.kernel.get().into_iter().for_each(|kernel| kernel.drop_attributes(node.id))
        });
        let bad_pages = node.validity.lock().bad_pages();
        OpenFile {
            size_news,
            bad_pages,
            volume: Arc::clone(self),
            node,
            file,
            opener,
            was_written: AtomicBool::new(false),
        }
    }
}

impl OpenFile {
    /// Short only at the end of the file.
    pub fn read(&self, offset: u64, length: usize, wait: Wait) -> io::Result<Bytes> {
        self.note_open_finished();
        if self.node.validity.lock().data().is_none() {
            wait.deadline()?;
            self.volume.observe(&self.node, &self.file, false)?;
        }
        let cached = self.object().ok_or(Errno::ESTALE.into()).and_then(|(object, size_bytes)| {
            let length = size_bytes.saturating_sub(offset).min(length as u64) as usize;
            self.volume.cache.read(
                &object,
                Region::whole(size_bytes),
                (offset, length),
                wait,
                &|_| {},
            )
        });
        match cached {
            // The file is changing under us, so this read goes past the cache.
            Err(error) if error.raw_os_error() == Some(libc::ESTALE) => {
                wait.deadline()?;
                let mut buffer = vec![0; length];
                let filled = source_file::read_fully(&self.file, &mut buffer, offset)?;
                self.volume.root.check()?;
                Ok(Bytes::from(buffer).slice(..filled))
            }
            result => result,
        }
    }

    /// Checks the file as an open does, and has the kernel drop what no longer holds.
    pub fn revalidate(&self) {
        let Self { volume, node, .. } = self;
        if volume.observe(node, &self.file, true).is_ok() {
            volume.compare_with_source(node, || reopen(&self.file, OFlag::O_RDONLY));
        }
        let bad_pages = node.validity.lock().bad_pages();
        if let Some((epoch, kernel)) = bad_pages.zip(volume.kernel.get()) {
            kernel.drop_pages(node.id);
            node.validity.lock().pages_dropped(epoch);
        }
    }

    /// A request through this file shows that the kernel has acted on what it was told at its open.
    fn note_open_finished(&self) {
        self.node.size_news.confirm(self.size_news);
        self.bad_pages.inspect(|epoch| self.node.validity.lock().pages_dropped(*epoch));
    }

    fn object(&self) -> Option<(Object, u64)> {
        let validity = self.node.validity.lock();
        let (key, size_bytes) = validity.data()?;
        let volume = Arc::clone(&self.volume);
        let reader = OpenReader {
            volume,
            node: Arc::clone(&self.node),
            file: Arc::downgrade(&self.file),
            key,
            size_bytes,
        };
        let origin = Some(self.volume.tree.origin(Arc::new(reader), position_for(key)));
        Some((self.volume.tree.object(key, origin), size_bytes))
    }

    /// Writes at `offset`, or at the end if there is none. The count is short if the source took only
    /// part.
    pub fn write(&self, offset: Option<u64>, data: &[u8], writer: Caller) -> io::Result<usize> {
        let mut change = self.begin(writer)?;
        self.was_written.store(true, Ordering::Relaxed);
        let result = writer.act(|| match offset {
            Some(offset) => self.file.write_at(data, offset),
            None => append(&self.file, data),
        });
        let offset = offset.unwrap_or(change.old_size);
        let written = change.outcome(Span::covering(offset, data.len() as u64), result)?;
        change.wrote(offset, &data[..written]);
        Ok(written)
    }

    pub fn allocate(&self, offset: u64, length: u64, mode: i32, caller: Caller) -> io::Result<()> {
        let mode = FallocateFlags::from_bits_retain(mode);
        let mut change = self.begin(caller)?;
        let result = caller.act(|| {
            Ok(fallocate(&*self.file, mode, offset as libc::off_t, length as libc::off_t)?)
        });
        if result.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::EOPNOTSUPP)) {
            return result;
        }
        change.outcome(Span::covering(offset, length), result)?;
        let keeps_data = mode.difference(FallocateFlags::FALLOC_FL_KEEP_SIZE).is_empty();
        let end = if mode.contains(FallocateFlags::FALLOC_FL_KEEP_SIZE) {
            0
        } else {
            offset.saturating_add(length)
        };
        change.voided(
            if keeps_data { Span::default() } else { Span::covering(offset, length) },
            change.old_size.max(end),
        );
        Ok(())
    }

    /// Called at each `close`, which is when a network source reports what it could not write.
    pub fn flush(&self, lock_owner: u64, wait: Wait) -> io::Result<()> {
        self.note_open_finished();
        if self.has_locks(lock_owner) || self.was_written.load(Ordering::Relaxed) {
            wait.deadline()?;
        }
        self.unlock_all(|locker| locker.owner == lock_owner);
        if !self.was_written.swap(false, Ordering::Relaxed) {
            return Ok(());
        }
        self.push_out(|| {
            Ok(nix::unistd::close(std::os::fd::OwnedFd::from(self.file.try_clone()?))?)
        })
    }

    pub fn sync(&self, only_data: bool) -> io::Result<()> {
        self.push_out(|| if only_data { self.file.sync_data() } else { self.file.sync_all() })
    }

    /// Runs a call that makes the source write what it holds back. A server stamps the file's time
    /// only then, so for a file of ours that counts as our change.
    fn push_out(&self, call: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        if self.volume.root.is_remote() && self.node.validity.lock().is_changed_here() {
            return self.begin(self.opener)?.outcome(Span::default(), call());
        }
        call().inspect_err(|_| {
            self.node.validity.lock().distrust_writes(&self.volume.cache, Span::default())
        })
    }

    fn begin(&self, caller: Caller) -> io::Result<Change<'_>> {
        self.volume
            .begin((&self.node, &self.file), Touches::Data, caller)?
            .ok_or_else(|| Errno::EINVAL.into())
    }
}

impl Drop for OpenFile {
    fn drop(&mut self) {
        self.unlock_all(|locker| {
            std::ptr::eq(locker.made_through.as_ptr(), Arc::as_ptr(&self.file))
        });
    }
}

impl Reader for OpenReader {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        let file = self.file.upgrade().ok_or(Errno::ESTALE)?;
        let data = self.volume.root.read_sectors(&file, self.size_bytes, span);
        self.volume.root.check()?;
        self.volume.observe(&self.node, &file, false)?;
        let is_current = self.node.validity.lock().data().is_some_and(|(key, _)| key == self.key);
        if is_current { data } else { Err(Errno::ESTALE.into()) }
    }
}
