//! What kind of filesystem a source directory is on, and so how far it can be believed.

use std::fs::{File, Metadata};
use std::io;

use super::{Root, sshfs_process};
use crate::medium::BlockDevice;
use crate::sys::file::refresh_status;

const FIXED_TYPES: [&str; 3] = ["iso9660", "squashfs", "erofs"];
/// Their inode numbers last, and nobody can set their change times.
const LOCAL_UNIX_TYPES: [&str; 9] =
    ["ext2", "ext3", "ext4", "xfs", "btrfs", "f2fs", "zfs", "bcachefs", "tmpfs"];
const REMOTE_UNIX_TYPES: [&str; 2] = ["nfs", "nfs4"];
const SMB_TYPES: [&str; 2] = ["cifs", "smb3"];
/// Their change times are made up, and differ from mount to mount.
const FAT_TYPES: [&str; 3] = ["vfat", "msdos", "exfat"];

impl Root {
    pub fn filesystem_type(&self) -> &str {
        self.mount.as_ref().map_or("", |mount| &mount.filesystem_type)
    }

    /// Whether nothing in the directory can ever change.
    pub fn is_fixed(&self) -> bool {
        let is_pressed_udf = self.filesystem_type() == "udf"
            && self.mount.as_ref().is_some_and(|mount| mount.has_option("ro"))
            && self.device.as_ref().is_some_and(BlockDevice::is_optical);
        (is_pressed_udf || FIXED_TYPES.contains(&self.filesystem_type()))
            && !self.has_mounts_beneath
    }

    pub fn is_disc_format(&self) -> bool {
        matches!(self.filesystem_type(), "iso9660" | "udf")
    }

    pub fn is_local_unix(&self) -> bool {
        LOCAL_UNIX_TYPES.contains(&self.filesystem_type())
    }

    pub fn is_unix(&self) -> bool {
        self.is_local_unix() || REMOTE_UNIX_TYPES.contains(&self.filesystem_type())
    }

    pub fn is_fat(&self) -> bool {
        FAT_TYPES.contains(&self.filesystem_type())
    }

    pub fn is_smb(&self) -> bool {
        SMB_TYPES.contains(&self.filesystem_type())
    }

    pub fn is_sshfs(&self) -> bool {
        self.mount.as_ref().is_some_and(sshfs_process::is_sshfs)
    }

    /// Whether each call on it may be a round trip to a server.
    pub fn is_remote(&self) -> bool {
        self.device.is_none() && !self.is_local_unix()
    }

    pub fn is_fuse_share(&self) -> bool {
        self.is_remote() && self.filesystem_type().starts_with("fuse")
    }

    /// Whether it is a share whose client can be made to fetch a file's attributes from the server,
    /// and in whose change times new permissions show.
    pub fn has_telling_attributes(&self) -> bool {
        (REMOTE_UNIX_TYPES.contains(&self.filesystem_type()) || self.is_smb())
            && !self.has_mounts_beneath
    }

    /// The file's attributes, past what the kernel remembers of them.
    pub fn fresh_status(&self, file: &File) -> io::Result<Metadata> {
        refresh_status(file)?;
        file.metadata()
    }

    /// The same for a file that has just been opened or locked, at which all but FUSE refresh them.
    pub fn status_after_open(&self, file: &File) -> io::Result<Metadata> {
        if self.is_fuse_share() { self.fresh_status(file) } else { file.metadata() }
    }
}
