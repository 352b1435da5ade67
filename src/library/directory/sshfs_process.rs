//! Finding the sshfs process behind a mount, since its options show nowhere but in its command line.
//!
//! New kernels say which filesystem a process serves. Otherwise we go by its user, source and mount
//! point, and keep every process that these do not rule out.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use super::sshfs_command::SshfsCommand;
use crate::sys::fuse_servers::FuseServer;
use crate::sys::mounts::Mount;

/// Begins the source of a mount whose type is plain `fuse`.
const OLD_PREFIX: &[u8] = b"sshfs#";
/// From fstab it may run as `mount.fuse.sshfs`, of which the kernel drops the last letter.
const PROCESS_NAME: &str = "sshf";

pub(super) fn is_sshfs(mount: &Mount) -> bool {
    mount.filesystem_type == "fuse.sshfs"
        || mount.filesystem_type == "fuse" && mount.source.as_bytes().starts_with(OLD_PREFIX)
}

/// The commands of which one has made `mount`. Empty if its own may not be among them.
pub(super) fn commands_behind(mount: &Mount) -> Vec<SshfsCommand> {
    let (mut certain, mut possible) = (Vec::new(), Vec::new());
    for server in FuseServer::named(PROCESS_NAME) {
        let devices = server.devices();
        if devices.contains(&mount.device) {
            certain.push(server);
        } else if devices.is_empty() && server.user().is_some_and(|it| is_owner(it, mount)) {
            possible.push(server);
        }
    }
    if !certain.is_empty() {
        return commands_of(&certain);
    }
    match_by_names(commands_of(&possible), mount, &Mount::list().unwrap_or_default())
}

fn is_owner(user: u32, mount: &Mount) -> bool {
    mount.has_option(&format!("user_id={user}"))
}

/// Empty if one of them cannot be read.
fn commands_of(servers: &[FuseServer]) -> Vec<SshfsCommand> {
    let lines: Option<Vec<_>> = servers.iter().map(FuseServer::command_line).collect();
    lines.iter().flatten().filter_map(|line| SshfsCommand::parse(line)).collect()
}

fn match_by_names(
    mut commands: Vec<SshfsCommand>,
    mount: &Mount,
    table: &[Mount],
) -> Vec<SshfsCommand> {
    let source = bare(&mount.source);
    commands.retain(|command| bare(&command.source) == source);
    let is_alike =
        |it: &&Mount| is_sshfs(it) && bare(&it.source) == source && owner(it) == owner(mount);
    // Bind mounts share the device, and one of them may be where sshfs mounted it.
    let (own, others): (Vec<_>, Vec<_>) =
        table.iter().filter(is_alike).partition(|it| it.device == mount.device);
    let fits = |command: &SshfsCommand, mounts: &[&Mount]| {
        mounts.iter().any(|it| may_name(&command.mount_point, &it.path))
    };
    let is_plainly_ours =
        |it: &SshfsCommand| it.mount_point.is_absolute() && fits(it, &own) && !fits(it, &others);
    // With fewer processes than filesystems some are hidden, and ours may be one of those.
    let other_count = others.iter().map(|it| it.device).collect::<HashSet<_>>().len();
    if commands.len() <= other_count {
        commands.retain(is_plainly_ours);
    }
    // One that fits nowhere stays: it may have been given a symlink, or its mount have been moved.
    commands.retain(|command| fits(command, &own) || !fits(command, &others));
    commands
}

fn owner(mount: &Mount) -> Option<&str> {
    mount.options.split(',').find(|option| option.starts_with("user_id="))
}

fn bare(source: &OsStr) -> &[u8] {
    source.as_bytes().strip_prefix(OLD_PREFIX).unwrap_or(source.as_bytes())
}

/// Goes by the names alone, because following a path could hang on the very mount.
fn may_name(typed: &Path, mount_point: &Path) -> bool {
    let mut plain = PathBuf::new();
    for component in typed.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir => _ = plain.pop(),
            _ => plain.push(component),
        }
    }
    mount_point.ends_with(plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mount(device: u32, path: &str, type_and_source: &str) -> Mount {
        let line = format!("9 1 0:{device} / {path} rw - {type_and_source} rw,user_id=0");
        Mount::parse(line.as_bytes()).unwrap()
    }

    /// The mount points of those `commands` that may have made the first of `mounts`.
    fn matches(commands: &[&str], mounts: &[(u32, &str)]) -> Vec<String> {
        let table = mounts.iter().map(|(device, path)| mount(*device, path, "fuse.sshfs h:"));
        let table = Vec::from_iter(table);
        let commands = commands.iter().map(|line| SshfsCommand::of(line).unwrap()).collect();
        let found = match_by_names(commands, &table[0], &table);
        found.iter().map(|it| it.mount_point.display().to_string()).collect()
    }

    #[test]
    fn source_and_mount_point_tell_processes_apart() {
        let mounts = [(1, "/x/a"), (2, "/x/b")];
        assert_eq!(matches(&["h: /x/a/", "h: /x/b", "other: /x/a"], &mounts), ["/x/a/"]);
        assert_eq!(matches(&["h: ../y/../a", "h: ./b"], &mounts), ["../y/../a"]);
    }

    #[test]
    fn bind_mount_is_matched_through_its_original() {
        assert_eq!(matches(&["h: /a", "h: /b"], &[(1, "/bound"), (1, "/a"), (2, "/b")]), ["/a"]);
        assert_eq!(matches(&["h: /gone", "h: /b"], &[(1, "/bound"), (2, "/b")]), ["/gone"]);
    }

    #[test]
    fn processes_that_cannot_be_told_apart_all_remain() {
        assert_eq!(matches(&["h: m", "h: ./m"], &[(1, "/x/m"), (2, "/y/m")]), ["m", "./m"]);
        assert_eq!(matches(&["h: m", "h: /link"], &[(1, "/x/m"), (2, "/y/m")]), ["m", "/link"]);
        assert_eq!(matches(&["h: /m", "h: /m"], &[(1, "/m"), (2, "/m")]), ["/m", "/m"]);
    }

    #[test]
    fn visible_process_does_not_stand_in_for_a_hidden_one() {
        let mounts = [(1, "/x/m"), (2, "/y/m")];
        for command in ["h: m", "h: /link", "h: /y/m"] {
            assert!(matches(&[command], &mounts).is_empty(), "{command}");
        }
        assert_eq!(matches(&["h: /x/m"], &mounts), ["/x/m"]);
    }

    #[test]
    fn plain_fuse_is_sshfs_only_by_its_source() {
        let table = [mount(1, "/m", "fuse sshfs#h:"), mount(2, "/n", "fuse h:")];
        assert_eq!(table.each_ref().map(is_sshfs), [true, false]);
        let commands = Vec::from_iter(SshfsCommand::of("h: /m"));
        assert_eq!(match_by_names(commands, &table[0], &table).len(), 1);
    }
}
