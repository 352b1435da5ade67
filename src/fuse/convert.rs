//! Between the volume's types and fuser's.

use std::cell::LazyCell;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fuser::{Errno, FileAttr, FileType, Generation, INodeNo, ReplyStatfs, ReplyXattr, TimeOrNow};

use crate::library::Usage;
use crate::sys::impersonate::Caller;
use crate::units::{Attributes, Kind, Timestamp};
use crate::volume::writable::NewTime;
use crate::volume::{Entry, NodeId, Slot};

/// Programs size their reads by this, and each read may be a round trip.
const PREFERRED_READ_BYTES: u32 = 128 << 10;
const NANOSECONDS: u32 = 1_000_000_000;

pub(super) fn file_attr(node: NodeId, attributes: &Attributes) -> FileAttr {
    FileAttr {
        ino: INodeNo(node.0),
        // The kernel rejects a larger size, and with it the whole listing.
        size: attributes.size.min(i64::MAX as u64),
        // A source counts no blocks for data that lies within an inode, and `tar --sparse` takes a
        // file without any for one hole.
        blocks: attributes
            .blocks
            .max((attributes.kind == Kind::File && attributes.size > 0).into()),
        atime: system_time(attributes.accessed),
        mtime: system_time(attributes.modified),
        ctime: system_time(attributes.changed),
        crtime: UNIX_EPOCH,
        kind: match attributes.kind {
            Kind::File => FileType::RegularFile,
            Kind::Directory => FileType::Directory,
            Kind::Symlink => FileType::Symlink,
            Kind::Fifo => FileType::NamedPipe,
            Kind::Socket => FileType::Socket,
            Kind::CharDevice => FileType::CharDevice,
            Kind::BlockDevice => FileType::BlockDevice,
        },
        perm: attributes.permissions & 0o7777,
        nlink: attributes.links,
        uid: attributes.uid,
        gid: attributes.gid,
        rdev: attributes.device,
        blksize: PREFERRED_READ_BYTES,
        flags: 0,
    }
}

/// For the replies that give the kernel a node.
pub(super) fn describe(slot: &Slot, entry: &Entry) -> (FileAttr, Generation) {
    let (node, generation) = slot.identify(entry);
    (file_attr(node, &entry.attributes), Generation(generation.into()))
}

fn system_time(time: Timestamp) -> SystemTime {
    let whole = Duration::from_secs(time.seconds.unsigned_abs());
    let second = if time.seconds < 0 {
        UNIX_EPOCH.checked_sub(whole)
    } else {
        UNIX_EPOCH.checked_add(whole)
    };
    second
        .and_then(|second| second.checked_add(Duration::new(0, time.nanoseconds % NANOSECONDS)))
        .unwrap_or(UNIX_EPOCH)
}

pub(super) fn new_time(time: TimeOrNow) -> NewTime {
    let TimeOrNow::SpecificTime(time) = time else { return NewTime::Now };
    let nanoseconds = match time.duration_since(UNIX_EPOCH) {
        Ok(after) => after.as_nanos() as i128,
        Err(before) => -(before.duration().as_nanos() as i128),
    };
    let second = i128::from(NANOSECONDS);
    NewTime::At(Timestamp {
        seconds: nanoseconds.div_euclid(second) as i64,
        nanoseconds: nanoseconds.rem_euclid(second) as u32,
    })
}

pub(super) fn send_usage(reply: ReplyStatfs, _: &Slot, usage: Usage) {
    let Usage {
        block_bytes,
        blocks,
        free_blocks,
        available_blocks,
        files,
        free_files,
        name_limit_bytes,
    } = usage;
    reply.statfs(
        blocks,
        free_blocks,
        available_blocks,
        files,
        free_files,
        block_bytes,
        name_limit_bytes,
        block_bytes,
    );
}

/// A caller with no room is asking how much it needs.
pub(super) fn send_xattr(room_bytes: u32) -> impl FnOnce(ReplyXattr, &Slot, Vec<u8>) {
    move |reply, _: &Slot, value| match room_bytes as usize {
        0 => reply.size(value.len() as u32),
        room if room < value.len() => reply.error(Errno::ERANGE),
        _ => reply.data(&value),
    }
}

/// Names under `trusted.` are for an administrator's eyes only, and the daemon may be root.
pub(super) fn visible_xattr_names(names: &[u8], caller: Caller) -> Vec<u8> {
    let is_administrator = LazyCell::new(|| caller.is_administrator());
    names
        .split_inclusive(|byte| *byte == 0)
        .filter(|name| !name.starts_with(b"trusted.") || *is_administrator)
        .flatten()
        .copied()
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_before_1970_survives_the_round_trip() {
        let time = Timestamp { seconds: -86_400, nanoseconds: 250 };
        assert_eq!(new_time(TimeOrNow::SpecificTime(system_time(time))), NewTime::At(time));
    }
}
