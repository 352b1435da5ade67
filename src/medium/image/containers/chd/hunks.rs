//! A CHD's contents as plain bytes.
//!
//! Decoding is slower than most media, so it is spread over threads and done ahead of a reader
//! that goes straight on. Those threads never touch the file: the reader's own thread fetches what
//! they decode, in large pieces, so the medium still sees one request at a time and in order.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::num::NonZero;
use std::ops::Range;
use std::sync::{Arc, LazyLock, Weak};
use std::thread;

use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;

use super::ahead::{MOST_AHEAD_BYTES, Streams};
use super::codecs::Codecs;
use super::header::Header;
use super::map::{Map, Place};
use crate::medium::image::containers::fault::Fault;
use crate::medium::image::stored::source::{Damage, Source};
use crate::sys::workers;

/// Of hunks, once they are decoded: what lies ahead of two readers, and as much behind them.
const HELD_BYTES: u64 = 4 * MOST_AHEAD_BYTES;
/// Less than this is decoded sooner than a thread starts.
const LEAST_SHARED_BYTES: u64 = 64 << 10;

static MOST_THREADS: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, NonZero::get).min(8));

pub struct Hunks {
    file: Arc<dyn Source>,
    map: Map,
    size_bytes: u64,
    hunk_bytes: u64,
    decoders: Arc<Decoders>,
    /// No lock here is held while another is taken, or while the file is read.
    held: Mutex<LruCache<Place, Arc<Hunk>>>,
    streams: Mutex<Streams>,
}

/// Whoever comes first decodes it, and holds the lock meanwhile.
struct Hunk {
    place: Place,
    state: Mutex<State>,
}

enum State {
    Stored(Bytes),
    Decoded(Bytes),
    Damaged,
}

struct Decoders {
    codecs: Codecs,
    backlog: Mutex<Backlog>,
}

#[derive(Default)]
struct Backlog {
    /// One that is no longer held is not worth decoding.
    hunks: VecDeque<Weak<Hunk>>,
    threads: usize,
}

impl Source for Hunks {
    fn size_bytes(&self) -> u64 {
        self.size_bytes
    }

    fn read(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        let end = offset.checked_add(length as u64).filter(|&end| end <= self.size_bytes);
        let wanted = offset..end.ok_or(io::ErrorKind::UnexpectedEof)?;
        let numbers = self.numbers(wanted.clone());
        let places = numbers.clone().map(|hunk| self.map.place(hunk).ok_or_else(|| damage(hunk)));
        let hunks = self.fetch(&places.collect::<Result<Vec<_>, _>>()?)?;
        self.fetch_ahead(wanted.clone());

        let mut bytes = Vec::with_capacity(length);
        for (number, hunk) in numbers.zip(hunks) {
            let decoded = hunk.state.lock().decode(hunk.place, &self.decoders.codecs);
            let Some(decoded) = decoded else {
                // The medium may give other bytes next time.
                self.held.lock().pop(&hunk.place);
                return Err(damage(number).into());
            };
            let start = number * self.hunk_bytes;
            let within =
                wanted.start.saturating_sub(start)..self.hunk_bytes.min(wanted.end - start);
            bytes.extend_from_slice(&decoded[within.start as usize..within.end as usize]);
        }
        Ok(bytes.into())
    }

    fn stamp(&self) -> io::Result<Vec<u8>> {
        Ok([&self.file.stamp()?[..], b"chd"].concat())
    }

    fn is_unchanged(&self) -> io::Result<bool> {
        self.file.is_unchanged()
    }
}

fn damage(hunk: u64) -> Damage {
    Damage(format!("hunk {hunk} is damaged; copy the image again"))
}

impl Hunks {
    pub fn open(file: Arc<dyn Source>, header: &Header) -> Result<Self, Fault> {
        let hunk_bytes = u64::from(header.hunk_bytes);
        let capacity = NonZero::new((HELD_BYTES / hunk_bytes) as usize);
        let decoders = Decoders { codecs: Codecs::of(header)?, backlog: Mutex::default() };
        Ok(Self {
            map: Map::read(&*file, header)?,
            file,
            size_bytes: header.size_bytes,
            hunk_bytes,
            decoders: Arc::new(decoders),
            held: Mutex::new(LruCache::new(capacity.unwrap_or(NonZero::<usize>::MIN))),
            streams: Mutex::default(),
        })
    }

    fn numbers(&self, bytes: Range<u64>) -> Range<u64> {
        match bytes.end.min(self.size_bytes) {
            end if end <= bytes.start => 0..0,
            end => bytes.start / self.hunk_bytes..end.div_ceil(self.hunk_bytes),
        }
    }

    fn fetch_ahead(&self, wanted: Range<u64>) {
        let ahead = self.streams.lock().note(wanted);
        let places: Vec<_> = self.numbers(ahead).filter_map(|hunk| self.map.place(hunk)).collect();
        // What cannot be read now fails when it is asked for.
        let _ = self.fetch(&places);
    }

    /// Reads those that are not held, with one read for all that lie together.
    fn fetch(&self, places: &[Place]) -> io::Result<Vec<Arc<Hunk>>> {
        let mut found = HashMap::new();
        let mut missing = Vec::new();
        let mut held = self.held.lock();
        for &place in places {
            match held.get(&place) {
                Some(hunk) => _ = found.insert(place, Arc::clone(hunk)),
                None => missing.push(place),
            }
        }
        drop(held);
        missing.sort();
        missing.dedup();
        for together in missing.chunk_by(Place::is_followed_by) {
            let hunks = self.read_stored(together)?;
            let mut held = self.held.lock();
            hunks.iter().for_each(|hunk| _ = held.put(hunk.place, Arc::clone(hunk)));
            drop(held);
            if missing.len() as u64 * self.hunk_bytes >= LEAST_SHARED_BYTES {
                self.decoders.start_on(&hunks);
            }
            found.extend(hunks.into_iter().map(|hunk| (hunk.place, hunk)));
        }
        Ok(places.iter().map(|place| Arc::clone(&found[place])).collect())
    }

    fn read_stored(&self, together: &[Place]) -> io::Result<Vec<Arc<Hunk>>> {
        let start = together[0].offset.min(self.file.size_bytes());
        let length = together.iter().map(|place| place.length as usize).sum();
        let mut rest = self.file.read_clipped(start, length)?;
        let hunk = |&place: &Place| {
            let stored = rest.split_to(rest.len().min(place.length as usize));
            let is_whole = stored.len() == place.length as usize;
            let state = if is_whole { State::Stored(stored) } else { State::Damaged };
            Arc::new(Hunk { place, state: Mutex::new(state) })
        };
        Ok(together.iter().map(hunk).collect())
    }
}

impl State {
    fn decode(&mut self, place: Place, codecs: &Codecs) -> Option<Bytes> {
        if let Self::Stored(stored) = self {
            *self = codecs.decode(place, stored).map_or(Self::Damaged, Self::Decoded);
        }
        match self {
            Self::Decoded(bytes) => Some(bytes.clone()),
            _ => None,
        }
    }
}

impl Decoders {
    /// The threads leave as soon as they run out of work. Idle ones would keep the mount, which has
    /// read from its image by then, from forking.
    fn start_on(self: &Arc<Self>, hunks: &[Arc<Hunk>]) {
        let mut backlog = self.backlog.lock();
        backlog.hunks.retain(|hunk| hunk.strong_count() > 0);
        backlog.hunks.extend(hunks.iter().map(Arc::downgrade));
        for _ in backlog.threads..backlog.hunks.len().min(*MOST_THREADS) {
            let decoders = Arc::clone(self);
            backlog.threads += usize::from(workers::spawn("decoder", move || decoders.work()));
        }
    }

    fn work(&self) {
        while let Some(hunk) = self.next_or_leave() {
            // If it is locked, its reader has got there first.
            if let Some(mut state) = hunk.state.try_lock() {
                state.decode(hunk.place, &self.codecs);
            }
        }
    }

    fn next_or_leave(&self) -> Option<Arc<Hunk>> {
        let mut backlog = self.backlog.lock();
        let next = std::iter::from_fn(|| backlog.hunks.pop_front()).find_map(|hunk| hunk.upgrade());
        backlog.threads -= usize::from(next.is_none());
        next
    }
}
