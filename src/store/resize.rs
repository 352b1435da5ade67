//! Resizing copies what is worth keeping to a new file, which then takes the old one's name. The
//! old file is only read, so a crash at any point leaves one whole cache or the other.

use std::cmp::Reverse;
use std::io;
use std::sync::Arc;

use super::cache_file::CacheFile;
use super::disk::Disk;
use super::format::group::{Group, GroupNumber, SLOTS, Seal, Slots, byte_range};
use super::format::header::establish;
use super::format::layout::{Layout, RecordId};
use super::format::record::{encode_disc, encode_group};
use super::format::table::Side;
use super::index::groups::Standing;
use super::recovery::Tables;

/// Fills the empty disk `target` and syncs it. Keeps pins, then directories, then the newest.
pub fn copy(old: &Tables, target: Arc<dyn Disk>, layout: Layout) -> io::Result<()> {
    establish(&*target, layout)?;
    let new = CacheFile::new(old.file.path.clone(), target, layout);
    let write_record = |record, payload: &[u8]| {
        new.write_record(Side::First, record, payload)?;
        new.write_record(Side::Second, record, payload)
    };
    for (number, info) in (0..).zip(old.discs.iter().flatten()) {
        write_record(RecordId::Disc(number), &encode_disc(info))?;
    }
    for (to, (from, group)) in (0..).map(GroupNumber).zip(survivors(old, layout.groups() as usize))
    {
        let Ok(data) = old.file.read_group(from) else { continue };
        let mut group = group.clone();
        group.vacate(group.seal().failures(layout.id, from, group.named(), &data, 0));
        let mut data = Vec::from(data);
        for slots in Slots::of(0..SLOTS).without(group.named()).ranges() {
            data[byte_range(slots, 0)].fill(0);
        }
        let mut seal = Seal::new(layout.id, to, group.marker);
        seal.cover(group.named(), &data, 0);
        group.set_seal(seal);
        group.needs_wipe = false;
        new.write_data(to, 0, &data)?;
        write_record(RecordId::Group(to), &encode_group(&group))?;
    }
    new.sync()?;
    new.disk.uncache(layout.ring_offset());
    Ok(())
}

/// Oldest first, which is the order in which the new ring will overwrite them.
fn survivors(old: &Tables, count: usize) -> Vec<(GroupNumber, &Group)> {
    let mut groups: Vec<_> = (0..).map(GroupNumber).zip(&old.groups).collect();
    groups.retain(|(_, group)| !group.entries.is_empty());
    groups.sort_by_cached_key(|(_, group)| {
        let standing = Standing::of(group);
        Reverse((standing == Standing::Pinned, standing == Standing::Directory, group.marker))
    });
    groups.truncate(count);
    groups.sort_by_key(|(_, group)| group.marker);
    groups
}
