//! What a second user can and cannot do with root's mounts and cache.

use std::os::unix::fs::{chown, lchown, symlink};
use std::process::{Command, Stdio};
use std::{fs, io};

use nix::sys::signal::Signal;

use crate::outcome::{Outcome, assert_holds};
use crate::support::{NOBODY, as_nobody, run, shell};
use crate::workspace::{OURS, Workspace};

fn nobody_runs(workspace: &Workspace, script: &str) -> Outcome {
    Outcome::of(
        as_nobody("sh")
            .args(["-c", script])
            .env("LC_ALL", "C")
            .current_dir(workspace.scratch.root()),
    )
}

#[track_caller]
fn assert_denied(workspace: &Workspace, script: &str) {
    let outcome = nobody_runs(workspace, script);
    assert!(outcome.status != Some(0) && outcome.stdout.is_empty(), "{script}: {outcome:#?}");
    assert_holds(&outcome.stderr, &["Permission denied"]);
}

/// Sends a line to the daemon at `mountpoint` as no `opticache` would, and returns all it says.
fn nobody_sends(workspace: &Workspace, mountpoint: &str, request: &str) -> String {
    let script = r#"
        my ($device, $request) = @ARGV;
        $SIG{PIPE} = 'IGNORE';
        open(my $sockets, '<', '/proc/net/unix') or die $!;
        my ($name) = map { m{ 00010000 .* @(opticache/$device/\S+)} } <$sockets> or die 'no socket';
        my $daemon = IO::Socket::UNIX->new(Peer => "\0$name") or die $!;
        print $daemon "$request\n";
        print while <$daemon>;"#;
    run(nobodys_perl(workspace, mountpoint, script).arg(request))
}

/// A script with sockets at hand, and the device number of `mountpoint` as its first argument.
fn nobodys_perl(workspace: &Workspace, mountpoint: &str, script: &str) -> Command {
    let device =
        shell(workspace.scratch.root(), &format!("findmnt -Crno MAJ:MIN -M $PWD/{mountpoint}"));
    let mut perl = as_nobody("perl");
    perl.args(["-MIO::Socket::UNIX", "-e", script, device.trim()]);
    perl
}

#[test]
fn private_files_stay_private_cold_and_warm() {
    let workspace = Workspace::new();
    shell(&workspace.disc.root, "chmod 700 data/0; chmod 600 film.bin");
    workspace.disc.iso("SAMPLE");
    for source in ["disc", "disc.iso"] {
        workspace.mount(&format!("{source} mount"));
        for _ in ["cold", "warm"] {
            for script in
                ["ls mount/data/0", "cat mount/data/0/1.dat", "cat mount/film.bin", "cat cache"]
            {
                assert_denied(&workspace, script);
            }
            nobody_runs(&workspace, "cmp mount/readme.txt disc/readme.txt").succeeded();
            shell(workspace.scratch.root(), "diff -r mount disc");
        }
        workspace.run("unmount mount").succeeded();
    }
}

#[test]
fn setuid_bits_and_devices_have_no_effect_whatever_the_options() {
    let workspace = Workspace::new();
    shell(&workspace.disc.root, "install -m 4755 /usr/bin/id id; mknod -m 666 null c 1 3");
    workspace.mount("disc mount -o suid,dev");
    assert_eq!(nobody_runs(&workspace, "mount/id -u").succeeded().stdout, format!("{NOBODY}\n"));
    assert_denied(&workspace, "cat mount/null");
}

#[test]
fn other_user_gets_the_status_of_an_open_mount_and_nothing_else() {
    let workspace = Workspace::new();
    workspace.disc.iso("SAMPLE");
    workspace.mount("disc.iso mount");
    assert_holds(&workspace.run_as_nobody("status mount").succeeded().stdout, &["SAMPLE"]);
    for command in ["unmount", "eject", "warm", "warm --pin", "unpin"] {
        workspace.run_as_nobody(&format!("{command} mount")).refused(1, &["another user", "sudo"]);
    }
    for command in ["discs", "check", "forget SAMPLE"] {
        workspace.run_as_nobody(&format!("{command} --cache cache")).refused(1, &["cache"]);
    }
    assert_eq!(workspace.layers("mount"), [OURS]);
    assert_eq!(workspace.json("discs --cache cache")[0]["pinned_bytes"], 0);
}

#[test]
fn daemon_itself_refuses_another_users_requests() {
    let workspace = Workspace::new();
    workspace.disc.iso("SAMPLE");
    workspace.mount("disc.iso mount");
    assert_holds(&nobody_sends(&workspace, "mount", r#""Status""#), &["SAMPLE"]);
    let requests = [
        r#""Eject""#,
        r#"{"Forget":{"names":["SAMPLE"]}}"#,
        r#"{"Warm":{"paths":[{"Unix":[]}],"pin":true}}"#,
        r#"{"Unmount":{"path":{"Unix":[]}}}"#,
    ];
    for request in requests {
        assert_eq!(
            nobody_sends(&workspace, "mount", request),
            "\"Serving\"\n\"Denied\"\n",
            "{request}"
        );
    }
    assert_eq!(nobody_sends(&workspace, "mount", &"[".repeat(100_000)), "\"Serving\"\n");
    assert_eq!(workspace.json("status mount")["disc"]["label"], "SAMPLE");
}

#[test]
fn root_does_not_believe_another_user_who_poses_as_its_daemon() {
    let workspace = Workspace::new();
    workspace.mount("disc mount");
    workspace.daemon("mount").stop(Signal::SIGKILL);
    let script = r#"
        $SIG{PIPE} = 'IGNORE';
        my $door = IO::Socket::UNIX->new(Local => "\0opticache/$ARGV[0]/0", Listen => 5) or die $!;
        close STDOUT;
        while (my $client = $door->accept) { print $client qq({"Failed":"believed"}\n) }"#;
    let mut impostor =
        nobodys_perl(&workspace, "mount", script).stdout(Stdio::piped()).spawn().unwrap();
    io::read_to_string(impostor.stdout.take().unwrap()).unwrap();
    let outcome = workspace.run("status mount");
    let was_listening = impostor.try_wait().unwrap().is_none();
    impostor.kill().and_then(|()| impostor.wait()).unwrap();
    assert!(was_listening);
    outcome.refused(1, &["is gone"]);
}

#[test]
fn shelf_is_private_unless_opened_to_others() {
    let workspace = Workspace::new();
    workspace.disc.iso("SAMPLE");
    workspace.mount("disc.iso mount");
    workspace.scratch.directory("shelf");
    workspace.run("shelf shelf --cache cache").succeeded();
    assert_denied(&workspace, "ls shelf/");
    workspace.run_as_nobody("status shelf").refused(1, &["another user"]);
    assert_eq!(nobody_sends(&workspace, "shelf", r#""Status""#), "\"Denied\"\n");

    workspace.run("unmount shelf").succeeded();
    workspace.run("shelf shelf --cache cache -o allow_other").succeeded();
    assert_eq!(nobody_runs(&workspace, "ls shelf").succeeded().stdout, "SAMPLE\n");
}

#[test]
fn root_follows_no_planted_symlink_to_its_cache() {
    let workspace = Workspace::new();
    let target = workspace.scratch.directory("target");
    for (link, destination) in [("file", target.join("cache")), ("directory", target.clone())] {
        symlink(destination, workspace.path(link)).unwrap();
        lchown(workspace.path(link), Some(NOBODY), None).unwrap();
    }
    for cache in ["file", "directory/cache"] {
        workspace
            .run(&format!("mount disc mount --size 32M --cache {cache}"))
            .refused(1, &["symbolic link"]);
    }
    assert_eq!(fs::read_dir(target).unwrap().count(), 0);
}

#[test]
fn root_does_not_fill_a_cache_that_another_user_owns() {
    let workspace = Workspace::new();
    workspace.mount("disc mount");
    workspace.run("unmount mount").succeeded();
    chown(workspace.path("cache"), Some(NOBODY), None).unwrap();
    workspace.try_mount("disc mount").refused(1, &["another user"]);
}
