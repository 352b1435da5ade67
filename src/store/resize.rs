//! Resizing copies what is worth keeping to a new file, which then takes the old one's name. The
//! old file is only read, so a crash at any point leaves one whole cache or the other.

use std::cmp::Reverse;
use std::path::Path;
use std::sync::Arc;
use std::{fs, io};

use nix::fcntl::OFlag;

use super::OpenError;
use super::cache_file::CacheFile;
use super::disk::path::{open_resolved, sync_name};
use super::disk::readers::read_patiently;
use super::disk::{Access, Disk, FileDisk};
use super::format::group::{
    FileId, GROUP_BYTES, Group, GroupNumber, PADDED_GROUP_BYTES, SLOTS, Seal, Slots, byte_range,
};
use super::format::header::{Identity, establish, identify};
use super::format::layout::{Layout, RecordId};
use super::format::record::{encode_disc, encode_group};
use super::format::table::Side;
use super::holder::name_holder;
use super::index::groups::Standing;
use super::options::{Address, failed, require_least_size};
use super::recovery::Tables;

/// Removes what an interrupted resize of this very cache left behind.
pub fn remove_leftover(scratch: &Path, id: FileId) {
    let disk =
        open_resolved(scratch, OFlag::O_RDONLY).and_then(|file| FileDisk::new(scratch, file));
    let is_leftover = match disk.and_then(|disk| identify(&disk)) {
        Ok(Identity::Ours { layout, .. }) => layout.id == id,
        identity => matches!(identity, Ok(Identity::Blank | Identity::Wrecked)),
    };
    if is_leftover {
        // If it stays, the next resize names it in its error.
        let _ = fs::remove_file(scratch);
    }
}

/// The layout that `old` would have at another size, if its pins fit that.
pub fn resized_layout(old: &Tables, size_bytes: u64) -> Result<Layout, OpenError> {
    require_least_size(&old.file.path, size_bytes)?;
    let layout = Layout { size_bytes, ..old.file.layout };
    let pinned = old.groups.iter().filter(|group| group.has_pins()).count() as u64;
    // Pinned listings may have passed the limit already, which is no reason to refuse more room.
    let is_smaller = layout.groups() < old.file.layout.groups();
    if is_smaller && pinned > layout.pin_limit_groups().into() {
        return Err(OpenError::PinsDoNotFit {
            path: old.file.path.clone(),
            pinned_bytes: pinned * GROUP_BYTES,
        });
    }
    Ok(layout)
}

pub fn replace(
    old: &Tables,
    real: &Path,
    scratch: &Path,
    size_bytes: u64,
    holder: (&str, Address),
) -> Result<Tables, OpenError> {
    let path = &old.file.path;
    let layout = resized_layout(old, size_bytes)?;
    let file = open_resolved(scratch, OFlag::O_RDWR | OFlag::O_CREAT | OFlag::O_EXCL)
        .map_err(failed(scratch))?;
    let fill = || {
        let disk = Arc::new(FileDisk::new(scratch, file).map_err(failed(scratch))?);
        disk.try_lock().map_err(failed(scratch))?;
        disk.prepare_empty();
        let free_bytes = disk.free_bytes().map_err(failed(scratch))?;
        if size_bytes > free_bytes {
            return Err(OpenError::NoRoomToResize { path: path.clone(), size_bytes, free_bytes });
        }
        copy(old, disk.clone(), layout, failed(scratch))?;
        let new = CacheFile::new(path.clone(), disk, layout);
        name_holder(&new, holder);
        fs::rename(scratch, real).map_err(failed(path))?;
        Ok(new)
    };
    let new = fill().inspect_err(|_: &OpenError| _ = fs::remove_file(scratch))?;
    // Were the old file to come back after a crash, so would all that is withdrawn from now on.
    sync_name(real).map_err(failed(path))?;
    Tables::read(new, size_bytes).require_complete().map_err(failed(path))
}

/// Fills the empty disk `target` and syncs it. Keeps pins, then directories, then the newest of
/// what was used, then what was not, in the order in which it was read: the most useful comes first.
/// `unwritable` describes an error of the target.
pub fn copy(
    old: &Tables,
    target: Arc<dyn Disk>,
    layout: Layout,
    unwritable: impl Fn(io::Error) -> OpenError + Copy,
) -> Result<(), OpenError> {
    establish(&*target, layout).map_err(unwritable)?;
    let new = CacheFile::new(old.file.path.clone(), target, layout);
    let write_record = |record, payload: &[u8]| {
        new.write_record(Side::First, record, payload).map_err(unwritable)?;
        new.write_record(Side::Second, record, payload).map_err(unwritable)
    };
    for (number, info) in (0..).zip(old.discs.iter().flatten()) {
        write_record(RecordId::Disc(number), &encode_disc(info))?;
    }
    for (to, (from, group)) in (0..).map(GroupNumber).zip(survivors(old, layout.groups() as usize))
    {
        // There is no deadline, since nothing else could supply the data.
        let (offset, length) = (old.file.layout.group_offset(from), PADDED_GROUP_BYTES as usize);
        let data = match read_patiently(&*old.file.disk, offset, length, Access::Direct) {
            Ok(data) => data,
            Err(error) if group.has_pins() => {
                return Err(OpenError::CannotResize { path: old.file.path.clone(), error });
            }
            Err(_) => continue,
        };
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
        new.write_data(to, 0, &data).map_err(unwritable)?;
        write_record(RecordId::Group(to), &encode_group(&group))?;
    }
    new.sync().map_err(unwritable)?;
    new.disk.uncache(layout.ring_offset());
    Ok(())
}

/// Oldest first, which is the order in which the new ring will overwrite them.
fn survivors(old: &Tables, count: usize) -> Vec<(GroupNumber, &Group)> {
    let mut groups: Vec<_> = (0..).map(GroupNumber).zip(&old.groups).collect();
    groups.retain(|(_, group)| !group.entries.is_empty());
    groups.sort_by_cached_key(|(_, group)| {
        let standing = Standing::of(group);
        let (is_pinned, is_directory) =
            (standing == Standing::Pinned, standing == Standing::Directory);
        let is_used = standing != Standing::Idle;
        let rank = if is_used { group.marker.0 } else { !group.marker.0 };
        Reverse((is_pinned, is_directory, is_used, rank))
    });
    groups.truncate(count);
    groups.sort_by_key(|(_, group)| group.marker);
    groups
}
