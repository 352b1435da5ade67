//! A real file or partition.
//!
//! Writes are buffered, so that they outlive the process at once. Reads of older data bypass the
//! page cache, so that the same bytes are not held there twice.

use std::fs::{self, File, Metadata, TryLockError};
use std::io::{self, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, PosixFadviseAdvice, fallocate, posix_fadvise};
use parking_lot::Mutex;

use super::{Access, Disk};
use crate::sys::file::{forbid_copy_on_write, is_same_file};
use crate::sys::storage::read_aligned;

pub struct FileDisk {
    path: PathBuf,
    file: File,
    /// Absent where the filesystem has no `O_DIRECT`.
    direct: Option<File>,
    /// Keeps `mount` and `mkfs` off a partition.
    claim: Mutex<Option<File>>,
    metadata: Metadata,
}

/// Opens a file a second time, and fails if its name now means another.
fn reopen(path: &Path, first: &Metadata, flags: i32) -> io::Result<File> {
    let file = File::options().read(true).custom_flags(flags | libc::O_NONBLOCK).open(path)?;
    if is_same_file(&file.metadata()?, first) {
        Ok(file)
    } else {
        Err(io::Error::other("it was replaced while being opened"))
    }
}

/// A length of 0 reaches to the end. Advice that is not taken costs only speed.
fn advise(file: &File, offset: u64, length: usize, advice: PosixFadviseAdvice) {
    let _ = posix_fadvise(file, offset as libc::off_t, length as libc::off_t, advice);
}

impl FileDisk {
    pub fn new(path: &Path, file: File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        let holds_bytes = metadata.is_file() || metadata.file_type().is_block_device();
        let direct = holds_bytes.then(|| reopen(path, &metadata, libc::O_DIRECT).ok()).flatten();
        advise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_RANDOM);
        Ok(Self { path: path.into(), file, direct, claim: Mutex::new(None), metadata })
    }

    /// As it was when the file was opened.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    /// False if another process has the lock.
    pub fn try_lock(&self) -> io::Result<bool> {
        match self.file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Ok(false),
            Err(TryLockError::Error(error)) => return Err(error),
        }
        if self.is_partition() {
            *self.claim.lock() = Some(reopen(&self.path, &self.metadata, libc::O_EXCL)?);
        }
        Ok(true)
    }

    /// Makes an empty file private and contiguous, as far as its filesystem knows of either.
    pub fn prepare_empty(&self) {
        let _ = nix::sys::stat::fchmod(&self.file, super::path::PRIVATE_FILE);
        let _ = forbid_copy_on_write(&self.file);
    }

    pub fn free_bytes(&self) -> io::Result<u64> {
        let filesystem = nix::sys::statvfs::fstatvfs(&self.file)?;
        let bytes =
            u128::from(filesystem.blocks_available()) * u128::from(filesystem.fragment_size());
        Ok(u64::try_from(bytes).unwrap_or(u64::MAX))
    }

    pub fn truncate(&self) -> io::Result<()> {
        self.file.set_len(0)
    }
}

impl Disk for FileDisk {
    fn read(&self, offset: u64, length: usize, access: Access) -> io::Result<Bytes> {
        if let (Access::Direct, Some(direct)) = (access, &self.direct) {
            match read_aligned(direct, offset, length..=length) {
                // Some filesystems accept the flag and refuse the read.
                Err(error) if error.raw_os_error() == Some(libc::EINVAL) => {}
                result => return result,
            }
        }
        let bytes = read_aligned(&self.file, offset, length..=length)?;
        if access == Access::Direct {
            advise(&self.file, offset, length, PosixFadviseAdvice::POSIX_FADV_DONTNEED);
        }
        Ok(bytes)
    }

    fn write(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.file.write_all_at(data, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn size_bytes(&self) -> io::Result<u64> {
        // A partition's metadata gives no length.
        (&self.file).seek(SeekFrom::End(0))
    }

    fn allocate(&self, size_bytes: u64) -> io::Result<()> {
        if size_bytes <= self.size_bytes()? {
            return Ok(());
        }
        if self.is_partition() {
            return Err(io::ErrorKind::StorageFull.into());
        }
        let length = libc::off_t::try_from(size_bytes).map_err(io::Error::other)?;
        match fallocate(&self.file, FallocateFlags::empty(), 0, length) {
            Err(Errno::EOPNOTSUPP) => self.file.set_len(size_bytes),
            result => Ok(result?),
        }
    }

    fn uncache(&self, offset: u64) {
        advise(&self.file, offset, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED);
    }

    fn unlock(&self) {
        *self.claim.lock() = None;
        // If this fails, closing the file does it.
        let _ = self.file.unlock();
    }

    fn is_partition(&self) -> bool {
        self.metadata.file_type().is_block_device()
    }

    fn is_replaced(&self) -> bool {
        !fs::metadata(&self.path).is_ok_and(|now| is_same_file(&now, &self.metadata))
    }
}
