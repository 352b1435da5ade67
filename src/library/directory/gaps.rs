//! Keeping what the head passes over while a folder is listed.
//!
//! Where inodes lie among the files' data, a listing takes the drive through all of the folder, and
//! reading its files would take it through again. A file can be read only after its inode, which may
//! lie behind its data. So the gaps between close inodes are read from the device, which costs the
//! drive no time, and the kernel later says which of their blocks are a file's.

use std::collections::{BTreeSet, VecDeque};
use std::fs::{self, File};

use nix::unistd::geteuid;
use parking_lot::Mutex;

use crate::library::Item;
use crate::medium::Disc;
use crate::sys::file::block_position;
use crate::units::{Piece, SECTOR_BYTES, Sector, Span};

/// A drive reads through a gap of this size, since a seek would take longer.
const GAP_SECTORS: u64 = 128;
const HELD_BYTES: u64 = 8 << 20;
const REMEMBERED_STRETCHES: usize = 256;

/// Of a filesystem on which an inode's number is its address.
#[derive(Clone, Copy)]
pub(super) struct Addressing {
    inode_unit_bytes: u64,
    block_sectors: u64,
    /// For a last block that is kept in the inode, an old kernel's EROFS names the inode's block.
    misplaces_tails: bool,
}

impl Addressing {
    /// `None` if the format keeps its inodes together, its files may lie on another device, or the
    /// kernel will not say where they lie: it tells only root.
    /// `superblock` is the start of the device, for a format that is not a disc's.
    pub fn of((kind, block_bytes): (&str, u64), superblock: &[u8]) -> Option<Self> {
        const EROFS_MAGIC: &[u8] = b"\xe2\xe1\xf5\xe0";
        const EROFS_INODE_SLOT_BYTES: u64 = 32;
        let inode_unit_bytes = match kind {
            _ if !geteuid().is_root() => return None,
            "udf" => block_bytes,
            "erofs" => {
                let (magic, extra_devices) =
                    (superblock.get(1024..1028)?, superblock.get(1110..1112)?);
                (magic == EROFS_MAGIC && extra_devices == [0, 0])
                    .then_some(EROFS_INODE_SLOT_BYTES)?
            }
            _ => return None,
        };
        let block_sectors = block_bytes / SECTOR_BYTES;
        (block_sectors > 0 && block_bytes.is_multiple_of(SECTOR_BYTES)).then_some(Self {
            inode_unit_bytes,
            block_sectors,
            misplaces_tails: kind == "erofs" && !is_linux_6_or_later(),
        })
    }

    fn block_with(self, offset: u64) -> Span {
        let sector = Sector::containing(offset);
        Span::at(sector.minus(sector.0 % self.block_sectors), self.block_sectors)
    }

    /// Where a small file lies if it is in one piece, without a last block that is not full: that
    /// may be kept in the inode.
    fn whole_blocks(self, file: &Item) -> Option<Span> {
        let (start, sectors) = (Sector::containing(file.position()), file.size() / SECTOR_BYTES);
        (file.position() > 0 && sectors <= GAP_SECTORS)
            .then(|| Span::at(start, sectors - sectors % self.block_sectors))
    }
}

fn is_linux_6_or_later() -> bool {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    release
        .split('.')
        .next()
        .and_then(|major| major.parse().ok())
        .is_some_and(|major: u32| major >= 6)
}

/// Those that the listings of one medium have read lately.
pub(super) struct HeldGaps {
    addressing: Addressing,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The oldest first.
    held: VecDeque<Piece>,
    held_bytes: u64,
    /// Where the head has been. The kernel has the inodes there, and does not go back for them.
    stretches: VecDeque<Span>,
    /// A scratch must not hold up one listing after another.
    has_given_up: bool,
}

impl HeldGaps {
    pub fn new(addressing: Addressing) -> Self {
        Self { addressing, state: Mutex::default() }
    }

    /// Whether reading `file` would probably not move the head.
    pub fn holds(&self, file: &Item) -> bool {
        let state = self.state.lock();
        let is_held = |span: Span| span.without(state.held.iter().map(Piece::span)).is_empty();
        !state.held.is_empty() && self.addressing.whole_blocks(file).is_some_and(is_held)
    }

    /// As many of the first sectors of `span` as are held, padded with zeros at the end of `file`.
    /// The kernel names no block for data that is compressed, absent or kept in the inode.
    pub fn read(&self, file: &File, size_bytes: u64, span: Span) -> Vec<u8> {
        let mut data = Vec::new();
        let Addressing { block_sectors, misplaces_tails, .. } = self.addressing;
        let tail_bytes =
            if misplaces_tails { size_bytes % (block_sectors * SECTOR_BYTES) } else { 0 };
        let mut rest = span.intersection(Span::covering(0, size_bytes - tail_bytes));
        while !rest.is_empty() && !self.state.lock().held.is_empty() {
            let part = self.addressing.block_with(rest.start.offset()).intersection(rest);
            let Some(position) = block_position(file, part.start.offset()) else { break };
            let place = Span::at(Sector::containing(position), part.sectors());
            let state = self.state.lock();
            let holder = state.held.iter().rfind(|it| it.span().intersection(place) == place);
            let Some(holder) = holder else { break };
            data.extend_from_slice(&holder.within(place).data);
            rest.start = part.end;
        }
        let padding = data.get_mut(size_bytes.saturating_sub(span.start.offset()) as usize..);
        padding.unwrap_or_default().fill(0);
        data
    }

    /// Reads what the head has not been over of `gap`, and notes that it goes on to `end`.
    fn read_through(&self, disc: &dyn Disc, gap: Span, end: Sector) {
        let mut state = self.state.lock();
        let parts = disc.safe_ahead(gap).without(state.stretches.iter().copied());
        state.note_stretch(Span::new(gap.start, end));
        drop(state);
        for part in parts.into_iter().take_while(|_| !self.state.lock().has_given_up) {
            let (read, mut state) = (disc.read(part), self.state.lock());
            match read {
                Ok(data) => state.hold(Piece { start: part.start, data }),
                Err(_) => state.has_given_up = true,
            }
        }
    }
}

impl State {
    fn hold(&mut self, piece: Piece) {
        self.held_bytes += piece.span().bytes();
        self.held.push_back(piece);
        while self.held_bytes > HELD_BYTES
            && let Some(oldest) = self.held.pop_front()
        {
            self.held_bytes -= oldest.span().bytes();
        }
    }

    fn note_stretch(&mut self, mut stretch: Span) {
        self.stretches.retain(|other| {
            let is_apart = other.end < stretch.start || stretch.end < other.start;
            if !is_apart {
                stretch = stretch.hull(*other);
            }
            is_apart
        });
        self.stretches.truncate(REMEMBERED_STRETCHES - 1);
        self.stretches.push_front(stretch);
    }
}

/// One listing on its way through a folder's inodes, in their order.
pub(super) struct GapReader<'a> {
    held_gaps: &'a HeldGaps,
    disc: &'a dyn Disc,
    /// Otherwise the head is pulled away all the time, and each gap would be a seek of its own.
    is_alone: &'a dyn Fn() -> bool,
    /// Just after the last inode's block.
    head: Option<Sector>,
    /// The small files that have been met.
    files: BTreeSet<Span>,
}

impl<'a> GapReader<'a> {
    pub fn new(
        held_gaps: &'a HeldGaps,
        disc: &'a dyn Disc,
        is_alone: &'a dyn Fn() -> bool,
    ) -> Self {
        Self { held_gaps, disc, is_alone, head: None, files: BTreeSet::new() }
    }

    /// Reads what lies before `inode`, which is next: from the last inode if that is close, and
    /// otherwise from the first close file, as the head has to seek anyway.
    pub fn move_to(&mut self, inode: u64) {
        if !(self.is_alone)() {
            self.head = None;
            return;
        }
        let addressing = self.held_gaps.addressing;
        let block = addressing.block_with(inode.saturating_mul(addressing.inode_unit_bytes));
        let reach = block.start.minus(GAP_SECTORS);
        let first_file = || Some(self.files.range(Span::at(reach, 0)..).next()?.start);
        let start = self.head.filter(|head| *head >= reach).or_else(first_file);
        let gap = Span::new(start.unwrap_or(block.start).min(block.start), block.start);
        self.held_gaps.read_through(self.disc, gap, block.end);
        self.head = Some(block.end);
    }

    /// The inode of `item` has been read.
    pub fn note(&mut self, item: &Item) {
        self.files.extend(self.held_gaps.addressing.whole_blocks(item).filter(|it| !it.is_empty()));
    }

    /// Reads on to the end of the files that follow the last inode closely.
    pub fn finish(self) {
        let Some(head) = self.head else { return };
        let ends = self.files.range(Span::at(head, 0)..).map(|file| file.end);
        if let Some(end) = ends.filter(|end| *end <= head.plus(GAP_SECTORS)).max() {
            self.held_gaps.read_through(self.disc, Span::new(head, end), end);
        }
    }
}
