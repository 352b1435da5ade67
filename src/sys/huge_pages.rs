//! Reused buffers in huge pages, for large reads.
//!
//! A disk is handed memory page by page: each is faulted in, pinned, listed for the device and
//! marked dirty. A huge page goes through all that once in place of 512 times.

use std::num::NonZeroUsize;
use std::ptr::NonNull;

use nix::sys::mman::{MapFlags, MmapAdvise, ProtFlags, madvise, mmap_anonymous};
use parking_lot::{Mutex, MutexGuard};

use super::workers::{LINGER, spawn};

const PAGE_BYTES: usize = 2 << 20;
/// A page is lent in these, so that one word says which are taken.
const UNIT_BYTES: usize = PAGE_BYTES / u64::BITS as usize;

/// Address space for so many pages, of which only those that were lent of late take up memory.
pub struct Pool {
    page_limit: usize,
    state: Mutex<State>,
}

struct State {
    start: Option<Address>,
    /// For each page, the units that are lent.
    lent: Vec<u64>,
    total_loans: u64,
    has_release_thread: bool,
}

#[derive(Clone, Copy)]
struct Address(NonNull<u8>);

// SAFETY: it points into a mapping that is never removed, and belongs to no thread.
unsafe impl Send for Address {}

/// Aligned for `O_DIRECT`, and holding whatever was last read there. It goes back when dropped.
pub struct Buffer {
    pool: &'static Pool,
    start: Address,
    length: usize,
    page: usize,
    units: u64,
}

impl Pool {
    pub const fn new(limit_bytes: usize) -> Self {
        let state = Mutex::new(State {
            start: None,
            lent: Vec::new(),
            total_loans: 0,
            has_release_thread: false,
        });
        Self { page_limit: limit_bytes / PAGE_BYTES, state }
    }

    /// The first place that has room, so that few pages are used. `None` if there is none.
    pub fn lend(&'static self, length: usize) -> Option<Buffer> {
        let count = (1..=PAGE_BYTES).contains(&length).then(|| length.div_ceil(UNIT_BYTES))? as u32;
        let run = u64::MAX >> (u64::BITS - count);
        let mut state = self.state.lock();
        let start = state.start.or_else(|| map(self.page_limit))?;
        state.start = Some(start);
        state.lent.resize(self.page_limit, 0);
        let (page, first) = state.lent.iter().enumerate().find_map(|(page, lent)| {
            Some((page, (0..=u64::BITS - count).find(|first| lent & run << first == 0)?))
        })?;
        state.lent[page] |= run << first;
        // SAFETY: the mapping has `page_limit` pages from `start` on, and the unit lies in one.
        let start =
            Address(unsafe { start.0.add(page * PAGE_BYTES + first as usize * UNIT_BYTES) });
        state.total_loans += 1;
        Some(Buffer { pool: self, start, length, page, units: run << first })
    }

    /// Waits until nothing has been lent for a while, since a fresh page has to be cleared.
    fn release_when_unused(&self) {
        let mut state = self.state.lock();
        loop {
            let total_loans = state.total_loans;
            MutexGuard::unlocked(&mut state, || std::thread::sleep(LINGER));
            if state.total_loans == total_loans {
                state.has_release_thread = false;
                return state.release_free_pages();
            }
        }
    }
}

impl State {
    fn release_free_pages(&mut self) {
        let Some(Address(start)) = self.start else { return };
        for page in (0..self.lent.len()).filter(|page| self.lent[*page] == 0) {
            // SAFETY: the page lies in the mapping, and no buffer has or can get a part of it.
            let _ = unsafe {
                madvise(start.add(page * PAGE_BYTES).cast(), PAGE_BYTES, MmapAdvise::MADV_DONTNEED)
            };
        }
    }
}

fn map(pages: usize) -> Option<Address> {
    // One more, since a huge page must start at a multiple of its size.
    let length = NonZeroUsize::new((pages + 1) * PAGE_BYTES)?;
    let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
    // SAFETY: the kernel chooses the address, so nothing is mapped over.
    let start = unsafe { mmap_anonymous(None, length, access, MapFlags::MAP_PRIVATE) }.ok()?;
    // SAFETY: the range is the new mapping, and this advice leaves its contents alone. Where it is
    // not taken, the buffers lie in small pages.
    let _ = unsafe { madvise(start, length.get(), MmapAdvise::MADV_HUGEPAGE) };
    let skipped = start.addr().get().next_multiple_of(PAGE_BYTES) - start.addr().get();
    // SAFETY: that is less than the extra page.
    Some(Address(unsafe { start.cast::<u8>().add(skipped) }))
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: the units are this buffer's alone, and anonymous memory is initialised.
        unsafe { std::slice::from_raw_parts(self.start.0.as_ptr(), self.length) }
    }
}

impl AsMut<[u8]> for Buffer {
    fn as_mut(&mut self) -> &mut [u8] {
        // SAFETY: as for `as_ref`, and the borrow of the buffer is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.start.0.as_ptr(), self.length) }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let (pool, mut state) = (self.pool, self.pool.state.lock());
        state.lent[self.page] &= !self.units;
        state.has_release_thread =
            state.has_release_thread || spawn("huge-pages", || pool.release_when_unused());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filled(pool: &'static Pool, length: usize, byte: u8) -> Buffer {
        let mut buffer = pool.lend(length).unwrap();
        buffer.as_mut().fill(byte);
        buffer
    }

    #[test]
    fn buffers_are_aligned_and_never_share_memory() {
        static POOL: Pool = Pool::new(4 * PAGE_BYTES);
        let mut held = Vec::new();
        for (byte, length) in (0..=u8::MAX).zip([1, UNIT_BYTES + 1, PAGE_BYTES, 700_000].repeat(9))
        {
            if held.len() == 4 {
                drop(held.remove(usize::from(byte) % 3));
            }
            held.push((filled(&POOL, length, byte), vec![byte; length]));
            for (buffer, expected) in &held {
                assert!(buffer.as_ref() == expected && buffer.as_ref().as_ptr().addr() % 4096 == 0);
            }
        }
    }

    #[test]
    fn full_pool_lends_again_once_a_buffer_is_back() {
        static POOL: Pool = Pool::new(PAGE_BYTES);
        assert!(POOL.lend(0).is_none() && POOL.lend(PAGE_BYTES + 1).is_none());
        let (first, _second) = (filled(&POOL, PAGE_BYTES / 2, 1), filled(&POOL, PAGE_BYTES / 2, 2));
        assert!(POOL.lend(1).is_none());
        drop(first);
        assert!(POOL.lend(PAGE_BYTES / 2 + 1).is_none() && POOL.lend(PAGE_BYTES / 2).is_some());
    }

    #[test]
    fn only_free_pages_are_given_back() {
        static POOL: Pool = Pool::new(2 * PAGE_BYTES);
        let held = filled(&POOL, 1, 7);
        drop(filled(&POOL, PAGE_BYTES, 8));
        POOL.state.lock().release_free_pages();
        assert_eq!((held.as_ref()[0], POOL.lend(PAGE_BYTES).unwrap().as_ref()[0]), (7, 0));
    }
}
