//! The groups of one cache file, found by name and by content.
//!
//! The two search trees only point at groups, whose entries are then looked through. That keeps
//! them at a dozen bytes an entry.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::store::Class;
use crate::store::format::group::{ContentKey, DiscTag, Entry, Group, GroupNumber, Marker};
use crate::units::{GROUP_SECTORS, NameKey, Sector, Span};

/// Where the newest groups go first, they go this many at a time and in the ring's order. Otherwise
/// the files that replace them would lie backwards on the cache disk.
pub const STRETCH_GROUPS: u64 = 32;

/// What stands between a group and being overwritten.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Free,
    Idle,
    Spare,
    Stream,
    Data,
    Directory,
    Pinned,
}

impl Standing {
    pub fn of(group: &Group) -> Self {
        match group.class {
            _ if group.entries.is_empty() => Self::Free,
            _ if group.has_pins() => Self::Pinned,
            Class::Directory => Self::Directory,
            Class::Data => Self::Data,
            Class::Stream => Self::Stream,
            Class::Spare => Self::Spare,
            Class::Idle => Self::Idle,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub cached_bytes: u64,
    pub pinned_bytes: u64,
}

/// The start of a key, the zone in which an entry starts, and the entry's group.
type NamePosting = (u32, u32, GroupNumber);
type ContentPosting = (u32, GroupNumber);
/// The stretch of markers in which an idle group was written, and the group.
type IdlePosting = (Reverse<u64>, GroupNumber);
const FIRST: GroupNumber = GroupNumber(0);
const LAST: GroupNumber = GroupNumber(u32::MAX);

fn prefix(key: NameKey) -> u32 {
    u32::from_le_bytes([key.0[0], key.0[1], key.0[2], key.0[3]])
}

/// Never falls as the sector rises. A zone is a chunk long for the first 500 TiB, and then 2^32
/// sectors, so that the blobs of one key need not all be looked through to find one.
fn zone(sector: Sector) -> u32 {
    let zone = (sector.0 / GROUP_SECTORS).min((1 << 31) + (sector.0 >> 32));
    u32::try_from(zone).unwrap_or(u32::MAX)
}

fn names(number: GroupNumber, group: &Group) -> impl Iterator<Item = NamePosting> {
    group.entries.iter().map(move |entry| (prefix(entry.key), zone(entry.start), number))
}

fn contents(number: GroupNumber, group: &Group) -> impl Iterator<Item = ContentPosting> {
    group.entries.iter().filter_map(move |entry| Some((entry.content()?.checksum, number)))
}

/// A group that several discs share counts for the last to have added to it.
fn idle_posting(number: GroupNumber, group: &Group) -> Option<(DiscTag, IdlePosting)> {
    let last = group.entries.last().filter(|_| Standing::of(group) == Standing::Idle)?;
    Some((last.disc, (Reverse(group.marker.0 / STRETCH_GROUPS), number)))
}

fn repost<T: Ord + Copy>(tree: &mut BTreeSet<T>, old: Vec<T>, new: Vec<T>) {
    let unchanged = old.iter().zip(&new).take_while(|(old, new)| old == new).count();
    for posting in old[unchanged..].iter().filter(|posting| !new[..unchanged].contains(posting)) {
        tree.remove(posting);
    }
    tree.extend(&new[unchanged..]);
}

pub struct Index {
    groups: Vec<Group>,
    standings: Vec<Standing>,
    census: [u32; 7],
    names: BTreeSet<NamePosting>,
    contents: BTreeSet<ContentPosting>,
    usage: HashMap<DiscTag, Usage>,
    /// No set is empty.
    idle: BTreeMap<DiscTag, BTreeSet<IdlePosting>>,
    /// The groups that followers have yet to hear of. `None` while there are no followers.
    pub edited: Option<BTreeSet<GroupNumber>>,
}

impl Index {
    pub fn new(groups: Vec<Group>) -> Self {
        let numbered = || (0..).map(GroupNumber).zip(&groups);
        let mut index = Self {
            standings: groups.iter().map(Standing::of).collect(),
            census: [0; 7],
            names: numbered().flat_map(|(number, group)| names(number, group)).collect(),
            contents: numbered().flat_map(|(number, group)| contents(number, group)).collect(),
            usage: HashMap::new(),
            idle: BTreeMap::new(),
            edited: None,
            groups: Vec::new(),
        };
        for (number, group) in numbered() {
            index.move_idle(None, idle_posting(number, group));
            index.census[Standing::of(group) as usize] += 1;
            account(&mut index.usage, group, u64::saturating_add);
        }
        Self { groups, ..index }
    }

    pub fn group_count(&self) -> u32 {
        self.groups.len() as u32
    }

    pub fn group(&self, number: GroupNumber) -> &Group {
        &self.groups[number.0 as usize]
    }

    pub fn groups(&self) -> impl Iterator<Item = (GroupNumber, &Group)> {
        (0..).map(GroupNumber).zip(&self.groups)
    }

    pub fn standing(&self, number: GroupNumber) -> Standing {
        self.standings[number.0 as usize]
    }

    pub fn count(&self, standing: Standing) -> u32 {
        self.census[standing as usize]
    }

    pub fn usage(&self, disc: DiscTag) -> Usage {
        self.usage.get(&disc).copied().unwrap_or_default()
    }

    /// Returns what it was before.
    pub fn set_hit(&mut self, number: GroupNumber, hit: bool) -> bool {
        std::mem::replace(&mut self.groups[number.0 as usize].hit, hit)
    }

    /// Changes a group, and returns it as it was.
    pub fn edit(&mut self, number: GroupNumber, change: impl FnOnce(&mut Group)) -> Group {
        let group = &mut self.groups[number.0 as usize];
        let old = group.clone();
        change(group);
        repost(&mut self.names, names(number, &old).collect(), names(number, group).collect());
        repost(
            &mut self.contents,
            contents(number, &old).collect(),
            contents(number, group).collect(),
        );
        account(&mut self.usage, group, u64::saturating_add);
        account(&mut self.usage, &old, u64::saturating_sub);
        let standing = &mut self.standings[number.0 as usize];
        self.census[*standing as usize] -= 1;
        *standing = Standing::of(group);
        self.census[*standing as usize] += 1;
        let new = idle_posting(number, group);
        self.move_idle(idle_posting(number, &old), new);
        self.note_edited(number);
        old
    }

    pub fn note_edited(&mut self, number: GroupNumber) {
        if let Some(edited) = &mut self.edited {
            edited.insert(number);
        }
    }

    fn move_idle(
        &mut self,
        old: Option<(DiscTag, IdlePosting)>,
        new: Option<(DiscTag, IdlePosting)>,
    ) {
        if let Some((disc, posting)) = old
            && let Some(postings) = self.idle.get_mut(&disc)
            && postings.remove(&posting)
            && postings.is_empty()
        {
            self.idle.remove(&disc);
        }
        if let Some((disc, posting)) = new {
            self.idle.entry(disc).or_default().insert(posting);
        }
    }

    /// The discs that have groups which were read in idle time and never used.
    pub fn idle_discs(&self) -> impl Iterator<Item = DiscTag> {
        self.idle.keys().copied()
    }

    pub fn idle_count(&self, disc: DiscTag) -> u32 {
        self.idle.get(&disc).map_or(0, |postings| postings.len() as u32)
    }

    /// The first of those groups to go: one of the newest, since idle reading starts with what is
    /// worth most.
    pub fn next_idle(&self, disc: DiscTag) -> Option<(Marker, GroupNumber)> {
        let &(_, number) = self.idle.get(&disc)?.first()?;
        Some((self.group(number).marker, number))
    }

    /// The entries of `key`, cut to `span`, in no particular order.
    pub fn find(&self, key: NameKey, span: Span) -> impl Iterator<Item = (GroupNumber, Entry)> {
        let first = zone(span.start.minus(GROUP_SECTORS - 1));
        let last = zone(span.end).max(first);
        let postings = self.names.range((prefix(key), first, FIRST)..=(prefix(key), last, LAST));
        postings.flat_map(move |&(_, posted, number)| {
            let entries = self.group(number).entries.iter();
            entries
                .filter(move |entry| entry.key == key && zone(entry.start) == posted)
                .filter_map(move |entry| Some((number, entry.part(span)?)))
        })
    }

    /// One entry from each group in which a chunk with this content key starts.
    pub fn find_content(&self, content: ContentKey) -> impl Iterator<Item = &Entry> {
        let postings = self.contents.range((content.checksum, FIRST)..=(content.checksum, LAST));
        postings.filter_map(move |&(_, number)| {
            self.group(number).entries.iter().find(|entry| entry.content() == Some(content))
        })
    }
}

fn account(usage: &mut HashMap<DiscTag, Usage>, group: &Group, apply: fn(u64, u64) -> u64) {
    for entries in group.entries.chunk_by(|left, right| left.disc == right.disc) {
        let disc = entries[0].disc;
        let sum = usage.entry(disc).or_default();
        for entry in entries {
            sum.cached_bytes = apply(sum.cached_bytes, entry.span().bytes());
            if entry.pinned {
                sum.pinned_bytes = apply(sum.pinned_bytes, entry.span().bytes());
            }
        }
        if sum.cached_bytes == 0 {
            usage.remove(&disc);
        }
    }
}
