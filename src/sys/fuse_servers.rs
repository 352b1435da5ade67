//! The processes behind FUSE mounts, as far as `/proc` shows them.

use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::time::Duration;

use super::thread_status::{ThreadStatus, process_ids};
use super::workers::within;

/// Reading a command line waits for the process's memory, which a hung filesystem can keep locked.
const COMMAND_LINE_LIMIT: Duration = Duration::from_secs(2);

pub struct FuseServer(u32);

impl FuseServer {
    /// The processes that have `part` in their name, of which the kernel keeps 15 bytes.
    pub fn named(part: &str) -> Vec<Self> {
        let is_named = |id: &u32| {
            fs::read_to_string(format!("/proc/{id}/comm")).is_ok_and(|name| name.contains(part))
        };
        process_ids().filter(is_named).map(Self).collect()
    }

    pub fn user(&self) -> Option<u32> {
        ThreadStatus::of(self.0).file_ids().map(|(user, _)| user)
    }

    /// The device numbers of the filesystems that it serves. Empty if the kernel is too old to tell,
    /// or the process is another user's.
    pub fn devices(&self) -> Vec<u64> {
        let files = fs::read_dir(format!("/proc/{}/fdinfo", self.0)).into_iter().flatten();
        files.filter_map(|file| device_in(&fs::read_to_string(file.ok()?.path()).ok()?)).collect()
    }

    /// Its command line, which is empty once it has ended. `None` if that is not to be had in time.
    pub fn command_line(&self) -> Option<Vec<OsString>> {
        let path = format!("/proc/{}/cmdline", self.0);
        let line = within(COMMAND_LINE_LIMIT, move || fs::read(path).unwrap_or_default())?;
        let words = line.split_inclusive(|&byte| byte == 0);
        let word = |it: &[u8]| OsString::from_vec(it.strip_suffix(&[0]).unwrap_or(it).to_vec());
        Some(words.map(word).collect())
    }
}

/// The number is in the kernel's own form, which has 20 bits for the minor.
pub(super) fn device_in(facts: &str) -> Option<u64> {
    let number = facts.lines().find_map(|line| line.strip_prefix("fuse_connection:"))?;
    let number: u32 = number.trim().parse().ok()?;
    Some(libc::makedev(number >> 20, number & 0xf_ffff))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn connection_above_255_is_the_device_that_the_mount_table_gives() {
        assert_eq!(device_in("pos:\t0\nfuse_connection:\t300\n"), Some(libc::makedev(0, 300)));
        assert_eq!(device_in("pos:\t0\nmnt_id:\t300\n"), None);
    }
}
