//! The fingerprint of a source directory, from what its filesystem says about itself.

use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};

use nix::sys::statvfs::fstatvfs;

use super::{Root, names_in};
use crate::formats::Image;
use crate::library::disc::{self, Bare};
use crate::medium::Disc;
use crate::sys::file::fat_serial;
use crate::units::Fingerprint;

/// Holds the superblock of SquashFS and of EROFS.
const SUPERBLOCK_BYTES: usize = 4096;
const EXFAT_SERIAL_OFFSET: u64 = 100;
/// How much of the root directory goes into the fingerprint.
const ROOT_NAME_LIMIT: usize = 256;

/// `None` for a read-only format whose device cannot be read: its times and numbers are the same
/// on every disc of a series.
pub(super) fn fingerprint(
    root: &Root,
    medium: Option<Vec<u8>>,
    is_fixed: bool,
) -> io::Result<Option<Fingerprint>> {
    let within = root.within_filesystem();
    // Options such as uid= and map= change what the listings say.
    let mut shown = Vec::new();
    if is_fixed {
        shown.extend(root.mount.iter().flat_map(|mount| mount.options.bytes()));
        let directory = root.directory()?;
        let names = names_in(&directory, ROOT_NAME_LIMIT)?;
        shown.extend(names.iter().flat_map(|name| b"/".iter().chain(name.name.as_bytes())));
        shown.extend(directory.metadata()?.mtime().to_le_bytes());
    }
    let filesystem_type = root.filesystem_type().as_bytes();
    Ok(medium.map(|medium| {
        Fingerprint::of(&[
            b"directory",
            filesystem_type,
            &medium,
            within.as_os_str().as_bytes(),
            &shown,
        ])
    }))
}

pub(super) fn read_only_signature(root: &Root, disc: &dyn Disc) -> Option<Vec<u8>> {
    Some(match root.is_disc_format() {
        true => disc::fingerprint(disc, disc.session_start())?.0.to_vec(),
        false => {
            [&Bare(disc).read_at(0, SUPERBLOCK_BYTES).ok()?[..], &disc.stamp().unwrap_or_default()]
                .concat()
        }
    })
}

/// This only sorts media for the shelf. What keeps their data apart is each file's version, and the
/// samples.
pub(super) fn writable_signature(root: &Root) -> Vec<u8> {
    let directory = root.directory().ok();
    let serial = match root.filesystem_type() {
        "vfat" | "msdos" => directory
            .and_then(|directory| fat_serial(&directory))
            .map(|serial| serial.to_le_bytes().to_vec()),
        "exfat" => root.device.as_ref().and_then(|device| {
            let mut serial = vec![0; 4];
            File::open(device.path()).ok()?.read_exact_at(&mut serial, EXFAT_SERIAL_OFFSET).ok()?;
            Some(serial)
        }),
        "ext2" | "ext3" | "ext4" | "btrfs" | "zfs" => {
            let id = directory
                .and_then(|directory| fstatvfs(&*directory).ok())
                .map(|usage| usage.filesystem_id());
            id.filter(|id| *id != 0).map(|id| id.to_le_bytes().to_vec())
        }
        _ => None,
    };
    let uuid = || root.device.as_ref()?.alias("uuid").map(String::into_bytes);
    let address = || {
        let mount = root.mount.as_ref()?;
        let source = mount.source.as_bytes();
        let names_a_server = source.contains(&b':') || source.starts_with(b"//");
        Some(if names_a_server { source } else { mount.path.as_os_str().as_bytes() }.to_vec())
    };
    serial.or_else(uuid).or_else(address).unwrap_or_default()
}
