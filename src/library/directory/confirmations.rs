//! What the source last said of each path, and when: the ground on which `--trust` stands.
//!
//! An unmount leaves them in the cache file. The next mount withdraws that record as it starts, and
//! its first change waits until that is on disk, so no crash can bring back what its changes have outdated.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use bytes::{Buf, BufMut, Bytes};
use parking_lot::Mutex;

use super::other_mounts::OtherMounts;
use super::{FileId, Name, stored};
use crate::cache::Cache;
use crate::library::Item;
use crate::library::fields::{get_text, put_text};
use crate::library::identity::Identity;
use crate::library::paths::at_and_beneath;
use crate::units::{Attributes, DiscId, NameKey, Span};

/// About 20 MiB. When it is reached, the older half goes.
const PATH_LIMIT: usize = 1 << 16;
/// An answer that has been overtaken by more changes than this is not kept.
const REMEMBERED_CHANGES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Confirmed {
    /// By the wall clock, which goes on during a suspend and between mounts.
    pub time: SystemTime,
    pub file: Option<FileId>,
    pub inode: u64,
    pub attributes: Attributes,
    pub lacks_xattrs: bool,
}

/// Taken before the source is asked, to tell whether a change has overtaken its answer.
#[derive(Clone, Copy)]
pub struct Inquiry {
    pub time: SystemTime,
    changes: u64,
}

pub struct Confirmations {
    lifetime: Duration,
    cache: Arc<Cache>,
    owner: (DiscId, NameKey),
    other_mounts: OtherMounts,
    /// Whether the cache file may hold a record. It is taken before `state`.
    is_stored: Mutex<bool>,
    state: Mutex<State>,
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct State {
    /// When the medium was last compared with its samples.
    recognised: Option<SystemTime>,
    /// By the [folded](fold) path, with the true one.
    paths: BTreeMap<PathBuf, (PathBuf, Confirmed)>,
    changes: u64,
    /// The latest last. Each says whether it reached beneath its path.
    changed: VecDeque<(PathBuf, bool)>,
}

impl Confirmations {
    /// Those that an earlier mount has left, as far as they are younger than `lifetime`.
    pub fn load(identity: &Identity, cache: &Arc<Cache>, lifetime: Duration) -> Self {
        let key = identity.key(&[b"confirmed"]);
        let (other_mounts, is_sound) = OtherMounts::join(identity, cache);
        let record = (is_sound && !lifetime.is_zero()).then(|| cache.read_blob(key, 0)).flatten();
        let mut state = record.and_then(State::decode).unwrap_or_default();
        state.paths.retain(|_, (_, confirmed)| is_within(confirmed.time, lifetime));
        let is_stored = cache.has_any(key);
        if is_stored {
            cache.withdraw(key, Span::ALL);
        }
        Self {
            lifetime,
            cache: Arc::clone(cache),
            owner: (identity.info.id, key),
            other_mounts,
            is_stored: Mutex::new(is_stored),
            state: Mutex::new(state),
        }
    }

    pub fn is_medium_trusted(&self) -> bool {
        self.state.lock().recognised.is_some_and(|time| is_within(time, self.lifetime))
    }

    pub fn note_recognised(&self) {
        self.state.lock().recognised = Some(SystemTime::now());
    }

    pub fn get(&self, path: &Path) -> Option<Confirmed> {
        let state = self.state.lock();
        let (own, confirmed) = state.paths.get(&fold(path))?;
        (own == path && is_within(confirmed.time, self.lifetime)).then_some(*confirmed)
    }

    pub fn inquire(&self) -> Inquiry {
        Inquiry { time: SystemTime::now(), changes: self.state.lock().changes }
    }

    pub fn confirm(&self, inquiry: Inquiry, path: &Path, confirmed: Confirmed) {
        let (folded, mut state) = (fold(path), self.state.lock());
        let since = (state.changes - inquiry.changes) as usize;
        let outdates = |(changed, is_deep): &(PathBuf, bool)| {
            *changed == folded || *is_deep && folded.starts_with(changed)
        };
        if since > state.changed.len() || state.changed.iter().rev().take(since).any(outdates) {
            return;
        }
        let admits = |it: &Confirmed| {
            let Attributes { permissions, uid, gid, .. } = it.attributes;
            (it.file, permissions, uid, gid)
        };
        // What lay in a folder that has been replaced or opened up may have been moved out before.
        if state.paths.get(&folded).is_some_and(|(_, old)| admits(old) != admits(&confirmed)) {
            state.void(&folded, true);
        }
        if state.paths.len() >= PATH_LIMIT {
            let mut times: Vec<_> = state.paths.values().map(|(_, it)| it.time).collect();
            let median = *times.select_nth_unstable(PATH_LIMIT / 2).1;
            state.paths.retain(|_, (_, it)| it.time > median);
        }
        state.paths.insert(folded, (path.to_owned(), confirmed));
    }

    /// The file or folder at `path` has changed.
    pub fn void(&self, path: &Path) {
        self.state.lock().void(&fold(path), false);
    }

    /// `path` may lead elsewhere now, and so may all beneath it.
    pub fn void_tree(&self, path: &Path) {
        self.state.lock().void(&fold(path), true);
    }

    /// The source has listed `folder`: what is not among `names` has gone.
    pub fn void_unlisted(&self, folder: &Path, names: &[Name]) {
        let mut state = self.state.lock();
        let folder = fold(folder);
        let in_folder =
            |path: &PathBuf| Some(path.strip_prefix(&folder).ok()?.iter().next()?.into());
        let mut entries: BTreeSet<PathBuf> = state.beneath(&folder).filter_map(in_folder).collect();
        for name in names {
            if entries.is_empty() {
                break;
            }
            entries.remove(&fold(name.name.as_ref()));
        }
        entries.iter().for_each(|entry| state.void(&folder.join(entry), true));
    }

    /// Must precede each change. A slow cache disk holds up only the first, until `deadline`.
    pub fn withdraw_record(&self, deadline: Instant) {
        let mut is_stored = self.is_stored.lock();
        self.other_mounts.note_change();
        // A mount that was ending as this one began may have left a record since.
        let has_arrived = || self.cache.has_any(self.owner.1);
        if std::mem::take(&mut *is_stored) || has_arrived() {
            self.cache.withdraw(self.owner.1, Span::ALL);
            self.cache.make_withdrawn_durable(self.owner.1, deadline);
        }
    }

    /// For when no further change is expected.
    pub fn store_record(&self, deadline: Instant) {
        let mut is_stored = self.is_stored.lock();
        if self.other_mounts.is_undisturbed() {
            let record = self.state.lock().encode();
            self.cache.write_blob(self.owner, 0, &record, deadline);
            *is_stored = true;
        }
    }
}

/// A time in the future shows that the clock was set back, and so how old it is cannot be told.
fn is_within(time: SystemTime, lifetime: Duration) -> bool {
    time.elapsed().is_ok_and(|age| age < lifetime)
}

/// On FAT and SMB a change under one spelling outdates all the others.
fn fold(path: &Path) -> PathBuf {
    path.to_string_lossy().to_lowercase().into()
}

impl State {
    fn beneath(&self, path: &Path) -> impl Iterator<Item = &PathBuf> {
        at_and_beneath(&self.paths, path).map(|(path, _)| path)
    }

    fn void(&mut self, path: &Path, is_deep: bool) {
        self.paths.remove(path);
        if is_deep {
            let beneath: Vec<_> = self.beneath(path).cloned().collect();
            beneath.iter().for_each(|path| _ = self.paths.remove(path));
        }
        self.changes += 1;
        if self.changed.len() >= REMEMBERED_CHANGES {
            self.changed.pop_front();
        }
        self.changed.push_back((path.to_owned(), is_deep));
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let unix_ms = |time: SystemTime| {
            time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64
        };
        let mut bytes = Vec::new();
        bytes.put_u64_le(self.recognised.map_or(0, unix_ms));
        for (path, Confirmed { time, file, inode, attributes, lacks_xattrs }) in self.paths.values()
        {
            put_text(&mut bytes, path.as_os_str().as_bytes());
            bytes.put_u64_le(unix_ms(*time));
            bytes.put_u64_le(*inode);
            bytes.put_u8((*lacks_xattrs).into());
            let mut item = Item::made_up(b"-", attributes.kind, 0, attributes.modified);
            (item.entry.attributes, item.entry.identity) = (*attributes, file.map(|file| file.0));
            bytes.extend(stored::encode([&item]));
        }
        bytes
    }

    pub(super) fn decode(mut bytes: Bytes) -> Option<Self> {
        let get_time = |bytes: &mut Bytes| {
            UNIX_EPOCH.checked_add(Duration::from_millis(bytes.try_get_u64_le().ok()?))
        };
        let mut state = Self { recognised: Some(get_time(&mut bytes)?), ..Self::default() };
        while bytes.has_remaining() && state.paths.len() < PATH_LIMIT {
            let (path, time) = (OsString::from_vec(get_text(&mut bytes)?), get_time(&mut bytes)?);
            let (inode, lacks_xattrs) =
                (bytes.try_get_u64_le().ok()?, bytes.try_get_u8().ok()? == 1);
            let entry = stored::decode_item(&mut bytes)?.entry;
            let (file, attributes) = (entry.identity.map(FileId), entry.attributes);
            let confirmed = Confirmed { time, file, inode, attributes, lacks_xattrs };
            state.paths.insert(fold(path.as_ref()), (path.into(), confirmed));
        }
        Some(state)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cache::CacheOptions;
    use crate::store::Store;
    use crate::units::{Kind, Timestamp};

    const HOUR: Duration = Duration::from_secs(3600);

    fn confirmations() -> Confirmations {
        let cache = Cache::new(Store::in_memory(0), CacheOptions::default());
        Confirmations::load(&Identity::new(None), &cache, HOUR)
    }

    fn confirmed_at(time: SystemTime) -> Confirmed {
        let attributes = Attributes::blank(Kind::File, Timestamp::default());
        Confirmed { time, file: Some(FileId(9)), inode: 7, attributes, lacks_xattrs: true }
    }

    #[test]
    fn answer_that_a_change_has_overtaken_is_not_kept() {
        let (known, paths) = (confirmations(), ["a", "a/f", "b", "b/f", "bb"].map(Path::new));
        let inquiry = known.inquire();
        known.void(Path::new("a"));
        known.void_tree(Path::new("b"));
        paths.iter().for_each(|path| known.confirm(inquiry, path, confirmed_at(inquiry.time)));
        assert_eq!(paths.map(|path| known.get(path).is_some()), [false, true, false, false, true]);

        (0..REMEMBERED_CHANGES).for_each(|_| known.void(Path::new("other")));
        known.confirm(inquiry, paths[0], confirmed_at(inquiry.time));
        assert_eq!(known.get(paths[0]), None);
    }

    #[test]
    fn other_spelling_is_not_confirmed_but_its_change_counts() {
        let (known, [path, other]) =
            (confirmations(), ["Folder/File", "folder/FILE"].map(Path::new));
        known.confirm(known.inquire(), path, confirmed_at(SystemTime::now()));
        assert_eq!([path, other].map(|path| known.get(path).is_some()), [true, false]);
        known.void(other);
        assert_eq!(known.get(path), None);
    }

    #[test]
    fn neither_an_old_answer_nor_one_from_the_future_is_trusted() {
        let (known, now, path) = (confirmations(), SystemTime::now(), Path::new("f"));
        for (time, is_trusted) in [(now - HOUR, false), (now - HOUR / 2, true), (now + HOUR, false)]
        {
            known.confirm(known.inquire(), path, confirmed_at(time));
            assert_eq!(known.get(path).is_some(), is_trusted);
        }
    }

    #[test]
    fn layout_is_frozen_and_a_cut_record_is_refused() {
        let at_ms = |ms| UNIX_EPOCH + Duration::from_millis(ms);
        let paths = [("a/f".into(), ("a/f".into(), confirmed_at(at_ms(6))))].into();
        let state = State { recognised: Some(at_ms(5)), paths, ..State::default() };
        let bytes = Bytes::from(state.encode());
        let [recognised, time, inode] = [5_u64, 6, 7].map(u64::to_le_bytes);
        let head = [&recognised[..], b"\x03\0\0\0a/f", &time, &inode, b"\x01\x01\0\0\0-"].concat();
        assert!(bytes.starts_with(&head));
        assert!((9..bytes.len()).all(|length| State::decode(bytes.slice(..length)).is_none()));
        assert_eq!(State::decode(bytes), Some(state));
    }
}
