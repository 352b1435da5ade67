//! Runs a script as root on what looks like a machine with opticache installed.
//!
//! It has mount and process namespaces of its own, so the machine's files stay as they are and no
//! daemon outlives the script. `/dev/sr0` is a loop device that holds the workspace's disc.

use std::process::Command;

use crate::outcome::Outcome;
use crate::support::{LoopDevice, opticache};
use crate::workspace::Workspace;

pub const PROJECT: &str = env!("CARGO_MANIFEST_DIR");

const SET_UP: &str = r#"
# Copies of other tests' mounts would keep those alive.
tac /proc/self/mounts |
    perl -l0ane 'print $F[1] =~ s/\\(...)/chr oct $1/ger if /opticache-|fuse\.opticache/' |
    xargs -0r umount --lazy --no-mtab --no-canonicalize --internal-only 2>/dev/null || true

mkdir -p dev home stage
touch fstab
make --silent -C "$PROJECT" install BINARY="$BINARY" PREFIX="$PWD/stage"
printf '#!/bin/sh\nexec "$@"\n' >stage/bin/sudo
chmod +x stage/bin/sudo
export HOME=$PWD/home PATH=$PWD/stage/bin:$PATH LIBMOUNT_FSTAB=$PWD/fstab

mount -n -t tmpfs tmpfs dev
touch dev/null dev/fuse dev/sr0
mount -n --bind /dev/null dev/null
mount -n --bind /dev/fuse dev/fuse
mount -n --bind "$DRIVE" dev/sr0
ln -s /proc/self/fd dev/fd
mount -n --move dev /dev
mount -n --bind stage/sbin /sbin
for directory in /run /media /mnt /var/cache; do
    mount -n -t tmpfs -o size=640M,mode=755 tmpfs "$directory"
done
mkdir /media/cdrom

# `status N COMMAND...` runs a command that must exit with N.
status() {
    local wanted=$1 found=0
    shift
    "$@" || found=$?
    [[ $found == "$wanted" ]] || { echo "$* exited with $found" >&2; return 1; }
}
trap 'echo "failed: $BASH_COMMAND" >&2' ERR
"#;

pub struct Sandbox {
    drive: LoopDevice,
    pub workspace: Workspace,
}

impl Sandbox {
    pub fn new() -> Self {
        let workspace = Workspace::new();
        Self { drive: LoopDevice::new(&workspace.disc.iso("SAMPLE")), workspace }
    }

    /// Each command of `script` must succeed.
    #[track_caller]
    pub fn run(&self, script: &str) -> Outcome {
        let mut command = Command::new("unshare");
        command.args(["--mount", "--pid", "--mount-proc", "--kill-child"]);
        command.args(["bash", "-euo", "pipefail", "-c", &[SET_UP, script].concat()]);
        command.env("PROJECT", PROJECT).env("BINARY", opticache().get_program());
        command.env("DRIVE", &self.drive.path).env_remove("MAKEFLAGS").env("LC_ALL", "C");
        Outcome::of(command.current_dir(self.workspace.scratch.root())).succeeded()
    }
}
