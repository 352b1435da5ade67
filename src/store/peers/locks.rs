//! Locks on names, among all threads and processes that use a cache.
//!
//! Each is a lock on a byte of the first cache file, far beyond its end. So the kernel frees those of
//! a process that dies, and a change of leader does not touch them.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, fcntl};
use parking_lot::Mutex;

use crate::sys::file::{is_same_file, lock_request};
use crate::units::{Fingerprint, NameKey};

const POLL: Duration = Duration::from_millis(2);
/// Each name has this many bytes: the first for its exclusive lock, and the others for its claims.
const NAME_BYTES: i64 = 1 << 16;

#[derive(Default)]
pub struct Locks(Mutex<Held>);

#[derive(Default)]
struct Held {
    /// Without it, the locks hold within this process alone.
    file: Option<File>,
    exclusive: HashSet<i64>,
    /// With the number of their holders.
    claims: HashMap<i64, usize>,
}

pub struct Exclusive(Arc<Locks>, i64);

/// Tells other processes that its name is in use at some place.
pub struct Claim(Arc<Locks>, i64);

fn first_byte(name: NameKey) -> i64 {
    let number = Fingerprint(name.0).short() >> 2 | 1 << 61;
    number.cast_signed() / NAME_BYTES * NAME_BYTES
}

fn claim_byte(name: NameKey, place: &[u8]) -> i64 {
    let number = Fingerprint::of(&[place]).short() % (NAME_BYTES.cast_unsigned() - 3);
    first_byte(name) + 2 + number.cast_signed()
}

impl Held {
    fn set(&self, kind: i32, byte: i64) -> bool {
        let set = |file| fcntl(file, FcntlArg::F_OFD_SETLK(&lock_request(kind, byte, 1))).is_ok();
        self.file.as_ref().is_none_or(set)
    }

    /// On NFS the leader's own lock shows as one on all bytes, and must not be waited for.
    fn is_held_by_another(&self, start: i64, length: i64) -> bool {
        let mut found = lock_request(libc::F_WRLCK, start, length);
        self.file
            .as_ref()
            .is_some_and(|file| fcntl(file, FcntlArg::F_OFD_GETLK(&mut found)).is_ok())
            && i32::from(found.l_type) != libc::F_UNLCK
            && found.l_len != 0
    }

    fn try_exclude(&mut self, byte: i64) -> bool {
        // The second try tells a lock that has just been freed from a file that takes none.
        let is_free = !self.exclusive.contains(&byte)
            && (self.set(libc::F_WRLCK, byte)
                || !self.is_held_by_another(byte, 1)
                    && (self.set(libc::F_WRLCK, byte) || !self.is_held_by_another(byte, 1)));
        is_free && self.exclusive.insert(byte)
    }
}

impl Locks {
    /// Uses the file at `path` from now on, unless that is the one in use.
    pub fn move_to(&self, path: &Path) {
        let opened =
            File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open(path);
        let mut held = self.0.lock();
        let in_use = held.file.as_ref().and_then(|file| file.metadata().ok());
        if let Ok(file) = opened
            && let Ok(found) = file.metadata()
            && !in_use.is_some_and(|in_use| is_same_file(&in_use, &found))
        {
            held.file = Some(file);
            held.claims.keys().for_each(|byte| _ = held.set(libc::F_RDLCK, *byte));
        }
    }

    pub fn close(&self) {
        self.0.lock().file = None;
    }

    /// `None` if the deadline comes first.
    pub fn exclude(self: &Arc<Self>, name: NameKey, deadline: Instant) -> Option<Exclusive> {
        let byte = first_byte(name);
        while !self.0.lock().try_exclude(byte) {
            if Instant::now() >= deadline {
                return None;
            }
            thread::sleep(POLL);
        }
        Some(Exclusive(Arc::clone(self), byte))
    }

    pub fn claim(self: &Arc<Self>, name: NameKey, place: &[u8]) -> Claim {
        let (byte, mut held) = (claim_byte(name, place), self.0.lock());
        *held.claims.entry(byte).or_default() += 1;
        held.set(libc::F_RDLCK, byte);
        Claim(Arc::clone(self), byte)
    }

    /// Whether another process has claimed `name` for any other place.
    pub fn is_claimed_elsewhere(&self, name: NameKey, place: &[u8]) -> bool {
        let (start, own, held) = (first_byte(name) + 1, claim_byte(name, place), self.0.lock());
        let end = first_byte(name) + NAME_BYTES;
        held.is_held_by_another(start, own - start)
            || held.is_held_by_another(own + 1, end - own - 1)
    }
}

impl Drop for Exclusive {
    fn drop(&mut self) {
        let mut held = self.0.0.lock();
        held.set(libc::F_UNLCK, self.1);
        held.exclusive.remove(&self.1);
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut held = self.0.0.lock();
        held.claims.entry(self.1).and_modify(|holders| *holders -= 1);
        if held.claims.get(&self.1) == Some(&0) {
            held.claims.remove(&self.1);
            held.set(libc::F_UNLCK, self.1);
        }
    }
}
