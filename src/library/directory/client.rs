//! Whether a share's client can be made to show what another machine has just changed.
//!
//! A forced `statx` and a fresh `open` get past what the kernel remembers of a file. They do not get
//! past a cache in the client's own program, a name remembered as absent, or pages that an `open`
//! is told to keep.

use std::path::Path;
use std::time::Duration;

use super::root::Root;
use super::sshfs_command::SshfsCommand;
use super::sshfs_process::commands_behind;

/// Local, though no device lies behind them.
const DEVICELESS_TYPES: [&str; 2] = ["overlay", "ramfs"];
const LONGEST_MEMORY: Duration = Duration::from_secs(24 * 60 * 60);
const FIT_OPTIONS: &str =
    "with -o dir_cache=no, and without negative_timeout, kernel_cache or auto_cache";

/// What the program or kernel client behind a source directory remembers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ShareClient {
    pub fitness: Fitness,
    /// For how long it may show old names and attributes unless it is made to ask. `None` if unknown
    /// or long (NFS, SMB, other FUSE). Zero on a local filesystem.
    pub memory: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fitness {
    Fit,
    /// A warning for the user.
    Doubtful(String),
    /// An error for the user, with the options to mount it with.
    Unfit(String),
}

impl ShareClient {
    /// Asks nothing of the share. For sshfs it starts a thread, so a process must not fork after it.
    pub fn of(root: &Root) -> Self {
        let kind = root.filesystem_type();
        match &root.mount {
            Some(mount) if root.is_sshfs() => Self::of_sshfs(&commands_behind(mount), &root.path),
            _ if !root.is_remote() || root.is_fixed() || DEVICELESS_TYPES.contains(&kind) => {
                Self { fitness: Fitness::Fit, memory: Some(Duration::ZERO) }
            }
            // The only remote one is NFS.
            _ if root.is_unix() => Self { fitness: Fitness::Fit, memory: None },
            _ => Self::doubtful(format!(
                "{} is on {}, and keeping machines coherent has been tested over sshfs and NFS \
                 only; make sure its client caches no names or attributes",
                root.path.display(),
                if kind.is_empty() { "an unknown filesystem" } else { kind },
            )),
        }
    }

    /// One of `commands` has made the mount.
    fn of_sshfs(commands: &[SshfsCommand], path: &Path) -> Self {
        let path = path.display();
        let faults: Vec<_> = commands.iter().filter_map(fault).collect();
        let unsure = |cause| {
            Self::doubtful(format!(
                "{path} is on sshfs, {cause}; make sure that it is mounted {FIT_OPTIONS}"
            ))
        };
        match faults.first() {
            _ if commands.is_empty() => unsure("whose process and options cannot be seen"),
            None => {
                let longest = commands.iter().map(|it| it.attr_timeout.max(it.entry_timeout)).max();
                Self { fitness: Fitness::Fit, memory: longest.filter(|it| *it <= LONGEST_MEMORY) }
            }
            Some(_) if faults.len() < commands.len() => {
                unsure("and several sshfs processes with different options could be behind it")
            }
            Some(fault) => {
                let message = format!(
                    "{path} is on an sshfs whose {fault} would hide other machines' changes; \
                     mount sshfs again {FIT_OPTIONS}"
                );
                Self { fitness: Fitness::Unfit(message), memory: None }
            }
        }
    }

    fn doubtful(warning: String) -> Self {
        Self { fitness: Fitness::Doubtful(warning), memory: None }
    }
}

/// The first of its caches that nothing gets past.
fn fault(command: &SshfsCommand) -> Option<&'static str> {
    let caches = [
        (command.has_dir_cache, "directory cache"),
        (!command.negative_timeout.is_zero(), "negative_timeout"),
        (command.has_kernel_cache, "kernel_cache"),
        // It goes by size and time, and SFTP gives times in whole seconds.
        (command.has_auto_cache, "auto_cache"),
    ];
    caches.into_iter().find_map(|(is_on, name)| is_on.then_some(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sshfs(options: &[&str]) -> ShareClient {
        let parse = |list| SshfsCommand::of(&format!("h: /m -o {list}")).unwrap();
        ShareClient::of_sshfs(&Vec::from_iter(options.iter().map(parse)), Path::new("/m"))
    }

    #[test]
    fn unseen_or_disagreeing_processes_leave_a_doubt_that_names_the_options() {
        for options in [&[][..], &["dir_cache=no", "rw"]] {
            let ShareClient { fitness: Fitness::Doubtful(warning), memory: None } = sshfs(options)
            else {
                panic!("{options:?} leave no doubt");
            };
            assert!(warning.contains("dir_cache=no"), "{warning}");
        }
        assert!(matches!(sshfs(&["rw", "cache=no,auto_cache"]).fitness, Fitness::Unfit(_)));
    }

    #[test]
    fn memory_is_the_longest_timeout_that_may_apply() {
        let seconds = |options| sshfs(options).memory.map(|it| it.as_secs());
        assert_eq!(seconds(&["cache=no,attr_timeout=0"]), Some(1));
        assert_eq!(seconds(&["cache=no,attr_timeout=3", "cache=no,entry_timeout=2"]), Some(3));
        assert_eq!(seconds(&["cache=no,entry_timeout=1e18"]), None);
    }

    #[test]
    fn filesystems_are_judged_by_their_type() {
        let mut root = Root::open(Path::new("/proc")).unwrap();
        let mut client = |kind: &str| {
            root.mount.as_mut().unwrap().filesystem_type = kind.into();
            let ShareClient { fitness, memory } = ShareClient::of(&root);
            assert!(!matches!(fitness, Fitness::Unfit(_)));
            (fitness == Fitness::Fit, memory)
        };
        assert_eq!(["btrfs", "overlay"].map(&mut client), [(true, Some(Duration::ZERO)); 2]);
        assert_eq!(["nfs", "nfs4"].map(&mut client), [(true, None); 2]);
        assert_eq!(["cifs", "fuse.rclone", "9p", ""].map(&mut client), [(false, None); 4]);
    }
}
