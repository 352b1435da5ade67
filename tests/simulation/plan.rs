//! What a seed stands for: the machines, their work, the faults, and how long a call may then wait.

use crate::contents::Random;
use crate::faults::Fault;
use crate::share::{Operation, Place};
use crate::world::{MS, Micros, SECOND, Step, World};

/// The machine that the faults of [`Weather::OneFault`] and [`Weather::SlowSync`] strike.
const VICTIM: usize = 0;
const LONGEST_FAULT: Micros = 30 * SECOND;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weather {
    /// No faults but clean unmounts.
    Calm,
    /// No faults, and calls without a break.
    Contention,
    OneFault,
    Elections,
    Outage,
    SlowSync,
    BadWatches,
    Chaos,
}

/// A part of recall that is taken out, to show that the checks notice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sabotage {
    ForgedYields,
    SkippedDrop,
    SkippedSync,
    IgnoredNews,
    StoppedClock,
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub seed: u64,
    pub weather: Weather,
    pub sabotage: Option<Sabotage>,
    pub machines: usize,
    /// On each machine.
    pub clients: u64,
    pub folders: u64,
    pub names: u64,
    pub write_percent: u64,
    pub longest_thought: Micros,
    pub longest_work: Micros,
    pub latency: Micros,
    /// No call and no fault begins later.
    pub duration: Micros,
}

impl Plan {
    pub fn of(seed: u64) -> Self {
        use Weather::*;
        let weathers =
            [Calm, Contention, OneFault, Elections, Outage, SlowSync, BadWatches, OneFault];
        let weather = weathers.get(seed as usize % 13).copied().unwrap_or(Chaos);
        let mut random = Random(!seed);
        let (machines, clients) = (2 + random.below(5), 1 + random.below(3));
        // About as many calls in a second, however many make them.
        let longest_thought = machines * clients * random.pick(&[100 * MS, 300 * MS]);
        Self {
            seed,
            weather,
            sabotage: None,
            machines: machines as usize,
            clients,
            folders: 1 + random.below(3),
            names: 2 + random.below(3),
            write_percent: *random.pick(&[10, 40, 80]),
            longest_thought: if weather == Contention { MS } else { longest_thought },
            longest_work: *random.pick(&[5 * MS, 40 * MS, 150 * MS]),
            latency: *random.pick(&[300, 2 * MS, 8 * MS]),
            duration: if weather == Contention { 3 * SECOND } else { 50 * SECOND },
        }
    }

    /// `None` if nothing is promised to this machine until the faults are over.
    pub fn longest_wait(&self, node: usize) -> Option<Micros> {
        // Every other client may have a turn first.
        let turn = 20 * MS + 6 * self.latency + self.longest_work / 2;
        let queue = 2 * self.longest_work + (self.machines as u64 * self.clients + 2) * turn;
        match self.weather {
            Weather::Calm | Weather::Contention => Some(queue),
            Weather::OneFault if node != VICTIM => Some(15 * SECOND + queue.min(SECOND)),
            // The election, a timeout, and a beat that shows a dead watch.
            Weather::Elections => Some(6 * SECOND + queue),
            Weather::BadWatches => Some(15 * SECOND),
            _ => None,
        }
    }

    pub fn may_fail(&self, node: usize, what: &str) -> bool {
        match self.weather {
            Weather::Chaos => true,
            Weather::OneFault => node == VICTIM,
            Weather::Outage => what == "failed writes",
            _ => false,
        }
    }
}

impl World {
    pub fn run(plan: Plan) -> Self {
        let mut world = Self::new(plan);
        world.schedule_faults();
        let Plan { duration, weather, .. } = world.plan;
        let rest = match weather {
            Weather::Calm | Weather::Contention => 3 * SECOND,
            Weather::Elections | Weather::BadWatches => 20 * SECOND,
            // A fault, a slow sync, and the removal of a session that a late request has made.
            _ => 2 * LONGEST_FAULT + 20 * SECOND,
        };
        world.run_until(duration + rest);
        world.check_rest();
        (0..world.nodes.len()).for_each(|node| world.add_summary(node));
        world
    }

    fn schedule_faults(&mut self) {
        let Plan { duration, weather, .. } = self.plan;
        let mut time = self.random.below(4 * SECOND);
        while time < duration {
            let mut node = self.random.below(self.nodes.len() as u64) as usize;
            let length = self.random.below(LONGEST_FAULT);
            let (fault, gap) = match weather {
                Weather::Contention => return,
                Weather::Calm => (Fault::Unmount, length / 2),
                Weather::OneFault => {
                    node = VICTIM;
                    (self.machine_fault(length + 8 * SECOND), length + 25 * SECOND)
                }
                Weather::Elections => (Fault::Outage(SECOND + length % SECOND), 9 * SECOND),
                Weather::Outage => (Fault::Outage(length), length + 10 * SECOND),
                Weather::SlowSync => {
                    node = VICTIM;
                    (Fault::SlowSyncs(3 * SECOND), duration)
                }
                Weather::BadWatches => (self.watch_fault(length / 5), length / 10),
                Weather::Chaos => {
                    let fault = match self.random.below(16) {
                        0 => Fault::Outage(length),
                        1 => Fault::Outage(SECOND + length % SECOND),
                        2 => Fault::SlowSyncs(length / 10),
                        3 => Fault::Unmount,
                        4..7 => Fault::Lossy(length),
                        7..11 => self.watch_fault(length),
                        _ => self.machine_fault(length),
                    };
                    (fault, self.random.below(6 * SECOND))
                }
            };
            // A fault does most harm to a machine that has just been busy.
            if weather != Weather::Calm && !self.one_in(4) {
                self.at(time.saturating_sub(100 * MS), node, Step::Strike(Fault::Burst));
            }
            self.at(time, node, Step::Strike(fault));
            time += gap;
        }
    }

    fn machine_fault(&mut self, length: Micros) -> Fault {
        use Fault::*;
        let kinds = [Pause, Suspend, Hang, Hang, Partition, LostRequests, LostAnswers, Crash];
        self.random.pick(&kinds)(length)
    }

    fn watch_fault(&mut self, length: Micros) -> Fault {
        *self.random.pick(&[Fault::SilentWatches(length), Fault::BrokenWatch, Fault::Compaction])
    }

    pub fn schedule_thought(&mut self, node: usize) {
        // A burst's calls belong to no client.
        if self.process(node).thinkers + (self.process(node).calls.len() as u64) < self.plan.clients
        {
            self.process(node).thinkers += 1;
            let is_hasty = self.nodes[node].burst > 0 || self.one_in(2);
            self.within(if is_hasty { MS } else { self.plan.longest_thought }, node, Step::Think);
        }
    }

    /// A client makes its next call.
    pub fn think(&mut self, node: usize) {
        self.process(node).thinkers -= 1;
        if self.now >= self.plan.duration || self.process(node).is_unmounted {
            return;
        }
        let Plan { folders, names, write_percent, .. } = self.plan;
        let mut place = || Place(self.random.below(folders), 1 + self.random.below(names));
        let (mut place, other) = (place(), place());
        if self.one_in(300) {
            self.nodes[node].burst = 45;
        }
        // A page that is being dropped is likely to be in use, and so to be asked for again.
        let is_dropping = !self.process(node).drops.is_empty();
        let burst = &mut self.nodes[node].burst;
        let operation = match self.random.below(10) {
            kind if *burst > 0 => {
                *burst -= 1;
                place = Place(*burst / 23 % folders, 1 + *burst);
                if kind < 3 { Operation::Create(place) } else { Operation::Write(place) }
            }
            _ if is_dropping => Operation::FillPage(place),
            kind if self.random.below(100) >= write_percent => match kind {
                0..5 => Operation::Read(place),
                5..7 => Operation::Read(place.folder()),
                _ => Operation::FillPage(place),
            },
            0..2 => Operation::Write(place),
            2..5 => Operation::Append(place),
            5..7 => Operation::Create(place),
            7 => Operation::Remove(place),
            _ => Operation::Rename(place, other),
        };
        self.begin_call(node, operation);
    }
}
