//! Random use of a store, with a note of what is promised at each moment.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::disk::SimulatedDisk;
use super::promises::{CONTENT_SEEDS, LONGEST_FILE_SECTORS, Promises, spans_of, without};
use crate::objects::{CHUNK, Object, disc, in_a_while, span};
use crate::support::Random;
use opticache::store::{Class, Store};
use opticache::units::{NameKey, Span, SpanSet};

const FILES: usize = 16;

pub struct Workload<'a> {
    disk: &'a SimulatedDisk,
    random: Random,
    used_keys: Vec<NameKey>,
    discs: [u64; 2],
    promises: Promises,
    /// These may keep their pins until the next flush.
    unpinned: BTreeSet<NameKey>,
    /// What the last flush found, and cannot have been evicted and stored anew since.
    flushed: SpanSet,
    /// The promises from each event on.
    promised_from: Vec<(usize, Promises)>,
    /// What must survive up to each event: all that a flush found and the next still found.
    kept_until: Vec<(usize, SpanSet)>,
}

impl<'a> Workload<'a> {
    pub fn new(disk: &'a SimulatedDisk, seed: u64) -> Self {
        Self {
            disk,
            random: Random(seed),
            used_keys: Vec::new(),
            discs: [0, 1],
            promises: Promises::default(),
            unpinned: BTreeSet::new(),
            flushed: SpanSet::default(),
            promised_from: vec![(0, Promises::default())],
            kept_until: Vec::new(),
        }
    }

    /// Goes on from a cut after `point` events, which may have undone any unpinning.
    pub fn restart(&mut self, point: usize) {
        self.promises = self.promised_at(point).clone();
        self.unpinned.clear();
        self.kept_until.clear();
        self.promised_from = vec![(0, self.promises.clone())];
    }

    /// What the store turns out to hold must also outlast a cut during its recovery.
    pub fn recover(&mut self, store: &Store) {
        self.discs.iter().for_each(|&number| store.register(disc(number)));
        // Finds the groups that the last cut left half overwritten.
        self.used_keys.iter().for_each(|&key| _ = store.read(key, Span::ALL));
        self.flushed = spans_of(&self.used_keys, |key| store.cached(key, Span::ALL));
        self.flush(store);
    }

    /// Judges a store that was opened on what a cut left after `point` events.
    pub fn verify(&self, store: &Store, point: usize, when: &str) {
        let kept = self.kept_until.iter().find(|(until, _)| point < *until);
        let nothing = SpanSet::default();
        let kept = kept.map_or(&nothing, |(_, kept)| kept);
        self.promised_at(point).verify(store, &self.used_keys, kept, when);
    }

    fn promised_at(&self, point: usize) -> &Promises {
        &self.promised_from.iter().rfind(|(from, _)| *from <= point).unwrap().1
    }

    /// What is given up must be noted before the store hears of it, and what is gained afterwards.
    fn promise(&mut self, change: impl FnOnce(&mut Promises)) {
        change(&mut self.promises);
        self.promised_from.push((self.disk.now(), self.promises.clone()));
    }

    pub fn flush(&mut self, store: &Store) {
        store.flush().unwrap();
        let held = spans_of(&self.used_keys, |key| store.cached(key, Span::ALL));
        let kept = without(&self.flushed, &without(&self.flushed, &held));
        self.kept_until.push((self.disk.now(), kept));
        self.flushed = held;
        let pinned = spans_of(&self.used_keys, |key| store.pinned(key, Span::ALL));
        let unpinned = std::mem::take(&mut self.unpinned);
        self.promise(|promises| {
            promises.pinnable.retain(|key| !unpinned.contains(key));
            promises.verify_pins(&pinned, "without a cut");
            promises.pins = Arc::new(pinned);
        });
    }

    fn give_up_pins(&mut self, key: NameKey, span: Span) {
        let released = SpanSet::from_iter([(key, span)]);
        self.promise(|promises| promises.pins = Arc::new(without(&promises.pins, &released)));
    }

    fn allow_pins(&mut self, key: NameKey) {
        self.unpinned.remove(&key);
        self.promise(|promises| _ = promises.pinnable.insert(key));
    }

    fn new_key(&mut self) -> NameKey {
        let key = NameKey::of(disc(0).id, &[&self.random.number().to_le_bytes()]);
        self.used_keys.push(key);
        key
    }

    /// Few seeds and sizes, so that many files are equal.
    fn add_file(&mut self) {
        let sectors = *self.random.pick(&[2, 9, 9, 60, CHUNK, 2 * CHUNK + 5, LONGEST_FILE_SECTORS]);
        let (key, disc) = (self.new_key(), *self.random.pick(&self.discs));
        let object = Object { key, disc, ..Object::new(self.random.below(4), sectors) };
        let chunks = vec![object; sectors.div_ceil(CHUNK) as usize];
        self.promise(|promises| _ = promises.files.insert(key, chunks));
    }

    fn put(&mut self, store: &Store, key: NameKey, chunk: u64) {
        use Class::{Data, Directory, Stream};
        let class = *self.random.pick(&[Directory, Data, Data, Data, Stream]);
        let pinned = self.random.below(15) == 0;
        let object = Object { key, class, pinned, ..self.promises.files[&key][chunk as usize] };
        let (from, to) = (chunk * CHUNK, object.sectors.min((chunk + 1) * CHUNK));
        let skipped = if self.random.below(4) == 0 { self.random.below(to - from) } else { 0 };
        self.flushed = without(&self.flushed, &SpanSet::from_iter([(key, span(from, to))]));
        if pinned {
            self.allow_pins(key);
        }
        assert!(store.put(object.run(from + skipped, to)));
    }

    fn rewrite(&mut self, store: &Store, key: NameKey, chunk: u64) {
        let (sectors, seed) =
            (span(chunk * CHUNK, (chunk + 1) * CHUNK), self.random.below(CONTENT_SEEDS));
        self.give_up_pins(key, sectors);
        store.withdraw(key, sectors);
        assert!(store.make_withdrawn_durable(key, in_a_while()));
        self.promise(|promises| promises.files.get_mut(&key).unwrap()[chunk as usize].seed = seed);
        self.put(store, key, chunk);
    }

    /// As when a file gets a new version with the same bytes.
    fn rekey(&mut self, store: &Store, old: NameKey) {
        let (volatile, new) = (NameKey::volatile(), self.new_key());
        self.give_up_pins(old, Span::ALL);
        store.rekey(old, volatile);
        assert!(store.make_withdrawn_durable(old, in_a_while()));
        if self.promises.pinnable.contains(&old) && !self.unpinned.contains(&old) {
            self.allow_pins(new);
        }
        self.promise(|Promises { files, .. }| {
            let chunks = files.remove(&old).unwrap();
            files.insert(new, chunks);
        });
        store.rekey(volatile, new);
    }

    fn replace_disc(&mut self, store: &Store, which: usize) {
        let old = self.discs[which];
        let files = self.promises.files.iter().filter(|(_, chunks)| chunks[0].disc == old);
        let keys: Vec<NameKey> = files.map(|(key, _)| *key).collect();
        keys.iter().for_each(|key| self.give_up_pins(*key, Span::ALL));
        store.forget(disc(old).id).unwrap();
        self.promise(|promises| {
            promises.files.retain(|key, _| !keys.contains(key));
            promises.forgotten_discs.push(old);
        });
        self.discs[which] += 2;
        store.register(disc(self.discs[which]));
    }

    pub fn step(&mut self, store: &Store) {
        while self.promises.files.len() < FILES {
            self.add_file();
        }
        let key = *self.random.pick(&self.promises.files.keys().copied().collect::<Vec<_>>());
        let chunks = self.promises.files[&key].len() as u64;
        let (chunk, which_disc) = (self.random.below(chunks), self.random.below(2) as usize);
        match self.random.below(40) {
            0..4 => self.rewrite(store, key, chunk),
            4 | 5 => self.rekey(store, key),
            6 => self.replace_disc(store, which_disc),
            7 | 8 => {
                let mut info = disc(self.discs[which_disc]);
                info.last_seen += self.random.below(1000) as i64;
                store.register(info);
            }
            9 | 10 => {
                self.allow_pins(key);
                store.pin(key, Span::ALL);
            }
            11..14 => {
                self.give_up_pins(key, Span::ALL);
                self.unpinned.insert(key);
                store.unpin(key, Span::ALL);
            }
            14 | 15 => store.touch(key, Span::ALL),
            16..21 => self.flush(store),
            _ => (0..chunks).for_each(|chunk| self.put(store, key, chunk)),
        }
    }
}
