//! A cache through several boots. Each begins with what the last one's cut has left.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use super::disk::SimulatedDisk;
use super::tally::{Phase, Phases, Tally};
use super::workload::Workload;
use crate::support::command::PATIENCE;
use crate::support::{MIB, Mounter, Random, Scratch};
use opticache::store::{FileSet, Notice, OpenError, Store, StoreOptions};

const STEPS: u64 = 70;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Boot {
    Plain,
    Resize,
    /// The power fails for good within the resize, which the next boot tries again.
    BrokenResize,
    LeaderLeaves,
    LeaderIsKilled,
}

/// The first creates the files, and the others come in any order.
const BOOTS: [&[Boot]; 5] = [
    &[Boot::Plain],
    &[Boot::Resize],
    &[Boot::BrokenResize, Boot::Resize],
    &[Boot::LeaderLeaves],
    &[Boot::LeaderIsKilled],
];

struct History<'a> {
    scratch: &'a Scratch,
    disk: &'a SimulatedDisk,
    names: &'a [&'a str],
    size_bytes: u64,
    workload: Workload<'a>,
    phases: Phases,
    random: Random,
}

pub fn play(seed: u64, cuts_per_boot: usize) -> Tally {
    let (scratch, mut random) = (Scratch::new(), Random(seed));
    let disk = SimulatedDisk::new(&scratch);
    let mut boots = BOOTS;
    random.shuffle(&mut boots[1..]);
    let mut history = History {
        scratch: &scratch,
        disk: &disk,
        names: if seed % 4 == 3 { &["one", "two"] } else { &["cache"] },
        size_bytes: 4 * MIB,
        workload: Workload::new(&disk, random.number()),
        phases: Phases::default(),
        random,
    };
    let mut tally = Tally::default();
    for boot in boots.concat() {
        let run = AssertUnwindSafe(|| history.run_and_cut(boot, cuts_per_boot, &mut tally));
        assert!(catch_unwind(run).is_ok(), "in {boot:?} of {boots:?}");
    }
    tally
}

impl History<'_> {
    fn run_and_cut(&mut self, boot: Boot, cuts: usize, tally: &mut Tally) {
        self.phases = Phases::default();
        let (first_cut, last_cut) = self.run(boot);
        let (journal, random) = (self.disk.journal(), &mut Random(self.random.number()));
        let mut points = self.phases.choose_points(journal.events.len(), cuts, random);
        points.iter_mut().for_each(|point| *point = first_cut.max(*point));
        for (point, folder) in journal.cuts(points, random.number()) {
            let phase = self.phases.at(point);
            let when = format!("cut after {point} events, in {phase:?}");
            self.workload.verify(&folder.open(self.names), point, &when);
            tally.count(phase, 1);
        }
        let point = last_cut + random.below((journal.events.len() - last_cut) as u64 + 1) as usize;
        self.disk.power_on(&journal.cut(point, random.number()));
        self.workload.restart(point);
    }

    /// Gives the event from which on there is a cache, and the one from which on the source stays
    /// as it is, so that the next boot can follow a cut there.
    fn run(&mut self, boot: Boot) -> (usize, usize) {
        let steps_before = 1 + self.random.below(STEPS - 1);
        let store = match boot {
            Boot::Plain => {
                let store = self.join(Some(self.size_bytes)).unwrap().0;
                let created = self.disk.now();
                self.workload.recover(&store);
                return (created, self.work_to_the_end(&store, STEPS));
            }
            Boot::BrokenResize => {
                self.resize(self.other_size());
                return (0, 0);
            }
            Boot::Resize => {
                self.size_bytes = self.other_size();
                let store = self.resize(self.size_bytes);
                self.recover(&store, steps_before);
                store
            }
            Boot::LeaderLeaves => {
                let [leader, follower] = [(); 2].map(|()| self.join(None).unwrap().0);
                self.recover(&leader, steps_before / 2);
                // A follower knows nothing of what is only in the leader's queue.
                self.workload.flush(&leader);
                assert!(follower.catch_up(PATIENCE));
                self.work(&follower, steps_before / 2);
                self.hand_over(Phase::HandOverOnUnmount, &follower, move || {
                    leader.close().unwrap()
                });
                follower
            }
            Boot::LeaderIsKilled => {
                let mut mounter = Mounter::new(self.scratch).without_size();
                mounter.caches = self.paths();
                let mut leader = mounter.mount(&self.scratch.directory("source"));
                let follower = self.join(None).unwrap().0;
                self.recover(&follower, steps_before);
                self.hand_over(Phase::HandOverOnKill, &follower, || leader.kill());
                follower
            }
        };
        (0, self.work_to_the_end(&store, STEPS - steps_before))
    }

    fn paths(&self) -> Vec<PathBuf> {
        self.names.iter().map(|name| self.disk.path(name)).collect()
    }

    /// With a queue so long that no run is lost to it.
    fn join(&self, size_bytes: Option<u64>) -> Result<(Store, Vec<Notice>), OpenError> {
        let (lock_wait, queue_bytes) = (PATIENCE, 1 << 30);
        let options = StoreOptions { size_bytes, lock_wait, queue_bytes, ..Default::default() };
        let (store, notices) = Store::join(&FileSet::of(&self.paths()), &options)?;
        assert_eq!(store.paths(), self.paths(), "{notices:?}");
        Ok((store, notices))
    }

    fn other_size(&self) -> u64 {
        if self.size_bytes == 4 * MIB { 5 * MIB } else { 4 * MIB }
    }

    fn resize(&mut self, size_bytes: u64) -> Store {
        let (store, notices) = match self.join(Some(size_bytes)) {
            Err(OpenError::PinsDoNotFit { .. }) => self.join(None).unwrap(),
            joined => joined.unwrap(),
        };
        if notices.iter().any(|notice| matches!(notice, Notice::Resized { .. })) {
            self.phases.0.push((Phase::Resize, 0..self.disk.now()));
        }
        store
    }

    fn recover(&mut self, store: &Store, steps: u64) {
        let began = self.phases.0.last().map_or(0, |(_, events)| events.end);
        self.workload.recover(store);
        self.phases.0.push((Phase::Recovery, began..self.disk.now()));
        self.work(store, steps);
    }

    /// The follower goes on working while the leader goes, and after it has taken its place.
    fn hand_over(&mut self, phase: Phase, follower: &Store, end_leader: impl FnOnce() + Send) {
        let (disk, delay) = (self.disk, Duration::from_micros(self.random.below(3000)));
        let began = thread::scope(|scope| {
            let ending = scope.spawn(move || {
                thread::sleep(delay);
                let began = disk.now();
                end_leader();
                began
            });
            self.work(follower, 10);
            ending.join().unwrap()
        });
        self.workload.flush(follower);
        self.phases.0.push((phase, began..self.disk.now()));
    }

    fn work(&mut self, store: &Store, steps: u64) {
        (0..steps).for_each(|_| self.workload.step(store));
    }

    /// Gives the event at which the last step ended.
    fn work_to_the_end(&mut self, store: &Store, steps: u64) -> usize {
        self.work(store, steps);
        let ended = self.disk.now();
        self.workload.flush(store);
        ended
    }
}
