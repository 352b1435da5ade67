//! A simulated cache disk: a FUSE filesystem of one folder, in memory, which keeps a journal. So the
//! files are made, locked, resized and renamed as on any disk, also by the real program.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;
use fuser::{
    BackgroundSession, Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation,
    INodeNo, LockOwner, MountOption, OpenFlags, Owner, RenameFlags, ReplyAttr, ReplyCreate,
    ReplyData, ReplyEmpty, ReplyEntry, ReplyOpen, ReplyStatfs, ReplyWrite, Request, WriteFlags,
};
use nix::unistd::{getegid, geteuid};
use parking_lot::Mutex;

use super::journal::{Event, Folder, Inode, Journal};
use crate::support::Scratch;
use crate::support::drive::mount_fuse;

const UNCACHED: &Duration = &Duration::ZERO;

pub struct SimulatedDisk {
    point: PathBuf,
    state: Arc<Mutex<State>>,
    _session: BackgroundSession,
}

#[derive(Default)]
struct State {
    folder: Folder,
    journal: Journal,
    files_made: u64,
}

impl SimulatedDisk {
    pub fn new(scratch: &Scratch) -> Self {
        let (point, state) = (scratch.directory("disk"), Arc::<Mutex<State>>::default());
        let _session = mount_fuse(Recorder(Arc::clone(&state)), &point, MountOption::RW, 1);
        Self { point, state, _session }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.point.join(name)
    }

    /// How many events there have been since the power came on.
    pub fn now(&self) -> usize {
        self.state.lock().journal.events.len()
    }

    pub fn journal(&self) -> Journal {
        self.state.lock().journal.clone()
    }

    /// Starts again with what a cut has left. Descriptors from before lead nowhere.
    pub fn power_on(&self, left: &Folder) {
        let (mut state, mut folder) = (self.state.lock(), Folder::default());
        for (name, former) in &left.names {
            let file = state.new_inode();
            folder.names.insert(name.clone(), file);
            folder.files.insert(file, left.files[former].clone());
        }
        state.journal = Journal { start: folder.clone(), events: Vec::new() };
        state.folder = folder;
    }
}

impl State {
    fn new_inode(&mut self) -> Inode {
        self.files_made += 1;
        INodeNo::ROOT.0 + self.files_made
    }

    fn record(&mut self, event: Event) {
        self.folder.apply(&event);
        self.journal.events.push(event);
    }

    /// `None` for a file from before the last cut.
    fn attributes(&self, ino: INodeNo) -> Option<FileAttr> {
        let (kind, perm, size) = match ino {
            INodeNo::ROOT => (FileType::Directory, 0o700, 0),
            _ => (FileType::RegularFile, 0o600, self.folder.files.get(&ino.0)?.length() as u64),
        };
        Some(FileAttr {
            ino,
            size,
            blocks: size.div_ceil(512),
            atime: UNIX_EPOCH,
            mtime: UNIX_EPOCH,
            ctime: UNIX_EPOCH,
            crtime: UNIX_EPOCH,
            kind,
            perm,
            nlink: 1,
            uid: geteuid().as_raw(),
            gid: getegid().as_raw(),
            rdev: 0,
            blksize: 4096,
            flags: 0,
        })
    }
}

struct Recorder(Arc<Mutex<State>>);

impl Recorder {
    /// False for a file from before the last cut.
    fn record_for(&self, ino: INodeNo, event: Event) -> bool {
        let mut state = self.0.lock();
        state.attributes(ino).inspect(|_| state.record(event)).is_some()
    }

    fn record_and_answer(&self, ino: INodeNo, event: Event, reply: ReplyEmpty) {
        if self.record_for(ino, event) { reply.ok() } else { reply.error(Errno::EIO) }
    }

    fn send_attributes(&self, ino: INodeNo, reply: ReplyAttr) {
        match self.0.lock().attributes(ino) {
            Some(attributes) => reply.attr(UNCACHED, &attributes),
            None => reply.error(Errno::EIO),
        }
    }
}

impl Filesystem for Recorder {
    fn lookup(&self, _: &Request, _: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let state = self.0.lock();
        match state.folder.names.get(name).and_then(|file| state.attributes(INodeNo(*file))) {
            Some(attributes) => reply.entry(UNCACHED, &attributes, Generation(0)),
            None => reply.error(Errno::ENOENT),
        }
    }

    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        self.send_attributes(ino, reply);
    }

    /// Changes nothing: the store only cuts files that are empty or wrecked.
    fn setattr(
        &self,
        _: &Request,
        ino: INodeNo,
        _: Option<u32>,
        _: Option<u32>,
        _: Option<u32>,
        _: Option<u64>,
        _: Option<fuser::TimeOrNow>,
        _: Option<fuser::TimeOrNow>,
        _: Option<std::time::SystemTime>,
        _: Option<FileHandle>,
        _: Option<std::time::SystemTime>,
        _: Option<std::time::SystemTime>,
        _: Option<std::time::SystemTime>,
        _: Option<fuser::BsdFileFlags>,
        _: bool,
        reply: ReplyAttr,
    ) {
        self.send_attributes(ino, reply);
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        reply.statfs(1 << 20, 1 << 20, 1 << 20, 0, 0, 4096, 255, 4096);
    }

    fn create(
        &self,
        _: &Request,
        _: INodeNo,
        name: &OsStr,
        _: u32,
        _: u32,
        _: i32,
        _: bool,
        _: Owner,
        reply: ReplyCreate,
    ) {
        let mut state = self.0.lock();
        let file = state.new_inode();
        state.record(Event::Create { name: name.into(), file });
        let (attributes, flags) = (state.attributes(INodeNo(file)), FopenFlags::FOPEN_DIRECT_IO);
        reply.created(UNCACHED, &attributes.unwrap(), Generation(0), FileHandle(0), flags);
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        reply.opened(FileHandle(0), FopenFlags::FOPEN_DIRECT_IO);
    }

    fn read(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        match self.0.lock().folder.files.get(&ino.0) {
            Some(image) => reply.data(&image.read(offset as usize, size as usize)),
            None => reply.error(Errno::EIO),
        }
    }

    fn write(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        data: &[u8],
        _: WriteFlags,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        let (offset, length, data) = (offset as usize, data.len(), Bytes::copy_from_slice(data));
        match self.record_for(ino, Event::Write { file: ino.0, offset, data }) {
            true => reply.written(length as u32),
            false => reply.error(Errno::EIO),
        }
    }

    fn fallocate(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        length: u64,
        _: i32,
        reply: ReplyEmpty,
    ) {
        let length = (offset + length) as usize;
        self.record_and_answer(ino, Event::Allocate { file: ino.0, length }, reply);
    }

    fn fsync(&self, _: &Request, ino: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.record_and_answer(ino, Event::Sync { file: ino.0 }, reply);
    }

    fn fsyncdir(&self, _: &Request, ino: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.record_and_answer(ino, Event::SyncFolder, reply);
    }

    fn unlink(&self, _: &Request, folder: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.record_and_answer(folder, Event::Remove { name: name.into() }, reply);
    }

    fn rename(
        &self,
        _: &Request,
        folder: INodeNo,
        from: &OsStr,
        _: INodeNo,
        to: &OsStr,
        _: RenameFlags,
        _: Option<Owner>,
        reply: ReplyEmpty,
    ) {
        self.record_and_answer(folder, Event::Rename { from: from.into(), to: to.into() }, reply);
    }
}
