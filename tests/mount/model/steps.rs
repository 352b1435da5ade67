//! The steps of a session: operations on the mount and outside it, and the commands for pins.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, SystemTime};

use super::Source;
use super::campaign::{Fault, patience};
use super::compare::{difference, walk};
use super::history::History;
use super::operation::{FILES, Name, Operation, ROOT, any_name};
use super::pins::Carried;
use crate::support::command::holds_within;
use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Actor {
    Root,
    Nobody,
    /// Root, on the source itself.
    Outside,
}

fn inode(path: &Path) -> Option<u64> {
    fs::symlink_metadata(path).ok().map(|found| found.ino())
}

fn is_one_file(root: &Path, [first, second]: [Name; 2]) -> bool {
    inode(&root.join(first)).is_some_and(|number| inode(&root.join(second)) == Some(number))
}

impl History<'_> {
    pub fn step(&mut self, has_outside_changes: bool) {
        match self.random.below(40) {
            0..3 if self.plan.pins => self.pin(),
            3 if self.plan.pins => self.unpin(),
            4 if self.one_in(3) => self.warm_root(),
            5..12 if has_outside_changes => {
                (0..1 + self.random.below(3)).for_each(|_| self.change_outside());
            }
            12 | 13 if has_outside_changes => self.open_in_parallel(),
            14 | 15 if has_outside_changes => self.change_known_names(),
            _ => self.use_the_mount(),
        }
    }

    /// Whether the kernel may still go by attributes from before an outside change. Taking the rest
    /// of the session for that, and not a time, makes a seed give the same steps on every run.
    fn may_lag(&self) -> bool {
        self.is_disturbed && !self.plan.revalidates_always
    }

    fn draw(&mut self) -> Operation {
        loop {
            let operation = Operation::draw(&mut self.random, &self.plan, &self.recent);
            // A link in a folder's place would give one file two paths, and pins go by path.
            let misplaces_link = matches!(operation, Operation::Rename(from, to)
                if self.plain.join(from).is_symlink() && !FILES.contains(&to));
            if !misplaces_link {
                self.recent.splice(..0, operation.names());
                self.recent.truncate(6);
                return operation;
            }
        }
    }

    fn use_the_mount(&mut self) {
        let operation = self.draw();
        if self.may_lag() && matches!(operation, Operation::Stat(_)) {
            return;
        }
        // The stick gives every new file to root.
        let keeps_owners = self.plan.source == Source::Local
            || operation.only_looks()
            || operation.changes_contents_only();
        let is_nobody = self.plan.permissions && keeps_owners && !self.may_lag() && self.one_in(4);
        self.perform(operation, if is_nobody { Actor::Nobody } else { Actor::Root });
    }

    pub fn change_outside(&mut self) {
        let operation = self.draw();
        let moves_pin = matches!(operation, Operation::Rename(name, _) | Operation::Unlink(name)
            if self.pins.has_pin_within(Path::new(name)));
        let can_catch_up = self.plan.source == Source::Local && self.mount.is_some();
        if moves_pin && can_catch_up && !self.is_traceable() {
            self.catch_up();
        }
        if !operation.only_looks() {
            self.perform(operation, Actor::Outside);
        }
    }

    /// Does the same in the plain directory and on the mount or the source, and compares.
    pub fn perform(&mut self, operation: Operation, actor: Actor) {
        let [name, _] = operation.names();
        let is_outside = actor == Actor::Outside;
        let is_rename = matches!(operation, Operation::Rename(..));
        // Between two names of one file a rename does nothing.
        let is_idle = is_rename && is_one_file(&self.plain, operation.names());
        if is_rename && !is_idle && !is_outside && self.may_lag() {
            // So the kernel does not pass it on while it takes two files for one.
            wait_until("stat follows", || !is_one_file(&self.mounter.point, operation.names()));
        }
        let other_names = match operation {
            Operation::Unlink(_) => self.other_names(name),
            _ => Vec::new(),
        };

        let apply = |root: &Path| match actor {
            Actor::Nobody => acting_as_nobody(|| operation.apply(root)),
            _ => operation.apply(root),
        };
        let expected = apply(&self.plain);
        let failure = expected.as_ref().err().map(|error| format!(" ({})", error.kind()));
        self.journal.note(format!("{actor:?}: {operation:?}{}", failure.unwrap_or_default()));
        let is_change = expected.is_ok() && !operation.only_looks() && !is_idle;
        if is_change && is_rename && is_outside && self.plan.source == Source::Stick {
            self.give_distinct_times(name);
        }
        let actual = apply(if is_outside { &self.backing } else { &self.mounter.point });

        // Of two reasons to refuse a change of names, a lagging kernel may find the other.
        let is_excused =
            self.may_lag() && !operation.acts_on_a_file() && actual.is_err() && expected.is_err();
        if let Some(how) = difference(&actual, &expected).filter(|_| !is_excused) {
            let check =
                if operation.acts_on_a_file() { "use of a file" } else { "change of names" };
            Fault::new(check, format!("{operation:?}: {how}")).raise_for(self.subject());
        }
        if is_change {
            self.shelf.remember(&self.plain.join(name));
            self.move_pins(operation, is_outside, &other_names);
        }
        // Even a change that fails half way leaves its trace on the folder.
        if is_outside {
            self.is_disturbed = true;
            self.shelf.fall_behind();
        } else if is_change && self.is_disturbed {
            self.assert_is_plain(&self.backing, "source after a change on the mount");
        }
        if self.is_following && self.mount.is_some() {
            self.catch_up();
        }
    }

    fn subject(&self) -> &'static str {
        if self.is_disturbed { "mount after an outside change" } else { "mount" }
    }

    /// The other hard links of a file.
    fn other_names(&self, name: Name) -> Vec<PathBuf> {
        let number = inode(&self.plain.join(name));
        let is_other = |(path, found): &(PathBuf, fs::Metadata)| {
            found.is_file() && Some(found.ino()) == number && path != Path::new(name)
        };
        walk(&self.plain).into_iter().filter(is_other).map(|(path, _)| path).collect()
    }

    /// On a stick, nothing could tell a file from one of equal size and time that had its name.
    fn give_distinct_times(&mut self, name: Name) {
        for (path, _) in walk(&self.backing).iter().filter(|(path, _)| path.starts_with(name)) {
            let time = SystemTime::UNIX_EPOCH + Duration::from_secs(self.random.below(1 << 30));
            File::open(self.backing.join(path)).unwrap().set_modified(time).unwrap();
        }
    }

    /// To follow a file that is moved outside, the program must know where it was.
    fn is_traceable(&self) -> bool {
        self.plan.source == Source::Local && self.shelf.is_listed && !self.shelf.is_behind
    }

    fn move_pins(&mut self, operation: Operation, is_outside: bool, other_names: &[PathBuf]) {
        let [from, to] = operation.names().map(Path::new);
        let is_traceable = self.is_traceable();
        match operation {
            Operation::Rename(..) if !is_outside => self.pins.rename(from, to, Carried::All),
            Operation::Rename(..) if is_traceable => {
                self.is_following = self.pins.has_pin_within(from);
                self.pins.rename(from, to, Carried::OwnRules);
            }
            Operation::Rename(..) => self.pins.rename(from, to, Carried::Nothing),
            Operation::Unlink(_) if self.pins.own_rule(from) == Some(true) => {
                // Among several other names the program may choose.
                if let [heir] = other_names
                    && is_traceable
                    && self.pins.own_rule(heir).is_none()
                {
                    self.pins.set(heir, true);
                    self.is_following = is_outside;
                }
                // From outside, a link and an unlink look like a rename.
                if is_outside && !other_names.is_empty() {
                    self.pins.drop_pins_within(from);
                }
            }
            _ => {}
        }
    }

    /// Changes two names outside that the kernel has just seen, and uses both at once.
    fn change_known_names(&mut self) {
        let [x, y] = [(); 2].map(|()| *self.random.pick(&FILES));
        let (seed, size) = (self.random.below(50), self.plan.position(&mut self.random));
        let save = |name, seed| Operation::Save { name, seed, size };
        let changes = *self.random.pick(&[
            [save(x, seed), save(y, seed + 1)],
            [Operation::Rename(x, y), Operation::Create { name: x, seed, size }],
            [Operation::Unlink(x), save(y, seed)],
        ]);
        let reads = [y, x].map(|name| (Operation::ReadAll(name), Actor::Root));
        let write = (Operation::Append { name: x, seed, length: 100 }, Actor::Root);
        let changes = changes.map(|change| (change, Actor::Outside));
        for (operation, actor) in [&reads[..], &changes, &reads, &[write]].concat() {
            self.perform(operation, actor);
        }
    }

    /// Changes a file outside, and has several programs read it at once, as `make -j` does.
    fn open_in_parallel(&mut self) {
        const READERS: usize = 4;
        let name = *self.random.pick(&FILES);
        for _ in 0..10 {
            let (seed, length) = (self.random.below(50), 1 + self.random.below(5000));
            let write = Operation::Write { name, seed, offset: 0, length };
            let change = *self.random.pick(&[write, Operation::Append { name, seed, length }]);
            self.perform(change, Actor::Outside);

            self.journal.note(format!("{READERS} at once: ReadAll({name:?})"));
            let (path, start) = (self.mounter.point.join(name), Barrier::new(READERS));
            let expected = fs::read(self.plain.join(name));
            let read = || {
                start.wait();
                difference(&fs::read(&path), &expected)
            };
            let wrong = thread::scope(|scope| {
                let readers = [(); READERS].map(|()| scope.spawn(read));
                readers.into_iter().find_map(|reader| reader.join().unwrap())
            });
            if let Some(how) = wrong {
                Fault::new("parallel opens", format!("{name:?}: {how}")).raise_for(self.subject());
            }
        }
    }

    /// A file, a folder or the root, if the name that was drawn is one now.
    fn draw_pinnable(&mut self) -> Option<Name> {
        let name = any_name(&mut self.random);
        let path = self.plain.join(name);
        if !path.exists() || path.is_symlink() {
            return None;
        }
        // The command resolves its path with `stat`, which may lag.
        if self.may_lag() {
            wait_until("stat follows", || {
                fs::symlink_metadata(self.mounter.point.join(name)).is_ok_and(|on| !on.is_symlink())
            });
        }
        self.recent.insert(0, name);
        Some(name)
    }

    fn pin(&mut self) {
        let Some(name) = self.draw_pinnable() else { return };
        self.command(&["warm", "--pin"], name);
        self.pins.set(Path::new(name), true);
        if name == ROOT {
            self.check_warmed();
        }
    }

    fn unpin(&mut self) {
        let Some(name) = self.draw_pinnable() else { return };
        self.command(&["unpin"], name);
        for path in self.other_names(name).into_iter().chain([name.into()]) {
            self.pins.set(&path, false);
        }
        let pinned_bytes = || self.mounted().figure("disc/pinned_bytes");
        if name == ROOT && !holds_within(patience(), || pinned_bytes() == 0) {
            Fault::new("leaves pins", format!("{} bytes", pinned_bytes())).raise_for("unpin");
        }
    }

    pub fn warm_root(&mut self) {
        self.command(&["warm"], ROOT);
        self.check_warmed();
    }
}
