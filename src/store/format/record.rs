//! The payloads of group records and disc records.

use zerocopy::little_endian::{I64, U32, U64, U128};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::group::{BLOCKS, DiscTag, Entry, Group, MAX_ENTRIES, Marker, SLOTS, Seal, Slots};
use super::layout::{DISC_RECORD_BYTES, GROUP_RECORD_BYTES};
use super::table::FRAME_BYTES;
use crate::store::{Class, DiscInfo};
use crate::units::{DiscId, Fingerprint, NameKey, Sector};

const CLASSES: [Class; 5] =
    [Class::Directory, Class::Data, Class::Stream, Class::Spare, Class::Idle];
/// The bit of the covered slots that no slot needs.
const HAS_SERVED: u128 = 1 << SLOTS;
const MAX_RECIPE_BYTES: usize = 128;
const MAX_FORMAT_BYTES: usize = 16;
/// Shared by the recipe, the format and the label.
const DISC_TEXT_BYTES: usize = DISC_RECORD_BYTES - FRAME_BYTES - size_of::<RawDisc>();
const _: () = assert!(DISC_TEXT_BYTES - MAX_RECIPE_BYTES - MAX_FORMAT_BYTES >= 48);
const _: () = assert!(
    FRAME_BYTES + size_of::<RawGroup>() + MAX_ENTRIES * size_of::<RawEntry>() <= GROUP_RECORD_BYTES
);

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct RawGroup {
    marker: U64,
    covered: U128,
    checksums: [U32; BLOCKS as usize],
    class: u8,
    needs_wipe: u8,
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct RawEntry {
    key: [u8; 16],
    start: U64,
    disc: U64,
    slot: u8,
    sectors: u8,
    pinned: u8,
    chunk_sectors: u8,
    chunk_checksum: U32,
}

/// Followed by the recipe, the format and the label.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct RawDisc {
    id: [u8; 16],
    fingerprint: [u8; 16],
    size_bytes: U64,
    content_bytes: U64,
    last_seen: I64,
    recipe_bytes: u8,
    format_bytes: u8,
}

/// Leaves out the entries of volatile keys.
pub fn encode_group(group: &Group) -> Vec<u8> {
    encode_group_with(group, |entry| !entry.key.is_volatile())
}

pub fn encode_group_with(group: &Group, includes: impl Fn(&Entry) -> bool) -> Vec<u8> {
    let raw = RawGroup {
        marker: group.marker.0.into(),
        covered: (group.seal().covered.0 | if group.has_served { HAS_SERVED } else { 0 }).into(),
        checksums: group.checksums.map(U32::new),
        class: group.class as u8,
        needs_wipe: group.needs_wipe.into(),
    };
    let mut payload = raw.as_bytes().to_vec();
    for entry in group.entries.iter().filter(|entry| includes(entry)) {
        let raw = RawEntry {
            key: entry.key.0,
            start: entry.start.0.into(),
            disc: entry.disc.0.into(),
            slot: entry.slot,
            sectors: entry.sectors,
            pinned: entry.pinned.into(),
            chunk_sectors: entry.chunk_sectors,
            chunk_checksum: entry.chunk_checksum.into(),
        };
        payload.extend_from_slice(raw.as_bytes());
    }
    payload
}

pub fn decode_group(payload: &[u8]) -> Option<Group> {
    let is_lasting = |group: &Group| group.entries.iter().all(|entry| !entry.key.is_volatile());
    decode_group_in_use(payload).filter(is_lasting)
}

/// Also takes volatile keys, which only a running process can have sent.
pub fn decode_group_in_use(payload: &[u8]) -> Option<Group> {
    let (raw, rest) = RawGroup::read_from_prefix(payload).ok()?;
    let covered = Slots(raw.covered.get()).within(Slots::of(0..SLOTS));
    let entries = <[RawEntry]>::ref_from_bytes(rest).ok().filter(|all| all.len() <= MAX_ENTRIES)?;
    let entries = entries.iter().map(|raw| decode_entry(raw, covered));
    let mut group = Group {
        class: *CLASSES.get(usize::from(raw.class))?,
        needs_wipe: raw.needs_wipe != 0,
        has_served: raw.covered.get() & HAS_SERVED != 0,
        entries: entries.collect::<Option<Vec<_>>>()?.into(),
        ..Group::default()
    };
    let checksums = raw.checksums.map(U32::get);
    group.set_seal(Seal { marker: Marker(raw.marker.get()), covered, checksums });
    Some(group)
}

fn decode_entry(raw: &RawEntry, covered: Slots) -> Option<Entry> {
    let entry = Entry {
        key: NameKey(raw.key),
        start: Sector(raw.start.get()),
        disc: DiscTag(raw.disc.get()),
        slot: raw.slot,
        sectors: raw.sectors,
        pinned: raw.pinned != 0,
        chunk_sectors: raw.chunk_sectors,
        chunk_checksum: raw.chunk_checksum.get(),
    };
    let is_valid = entry.sectors > 0
        && entry.slot.checked_add(entry.sectors)? <= SLOTS
        && entry.span().sectors() == u64::from(entry.sectors)
        && Slots::of(entry.slots()).without(covered).is_empty();
    is_valid.then_some(entry)
}

/// Cuts what a record has no room for, so that a disc looks the same before and after a restart.
pub fn fit_disc(mut info: DiscInfo) -> DiscInfo {
    info.recipe.truncate(MAX_RECIPE_BYTES);
    info.format.truncate(info.format.floor_char_boundary(MAX_FORMAT_BYTES));
    let label_bytes = DISC_TEXT_BYTES - info.recipe.len() - info.format.len();
    info.label.truncate(info.label.floor_char_boundary(label_bytes));
    info
}

/// `info` has been through [`fit_disc`].
pub fn encode_disc(info: &DiscInfo) -> Vec<u8> {
    let raw = RawDisc {
        id: info.id.0,
        fingerprint: info.fingerprint.0,
        size_bytes: info.size_bytes.into(),
        content_bytes: info.content_bytes.into(),
        last_seen: info.last_seen.into(),
        recipe_bytes: info.recipe.len() as u8,
        format_bytes: info.format.len() as u8,
    };
    [raw.as_bytes(), &info.recipe, info.format.as_bytes(), info.label.as_bytes()].concat()
}

pub fn decode_disc(payload: &[u8]) -> Option<DiscInfo> {
    let (raw, rest) = RawDisc::read_from_prefix(payload).ok()?;
    let (recipe, rest) = rest.split_at_checked(raw.recipe_bytes.into())?;
    let (format, label) = rest.split_at_checked(raw.format_bytes.into())?;
    Some(fit_disc(DiscInfo {
        id: DiscId(raw.id),
        fingerprint: Fingerprint(raw.fingerprint),
        label: str::from_utf8(label).ok()?.into(),
        format: str::from_utf8(format).ok()?.into(),
        size_bytes: raw.size_bytes.get(),
        content_bytes: raw.content_bytes.get(),
        recipe: recipe.into(),
        last_seen: raw.last_seen.get(),
    }))
}
