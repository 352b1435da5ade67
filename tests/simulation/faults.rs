//! What goes wrong, and how processes start and end.

use std::collections::BTreeMap;
use std::time::Duration;

use opticache::site::tokens::protocol::{Machine, SessionId};

use crate::plan::Sabotage;
use crate::share::Operation;
use crate::world::{MS, Micros, Process, SECOND, Step, World};

/// Each with how long it lasts.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// The process stands still, but the kernel writes back and serves mapped pages.
    Pause(Micros),
    Suspend(Micros),
    Hang(Micros),
    SlowSyncs(Micros),
    Partition(Micros),
    LostRequests(Micros),
    LostAnswers(Micros),
    Lossy(Micros),
    SilentWatches(Micros),
    Outage(Micros),
    /// The computer loses its buffer too.
    Crash(Micros),
    Unmount,
    BrokenWatch,
    Compaction,
    /// No fault, but a write or a mapping of each of the usual files at once.
    Burst,
}

impl World {
    pub fn strike(&mut self, node: usize, fault: Fault) {
        let (now, computer) = (self.now, &mut self.nodes[node]);
        let troubles = &mut computer.troubles;
        let extend = |until: &mut Micros, time: Micros| *until = (*until).max(now + time);
        match fault {
            Fault::Pause(time) => extend(&mut troubles.paused, time),
            Fault::Suspend(time) if self.plan.sabotage == Some(Sabotage::StoppedClock) => {
                computer.clock_origin -= time * computer.clock_rate_ppm / 1_000_000;
                extend(&mut troubles.suspended, time);
            }
            Fault::Suspend(time) => extend(&mut troubles.suspended, time),
            Fault::Hang(time) => extend(&mut troubles.hung, time),
            Fault::SlowSyncs(time) => extend(&mut troubles.slow_to_sync, time),
            Fault::Partition(time) => {
                extend(&mut troubles.unable_to_send, time);
                extend(&mut troubles.unable_to_receive, time);
            }
            Fault::LostRequests(time) => extend(&mut troubles.unable_to_send, time),
            Fault::LostAnswers(time) => extend(&mut troubles.unable_to_receive, time),
            Fault::Lossy(time) => extend(&mut troubles.lossy, time),
            Fault::SilentWatches(time) => extend(&mut troubles.deaf_to_watches, time),
            Fault::Outage(time) => extend(&mut self.server_down_until, time),
            Fault::Compaction => self.server.compact(),
            _ if computer.process.is_none() => {}
            Fault::Burst => self.use_all_files(node),
            Fault::Crash(time) => self.crash(node, time),
            Fault::Unmount if now < troubles.paused.max(troubles.suspended) => {}
            Fault::Unmount => self.unmount(node),
            Fault::BrokenWatch => {
                self.process(node).watch.iter_mut().for_each(|watch| watch.is_broken = true);
                self.schedule_delivery(node);
            }
        }
    }

    fn use_all_files(&mut self, node: usize) {
        let troubles = &self.nodes[node].troubles;
        let is_stopped = self.now < troubles.paused.max(troubles.suspended);
        if !is_stopped && !self.process(node).is_unmounted {
            let names = self.share.names.keys().filter(|place| place.1 <= self.plan.names);
            for place in Vec::from_iter(names.copied()) {
                let operation = self.random.pick(&[Operation::Append, Operation::FillPage])(place);
                self.begin_call(node, operation);
            }
        }
    }

    fn crash(&mut self, node: usize, time: Micros) {
        self.count("crashes");
        // As on any filesystem, what was not synced is gone.
        for inode in std::mem::take(&mut self.nodes[node].buffer).into_keys() {
            let stored = self.share.stored.get(&inode).copied().unwrap_or_default();
            self.share.stored.insert(inode, stored);
            self.share.latest.insert(inode, stored);
        }
        self.forget_process(node);
        self.at(self.now + time, node, Step::Restart);
    }

    fn unmount(&mut self, node: usize) {
        let process = self.process(node);
        process.is_unmounted = true;
        process.pages.clear();
        process.machine.begin_leaving();
        let waiting = process.calls.iter().filter(|(_, call)| call.is_waiting());
        for number in Vec::from_iter(waiting.map(|(number, _)| *number)) {
            self.at(self.now, node, Step::GiveUp(number));
        }
        self.drive(node);
    }

    pub fn end_process(&mut self, node: usize) {
        self.forget_process(node);
        self.within(SECOND, node, Step::Restart);
    }

    fn forget_process(&mut self, node: usize) {
        self.add_summary(node);
        self.nodes[node].process = None;
    }

    pub fn add_summary(&mut self, node: usize) {
        let Some(process) = &self.nodes[node].process else { return };
        let summary = process.machine.summary(self.clock(node));
        self.tally.add("grants", summary.grants);
        self.tally.add("recalls", summary.recalls);
        self.tally.add("removals", summary.removals);
        self.tally.add("lost sessions", summary.losses);
    }

    pub fn restart(&mut self, node: usize) {
        let machine = Machine::new(format!("machine {node}"), SessionId(self.random.number()));
        self.nodes[node].life += 1;
        self.nodes[node].process = Some(Process {
            machine,
            session: None,
            beat_taken: Duration::ZERO,
            wakeup: Some(self.now),
            awaited: None,
            watch: None,
            calls: BTreeMap::new(),
            thinkers: self.plan.clients,
            cache: BTreeMap::new(),
            pages: BTreeMap::new(),
            drops: Vec::new(),
            trusted_since: None,
            is_unmounted: false,
        });
        self.at(self.now, node, Step::Wake);
        for _ in 0..self.plan.clients {
            self.within(10 * MS, node, Step::Think);
        }
    }
}
