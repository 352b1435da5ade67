//! One history: its steps, and the checks between them.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::thread;

use super::held::Held;
use super::operation::{Edit, FILES, FOLDERS, Name, Operation, is_hidden, look_at};
use crate::pair::{Machine, Office, SETTLING_TIME, Source};
use crate::support::*;

const STEPS: u64 = 120;
const MACHINES: usize = 3;
const HELD_LIMIT: usize = 5;

struct History {
    held: Vec<Held>,
    machines: [Machine; MACHINES],
    office: Office,
    plain: PathBuf,
    source: Source,
    random: Random,
    /// Printed if the history fails.
    journal: Vec<String>,
}

pub fn play(source: Source, seed: u64) {
    let office = Office::new(source);
    let (machines, plain) = (office.machines(), office.scratch.directory("plain"));
    let (held, random, journal) = (Vec::new(), Random(seed), Vec::new());
    let mut history = History { held, machines, office, plain, source, random, journal };
    FOLDERS.into_iter().for_each(|name| history.operate(0, Operation::MakeFolder(name)));
    (0..STEPS).for_each(|_| history.step());
    (0..MACHINES).for_each(|machine| history.check_all(machine));
    history.held.clear();
    for name in FILES {
        let look = |root: &PathBuf| look_at(&root.join(name), source).ok();
        assert_eq!(look(&history.office.backing), look(&history.plain), "{name} on the server");
    }
}

impl Drop for History {
    fn drop(&mut self) {
        if thread::panicking() {
            let (thread, steps) = (thread::current(), self.journal.join("\n    "));
            eprintln!("the steps of {}:\n    {steps}", thread.name().unwrap_or_default());
        }
    }
}

impl History {
    fn any_machine(&mut self) -> usize {
        self.random.below(MACHINES as u64) as usize
    }

    fn note(&mut self, machine: usize, step: String) {
        self.journal.push(format!("{machine}: {step}"));
    }

    fn step(&mut self) {
        let (machine, name) = (self.any_machine(), *self.random.pick(&FILES));
        match self.random.below(200) {
            0 => {
                self.note(machine, "pause".into());
                thread::sleep(SETTLING_TIME);
            }
            1 => {
                self.note(machine, "remount".into());
                self.held.retain(|held| held.machine != machine);
                self.machines[machine].stop();
                self.machines[machine].start();
            }
            2..6 => {
                let verb = *self.random.pick(&[&["warm", "--pin"][..], &["unpin"]]);
                let name = *self.random.pick(&[name, "a", ""]);
                self.note(machine, format!("{verb:?} {name:?}"));
                // It fails for a name that is absent, or is not pinned.
                opticache().args(verb).arg(self.machines[machine].join(name)).output().unwrap();
            }
            6..14 => self.check_all(machine),
            14..36 => self.hold(machine, name),
            36..66 if !self.held.is_empty() => self.use_held(),
            _ => {
                let operation = Operation::draw(&mut self.random, self.source);
                self.operate(machine, operation);
            }
        }
        self.held.iter_mut().for_each(Held::follow);
        // Not always, so that news also piles up.
        for index in 0..self.held.len() {
            if let first @ 0..3 = self.random.below(6) {
                self.note(self.held[index].machine, format!("  check held {index}, {first}"));
                self.held[index].check(first);
            }
        }
    }

    fn hold(&mut self, machine: usize, name: Name) {
        let how = (self.random.below(2) == 0, self.random.below(3) == 0);
        if self.held.len() == HELD_LIMIT {
            self.note(self.held[0].machine, "close held 0".into());
            self.held.remove(0);
        }
        self.note(
            machine,
            format!("hold {name} as {}, (writable, mapped) {how:?}", self.held.len()),
        );
        let paths = [&*self.machines[machine].join(name), &self.plain.join(name)];
        self.held.extend(Held::open((machine, self.source), paths, how));
    }

    fn use_held(&mut self) {
        let (index, seed) =
            (self.random.below(self.held.len() as u64) as usize, self.random.number());
        let (edit, machine) = (Edit::draw(&mut self.random, self.source), self.held[index].machine);
        // A store is written back only when another machine comes by the file's name.
        let has_name = FILES.iter().any(|name| self.held[index].is_at(&self.plain.join(name)));
        if !self.held[index].may_write() || !has_name {
            return;
        }
        self.note(machine, format!("held {index}: store if mapped, or {edit:?}"));
        if self.held[index].store(seed) {
            // A machine's own descriptors see a changed page only once it has been written.
            let other = (machine + 1) % MACHINES;
            FILES.into_iter().for_each(|name| self.check(other, name));
        } else {
            self.held[index].edit(edit);
        }
        let names = FILES.into_iter().filter(|it| self.held[index].is_at(&self.plain.join(it)));
        self.check_some(&Vec::from_iter(names));
    }

    fn operate(&mut self, machine: usize, operation: Operation) {
        let names = operation.names();
        // sshfs keeps a removed file that is open under a hidden name, which the plain directory lacks.
        let mut within = self.office.backing.join(names[1]).read_dir().into_iter().flatten();
        if matches!(operation, Operation::RemoveFolder(_) | Operation::Rename(..))
            && within.any(|entry| is_hidden(&entry.unwrap().file_name()))
        {
            return;
        }
        let errno = |result: std::io::Result<()>| match result.err()?.raw_os_error() {
            // SFTP has no word for it.
            Some(libc::ENOTEMPTY) if self.source == Source::Sshfs => Some(libc::EPERM),
            errno => errno,
        };
        let expected = errno(operation.apply(&self.plain));
        let outcome = errno(operation.apply(&self.machines[machine].point));
        self.note(machine, format!("{operation:?} -> {expected:?}"));
        assert_eq!(outcome, expected, "the error of {operation:?}");
        self.check_some(&[names[0], names[1], names[1].rsplit_once('/').map_or("", |it| it.0)]);
    }

    fn check_some(&mut self, names: &[Name]) {
        for _ in 0..self.random.below(3) {
            let machine = self.any_machine();
            self.note(machine, format!("  check {names:?}"));
            names.iter().for_each(|name| self.check(machine, name));
        }
    }

    fn check_all(&mut self, machine: usize) {
        self.note(machine, "  check all".into());
        FILES.into_iter().chain(FOLDERS).chain([""]).for_each(|name| self.check(machine, name));
    }

    fn check(&self, machine: usize, name: Name) {
        let path = self.machines[machine].join(name);
        let look = |path: &PathBuf| look_at(path, self.source).map_err(|it| it.raw_os_error());
        assert_eq!(look(&path), look(&self.plain.join(name)), "{name:?} on machine {machine}");
        let time = |path: PathBuf| {
            let metadata = path.symlink_metadata().ok().filter(|it| it.is_file())?;
            Some((metadata.mtime(), (self.source == Source::Local).then(|| metadata.mtime_nsec())))
        };
        assert_eq!(
            time(path),
            time(self.office.backing.join(name)),
            "time of {name:?} on {machine}"
        );
    }
}
