//! The threads that read and write the share at random, and their record of it.

use std::collections::HashMap;
use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::RwLock;

use super::checker::{Step, digest};
use crate::rig::Rig;
use crate::support::Random;

/// The bits of a mode that vary. The server has to be able to open the file.
const FREE_MODE_BITS: u32 = 0o177;
const FIXED_MODE_BITS: u32 = 0o600;
/// One read of this size is one request, and takes in the whole log.
const READ_BYTES: usize = 64 << 10;
const LONGEST_PAUSE_MS: u64 = 30;
/// So that the calm register settles, and is read from the cache.
const CALM_TIME: Duration = Duration::from_secs(4);

/// One file, and the one thing that is changed of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Subject {
    Register,
    CalmRegister,
    Log,
    Size,
    Mode,
    /// 1 while it exists.
    Name,
    RenamedOver,
}

use Subject::*;

impl Subject {
    pub const ALL: [Self; 7] = [Register, CalmRegister, Log, Size, Mode, Name, RenamedOver];

    pub fn path(self) -> &'static str {
        match self {
            Register => "register",
            CalmRegister => "calm/register",
            Log => "data/log",
            Size => "data/size",
            Mode => "data/mode",
            Name => "names/name",
            RenamedOver => "names/renamed-over",
        }
    }
}

/// Makes each subject 0.
pub fn prepare(rig: &Rig) {
    [Register, CalmRegister, RenamedOver].iter().for_each(|it| rig.add_file(it.path(), &[0; 8]));
    [Log, Size, Mode].iter().for_each(|it| rig.add_file(it.path(), &[]));
    fs::set_permissions(rig.backing.join(Mode.path()), permissions(0)).unwrap();
}

fn permissions(value: u64) -> Permissions {
    Permissions::from_mode(FIXED_MODE_BITS | value as u32)
}

pub fn records_in(bytes: &[u8]) -> impl Iterator<Item = u64> {
    bytes.chunks(8).map(|record| record.try_into().map_or(u64::MAX, u64::from_le_bytes))
}

#[derive(Debug)]
pub struct Record {
    pub subject: Subject,
    pub machine: usize,
    pub way: &'static str,
    pub called: Duration,
    pub returned: Duration,
    /// The change that was asked of the mount, if it came to that.
    pub attempt: Option<Step>,
    pub outcome: io::Result<Step>,
}

pub struct Workload {
    pub start: Instant,
    pub is_over: AtomicBool,
    /// Locked while a machine is remounted, when its mount point is an empty folder.
    pub points: Vec<RwLock<PathBuf>>,
    last_value: AtomicU64,
    calm_writes: AtomicU64,
}

impl Workload {
    pub fn new(points: impl Iterator<Item = PathBuf>) -> Self {
        let (is_over, last_value, calm_writes) = Default::default();
        let points = points.map(RwLock::new).collect();
        Self { start: Instant::now(), is_over, points, last_value, calm_writes }
    }

    /// Ends by reading everything once more.
    pub fn work(&self, machine: usize, may_write: bool, seed: u64) -> Vec<Record> {
        let (random, kept) = (Random(seed), HashMap::new());
        let mut worker = Worker { workload: self, machine, random, kept, attempt: None, way: "" };
        let mut records = Vec::new();
        while !self.is_over.load(Ordering::Relaxed) {
            let subject = *worker.random.pick(&Subject::ALL);
            let is_write = may_write && worker.random.below(2) == 0;
            let is_write = is_write && (subject != CalmRegister || self.takes_calm_turn());
            records.push(worker.perform(subject, is_write));
            thread::sleep(Duration::from_millis(worker.random.below(LONGEST_PAUSE_MS)));
        }
        records.extend(Subject::ALL.map(|subject| worker.perform(subject, false)));
        records
    }

    fn takes_calm_turn(&self) -> bool {
        let turn = self.start.elapsed().div_duration_f64(CALM_TIME) as u64;
        self.calm_writes.fetch_max(turn, Ordering::Relaxed) < turn
    }
}

struct Worker<'a> {
    workload: &'a Workload,
    machine: usize,
    random: Random,
    /// Each stays open until a call on it fails.
    kept: HashMap<Subject, File>,
    attempt: Option<Step>,
    way: &'static str,
}

impl Worker<'_> {
    fn perform(&mut self, subject: Subject, is_write: bool) -> Record {
        let Workload { start, points, .. } = self.workload;
        self.way = "by path";
        let point = points[self.machine].read();
        let (path, called) = (point.join(subject.path()), start.elapsed());
        let outcome = if is_write { self.write(subject, &path) } else { self.read(subject, &path) };
        let (returned, attempt) = (start.elapsed(), self.attempt.take());
        Record { subject, machine: self.machine, way: self.way, called, returned, attempt, outcome }
    }

    /// Through the descriptor that it keeps, or through a new one.
    fn through_file<T>(
        &mut self,
        (subject, path): (Subject, &Path),
        change: Option<Step>,
        call: impl FnOnce(&File) -> io::Result<T>,
    ) -> io::Result<T> {
        // A kept descriptor would stay with the file that was replaced.
        let keeps = subject != RenamedOver && self.random.below(2) == 0;
        let writes = keeps || change.is_some();
        let mut options = File::options();
        options.read(true).write(writes).append(writes && subject == Log);
        let kept = keeps.then(|| self.kept.remove(&subject)).flatten();
        self.way = if kept.is_some() { "by a kept descriptor" } else { "by a new descriptor" };
        let file = kept.map_or_else(|| options.open(path), Ok)?;
        self.attempt = change;
        let outcome = call(&file)?;
        self.kept.extend(keeps.then_some((subject, file)));
        Ok(outcome)
    }

    fn status(&mut self, place: (Subject, &Path)) -> io::Result<Metadata> {
        match self.random.below(3) {
            0 => fs::metadata(place.1),
            _ => self.through_file(place, None, File::metadata),
        }
    }

    fn contents(&mut self, place: (Subject, &Path)) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; READ_BYTES];
        let length = self.through_file(place, None, |file| file.read_at(&mut bytes, 0))?;
        bytes.truncate(length);
        Ok(bytes)
    }

    fn read(&mut self, subject: Subject, path: &Path) -> io::Result<Step> {
        let place = (subject, path);
        Ok(Step::See(match subject {
            Register | CalmRegister | RenamedOver => {
                self.contents(place)?.try_into().map_or(u64::MAX, u64::from_le_bytes)
            }
            Log => records_in(&self.contents(place)?).fold(0, digest),
            Size => self.status(place)?.len(),
            Mode => (self.status(place)?.permissions().mode() & FREE_MODE_BITS).into(),
            Name if self.random.below(2) == 0 => fs::exists(path)?.into(),
            Name => {
                let names = fs::read_dir(path.parent().unwrap())?.map(|it| Ok(it?.path()));
                let names = names.collect::<io::Result<Vec<_>>>()?;
                names.iter().filter(|it| *it == path).count() as u64
            }
        }))
    }

    fn write(&mut self, subject: Subject, path: &Path) -> io::Result<Step> {
        let value = self.workload.last_value.fetch_add(1, Ordering::Relaxed) + 1;
        let value = if subject == Mode { value & u64::from(FREE_MODE_BITS) } else { value };
        let step = if subject == Log { Step::Append(value) } else { Step::Set(value) };
        let (place, bytes) = ((subject, path), value.to_le_bytes());
        match subject {
            Register | CalmRegister => {
                self.through_file(place, Some(step), |file| file.write_all_at(&bytes, 0))?;
            }
            Log => self.through_file(place, Some(step), |mut file| file.write_all(&bytes))?,
            Size => {
                // Unique, and as often shorter as longer.
                let size = value + (self.random.below(4) << 16);
                self.through_file(place, Some(Step::Set(size)), |file| file.set_len(size))?;
                return Ok(Step::Set(size));
            }
            Mode if self.random.below(3) == 0 => {
                self.attempt = Some(step);
                fs::set_permissions(path, permissions(value))?;
            }
            Mode => {
                self.through_file(place, Some(step), |it| it.set_permissions(permissions(value)))?;
            }
            Name => return self.create_or_remove(path),
            RenamedOver => {
                let new = path.with_file_name(format!("new-{value}"));
                fs::write(&new, bytes)?;
                self.attempt = Some(step);
                fs::rename(new, path)?;
            }
        }
        Ok(step)
    }

    fn create_or_remove(&mut self, path: &Path) -> io::Result<Step> {
        let wanted = self.random.below(2);
        self.attempt = Some(Step::Set(wanted));
        let (outcome, refusal) = match wanted {
            0 => (fs::remove_file(path), ErrorKind::NotFound),
            _ => (File::create_new(path).map(drop), ErrorKind::AlreadyExists),
        };
        match outcome {
            Err(error) if error.kind() == refusal => Ok(Step::See(wanted)),
            outcome => outcome.map(|()| Step::Swap(1 - wanted, wanted)),
        }
    }
}
