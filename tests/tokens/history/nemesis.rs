//! The faults, each with the evidence that it has happened.

use std::ops::Range;
use std::thread::sleep;
use std::time::Duration;

use nix::sys::signal::Signal;

use super::workload::Workload;
use crate::rig::{Machine, Rig};
use crate::support::{Random, quick_or_long, wait_until};

/// Longer than the silence after which a session is removed.
const OUTAGE_TIME: Duration = Duration::from_millis(12_500);

/// Between two faults, when most of the operations are done.
fn let_work() {
    sleep(Duration::from_millis(quick_or_long(1200, 5000)));
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    KillLeader,
    StopLeader,
    IsolateLeader,
    KillDaemon,
    StopDaemon,
    CutGate,
}

use Fault::*;

impl Fault {
    pub const ALL: [Self; 6] =
        [KillLeader, StopLeader, IsolateLeader, KillDaemon, StopDaemon, CutGate];
}

/// What has befallen one machine.
#[derive(Debug)]
pub struct Outage {
    pub fault: Fault,
    pub machine: usize,
    pub began: Duration,
    /// Calls outside of this were answered under a session. Those inside may have been.
    pub sessionless: Range<Duration>,
}

pub struct Nemesis<'a> {
    pub rig: &'a Rig<'a>,
    pub machines: &'a mut [Machine],
    pub workload: &'a Workload,
    pub random: Random,
}

impl Nemesis<'_> {
    pub fn inflict(mut self, faults: &[Fault]) -> Vec<Outage> {
        let (mut faults, mut outages) = (faults.to_vec(), Vec::new());
        self.random.shuffle(&mut faults);
        let_work();
        for fault in faults {
            let (began, mut losses) = (self.now(), self.counts("losses"));
            if matches!(fault, KillLeader | StopLeader | IsolateLeader) {
                self.depose_leader(fault);
            } else {
                let machine = self.random.below(self.machines.len() as u64) as usize;
                let sessionless = self.take_out(fault, machine);
                outages.push(Outage { fault, machine, began, sessionless });
                losses[machine] = if fault == KillDaemon { 0 } else { losses[machine] + 1 };
            }
            eprintln!("{fault:?} from {began:.1?} to {:.1?}", self.now());
            let_work();
            assert_eq!(self.counts("losses"), losses, "the sessions lost after {fault:?}");
        }
        outages
    }

    fn now(&self) -> Duration {
        self.workload.start.elapsed()
    }

    fn counts(&self, name: &str) -> Vec<u64> {
        self.machines.iter().map(|machine| machine.count(name)).collect()
    }

    fn depose_leader(&self, fault: Fault) {
        let (etcd, old) = (&self.rig.etcd, self.rig.etcd.leader());
        match fault {
            KillLeader => etcd.kill(old),
            StopLeader => etcd.stop(old),
            _ => etcd.isolate(old),
        }
        assert_ne!(etcd.leader(), old);
        let grants = self.counts("grants");
        wait_until("tokens are granted without that member", || self.counts("grants") != grants);
        match fault {
            KillLeader => etcd.restart(old),
            StopLeader => etcd.resume(old),
            _ => etcd.rejoin(old),
        }
        etcd.wait_until_healthy();
    }

    /// Returns once the others have removed its session and it has a new one.
    fn take_out(&mut self, fault: Fault, victim: usize) -> Range<Duration> {
        let removals = |machines: &[Machine]| -> u64 {
            let others = machines.iter().enumerate().filter(|(index, _)| *index != victim);
            others.map(|(_, machine)| machine.count("removals")).sum()
        };
        let before = removals(self.machines);
        let wait_for_removal = |machines: &[Machine]| {
            wait_until("its session is removed", || removals(machines) > before);
        };
        let (machine, mut since) = (&self.machines[victim], self.now());
        match fault {
            KillDaemon => {
                machine.signal(Signal::SIGKILL);
                let _point = self.workload.points[victim].write();
                self.machines[victim].remount();
                self.machines[victim].wait_for_session();
                since = self.now();
            }
            StopDaemon => {
                machine.signal(Signal::SIGSTOP);
                sleep(OUTAGE_TIME);
                wait_for_removal(self.machines);
                since = self.now();
                machine.signal(Signal::SIGCONT);
            }
            _ => {
                let end = since + OUTAGE_TIME;
                machine.gate.cut();
                wait_until("it stops trusting its session", || {
                    let asked = self.now();
                    let has_session = machine.has_session();
                    since = if has_session { asked } else { since };
                    !has_session
                });
                sleep(end.saturating_sub(self.now()));
                wait_for_removal(self.machines);
                machine.gate.mend();
            }
        }
        if fault == KillDaemon {
            // No call has reached the new daemon before it had its session, and the old one answers none.
            sleep(OUTAGE_TIME.saturating_sub(Duration::from_secs(3)));
            wait_until("the dead session is removed", || {
                self.machines.iter().all(|it| it.count("mounts") == self.machines.len() as u64)
            });
            assert!(removals(self.machines) + self.machines[victim].count("removals") > before);
            return since..since;
        }
        self.machines[victim].wait_for_session();
        since..self.now()
    }
}
