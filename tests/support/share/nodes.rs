//! The simulated share's inode numbers and open files. As on vfat and sshfs, a number belongs to a
//! name, and is drawn afresh for every mount.

use std::collections::HashMap;
use std::fs::{File, Metadata};
use std::hash::{BuildHasher, RandomState};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fuser::{Errno, FileHandle, INodeNo};

pub struct Open {
    pub node: INodeNo,
    pub file: Arc<File>,
    pub written: bool,
}

pub struct Nodes {
    paths: HashMap<INodeNo, PathBuf>,
    numbers: HashMap<PathBuf, INodeNo>,
    pub open: HashMap<FileHandle, Open>,
    last_number: u64,
}

impl Nodes {
    pub fn new(root: &Path) -> Self {
        Self {
            paths: HashMap::from([(INodeNo::ROOT, root.into())]),
            numbers: HashMap::new(),
            open: HashMap::new(),
            last_number: 2 + RandomState::new().hash_one(0) % (1 << 30),
        }
    }

    pub fn path(&self, node: INodeNo) -> Result<PathBuf, Errno> {
        self.paths.get(&node).cloned().ok_or(Errno::ENOENT)
    }

    pub fn number(&mut self, path: &Path) -> INodeNo {
        *self.numbers.entry(path.into()).or_insert_with(|| {
            self.last_number += 1;
            self.paths.insert(INodeNo(self.last_number), path.into());
            INodeNo(self.last_number)
        })
    }

    /// If the server has replaced a file that is open, the name gets a new number. Otherwise it
    /// would show the attributes of one file and the contents of the other.
    pub fn part_from_replaced(&mut self, path: &Path, named: &Metadata) {
        let open = self.numbers.get(path).and_then(|node| self.any_file(*node));
        if open.is_some_and(|file| file.metadata().is_ok_and(|open| open.ino() != named.ino())) {
            self.removed(path);
        }
    }

    pub fn renumber(&mut self) {
        self.numbers.clear();
    }

    pub fn removed(&mut self, path: &Path) {
        self.numbers.remove(path);
        self.paths.retain(|_, known| known != path);
    }

    pub fn renamed(&mut self, from: &Path, to: &Path) {
        self.removed(to);
        for (node, path) in &mut self.paths {
            let Ok(rest) = path.strip_prefix(from) else { continue };
            let moved: PathBuf = to.components().chain(rest.components()).collect();
            if self.numbers.get(path) == Some(node) {
                self.numbers.remove(path);
                self.numbers.insert(moved.clone(), *node);
            }
            *path = moved;
        }
    }

    pub fn opened(&mut self, node: INodeNo, file: File) -> FileHandle {
        self.last_number += 1;
        let handle = FileHandle(self.last_number);
        self.open.insert(handle, Open { node, file: Arc::new(file), written: false });
        handle
    }

    pub fn file(&self, handle: FileHandle) -> Result<Arc<File>, Errno> {
        self.open.get(&handle).map(|open| open.file.clone()).ok_or(Errno::EBADF)
    }

    /// Any open file of this node: the only way to one that has been unlinked.
    pub fn any_file(&self, node: INodeNo) -> Option<Arc<File>> {
        self.open.values().find(|open| open.node == node).map(|open| open.file.clone())
    }
}
