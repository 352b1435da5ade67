//! Discs and files to put in a store, and where `docs/format.md` says that things lie.

use std::time::{Duration, Instant};

use crate::support::{KIB, MIB, SECTOR, assert_bytes, contents_at};
use opticache::store::{CheckReport, Class, DiscInfo, Run, Store};
use opticache::units::{DiscId, Fingerprint, GROUP_SECTORS, NameKey, Piece, Sector, Span};

pub const CHUNK: u64 = GROUP_SECTORS;
pub const CHUNK_BYTES: u64 = CHUNK * SECTOR;

pub fn span(start: u64, end: u64) -> Span {
    Span::new(Sector(start), Sector(end))
}

pub fn disc(number: u64) -> DiscInfo {
    DiscInfo {
        id: DiscId(Fingerprint::of(&[b"id", &number.to_le_bytes()]).0),
        fingerprint: Fingerprint::of(&[&number.to_le_bytes()]),
        label: format!("Label of disc {number}"),
        format: "iso9660".into(),
        size_bytes: 700 * MIB,
        content_bytes: 650 * MIB,
        recipe: vec![1, 2, 3],
        last_seen: 1_000_000 + number as i64,
    }
}

pub fn in_a_while() -> Instant {
    Instant::now() + Duration::from_secs(20)
}

pub fn check(store: &Store) -> CheckReport {
    store.check(&mut |done, total| assert!(done <= total))
}

pub fn contains(image: &[u8], bytes: &[u8]) -> bool {
    memchr::memmem::find(image, bytes).is_some()
}

/// A file on a disc. Objects with one seed hold the same bytes.
#[derive(Clone, Copy, Debug)]
pub struct Object {
    pub disc: u64,
    pub key: NameKey,
    /// Where it starts within its key.
    pub start: u64,
    pub sectors: u64,
    pub seed: u64,
    pub class: Class,
    pub pinned: bool,
}

impl Object {
    pub fn new(seed: u64, sectors: u64) -> Self {
        let key = NameKey::of(disc(0).id, &[&seed.to_le_bytes()]);
        Self { disc: 0, key, start: 0, sectors, seed, class: Class::Data, pinned: false }
    }

    pub fn chunks(seed: u64, chunks: u64) -> Self {
        Self::new(seed, chunks * CHUNK)
    }

    /// The same bytes under another name.
    pub fn copy_on(self, number: u64) -> Self {
        Self { disc: number, key: NameKey::of(disc(number).id, &[&self.key.0]), ..self }
    }

    pub fn class(self, class: Class) -> Self {
        Self { class, ..self }
    }

    pub fn pinned(self) -> Self {
        Self { pinned: true, ..self }
    }

    pub fn span(&self) -> Span {
        Span::at(Sector(self.start), self.sectors)
    }

    pub fn bytes(&self, span: Span) -> Vec<u8> {
        contents_at(self.seed, (span.start.0 - self.start) * SECTOR, span.bytes())
    }

    /// `from` and `to` count from the start of the file, and lie in one chunk.
    pub fn run(&self, from: u64, to: u64) -> Run {
        let part = span(self.start + from, self.start + to);
        Run {
            disc: disc(self.disc).id,
            key: self.key,
            piece: Piece { start: part.start, data: self.bytes(part).into() },
            class: self.class,
            pinned: self.pinned,
            starts_chunk: from.is_multiple_of(CHUNK),
            ends_chunk: to.is_multiple_of(CHUNK) || to == self.sectors,
        }
    }

    pub fn runs(self) -> impl Iterator<Item = Run> {
        (0..self.sectors)
            .step_by(CHUNK as usize)
            .map(move |from| self.run(from, self.sectors.min(from + CHUNK)))
    }

    /// Registers its disc and queues all of it.
    pub fn put(self, store: &Store) -> Self {
        store.register(disc(self.disc));
        self.runs().for_each(|run| assert!(store.put(run)));
        self
    }

    pub fn store(self, store: &Store) -> Self {
        self.put(store);
        store.flush().unwrap();
        self
    }

    /// How many sectors can be read. Any that is wrong fails the test.
    #[track_caller]
    pub fn readable(&self, store: &Store) -> u64 {
        let pieces = store.read(self.key, self.span());
        assert!(pieces.is_sorted_by(|left, right| left.span().end <= right.start));
        for piece in &pieces {
            assert_bytes(&piece.data, &self.bytes(piece.span()), (self, piece.start));
        }
        pieces.iter().map(|piece| piece.span().sectors()).sum()
    }

    #[track_caller]
    pub fn assert_whole(&self, store: &Store) {
        assert_eq!(self.readable(store), self.sectors, "{self:?}");
    }
}

/// Offsets in a cache file of this size, worked out apart from the code under test.
pub struct Map(pub u64);

impl Map {
    pub fn groups(&self) -> u64 {
        (self.0 - 2 * MIB - 12 * KIB) / (264 * KIB)
    }

    pub fn header(&self, copy: u64) -> u64 {
        copy * (self.0 - 4 * KIB)
    }

    pub fn disc_record(&self, copy: u64, number: u64) -> u64 {
        8 * KIB + copy * (MIB + self.groups() * 4 * KIB) + number * 256
    }

    /// Its first 256 bytes. The next 256 lie at `group + groups()`.
    pub fn group_record(&self, copy: u64, group: u64) -> u64 {
        self.disc_record(copy, 0) + MIB + group * 256
    }

    pub fn group(&self, group: u64) -> u64 {
        self.disc_record(2, 0) + group * 256 * KIB
    }
}
