//! A file that a machine keeps open, and perhaps mapped, beside its twin in the plain directory.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use super::operation::{Edit, describe, describe_data};
use crate::mapping::Mapping;
use crate::pair::Source;
use crate::support::tree::read_range;
use crate::support::*;

pub struct Held {
    pub machine: usize,
    is_writable: bool,
    source: Source,
    file: File,
    twin: File,
    /// With how much of it may be used.
    mapping: Option<(Mapping, u64)>,
    most_links: u64,
    /// It has lost one name of several, and its tokens may go by that.
    is_astray: bool,
}

impl Held {
    /// `None` if there is no such file.
    pub fn open(
        (machine, source): (usize, Source),
        [path, twin]: [&Path; 2],
        (is_writable, is_mapped): (bool, bool),
    ) -> Option<Self> {
        let open = |path| File::options().read(true).write(is_writable).open(path);
        let twin = open(twin).ok()?;
        let (file, size) = (open(path).unwrap(), twin.metadata().unwrap().len());
        let mapping =
            (is_mapped && size > 0).then(|| (Mapping::new(path, is_writable).unwrap(), size));
        Some(Self {
            machine,
            is_writable,
            source,
            file,
            twin,
            mapping,
            most_links: 0,
            is_astray: false,
        })
    }

    pub fn is_at(&self, twin_path: &Path) -> bool {
        twin_path.symlink_metadata().is_ok_and(|it| it.ino() == self.twin.metadata().unwrap().ino())
    }

    /// After each change.
    pub fn follow(&mut self) {
        let metadata = self.twin.metadata().unwrap();
        // A fault beyond the last size that the kernel was told is `SIGBUS`, and never reaches us.
        self.mapping.iter_mut().for_each(|(_, size)| *size = metadata.len().min(*size));
        self.most_links = self.most_links.max(metadata.nlink());
        self.is_astray |= self.most_links > metadata.nlink().max(1);
    }

    fn is_removed(&self) -> bool {
        self.twin.metadata().unwrap().nlink() == 0
    }

    /// Whether the others are promised to see it.
    pub fn may_write(&self) -> bool {
        self.is_writable && !self.is_removed() && !self.is_astray
    }

    pub fn edit(&self, edit: Edit) {
        edit.apply(&self.twin).and_then(|()| edit.apply(&self.file)).unwrap();
    }

    fn mapped_bytes(&self) -> u64 {
        self.mapping.as_ref().map_or(0, |it| it.1)
    }

    /// False if nothing is mapped.
    pub fn store(&mut self, seed: u64) -> bool {
        let size = self.mapped_bytes();
        let Some((mapping, _)) = self.mapping.as_mut().filter(|_| size > 0) else { return false };
        let (offset, bytes) = (seed % size, contents(seed, (size - seed % size).min(6000)));
        mapping
            .write(offset, &bytes)
            .and_then(|()| self.twin.write_all_at(&bytes, offset))
            .unwrap();
        true
    }

    /// `first` chooses the call that comes first, and so gets no help from the others.
    pub fn check(&mut self, first: u64) {
        let (size, may_be_stale) =
            (self.mapped_bytes(), self.source == Source::Sshfs && self.is_removed());
        let compare = |look: &dyn Fn(&File) -> io::Result<String>| match look(&self.file) {
            Err(error) if may_be_stale && error.raw_os_error() == Some(libc::ESTALE) => {}
            seen => assert_eq!(seen.unwrap(), look(&self.twin).unwrap(), "through a descriptor"),
        };
        for call in first..first + 3 {
            match (call % 3, &mut self.mapping) {
                (0, _) => compare(&|file| Ok(describe(&file.metadata()?, self.source))),
                (1, _) => compare(&describe_data),
                (_, Some((mapping, _))) if !may_be_stale && !self.is_astray => {
                    let expected = read_range(&self.twin, 0, size).unwrap();
                    assert_bytes(&mapping.read(0, size).unwrap(), &expected, "through a mapping");
                }
                _ => {}
            }
        }
    }
}
