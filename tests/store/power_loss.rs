//! Power cuts at random points of random histories.
//!
//! A history runs once, on a disk that notes every write and sync. The notes are then replayed, and
//! at each chosen point the unsynced writes are dropped, torn and reordered. What is left must open,
//! serve only bytes that were true at that point, and still hold what the last flush made durable.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::fake_disk::{Event, FakeDisk, Replay};
use crate::objects::{CHUNK, Object, check, disc, in_a_while, span};
use crate::support::{MIB, Random, quick_or_long};
use opticache::store::{Class, OpenError, Store, harness};
use opticache::units::{NameKey, Span};

const STEPS: usize = 70;
const CUTS_PER_ROUND: u64 = 25;
const ROUNDS: u64 = 4;

/// What the source holds: each file as one object for each chunk, since chunks change by themselves.
#[derive(Clone, Default)]
struct Truth {
    files: BTreeMap<NameKey, Vec<Object>>,
    forgotten: Vec<u64>,
}

impl Truth {
    fn sector(&self, key: NameKey, sector: u64) -> Option<Vec<u8>> {
        let object = self.files.get(&key)?.get((sector / CHUNK) as usize)?;
        (sector < object.sectors).then(|| object.bytes(span(sector, sector + 1)))
    }
}

/// Sectors, each once as held and once more if it is pinned.
type Holdings = BTreeSet<(NameKey, u64, bool)>;

fn holdings(store: &Store, keys: &[NameKey]) -> Holdings {
    let mut holdings = Holdings::new();
    for &key in keys {
        for (spans, pin) in
            [(store.cached(key, Span::ALL), false), (store.pinned(key, Span::ALL), true)]
        {
            holdings.extend(
                spans
                    .iter()
                    .flat_map(|span| span.start.0..span.end.0)
                    .map(|sector| (key, sector, pin)),
            );
        }
    }
    holdings
}

struct History {
    random: Random,
    truth: Truth,
    /// Every key that was ever used.
    keys: Vec<NameKey>,
    discs: [u64; 2],
    disk: Arc<FakeDisk>,
    /// The truth from each event number on.
    truths: Vec<(usize, Truth)>,
    /// What must survive up to each event number: all that a flush found and the next still found.
    durable: Vec<(usize, Holdings)>,
    flushed: Holdings,
}

impl History {
    fn events(&self) -> usize {
        self.disk.control(|controls| controls.events.as_ref().map_or(0, Vec::len))
    }

    fn note_truth(&mut self) {
        self.truths.push((self.events(), self.truth.clone()));
    }

    fn new_key(&mut self) -> NameKey {
        let key = NameKey::of(disc(0).id, &[&self.random.number().to_le_bytes()]);
        self.keys.push(key);
        key
    }

    /// Few seeds and sizes, so that many files are equal.
    fn add_file(&mut self) {
        let sectors = *self.random.pick(&[2, 9, 9, 60, CHUNK, 2 * CHUNK + 5, 3 * CHUNK]);
        let (key, disc) = (self.new_key(), *self.random.pick(&self.discs));
        let object = Object { key, disc, ..Object::new(self.random.below(4), sectors) };
        self.truth.files.insert(key, vec![object; sectors.div_ceil(CHUNK) as usize]);
    }

    /// It may be evicted and stored anew between two flushes, so it is no longer owed.
    fn excuse(&mut self, key: NameKey, chunk: u64) {
        self.flushed.retain(|&(other, sector, _)| other != key || sector / CHUNK != chunk);
    }

    fn flush(&mut self, store: &Store) {
        store.flush().unwrap();
        let now = holdings(store, &self.keys);
        self.durable.push((self.events(), &self.flushed & &now));
        self.flushed = now;
    }

    fn put(&mut self, store: &Store, key: NameKey, chunk: u64) {
        let class = *self.random.pick(&[
            Class::Directory,
            Class::Data,
            Class::Data,
            Class::Data,
            Class::Stream,
        ]);
        let object = Object {
            key,
            class,
            pinned: self.random.below(15) == 0,
            ..self.truth.files[&key][chunk as usize]
        };
        let (from, to) = (chunk * CHUNK, object.sectors.min((chunk + 1) * CHUNK));
        let skipped = if self.random.below(4) == 0 { self.random.below(to - from) } else { 0 };
        self.excuse(key, chunk);
        assert!(store.put(object.run(from + skipped, to)));
    }

    fn step(&mut self, store: &Store) {
        while self.truth.files.len() < 16 {
            self.add_file();
        }
        self.note_truth();
        let key = *self.random.pick(&self.truth.files.keys().copied().collect::<Vec<_>>());
        let chunks = self.truth.files[&key].len() as u64;
        let chunk = self.random.below(chunks);
        match self.random.below(40) {
            0..4 => {
                store.withdraw(key, span(chunk * CHUNK, (chunk + 1) * CHUNK));
                assert!(store.make_withdrawn_durable(key, in_a_while()));
                self.truth.files.get_mut(&key).unwrap()[chunk as usize].seed = self.random.below(9);
                self.note_truth();
                self.put(store, key, chunk);
            }
            4 | 5 => {
                let (volatile, new) = (NameKey::volatile(), self.new_key());
                store.rekey(key, volatile);
                assert!(store.make_withdrawn_durable(key, in_a_while()));
                let file = self.truth.files.remove(&key).unwrap();
                self.truth.files.insert(new, file);
                self.note_truth();
                store.rekey(volatile, new);
            }
            6 => {
                let at = self.random.below(2) as usize;
                let old = self.discs[at];
                store.forget(disc(old).id).unwrap();
                self.truth.files.retain(|_, file| file[0].disc != old);
                self.truth.forgotten.push(old);
                self.discs[at] += 2;
                store.register(disc(self.discs[at]));
            }
            7 | 8 => {
                let mut info = disc(*self.random.pick(&self.discs));
                info.last_seen += self.random.below(1000) as i64;
                store.register(info);
            }
            9 => store.pin(key, Span::ALL),
            10 | 11 => {
                self.flushed.retain(|&(other, _, pin)| other != key || !pin);
                store.unpin(key, Span::ALL);
            }
            12 | 13 => store.touch(key, Span::ALL),
            14..19 => self.flush(store),
            _ => (0..chunks).for_each(|chunk| self.put(store, key, chunk)),
        }
        self.note_truth();
    }

    /// `image` is what a cut left after `point` events.
    fn verify(&self, image: Vec<u8>, point: usize) {
        let store = FakeDisk::holding(image).open();
        // The cut came during the step from one of these to the other.
        let next = self.truths.partition_point(|&(from, _)| from <= point);
        let truths = &self.truths[next - 1..self.truths.len().min(next + 1)];
        let mut read = BTreeSet::new();
        for &key in &self.keys {
            for piece in store.read(key, Span::ALL) {
                for (sector, bytes) in (piece.start.0..).zip(piece.data.chunks(2048)) {
                    let is_true = truths
                        .iter()
                        .any(|(_, truth)| truth.sector(key, sector).as_deref() == Some(bytes));
                    assert!(is_true, "wrong bytes in sector {sector} after a cut at event {point}");
                    read.insert((key, sector));
                }
            }
        }
        let held = holdings(&store, &self.keys);
        for owed in
            self.durable.iter().find(|&&(until, _)| point < until).iter().flat_map(|(_, owed)| owed)
        {
            assert!(
                held.contains(owed) && read.contains(&(owed.0, owed.1)),
                "{owed:?} lost at event {point}"
            );
        }
        assert!(truths[0].1.forgotten.iter().all(|&number| store.disc(disc(number).id).is_none()));
        store.flush().unwrap();
        assert!(check(&store).is_clean(), "not healed after a cut at event {point}");
    }

    /// Begins with the recovery from the last round's cut, so that is cut into as well.
    fn round(&mut self) {
        let mut replay = Replay::new(self.disk.image());
        (self.truths, self.durable, self.flushed) = Default::default();
        self.disk.control(|controls| controls.events = Some(Vec::new()));
        self.note_truth();
        let store = self.disk.open();
        self.discs.iter().for_each(|&number| store.register(disc(number)));
        // Finds the groups that the last cut left half overwritten.
        self.keys.iter().for_each(|&key| _ = store.read(key, Span::ALL));
        self.flush(&store);
        (0..STEPS).for_each(|_| self.step(&store));
        let last_cut = self.events();
        self.flush(&store);
        drop(store);

        let events = self.disk.control(|controls| controls.events.take().unwrap());
        let mut points: Vec<_> =
            (0..CUTS_PER_ROUND).map(|_| self.random.below(events.len() as u64) as usize).collect();
        let last_cut = last_cut + self.random.below((events.len() - last_cut) as u64 + 1) as usize;
        for point in 0..=events.len() {
            for _ in points.extract_if(.., |chosen| *chosen == point) {
                let image = replay.cut_power(&mut self.random);
                self.verify(image, point);
            }
            if point == last_cut {
                self.disk = FakeDisk::holding(replay.cut_power(&mut self.random));
            }
            events.get(point).inspect(|event| replay.apply(event));
        }
    }

    /// The new file takes the old one's name only after this, so the old one must be untouched and
    /// the new one synced.
    fn resize(&mut self, size_bytes: u64) {
        let target = FakeDisk::holding(vec![0; size_bytes as usize]);
        [&self.disk, &target]
            .iter()
            .for_each(|disk| disk.control(|controls| controls.events = Some(Vec::new())));
        let result = harness::resize(self.disk.clone(), target.clone());
        assert_eq!(self.events(), 0);
        if !matches!(result, Err(OpenError::PinsDoNotFit { .. })) {
            result.unwrap();
            assert!(matches!(
                target.control(|controls| controls.events.take()).unwrap().last(),
                Some(Event::Sync)
            ));
            self.disk = target;
        }
    }
}

#[test]
fn torture_power_loss_gives_no_wrong_byte_and_keeps_what_was_flushed() {
    let histories = quick_or_long(3, 120);
    for seed in 0..histories {
        println!("seed {seed}");
        let mut history = History {
            random: Random(seed),
            truth: Truth::default(),
            keys: Vec::new(),
            discs: [0, 1],
            disk: FakeDisk::new(4 * MIB),
            truths: Vec::new(),
            durable: Vec::new(),
            flushed: Holdings::new(),
        };
        for round in 0..ROUNDS {
            history.round();
            if round % 2 == seed % 2 {
                history.resize(if round < 2 { 5 * MIB } else { 4 * MIB });
            }
        }
    }
    println!("{} power cuts", histories * ROUNDS * CUTS_PER_ROUND);
}
