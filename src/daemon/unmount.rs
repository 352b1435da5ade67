//! Taking one mount out of the tree, and never another that has come to lie at its path.

use std::path::Path;
use std::process::{self, Command};
use std::time::{Duration, Instant};
use std::{fs, thread};

use nix::errno::Errno;
use nix::mount::{MntFlags, umount2};
use nix::unistd::geteuid;

use super::{Error, Mount, fusermount};
use crate::sys::thread_status::process_ids;

/// A program that has just ended, or a `status` beside us, can hold a mount for a moment.
const BUSY_PATIENCE: Duration = Duration::from_secs(1);
const BUSY_PAUSE: Duration = Duration::from_millis(50);
const USERS_NAMED: usize = 3;

/// Unmounts, unless the mount is in use.
pub fn gently(mount: &Mount) -> Result<(), Error> {
    let deadline = Instant::now() + BUSY_PATIENCE;
    while !attempt(mount, MntFlags::empty())? {
        if Instant::now() >= deadline {
            return Err(Error::Busy(mount.path.clone(), users(&mount.path)));
        }
        thread::sleep(BUSY_PAUSE);
    }
    Ok(())
}

/// Unmounts whoever is using it. Root also fails their requests.
pub fn by_force(mount: &Mount) -> Result<(), Error> {
    attempt(mount, MntFlags::MNT_DETACH | MntFlags::MNT_FORCE).map(drop)
}

/// Returns false if the mount is busy.
fn attempt(mount: &Mount, flags: MntFlags) -> Result<bool, Error> {
    if !mount.is_uppermost() {
        return Err(Error::Displaced(mount.path.clone()));
    }
    if geteuid().is_root() {
        return match umount2(&mount.path, flags | MntFlags::UMOUNT_NOFOLLOW) {
            Err(Errno::EBUSY) => Ok(false),
            result => result.map(|()| true).map_err(Error::io("unmount", &mount.path)),
        };
    }
    let output = fusermount::run(unprivileged_command(mount, flags)?.arg("--").arg(&mount.path))?;
    match fusermount::complaint(&output) {
        _ if output.status.success() => Ok(true),
        complaint if complaint.trim_end_matches('.').ends_with("busy") => Ok(false),
        complaint => Err(Error::Relayed(complaint)),
    }
}

fn unprivileged_command(mount: &Mount, flags: MntFlags) -> Result<Command, Error> {
    if !mount.is_ours() {
        // umount(8) knows when fstab or the desktop lets a user unmount a disc.
        return Ok(Command::new(fusermount::find_program("umount").unwrap_or("umount".into())));
    }
    if mount.owner() != Some(geteuid()) {
        return Err(Error::NotYourMount(mount.path.clone()));
    }
    let mut command = Command::new(fusermount::program()?);
    command.arg(if flags.contains(MntFlags::MNT_DETACH) { "-uz" } else { "-u" });
    Ok(command)
}

/// " by vlc (pid 7), bash (pid 8)", or nothing if no process that we may inspect is to blame.
fn users(path: &Path) -> String {
    let names: Vec<String> = process_ids()
        .filter_map(|pid| {
            let folder = Path::new("/proc").join(pid.to_string());
            let name = fs::read_to_string(folder.join("comm")).ok()?;
            (pid != process::id() && uses(&folder, path))
                .then(|| format!("{} (pid {pid})", name.trim_end()))
        })
        .take(USERS_NAMED)
        .collect();
    if names.is_empty() { String::new() } else { format!(" by {}", names.join(", ")) }
}

fn uses(process: &Path, path: &Path) -> bool {
    let open_files = fs::read_dir(process.join("fd")).into_iter().flatten().flatten();
    (open_files.map(|entry| entry.path()))
        .chain([process.join("cwd"), process.join("exe")])
        .any(|link| fs::read_link(link).is_ok_and(|target| target.starts_with(path)))
}
