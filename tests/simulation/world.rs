//! The simulated world: its machines, its queue of steps, and what it counts.

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use opticache::site::tokens::protocol::{DutyId, Machine, Reply, Request, SessionId};
use opticache::units::Duty;

use crate::contents::Random;
use crate::driver::Watch;
use crate::faults::Fault;
use crate::mount::{Call, Page};
use crate::plan::{Plan, Sabotage};
use crate::server::Server;
use crate::share::{Data, Inode, Place, Share, Value};

/// The true time, which no machine knows.
pub type Micros = u64;
pub const MS: Micros = 1000;
pub const SECOND: Micros = 1000 * MS;

const REMEMBERED_STEPS: usize = 60;

#[derive(Debug)]
pub enum Step {
    Wake,
    /// A request reaches the server. The number tells the attempts apart.
    Arrive(u64, Request),
    Answer(u64, Reply),
    TimeOut(u64),
    Deliver,
    Think,
    Perform(u64),
    End(u64),
    GiveUp(u64),
    DropPages(DutyId, Duty),
    Sync(DutyId),
    AnswerProbe(DutyId),
    WriteBack,
    Strike(Fault),
    Restart,
}

#[derive(Debug)]
struct Scheduled {
    node: usize,
    life: u64,
    step: Step,
}

/// Until when each fault lasts on one computer.
#[derive(Default)]
pub struct Troubles {
    pub paused: Micros,
    pub suspended: Micros,
    pub hung: Micros,
    pub slow_to_sync: Micros,
    pub syncing_slowly: Micros,
    pub unable_to_send: Micros,
    pub unable_to_receive: Micros,
    pub lossy: Micros,
    pub deaf_to_watches: Micros,
}

/// One run of the daemon.
pub struct Process {
    pub machine: Machine,
    pub session: Option<SessionId>,
    /// On its own clock, when the server last took a beat of that session.
    pub beat_taken: Duration,
    pub wakeup: Option<Micros>,
    pub awaited: Option<u64>,
    pub watch: Option<Watch>,
    pub calls: BTreeMap<u64, Call>,
    /// The clients that are between two calls.
    pub thinkers: u64,
    pub cache: BTreeMap<Place, Value>,
    pub pages: BTreeMap<Place, Page>,
    pub drops: Vec<(DutyId, Duty)>,
    pub trusted_since: Option<Micros>,
    pub is_unmounted: bool,
}

pub struct Node {
    pub process: Option<Process>,
    /// Counts its processes, so that none gets the steps of another.
    pub life: u64,
    pub clock_origin: Micros,
    pub clock_rate_ppm: u64,
    pub troubles: Troubles,
    /// The share client's write-back buffer.
    pub buffer: BTreeMap<Inode, Data>,
    /// How many more files it is to write one after another.
    pub burst: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Tally(pub BTreeMap<&'static str, u64>);

pub struct World {
    pub plan: Plan,
    pub random: Random,
    pub now: Micros,
    pub nodes: Vec<Node>,
    pub server: Server,
    pub server_down_until: Micros,
    pub share: Share,
    pub tally: Tally,
    pub longest_wait: Micros,
    pub violation: Option<String>,
    queue: BTreeMap<(Micros, u64), Rc<Scheduled>>,
    recent: VecDeque<(Micros, Rc<Scheduled>)>,
    latest_number: u64,
}

impl Tally {
    pub fn add(&mut self, what: &'static str, count: u64) {
        *self.0.entry(what).or_default() += count;
    }

    pub fn of(&self, what: &str) -> u64 {
        self.0.get(what).copied().unwrap_or(0)
    }
}

impl World {
    pub fn new(plan: Plan) -> Self {
        let mut random = Random(plan.seed);
        let node = |_| Node {
            process: None,
            life: 0,
            clock_origin: random.below(2) * random.below(1_000_000 * SECOND),
            clock_rate_ppm: 995_000 + random.below(3) * 5000,
            troubles: Troubles::default(),
            buffer: BTreeMap::new(),
            burst: 0,
        };
        let mut world = Self {
            nodes: (0..plan.machines).map(node).collect(),
            plan,
            random,
            now: 0,
            server: Server::default(),
            server_down_until: 0,
            share: Share::default(),
            tally: Tally::default(),
            longest_wait: 0,
            violation: None,
            queue: BTreeMap::new(),
            recent: VecDeque::new(),
            latest_number: 0,
        };
        for node in 0..world.nodes.len() {
            world.within(200 * MS, node, Step::Restart);
        }
        world
    }

    pub fn new_number(&mut self) -> u64 {
        self.latest_number += 1;
        self.latest_number
    }

    pub fn one_in(&mut self, count: u64) -> bool {
        self.random.below(count) == 0
    }

    pub fn count(&mut self, what: &'static str) {
        self.tally.add(what, 1);
    }

    pub fn violate(&mut self, what: String) {
        self.violation.get_or_insert(what);
    }

    pub fn process(&mut self, node: usize) -> &mut Process {
        self.nodes[node].process.as_mut().unwrap()
    }

    pub fn clock(&self, node: usize) -> Duration {
        let node = &self.nodes[node];
        Duration::from_micros(node.clock_origin + self.now * node.clock_rate_ppm / 1_000_000)
    }

    pub fn at(&mut self, time: Micros, node: usize, step: Step) {
        let (number, life) = (self.new_number(), self.nodes[node].life);
        self.queue.insert((time, number), Rc::new(Scheduled { node, life, step }));
    }

    pub fn within(&mut self, longest: Micros, node: usize, step: Step) {
        let time = self.now + 1 + self.random.below(longest);
        self.at(time, node, step);
    }

    /// Stops early at a violation.
    pub fn run_until(&mut self, end: Micros) {
        let mut steps = 0;
        while self.violation.is_none()
            && let Some(entry) = self.queue.first_entry().filter(|entry| entry.key().0 <= end)
        {
            let ((time, _), next) = entry.remove_entry();
            self.now = time;
            let Some(ready) = self.ready_time(&next) else { continue };
            if ready > time {
                // A process that wakes up finds its inputs in any order.
                let key = (ready + self.random.below(MS), self.new_number());
                self.queue.insert(key, next);
                continue;
            }
            steps += 1;
            self.take(next.node, &next.step);
            self.recent.push_back((time, next));
            if self.recent.len() > REMEMBERED_STEPS {
                self.recent.pop_front();
            }
        }
        self.now = end;
        self.tally.add("steps", steps);
    }

    /// When the faults let a step be taken. `None` if it has lost its meaning.
    fn ready_time(&self, Scheduled { node, life, step }: &Scheduled) -> Option<Micros> {
        let Node { process, troubles, life: current, .. } = &self.nodes[*node];
        let process = process.as_ref().filter(|_| life == current);
        let stopped = troubles.paused.max(troubles.suspended);
        match step {
            Step::Arrive(..) | Step::Strike(_) | Step::Restart => Some(0),
            Step::WriteBack => Some(troubles.suspended.max(troubles.hung)),
            Step::Wake => process?.wakeup.filter(|time| *time <= self.now).map(|_| stopped),
            Step::Answer(number, _) | Step::TimeOut(number) => {
                (process?.awaited == Some(*number)).then_some(stopped)
            }
            Step::GiveUp(call) => process?.calls.get(call)?.is_waiting().then_some(stopped),
            Step::Perform(_) | Step::Sync(_) | Step::AnswerProbe(_) => {
                process.map(|_| stopped.max(troubles.hung))
            }
            Step::Deliver | Step::Think | Step::End(_) | Step::DropPages(..) => {
                process.map(|_| stopped)
            }
        }
    }

    fn take(&mut self, node: usize, step: &Step) {
        match step {
            Step::Wake => {
                self.process(node).wakeup = None;
                self.drive(node);
            }
            Step::Arrive(number, request) => self.arrive(node, *number, request),
            Step::Answer(_, reply) => self.answer(node, Some(reply.clone())),
            Step::TimeOut(_) => self.answer(node, None),
            Step::Deliver => self.deliver(node),
            Step::Think => self.think(node),
            Step::Perform(call) => self.perform(node, *call),
            Step::End(call) | Step::GiveUp(call) => self.end_call(node, *call),
            Step::DropPages(id, duty) => self.drop_pages(node, *id, duty),
            Step::Sync(id) => {
                if self.plan.sabotage != Some(Sabotage::SkippedSync) {
                    self.write_back(node);
                }
                self.finish_duty(node, *id);
            }
            Step::AnswerProbe(id) => self.finish_duty(node, *id),
            Step::WriteBack => self.write_back(node),
            Step::Strike(fault) => self.strike(node, *fault),
            Step::Restart => self.restart(node),
        }
    }

    pub fn assert_sound(&self) {
        let Some(violation) = &self.violation else { return };
        for (time, it) in &self.recent {
            eprintln!("{time:>10} us, machine {}: {:.400}", it.node, format!("{:?}", it.step));
        }
        panic!("{violation}\nOPTICACHE_SEEDS={} {:?}", self.plan.seed, self.plan);
    }
}
