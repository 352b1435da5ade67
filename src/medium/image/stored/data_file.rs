//! An image's file, read without the kernel's read-ahead and page cache: it is the slow medium, and
//! what is worth keeping of it is kept by the cache.

use std::fs::{File, OpenOptions};
use std::io::{self, Seek, SeekFrom};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::SystemTime;

use bytes::Bytes;
use nix::fcntl::{FcntlArg, OFlag, PosixFadviseAdvice, fcntl, posix_fadvise};

use super::source::Source;
use crate::sys::storage::{ALIGNMENT_BYTES, read_aligned};

/// What `O_DIRECT` may demand of offsets and lengths. The least that works is used, because a wider
/// read takes in neighbouring sectors, which may be unreadable or lie behind the drive's head.
const ALIGNMENTS: [usize; 4] = [1, 512, 2048, ALIGNMENT_BYTES];

pub struct DataFile {
    file: File,
    size_bytes: u64,
    opened_as: (u64, SystemTime),
    /// An index into [`ALIGNMENTS`]; past its end, reads are buffered.
    step: AtomicUsize,
    /// What told the kind of the file. The volume descriptors lie there too.
    head: OnceLock<Bytes>,
}

impl DataFile {
    pub fn open(path: &Path) -> io::Result<Self> {
        // Without O_NONBLOCK, opening a named pipe would wait for a writer.
        let mut file = OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
        let kind = file.metadata()?.file_type();
        if !kind.is_file() && !kind.is_block_device() {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "it is not a regular file"));
        }
        let opened_as = last_written(&file)?;
        let size_bytes = file.seek(SeekFrom::End(0))?;
        // Advice is a hint: the reads are right without it.
        let _ = posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_RANDOM);
        let direct = fcntl(&file, FcntlArg::F_SETFL(OFlag::O_DIRECT)).is_ok();
        let step = if direct { 0 } else { ALIGNMENTS.len() }.into();
        Ok(Self { file, size_bytes, opened_as, step, head: OnceLock::new() })
    }

    /// Up to `length` bytes at the start of the file, which will not be read from it again.
    pub fn read_head(&self, length: usize) -> io::Result<Bytes> {
        self.read_clipped(0, length).inspect(|head| _ = self.head.set(head.clone()))
    }

    fn read_from_file(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        for (step, &alignment_bytes) in
            ALIGNMENTS.iter().enumerate().skip(self.step.load(Ordering::Acquire))
        {
            match self.read_widened(offset, length, alignment_bytes) {
                Err(error) if error.raw_os_error() == Some(libc::EINVAL) => {}
                result => return result,
            }
            // Some filesystems take the flag and then refuse every read.
            if alignment_bytes == ALIGNMENT_BYTES {
                fcntl(&self.file, FcntlArg::F_SETFL(OFlag::empty()))?;
            }
            self.step.fetch_max(step + 1, Ordering::AcqRel);
        }
        let bytes = self.read_widened(offset, length, 1)?;
        let _ = posix_fadvise(
            &self.file,
            offset as _,
            length as _,
            PosixFadviseAdvice::POSIX_FADV_DONTNEED,
        );
        Ok(bytes)
    }

    fn read_widened(
        &self,
        offset: u64,
        length: usize,
        alignment_bytes: usize,
    ) -> io::Result<Bytes> {
        if length == 0 {
            return Ok(Bytes::new());
        }
        let skipped = (offset % alignment_bytes as u64) as usize;
        let (start, needed) = (offset - skipped as u64, skipped + length);
        let lengths = needed..=needed.next_multiple_of(alignment_bytes);
        Ok(read_aligned(&self.file, start, lengths)?.slice(skipped..needed))
    }
}

impl Source for DataFile {
    fn size_bytes(&self) -> u64 {
        self.size_bytes
    }

    fn is_unchanged(&self) -> io::Result<bool> {
        Ok(last_written(&self.file)? == self.opened_as)
    }

    fn stamp(&self) -> io::Result<Vec<u8>> {
        let now = self.file.metadata()?;
        Ok([now.size().cast_signed(), now.mtime(), now.mtime_nsec(), now.ctime(), now.ctime_nsec()]
            .map(i64::to_le_bytes)
            .concat())
    }

    fn read(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        let Some(head) = self.head.get().filter(|head| offset < head.len() as u64) else {
            return self.read_from_file(offset, length);
        };
        let held = head.slice(offset as usize..);
        if length <= held.len() {
            return Ok(held.slice(..length));
        }
        let rest = self.read_from_file(head.len() as u64, length - held.len())?;
        Ok([held, rest].concat().into())
    }
}

/// Leaves out the change time, so that renaming or deleting a mounted image does it no harm.
fn last_written(file: &File) -> io::Result<(u64, SystemTime)> {
    let metadata = file.metadata()?;
    Ok((metadata.len(), metadata.modified()?))
}
