//! The private parsers of what the kernel says, for the fuzz targets.

use std::ffi::OsString;
use std::ops::Range;
use std::path::PathBuf;

use super::scsi::Sense;
use super::thread_status::ThreadStatus;
use super::{capabilities, fstab, fuse_servers};

pub fn fstab_entry(line: &[u8]) -> Option<(PathBuf, OsString)> {
    fstab::parse(line)
}

pub fn thread_status(text: &str) -> ThreadStatus {
    ThreadStatus(text.to_owned())
}

pub fn mapped_ids(map: &str) -> Vec<Range<u64>> {
    capabilities::outer_ids(map)
}

pub fn fuse_device(facts: &str) -> Option<u64> {
    fuse_servers::device_in(facts)
}

pub fn sense(data: &[u8; 32]) -> Option<Sense> {
    Sense::parse(data)
}
