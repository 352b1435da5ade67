//! The groups of one cache file, found by name and by content.
//!
//! The two search trees only point at groups, whose entries are then looked through. That keeps
//! them at a dozen bytes an entry.

use std::collections::{BTreeSet, HashMap};

use crate::store::Class;
use crate::store::format::group::{ContentKey, DiscTag, Entry, Group, GroupNumber};
use crate::units::{GROUP_SECTORS, NameKey, Sector, Span};

/// What stands between a group and being overwritten.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Free,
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
    census: [u32; 6],
    names: BTreeSet<NamePosting>,
    contents: BTreeSet<ContentPosting>,
    usage: HashMap<DiscTag, Usage>,
}

impl Index {
    pub fn new(groups: Vec<Group>) -> Self {
        let numbered = || (0..).map(GroupNumber).zip(&groups);
        let mut index = Self {
            standings: groups.iter().map(Standing::of).collect(),
            census: [0; 6],
            names: numbered().flat_map(|(number, group)| names(number, group)).collect(),
            contents: numbered().flat_map(|(number, group)| contents(number, group)).collect(),
            usage: HashMap::new(),
            groups: Vec::new(),
        };
        for group in &groups {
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
        old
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
