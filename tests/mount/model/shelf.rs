//! What the shelf has to show at each point of a history, and the checks that it does.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::Source;
use super::campaign::{Fault, patience};
use super::compare::{Required, compare, files, is_not_cached, listing, walk};
use super::history::History;
use crate::support::*;

/// Each look walks the whole tree, and many histories share the processor.
const POLL_INTERVAL: Duration = Duration::from_millis(200);

pub struct Shelf {
    running: Option<Mount>,
    running_point: PathBuf,
    fresh_point: PathBuf,
    /// There was an outside change or a kill that no mount need have caught up with yet.
    pub is_behind: bool,
    /// There was one since the last `warm`. If it changed only a file's times, the shelf looks right
    /// before it is noticed, and an unmount may then interrupt the fetching of pinned data.
    may_be_fetching: bool,
    /// Every folder can be listed.
    pub is_listed: bool,
    /// Every file can be read.
    is_whole: bool,
    /// All that any file has ever held.
    versions: Vec<Vec<u8>>,
}

impl Shelf {
    pub fn new(scratch: &Scratch) -> Self {
        Self {
            running: None,
            running_point: scratch.directory("running-shelf"),
            fresh_point: scratch.directory("shelf"),
            is_behind: false,
            may_be_fetching: false,
            is_listed: false,
            is_whole: false,
            versions: vec![Vec::new()],
        }
    }

    /// Takes note of a change to the plain directory's `path`.
    pub fn remember(&mut self, path: &Path) {
        self.versions.extend(fs::read(path).ok());
        self.is_whole = false;
    }

    pub fn fall_behind(&mut self) {
        (self.is_behind, self.may_be_fetching) = (true, true);
    }

    pub fn suffer_eviction(&mut self) {
        (self.is_listed, self.is_whole) = (false, false);
    }

    pub fn keep_running(&mut self, mounter: &Mounter) {
        self.running.get_or_insert_with(|| mounter.public_shelf(&self.running_point));
    }

    pub fn stop(&mut self) {
        self.running.take().into_iter().for_each(Mount::unmount);
    }

    /// A shelf that is behind shows the past, but it does not invent one.
    fn find_invented(&self, medium: &Path) -> Result<(), Fault> {
        for path in files(medium) {
            let bytes = fs::read(medium.join(&path));
            // A file can be seen while it grows.
            let was_held = |bytes: &Vec<u8>| self.versions.iter().any(|old| old.starts_with(bytes));
            if !is_not_cached(&bytes) && !bytes.as_ref().is_ok_and(was_held) {
                let length = bytes.map(|bytes| bytes.len());
                return Err(Fault::new("data that no file held", format!("{path:?}: {length:?}")));
            }
        }
        Ok(())
    }
}

/// The source's folder on a shelf.
fn medium(shelf: &Mount) -> Result<PathBuf, Fault> {
    let name = listing(&shelf.point).unwrap().into_iter().find(|name| name != "flood");
    name.map(|name| shelf.join(name)).ok_or(Fault::new("medium missing", String::new()))
}

/// Zero for a program that does not report it.
fn missing_pinned_bytes(disc: &Value) -> u64 {
    disc["missing_pinned_bytes"].as_u64().unwrap_or(0)
}

fn eventually(subject: &str, check: impl Fn() -> Result<(), Fault>) {
    let start = Instant::now();
    while let Err(fault) = check() {
        if start.elapsed() > patience() {
            fault.raise_for(subject);
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}

impl History<'_> {
    fn required(&self) -> Required {
        let mut pinned_files = files(&self.plain);
        pinned_files.retain(|path| self.pins.covers(path));
        let has_room = !self.plan.is_cramped();
        Required {
            every_folder: self.shelf.is_listed && has_room,
            every_file: self.shelf.is_whole && has_room,
            pinned_files,
        }
    }

    /// Waits until a running shelf agrees, and the mount has no pinned data left to fetch.
    fn await_running_shelf(&mut self, subject: &str) {
        self.journal.note(format!("look at the {subject}"));
        self.shelf.keep_running(&self.mounter);
        let (shelf, required) = (self.shelf.running.as_ref().unwrap(), self.required());
        eventually(subject, || compare(&medium(shelf)?, &self.plain, &required));
        if self.plan.pins {
            eventually(subject, || match missing_pinned_bytes(&self.mounted().status()["disc"]) {
                0 => Ok(()),
                bytes => Err(Fault::new("status reports missing pins", format!("{bytes} bytes"))),
            });
        }
        if !self.plan.standing_shelf {
            self.shelf.stop();
        }
    }

    /// Lets the mount notice what happened without it. It gets no `warm`, and no file is read.
    pub fn catch_up(&mut self) {
        if self.plan.source == Source::Stick && self.is_disturbed {
            self.journal.note("list every folder on the mount");
            for (path, _) in walk(&self.plain).iter().filter(|(_, found)| found.is_dir()) {
                listing(&self.mounter.point.join(path)).unwrap();
            }
        }
        (self.shelf.is_listed, self.shelf.is_whole) = (true, false);
        self.await_running_shelf("running shelf catching up");
        (self.shelf.is_behind, self.is_following) = (false, false);
    }

    pub fn check_warmed(&mut self) {
        (self.shelf.is_listed, self.shelf.is_whole) = (true, true);
        (self.shelf.is_behind, self.shelf.may_be_fetching) = (false, false);
        if self.plan.standing_shelf && self.one_in(2) {
            self.await_running_shelf("running shelf after warm");
        }
    }

    /// With no mount running, a new shelf is right at once, and one that was running becomes so.
    pub fn check_shelf(&mut self, subject: &str) {
        self.journal.note(format!("look at the {subject}; {:?}", self.pins));
        if self.plan.pins && !self.shelf.is_behind {
            let bytes: u64 = self.mounter.discs().iter().map(missing_pinned_bytes).sum();
            if bytes > 0 && !self.shelf.may_be_fetching {
                Fault::new("discs reports missing pins", format!("{bytes} bytes"))
                    .raise_for(subject);
            }
            self.shelf.is_behind = bytes > 0;
        }
        let required = self.required();
        let check = |shelf: &Mount| match medium(shelf) {
            Err(_) if self.shelf.is_behind => Ok(()),
            Ok(medium) if self.shelf.is_behind => self.shelf.find_invented(&medium),
            medium => compare(&medium?, &self.plain, &required),
        };
        let fresh = self.mounter.public_shelf(&self.shelf.fresh_point);
        check(&fresh).unwrap_or_else(|fault| fault.raise_for(subject));
        assert!(!fresh.log().contains("panicked"), "the shelf panicked");
        if let Some(running) = &self.shelf.running {
            eventually(&format!("running {subject}"), || check(running));
        }
    }
}
