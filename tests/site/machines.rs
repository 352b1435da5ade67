//! What the tests of several machines' mounts share.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, SystemTime};

use crate::support::site::Site;
use crate::support::*;

/// What recognising a disc may read from the drive, with the spot checks of a short stay.
pub const RECOGNITION_BYTES: u64 = 320 * KIB;
const FRAGMENT_BYTES: u64 = 256 * KIB;

/// A disc of about 3 MiB in a simulated drive, which every machine sees as the same image on a share.
pub fn disc(scratch: &Scratch, label: &str, seed: u64) -> (Tree, Drive) {
    let tree = Tree::new(scratch, label);
    let drive = Drive::new(scratch, &tree.sample(seed).iso(label), Pace::Instant);
    (tree, drive)
}

/// Checks that `mount` has had no more from the drive than recognition and spot checks take.
#[track_caller]
pub fn assert_spared(drive: &Drive, mount: &Mount) {
    let bytes = drive.take_counts().bytes;
    let limit = RECOGNITION_BYTES + (mount.figure("site/spot_checks") + 1) * FRAGMENT_BYTES;
    assert!(bytes <= limit, "{bytes} bytes came from the drive: {}", mount.status());
    assert!(mount.figure("site/hits") > 0, "{}", mount.status());
}

pub fn on_share(site: &Site) -> Mounter {
    site.machine().flags(&["--share", "office"])
}

/// Another machine reads all of `source`, and publishes it.
#[track_caller]
pub fn publish(machine: &Mounter, source: &Path) {
    let mount = machine.mount(source);
    mount.publish("");
    mount.unmount();
}

/// Runs a command that must exit with 1, and gives what it says.
#[track_caller]
pub fn refusal(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(1), "{command:?}: {said}");
    said
}

/// Alters the byte at `offset`, and puts the file's time back.
pub fn patch(image: &Path, offset: u64) {
    use std::os::unix::fs::FileExt;
    let file = fs::File::options().read(true).write(true).open(image).unwrap();
    let (modified, mut byte) = (file.metadata().unwrap().modified().unwrap(), [0]);
    file.read_exact_at(&mut byte, offset).unwrap();
    file.write_all_at(&[!byte[0]], offset).unwrap();
    file.set_modified(modified).unwrap();
}

/// A copy with the same time.
pub fn copy_of(image: &Path, name: &str) -> PathBuf {
    let copy = image.with_file_name(name);
    run(Command::new("cp").arg("-p").arg(image).arg(&copy));
    copy
}

pub fn long_ago() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000)
}
