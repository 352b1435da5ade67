//! Reading files into buffers that suit `O_DIRECT`.

use std::fs::File;
use std::io;
use std::ops::RangeInclusive;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;

use bytes::Bytes;
use nix::errno::Errno;

use super::huge_pages::{Buffer, Pool};

/// What `O_DIRECT` demands of memory, on every device with sectors of up to 4 KiB.
pub const ALIGNMENT_BYTES: usize = 4096;
/// Smaller buffers are found on the heap without fresh memory.
const POOLED_READ_BYTES: usize = 256 << 10;

/// Reads of the medium share it with those of the cache file, or the heap would grow by as much again.
static BUFFERS: OnceLock<Pool> = OnceLock::new();

/// From now on large reads go into up to `limit_bytes` of reused buffers. Those come with a thread,
/// so a process that is yet to fork must do without.
pub(super) fn start_pooling(limit_bytes: usize) {
    BUFFERS.get_or_init(|| Pool::new(limit_bytes));
}

/// Appends what `file` has at `offset`, without clearing the memory first, and gives the count. It
/// asks for the longest of `lengths`, and settles for less than the shortest only at the file's end.
pub fn append_from(
    file: &File,
    offset: u64,
    lengths: RangeInclusive<usize>,
    buffer: &mut Vec<u8>,
) -> io::Result<usize> {
    buffer.reserve_exact(*lengths.end());
    read_at_least(*lengths.start(), |done| {
        let position = offset.saturating_add(done as u64).try_into().map_err(|_| Errno::EINVAL)?;
        let spare = &mut buffer.spare_capacity_mut()[..lengths.end().saturating_sub(done)];
        // SAFETY: the kernel writes at most `spare.len()` bytes to `spare`, which we own.
        let result = unsafe {
            libc::pread(file.as_raw_fd(), spare.as_mut_ptr().cast(), spare.len(), position)
        };
        let count = Errno::result(result)?.cast_unsigned();
        // SAFETY: the kernel has just filled the first `count` bytes of the spare capacity.
        unsafe { buffer.set_len(buffer.len() + count) };
        Ok(count)
    })
}

/// Reads one of `lengths` into memory that `O_DIRECT` accepts, or fails.
pub fn read_aligned(file: &File, offset: u64, lengths: RangeInclusive<usize>) -> io::Result<Bytes> {
    let too_short = || io::Error::new(io::ErrorKind::UnexpectedEof, "the file has become shorter");
    if let Some(mut buffer) = pooled(*lengths.end()) {
        let filled = fill(file, offset, *lengths.start(), buffer.as_mut())?;
        let data = Bytes::from_owner(buffer).slice(..filled);
        return if filled < *lengths.start() { Err(too_short()) } else { Ok(data) };
    }
    let mut buffer = Vec::<u8>::with_capacity(lengths.end() + ALIGNMENT_BYTES);
    let address = buffer.as_ptr().addr();
    let start = address.next_multiple_of(ALIGNMENT_BYTES) - address;
    buffer.resize(start, 0);
    if append_from(file, offset, lengths.clone(), &mut buffer)? < *lengths.start() {
        return Err(too_short());
    }
    Ok(Bytes::from(buffer).slice(start..))
}

/// `present` bytes of `file` and then zeros, `length` in all. `None` if the file ends before.
pub fn read_padded(
    file: &File,
    offset: u64,
    present: usize,
    length: usize,
) -> io::Result<Option<Bytes>> {
    let present = present.min(length);
    if let Some(mut buffer) = pooled(length) {
        let (data, padding) = buffer.as_mut().split_at_mut(present);
        padding.fill(0);
        let filled = fill(file, offset, present, data)?;
        return Ok((filled == present).then(|| Bytes::from_owner(buffer)));
    }
    let mut buffer = Vec::with_capacity(length);
    let filled = append_from(file, offset, present..=present, &mut buffer)?;
    buffer.resize(length, 0);
    Ok((filled == present).then(|| buffer.into()))
}

fn pooled(length: usize) -> Option<Buffer> {
    BUFFERS.get().filter(|_| length >= POOLED_READ_BYTES)?.lend(length)
}

fn fill(file: &File, offset: u64, least_bytes: usize, buffer: &mut [u8]) -> io::Result<usize> {
    read_at_least(least_bytes, |done| {
        file.read_at(&mut buffer[done..], offset.saturating_add(done as u64))
    })
}

/// Gives the count, which is lower only at the file's end. `read_more` is told the count so far.
fn read_at_least(
    least_bytes: usize,
    mut read_more: impl FnMut(usize) -> io::Result<usize>,
) -> io::Result<usize> {
    let mut done = 0;
    while done < least_bytes {
        match read_more(done) {
            Ok(0) => break,
            Ok(count) => done += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(done)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_of_an_earlier_read_shows_past_the_end_of_a_file() {
        start_pooling(2 << 20);
        for length in [8192, POOLED_READ_BYTES] {
            let file = tempfile::tempfile().unwrap();
            file.write_all_at(&vec![7; length], 0).unwrap();
            assert!(read_aligned(&file, 0, length..=length).unwrap() == vec![7; length]);
            file.set_len(100).unwrap();
            assert_eq!(read_aligned(&file, 0, 90..=length).unwrap(), vec![7; 100]);
            let error = read_aligned(&file, 0, 101..=length).unwrap_err();
            assert_eq!(error.kind(), io::ErrorKind::UnexpectedEof);
            let padded = [vec![7; 90], vec![0; length - 90]].concat();
            assert!(read_padded(&file, 0, 90, length).unwrap().unwrap() == padded);
            assert!(read_padded(&file, 0, 101, length).unwrap().is_none());
        }
    }
}
