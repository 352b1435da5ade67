//! What a second user can and cannot do with root's mounts and cache.

use std::os::unix::fs::{chown, lchown, symlink};
use std::process::{Command, Stdio};
use std::{fs, io};

use nix::sys::signal::Signal;

use crate::outcome::{Outcome, assert_holds};
use crate::site::{OURS, Site};
use crate::support::{NOBODY, as_nobody, run, shell};

fn nobody_runs(site: &Site, script: &str) -> Outcome {
    Outcome::of(
        as_nobody("sh").args(["-c", script]).env("LC_ALL", "C").current_dir(site.scratch.root()),
    )
}

#[track_caller]
fn assert_denied(site: &Site, script: &str) {
    let outcome = nobody_runs(site, script);
    assert!(outcome.status != Some(0) && outcome.stdout.is_empty(), "{script}: {outcome:#?}");
    assert_holds(&outcome.stderr, &["Permission denied"]);
}

/// Sends a line to the daemon at `mountpoint` as no `opticache` would, and returns all it says.
fn nobody_sends(site: &Site, mountpoint: &str, request: &str) -> String {
    let script = r#"
        my ($device, $request) = @ARGV;
        $SIG{PIPE} = 'IGNORE';
        open(my $sockets, '<', '/proc/net/unix') or die $!;
        my ($name) = map { m{ 00010000 .* @(opticache/$device/\S+)} } <$sockets> or die 'no socket';
        my $daemon = IO::Socket::UNIX->new(Peer => "\0$name") or die $!;
        print $daemon "$request\n";
        print while <$daemon>;"#;
    run(nobodys_perl(site, mountpoint, script).arg(request))
}

/// A script with sockets at hand, and the device number of `mountpoint` as its first argument.
fn nobodys_perl(site: &Site, mountpoint: &str, script: &str) -> Command {
    let device = shell(site.scratch.root(), &format!("findmnt -Crno MAJ:MIN -M $PWD/{mountpoint}"));
    let mut perl = as_nobody("perl");
    perl.args(["-MIO::Socket::UNIX", "-e", script, device.trim()]);
    perl
}

#[test]
fn private_files_stay_private_cold_and_warm() {
    let site = Site::new();
    shell(&site.disc.root, "chmod 700 data/0; chmod 600 film.bin");
    site.disc.iso("SAMPLE");
    for source in ["disc", "disc.iso"] {
        site.mount(&format!("{source} mount"));
        for _ in ["cold", "warm"] {
            for script in
                ["ls mount/data/0", "cat mount/data/0/1.dat", "cat mount/film.bin", "cat cache"]
            {
                assert_denied(&site, script);
            }
            nobody_runs(&site, "cmp mount/readme.txt disc/readme.txt").succeeded();
            shell(site.scratch.root(), "diff -r mount disc");
        }
        site.run("unmount mount").succeeded();
    }
}

#[test]
fn setuid_bits_and_devices_have_no_effect_whatever_the_options() {
    let site = Site::new();
    shell(&site.disc.root, "install -m 4755 /usr/bin/id id; mknod -m 666 null c 1 3");
    site.mount("disc mount -o suid,dev");
    assert_eq!(nobody_runs(&site, "mount/id -u").succeeded().stdout, format!("{NOBODY}\n"));
    assert_denied(&site, "cat mount/null");
}

#[test]
fn other_user_gets_the_status_of_an_open_mount_and_nothing_else() {
    let site = Site::new();
    site.disc.iso("SAMPLE");
    site.mount("disc.iso mount");
    assert_holds(&site.run_as_nobody("status mount").succeeded().stdout, &["SAMPLE"]);
    for command in ["unmount", "eject", "warm", "warm --pin", "unpin"] {
        site.run_as_nobody(&format!("{command} mount")).refused(1, &["another user", "sudo"]);
    }
    for command in ["discs", "check", "forget SAMPLE"] {
        site.run_as_nobody(&format!("{command} --cache cache")).refused(1, &["cache"]);
    }
    assert_eq!(site.layers("mount"), [OURS]);
    assert_eq!(site.json("discs --cache cache")[0]["pinned_bytes"], 0);
}

#[test]
fn daemon_itself_refuses_another_users_requests() {
    let site = Site::new();
    site.disc.iso("SAMPLE");
    site.mount("disc.iso mount");
    assert_holds(&nobody_sends(&site, "mount", r#""Status""#), &["SAMPLE"]);
    let requests = [
        r#""Eject""#,
        r#"{"Forget":{"names":["SAMPLE"]}}"#,
        r#"{"Warm":{"paths":[{"Unix":[]}],"pin":true}}"#,
        r#"{"Unmount":{"path":{"Unix":[]}}}"#,
    ];
    for request in requests {
        assert_eq!(nobody_sends(&site, "mount", request), "\"Serving\"\n\"Denied\"\n", "{request}");
    }
    assert_eq!(nobody_sends(&site, "mount", &"[".repeat(100_000)), "\"Serving\"\n");
    assert_eq!(site.json("status mount")["disc"]["label"], "SAMPLE");
}

#[test]
fn root_does_not_believe_another_user_who_poses_as_its_daemon() {
    let site = Site::new();
    site.mount("disc mount");
    site.daemon("mount").stop(Signal::SIGKILL);
    let script = r#"
        $SIG{PIPE} = 'IGNORE';
        my $door = IO::Socket::UNIX->new(Local => "\0opticache/$ARGV[0]/0", Listen => 5) or die $!;
        close STDOUT;
        while (my $client = $door->accept) { print $client qq({"Failed":"believed"}\n) }"#;
    let mut impostor = nobodys_perl(&site, "mount", script).stdout(Stdio::piped()).spawn().unwrap();
    io::read_to_string(impostor.stdout.take().unwrap()).unwrap();
    let outcome = site.run("status mount");
    let was_listening = impostor.try_wait().unwrap().is_none();
    impostor.kill().and_then(|()| impostor.wait()).unwrap();
    assert!(was_listening);
    outcome.refused(1, &["is gone"]);
}

#[test]
fn shelf_is_private_unless_opened_to_others() {
    let site = Site::new();
    site.disc.iso("SAMPLE");
    site.mount("disc.iso mount");
    site.scratch.directory("shelf");
    site.run("shelf shelf --cache cache").succeeded();
    assert_denied(&site, "ls shelf/");
    site.run_as_nobody("status shelf").refused(1, &["another user"]);
    assert_eq!(nobody_sends(&site, "shelf", r#""Status""#), "\"Denied\"\n");

    site.run("unmount shelf").succeeded();
    site.run("shelf shelf --cache cache -o allow_other").succeeded();
    assert_eq!(nobody_runs(&site, "ls shelf").succeeded().stdout, "SAMPLE\n");
}

#[test]
fn root_follows_no_planted_symlink_to_its_cache() {
    let site = Site::new();
    let target = site.scratch.directory("target");
    for (link, destination) in [("file", target.join("cache")), ("directory", target.clone())] {
        symlink(destination, site.path(link)).unwrap();
        lchown(site.path(link), Some(NOBODY), None).unwrap();
    }
    for cache in ["file", "directory/cache"] {
        site.run(&format!("mount disc mount --size 32M --cache {cache}"))
            .refused(1, &["symbolic link"]);
    }
    assert_eq!(fs::read_dir(target).unwrap().count(), 0);
}

#[test]
fn root_does_not_fill_a_cache_that_another_user_owns() {
    let site = Site::new();
    site.mount("disc mount");
    site.run("unmount mount").succeeded();
    chown(site.path("cache"), Some(NOBODY), None).unwrap();
    site.try_mount("disc mount").refused(1, &["another user"]);
}
