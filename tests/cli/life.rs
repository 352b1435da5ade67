//! A mount's life: detaching, every way of ending it, and what a crash leaves.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::net::UnixDatagram;
use std::process::{Command, Stdio};
use std::thread;

use nix::sys::signal::{Signal, kill};

use crate::outcome::assert_holds;
use crate::sandbox::Sandbox;
use crate::support::command::PATIENCE;
use crate::support::tree::first_sector;
use crate::support::{Drive, KernelMount, MIB, Pace, assert_same_tree, run, shell, wait_until};
use crate::workspace::{OURS, Workspace};

/// Mounts the image and reads it all, ends the mount with `end`, and expects it all to be cached.
#[track_caller]
fn assert_flushed_by(end: impl Fn(&Workspace)) {
    let workspace = Workspace::new();
    workspace.disc.iso("SAMPLE");
    workspace.mount("disc.iso mount");
    assert_same_tree(&workspace.path("mount"), &workspace.disc.root);
    end(&workspace);
    assert!(workspace.layers("mount").is_empty());
    assert_eq!(workspace.mount("disc.iso mount").stderr, "");
    assert_same_tree(&workspace.path("mount"), &workspace.disc.root);
    assert_eq!(workspace.json("status mount")["reads"]["miss_bytes"], 0);
}

#[test]
fn unmount_returns_with_the_cache_flushed_and_the_daemon_gone() {
    assert_flushed_by(|workspace| {
        let outcome = workspace.run("unmount mount/").succeeded();
        assert_eq!(outcome.stdout + &outcome.stderr, "");
        shell(workspace.scratch.root(), "flock --nonblock cache true");
    });
}

#[test]
fn signals_unmount_and_flush() {
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        assert_flushed_by(|workspace| workspace.daemon("mount").stop(signal));
    }
}

#[test]
fn mount_straight_after_a_plain_unmount_waits_for_the_flush() {
    for command in ["umount mount", "fusermount3 -u mount"] {
        assert_flushed_by(|workspace| drop(shell(workspace.scratch.root(), command)));
    }
}

#[test]
fn covering_needs_no_flags_and_says_once_where_the_cache_is() {
    let outcome = Sandbox::new().run(
        "cp -a disc /media/cdrom/
         for _ in 1 2; do
             opticache mount /media/cdrom
             findmnt -no FSTYPE,SOURCE /media/cdrom
             diff -r disc /media/cdrom/disc
             opticache unmount /media/cdrom
         done
         stat -c %a /var/cache/opticache /var/cache/opticache/cache",
    );
    assert_eq!(outcome.stdout, "fuse.opticache opticache:/media/cdrom\n".repeat(2) + "700\n600\n");
    assert_eq!(outcome.stderr.lines().count(), 1, "{outcome:#?}");
    assert_holds(&outcome.stderr, &["created", "/var/cache/opticache/cache", "MiB"]);
}

#[test]
fn only_our_own_layer_is_unmounted() {
    let workspace = Workspace::new();
    let _disc = KernelMount::disc(&workspace.disc.erofs(), "erofs", &workspace.path("mount"));
    workspace.mount("mount");
    assert_eq!(workspace.layers("mount"), ["erofs", OURS]);
    workspace.run("unmount mount").succeeded();
    workspace.run("unmount mount").refused(1, &["not an opticache mount"]);
    assert_eq!(workspace.layers("mount"), ["erofs"]);
}

#[test]
fn signal_after_a_lazy_unmount_leaves_the_disc_beneath() {
    let workspace = Workspace::new();
    let _disc = KernelMount::disc(&workspace.disc.erofs(), "erofs", &workspace.path("mount"));
    workspace.mount("mount");
    let daemon = workspace.daemon("mount");
    let mut held = File::open(workspace.path("mount/film.bin")).unwrap();
    shell(workspace.scratch.root(), "umount --lazy mount");
    held.read_exact(&mut [0; 100]).unwrap();
    daemon.stop(Signal::SIGTERM);
    assert_eq!(workspace.layers("mount"), ["erofs"]);
}

#[test]
fn signal_leaves_what_was_mounted_over_us() {
    let workspace = Workspace::new();
    workspace.mount("disc mount");
    let daemon = workspace.daemon("mount");
    let _above = KernelMount::tmpfs(MIB, &workspace.path("mount"));
    daemon.stop(Signal::SIGTERM);
    assert_eq!(workspace.layers("mount"), [OURS, "tmpfs"]);
}

#[test]
fn busy_mount_stays_and_names_its_user_but_yields_to_a_signal() {
    let workspace = Workspace::new();
    workspace.mount("disc mount");
    let mut user =
        Command::new("sleep").arg("600").current_dir(workspace.path("mount")).spawn().unwrap();
    let refusal = workspace.run("unmount mount");
    assert_same_tree(&workspace.path("mount"), &workspace.disc.root);
    let daemon = workspace.daemon("mount");
    daemon.stop(Signal::SIGTERM);
    user.kill().and_then(|()| user.wait()).unwrap();
    let (culprit, way_out) = (format!("sleep (pid {})", user.id()), format!("`kill {}`", daemon.0));
    refusal.refused(1, &["in use", &culprit, &way_out]);
    assert!(workspace.layers("mount").is_empty());
}

#[test]
fn daemon_stays_for_a_bind_mount() {
    let workspace = Workspace::new();
    workspace.mount("disc mount");
    let daemon = workspace.daemon("mount");
    shell(workspace.scratch.root(), "mkdir bound && mount --bind mount/data bound");
    assert_holds(&workspace.run("unmount mount").succeeded().stderr, &["bind mount", "bound"]);
    assert_holds(&workspace.run("warm bound/1").succeeded().stdout, &["10 files"]);
    workspace.run("unmount bound").succeeded();
    daemon.wait();
}

#[test]
fn dead_mount_is_cleared_by_unmount_or_the_next_mount() {
    let workspace = Workspace::new();
    workspace.mount("disc");
    workspace.daemon("disc").stop(Signal::SIGKILL);
    workspace.run("status disc").refused(1, &["gone", "opticache unmount"]);
    assert_holds(&workspace.mount("disc").stderr, &["cleared the dead mount"]);
    assert_eq!(workspace.layers("disc"), [OURS]);
    assert_eq!(fs::read(workspace.path("disc/readme.txt")).unwrap().len(), 300);

    workspace.daemon("disc").stop(Signal::SIGKILL);
    workspace.run("unmount disc/.").succeeded();
    assert!(workspace.layers("disc").is_empty());
}

/// The simulated drive hangs in the middle of the film, for longer than any test waits.
fn mount_stalling_drive(workspace: &Workspace) -> Drive {
    let image = workspace.disc.iso("SAMPLE");
    let drive = Drive::new(&workspace.scratch, &image, Pace::Instant);
    workspace.mount(&format!("{} mount --timeout 10m", drive.path().display()));
    let start = first_sector(&image, 1100);
    drive.stall(start + 600..start + 1000);
    drive
}

#[test]
fn hung_source_does_not_block_unmounting() {
    let workspace = Workspace::new();
    let drive = mount_stalling_drive(&workspace);
    let mut warm = workspace.command("warm mount").stderr(Stdio::null()).spawn().unwrap();
    drive.wait_until_stuck();

    workspace.run("unmount mount").succeeded();
    assert!(workspace.layers("mount").is_empty());
    workspace.mount("disc mount");
    drive.heal();
    assert_eq!(warm.wait().unwrap().code(), Some(1));
}

#[test]
fn signal_frees_a_reader_that_waits_for_a_hung_source() {
    let workspace = Workspace::new();
    let drive = mount_stalling_drive(&workspace);
    let film = workspace.path("mount/film.bin");
    let reader = thread::spawn(move || fs::read(film));
    drive.wait_until_stuck();

    kill(workspace.daemon("mount").0, Signal::SIGTERM).unwrap();
    wait_until("the reader is freed", || reader.is_finished());
    assert!(reader.join().unwrap().is_err());
    drive.heal();
}

#[test]
fn foreground_daemon_tells_systemd_when_it_is_ready_and_stopping() {
    let workspace = Workspace::new();
    let systemd = UnixDatagram::bind(workspace.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let next_state = || {
        let mut state = [0; 64];
        let length = systemd.recv(&mut state).unwrap();
        String::from_utf8_lossy(&state[..length]).into_owned()
    };
    let mut command = workspace.command("mount disc mount --cache cache --size 32M --foreground");
    command
        .env("NOTIFY_SOCKET", workspace.path("notify"))
        .stderr(File::create(workspace.path("log")).unwrap());
    let mut daemon = command.spawn().unwrap();
    assert_eq!(next_state(), "READY=1");
    assert_same_tree(&workspace.path("mount"), &workspace.disc.root);
    run(Command::new("kill").arg(daemon.id().to_string()));
    assert_eq!(next_state(), "STOPPING=1");
    assert!(daemon.wait().unwrap().success());
}

#[test]
fn detached_daemon_logs_to_syslog() {
    let sandbox = Sandbox::new();
    let syslog = UnixDatagram::bind(sandbox.workspace.path("syslog")).unwrap();
    sandbox.run("ln -s $PWD/syslog /dev/log; opticache mount disc mount; opticache unmount mount");
    syslog.set_nonblocking(true).unwrap();
    let mut messages = Vec::new();
    let mut message = [0; 1024];
    while let Ok(length) = syslog.recv(&mut message) {
        messages.push(String::from_utf8_lossy(&message[..length]).into_owned());
    }
    let is_ours =
        |message: &String| message.starts_with("<30>opticache[") && message.contains("]: mounted ");
    assert!(messages.iter().any(is_ours), "{messages:?}");
}
