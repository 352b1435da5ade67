//! One history: a few sessions, each a mount, some steps and an unmount or a kill, with outside
//! changes, floods and resizing between them.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Source;
use super::campaign::{Fault, Journal};
use super::compare::{Required, compare};
use super::operation::{FILES, Name, Operation, ROOT};
use super::pins::Pins;
use super::plan::Plan;
use super::shelf::Shelf;
use super::steps::Actor;
use crate::fixture::stick;
use crate::support::command::{PATIENCE, output_within};
use crate::support::*;

/// Another medium, which all histories share. It is twice as large as the largest cache.
pub const FLOOD_FILES: u64 = 16;
pub const FLOOD_FILE_BYTES: u64 = 3 * MIB;

const SESSIONS: u64 = 3;

/// The fields that hold mounts come first, so that they are dropped before their directories.
pub struct History<'a> {
    pub mount: Option<Mount>,
    pub shelf: Shelf,
    stick: Option<Share>,
    pub mounter: Mounter,
    /// Where outside changes are made: the source, or the stick's own side.
    pub backing: PathBuf,
    pub plain: PathBuf,
    pub plan: Plan,
    pub pins: Pins,
    pub random: Random,
    pub journal: &'a Journal,
    /// The names of the last operations.
    pub recent: Vec<Name>,
    /// Something was changed outside in this session.
    pub is_disturbed: bool,
    /// A pin is to follow an outside change, so nothing else happens until a mount has noticed it.
    pub is_following: bool,
    cache_mib: u64,
    flood: &'a Path,
    flooded_files: u64,
    _scratches: [Scratch; 2],
}

impl<'a> History<'a> {
    pub fn new(source: Source, seed: u64, flood: &'a Path, journal: &'a Journal) -> Self {
        // On the source's filesystem the plain directory would take the inode numbers that the
        // source is meant to reuse.
        let (scratch, in_ram) = (Scratch::new(), Scratch::within(Path::new("/dev/shm")));
        let (tree, plain) = (Tree::new(&scratch, "source"), Tree::new(&in_ram, "plain"));
        let mut random = Random(2 * seed + u64::from(source == Source::Stick));
        let plan = Plan::draw(source, &mut random);
        journal.note(format!("{plan:?}"));

        let mut shelf = Shelf::new(&scratch);
        // One folder is left out, so that the other has a name to be moved to.
        let absent = *random.pick(&["a/c", "b", "b"]);
        for (seed, name) in (100..).zip(FILES) {
            if random.below(5) > 0 && !name.starts_with(absent) {
                let size = plan.position(&mut random);
                journal.note(format!("at first: {name:?} of {size} bytes"));
                tree.file(name, seed, size);
                shelf.remember(&plain.file(name, seed, size).join(name));
            }
        }
        let revalidate = if plan.revalidates_always { "0s" } else { "1s" };
        let flags = ["--ram", plan.ram, "--admit", plan.admit, "--revalidate", revalidate];
        let trust = ["--trust", if plan.trusts { "1h" } else { "0s" }];
        let stick = (source == Source::Stick).then(|| stick(&scratch, &tree));
        let latency = Duration::from_millis(plan.is_distant.into());
        stick.iter().for_each(|stick| stick.set(|now| now.latency = latency));
        Self {
            mount: None,
            shelf,
            stick,
            mounter: Mounter::new(&scratch).flags(&flags).flags(&trust),
            backing: tree.root,
            plain: plain.root,
            cache_mib: plan.cache_mib(&mut random),
            plan,
            pins: Pins::default(),
            random,
            journal,
            recent: Vec::new(),
            is_disturbed: false,
            is_following: false,
            flood,
            flooded_files: 0,
            _scratches: [scratch, in_ram],
        }
    }

    pub fn one_in(&mut self, count: u64) -> bool {
        self.random.below(count) == 0
    }

    pub fn mounted(&self) -> &Mount {
        self.mount.as_ref().expect("a session is under way")
    }

    pub fn play(mut self) {
        for session in 1..=SESSIONS {
            self.session(session == SESSIONS);
            self.between_sessions(session == SESSIONS);
        }
        self.start_mount();
        self.assert_is_plain(&self.mounter.point, "last mount");
        assert_same_tree(&self.mounter.point, &self.plain);
    }

    fn start_mount(&mut self) {
        self.journal.note(format!("mount with a cache of {} MiB", self.cache_mib));
        let source = self.stick.as_ref().map_or(&self.backing, |stick| &stick.point);
        self.mount = Some(self.mounter.size(&format!("{}M", self.cache_mib)).mount(source));
        self.is_disturbed = false;
        if self.plan.standing_shelf {
            self.shelf.keep_running(&self.mounter);
        }
    }

    fn session(&mut self, is_last: bool) {
        self.start_mount();
        if self.is_following || (self.shelf.is_behind && self.one_in(3)) {
            self.catch_up();
        }
        let has_outside_changes = self.plan.outside_changes && !self.one_in(3);
        for _ in 0..5 + self.random.below(30) {
            self.step(has_outside_changes);
        }

        // Only a shelf that is not behind can show that the pins hold, so the last one never is.
        if self.one_in(4) {
            self.warm_root();
        } else if self.shelf.is_behind && (is_last || self.one_in(3)) {
            self.catch_up();
        }
        // Reading would fetch what the program has to keep pinned by itself.
        if !self.plan.pins || self.one_in(3) {
            FILES.into_iter().for_each(|name| self.perform(Operation::ReadAll(name), Actor::Root));
        }
        let mut mount = self.mount.take().unwrap();
        if self.plan.kills && !is_last && self.one_in(2) {
            self.journal.note("kill -9");
            mount.kill();
            assert!(!mount.log().contains("panicked"), "the daemon panicked");
            self.shelf.fall_behind();
        } else {
            self.journal.note("unmount");
            mount.unmount();
        }
        self.assert_is_plain(&self.backing, "source");
    }

    fn between_sessions(&mut self, is_last: bool) {
        self.check_shelf("shelf after the session");
        let has_pins = self.pins.has_pin_within(Path::new(ROOT));
        let is_resized = self.one_in(5);
        if is_resized {
            self.cache_mib = self.plan.cache_mib(&mut self.random);
            self.shelf.stop();
        }
        let is_flooded = (is_last && has_pins) || self.one_in(10);
        if is_resized || is_flooded {
            self.use_another_medium(if is_flooded { 2 * self.cache_mib * MIB } else { 0 });
            self.check_shelf("shelf after other use of the cache");
        }

        if self.plan.outside_changes && self.one_in(2) {
            for _ in 0..self.random.below(6) {
                if !self.is_following {
                    self.change_outside();
                }
            }
        }
        self.stick.iter().for_each(Share::renumber);
    }

    /// Mounts it, which resizes the cache, and reads `bytes` of it.
    fn use_another_medium(&mut self, bytes: u64) {
        let (size, flooded_mib) = (format!("{}M", self.cache_mib), bytes / MIB);
        self.journal.note(format!("read {flooded_mib} MiB elsewhere, with a cache of {size}"));
        let mut command = self.mounter.command("mount");
        command.args(["--size", &size, "--admit", "always", "--ram", "0"]);
        command.arg(self.flood).arg(&self.mounter.point);
        let mount = Mount::start(command, &self.mounter.point);
        for _ in 0..bytes.div_ceil(FLOOD_FILE_BYTES) {
            fs::read(mount.join((self.flooded_files % FLOOD_FILES).to_string())).unwrap();
            self.flooded_files += 1;
            mount.drain();
        }
        mount.unmount();
        self.shelf.suffer_eviction();
    }

    pub fn assert_is_plain(&self, root: &Path, subject: &str) {
        let all = Required { every_folder: true, every_file: true, pinned_files: Vec::new() };
        compare(root, &self.plain, &all).unwrap_or_else(|fault| fault.raise_for(subject));
    }

    /// Runs a command on a path within the mount.
    pub fn command(&self, words: &[&str], name: Name) {
        let line = words.join(" ");
        self.journal.note(format!("{line} {name:?}"));
        let path = self.mounter.point.join(name);
        let Some(output) = output_within(PATIENCE, opticache().args(words).arg(path)) else {
            Fault::new("does not end", format!("{name:?}")).raise_for(&line)
        };
        let printed = String::from_utf8_lossy(&output.stderr);
        let is_excused = self.plan.is_cramped() && printed.contains("--size");
        if !output.status.success() && !is_excused {
            Fault::new("fails", format!("{name:?}: {}", printed.trim())).raise_for(&line);
        }
    }
}
