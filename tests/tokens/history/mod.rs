//! Three machines work on one share under faults, and what they saw must be linearizable.
//!
//! A seed chooses the operations and the faults, though not how they interleave.

mod checker;
mod nemesis;
mod workload;

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::time::Duration;
use std::{fs, panic, thread};

use self::checker::{Operation, Step, check};
use self::nemesis::{Fault, Nemesis, Outage};
use self::workload::{Record, Subject, Workload, prepare, records_in};
use crate::rig::{Machine, Rig, spawn_apart};
use crate::support::campaign::chosen_seeds;
use crate::support::{Random, Scratch, quick_or_long};

/// Whether each of a machine's threads writes. One that only reads goes on while the machine is cut off.
const THREADS: [bool; 3] = [true, true, false];
const FEWEST_CHECKED: usize = 30;

struct Run {
    records: Vec<Record>,
    outages: Vec<Outage>,
}

impl Run {
    /// The workload lasts as long as `meanwhile`.
    fn record(
        machines: &mut [Machine],
        seed: u64,
        meanwhile: impl FnOnce(&mut [Machine], &Workload) -> Vec<Outage>,
    ) -> Self {
        let workload = &Workload::new(machines.iter().map(|machine| machine.join("")));
        thread::scope(|scope| {
            let (mut seeds, mut workers) = (Random(!seed), Vec::new());
            for (machine, may_write) in
                (0..machines.len()).flat_map(|at| THREADS.map(|it| (at, it)))
            {
                let seed = seeds.number();
                workers.push(spawn_apart(scope, move || workload.work(machine, may_write, seed)));
            }
            let outages =
                panic::catch_unwind(panic::AssertUnwindSafe(|| meanwhile(machines, workload)));
            workload.is_over.store(true, Ordering::Relaxed);
            let records = workers.into_iter().flat_map(|it| it.join().unwrap()).collect();
            Self { records, outages: outages.unwrap_or_else(|it| panic::resume_unwind(it)) }
        })
    }

    fn of(&self, subject: Subject) -> impl Iterator<Item = &Record> {
        self.records.iter().filter(move |record| record.subject == subject)
    }

    fn outages_of(&self, record: &Record) -> impl Iterator<Item = &Outage> {
        self.outages.iter().filter(|outage| outage.machine == record.machine)
    }

    /// Nothing is promised of a read on a machine that has no session.
    fn may_lack_session(&self, record: &Record) -> bool {
        let overlaps = |Outage { sessionless, .. }: &Outage| {
            !sessionless.is_empty()
                && record.called < sessionless.end
                && record.returned > sessionless.start
        };
        matches!(record.outcome, Ok(Step::See(_))) && self.outages_of(record).any(overlaps)
    }

    /// While a truncation is making a file longer, Linux gives `stat` on that machine the size that it
    /// last knew, whatever the daemon answers.
    fn may_have_kernels_size(&self, record: &Record) -> bool {
        let (Subject::Size, Ok(Step::See(seen))) = (record.subject, &record.outcome) else {
            return false;
        };
        self.of(Subject::Size).any(|it| {
            matches!(it.attempt, Some(Step::Set(size)) if size > *seen)
                && it.machine == record.machine
                && it.called < record.returned
                && it.returned > record.called
        })
    }

    fn is_left_out(&self, record: &Record) -> bool {
        self.may_lack_session(record) || self.may_have_kernels_size(record)
    }

    /// Whether the call may fail.
    fn is_excused(&self, record: &Record, errno: i32) -> bool {
        let is_after = |it: &Outage| record.returned > it.began;
        let is_during = |it: &Outage| is_after(it) && record.called < it.sessionless.end;
        let is_killed = |it: &Outage| it.fault == Fault::KillDaemon && is_after(it);
        match errno {
            // A kept descriptor belongs to the dead mount.
            libc::ENOTCONN | libc::ECONNABORTED => self.outages_of(record).any(is_killed),
            libc::EIO => record.attempt.is_some() && self.outages_of(record).any(is_during),
            // On sshfs, for a file that is replaced while it is open, or after a writer's death.
            libc::ESTALE => {
                record.subject == Subject::RenamedOver || self.outages.iter().any(is_after)
            }
            _ => false,
        }
    }

    /// When a daemon went on that was stopped in the middle of a write, which may then land unannounced.
    fn late_write(&self, subject: Subject) -> Option<Duration> {
        let failed = self.of(subject).filter(|it| it.attempt.is_some() && it.outcome.is_err());
        let resumptions = failed.flat_map(|record| {
            let stops = self.outages_of(record).filter(|it| it.fault == Fault::StopDaemon);
            let resumptions = stops.map(|stop| stop.sessionless.start);
            resumptions.filter(|time| (record.called..record.returned).contains(time))
        });
        resumptions.min()
    }

    /// As far as it was known at `end`.
    fn history(&self, subject: Subject, end: Duration) -> Vec<Operation> {
        let operation = |record: &Record| {
            let (step, returned) = match record.outcome {
                Ok(step) if record.returned < end => (step, Some(record.returned)),
                _ => (record.attempt?, None),
            };
            let Record { machine, way, called, .. } = *record;
            Some(Operation { step, machine, way, called, returned })
        };
        let records = self.of(subject).filter(|it| it.called < end && !self.is_left_out(it));
        records.filter_map(operation).collect()
    }

    /// Gives how many operations that succeeded were checked, and whether that was to the end.
    fn check(&self, subject: Subject) -> Result<(usize, bool), String> {
        let check_until = |end| {
            let history = self.history(subject, end);
            check(&history)?;
            Ok((history.iter().filter(|it| it.returned.is_some()).count(), end == Duration::MAX))
        };
        check_until(Duration::MAX)
            .or_else(|excerpt| self.late_write(subject).map_or(Err(excerpt), check_until))
    }

    fn assert_appends_are_in(&self, log: &[u8]) {
        let mut counts = BTreeMap::<u64, usize>::new();
        records_in(log).for_each(|value| *counts.entry(value).or_default() += 1);
        for record in self.of(Subject::Log) {
            if let Some(Step::Append(value)) = record.attempt {
                let count = counts.remove(&value).unwrap_or(0);
                assert!(count == 1 || count == 0 && record.outcome.is_err(), "{count}: {record:?}");
            }
        }
        assert!(counts.is_empty(), "nobody has appended {counts:?}");
    }

    fn assert_is_linearizable(&self) {
        let (mut checked, mut faults, mut failures) = (0, Vec::new(), BTreeMap::new());
        for subject in Subject::ALL {
            match self.check(subject) {
                Ok((count, is_whole)) => {
                    let extent =
                        if is_whole { "" } else { ", up to a stopped daemon's late write" };
                    eprintln!("{subject:?}: {count} operations are linearizable{extent}");
                    assert!(count >= FEWEST_CHECKED || !is_whole, "too few to show anything");
                    checked += count;
                }
                Err(excerpt) => faults.push(format!("{subject:?} is not linearizable:\n{excerpt}")),
            }
        }
        for record in &self.records {
            let Err(error) = &record.outcome else { continue };
            *failures.entry(format!("{:?}: {error}", record.subject)).or_insert(0) += 1;
            if !self.is_excused(record, error.raw_os_error().unwrap_or(0)) {
                faults.push(format!("it had no reason to fail: {record:?}"));
            }
        }
        let all = self.records.len();
        let [sessionless, sizes] = [Self::may_lack_session, Self::may_have_kernels_size]
            .map(|is_so| self.records.iter().filter(|it| is_so(self, it)).count());
        eprintln!("{all} operations, of which {checked} were checked");
        eprintln!("left out: {sessionless} reads without a session, {sizes} sizes in a truncation");
        eprintln!("failed: {failures:#?}");
        assert!(faults.is_empty(), "{}\n{:#?}", faults.join("\n"), self.outages);
        assert!(checked * 4 >= all * 3, "too few have succeeded and been checked");
    }
}

#[test]
fn a_torture_of_kills_stops_and_partitions_leaves_a_linearizable_history() {
    for seed in chosen_seeds().unwrap_or(1..quick_or_long(2, 5)) {
        eprintln!("OPTICACHE_SEEDS={seed}");
        let scratch = Scratch::new();
        let rig = Rig::new(&scratch, 3);
        prepare(&rig);
        let mut machines = [(); 3].map(|()| rig.machine());
        let run = Run::record(&mut machines, seed, |machines, workload| {
            Nemesis { rig: &rig, machines, workload, random: Random(seed) }.inflict(&Fault::ALL)
        });
        run.assert_is_linearizable();
        machines.iter_mut().for_each(Machine::unmount);
        run.assert_appends_are_in(&fs::read(rig.backing.join(Subject::Log.path())).unwrap());
    }
}

#[test]
fn history_without_recall_is_rejected() {
    let mut passed =
        vec![Subject::Register, Subject::Log, Subject::Size, Subject::Mode, Subject::Name];
    // A short run may happen to read nothing old of one file.
    for seed in 1..=6 {
        if !passed.is_empty() {
            let rejected = rejected_without_recall(seed);
            passed.retain(|subject| !rejected.contains(subject));
        }
    }
    assert!(passed.is_empty(), "{passed:?} have passed every time");
}

/// Under three names for the share, each machine holds its tokens and none hears of the others'.
fn rejected_without_recall(seed: u64) -> Vec<Subject> {
    let scratch = Scratch::new();
    let rig = Rig::new(&scratch, 1);
    prepare(&rig);
    let mut machines = ["one", "two", "three"].map(|name| rig.machine_calling_the_share(name));
    machines.iter().for_each(Machine::wait_for_session);
    let run = Run::record(&mut machines, seed, |_, _| {
        thread::sleep(Duration::from_secs(3));
        Vec::new()
    });
    for machine in &machines {
        assert!(machine.has_session() && machine.count("grants") > 0);
        assert_eq!(machine.count("recalls"), 0);
    }
    let rejected = Vec::from_iter(Subject::ALL.into_iter().filter(|it| run.check(*it).is_err()));
    eprintln!("of {} operations, those on {rejected:?} are rejected", run.records.len());
    rejected
}
