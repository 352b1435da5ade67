//! Callers who are killed, have capabilities, or live in a container.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::fixture::*;
use crate::support::command::{PATIENCE, output_within};
use crate::support::sshfs::{Link, Sshfs};
use crate::support::*;

/// No request is ended by its deadline within a test's patience.
const NO_TIMEOUT: [&str; 2] = ["--timeout", "3600s"];

/// `with CAPABILITY SCRIPT` runs as nobody with it, and `without` as root without it. `contained`
/// runs as the root of a container that has the ids from 100000 to 100999.
const CALLERS: &str = r#"
    with() {
        setpriv --reuid=65534 --regid=65534 --clear-groups --inh-caps "+$1" --ambient-caps "+$1" bash -euc "$2"
    }
    without() { setpriv --bounding-set "-$1" bash -euc "$2"; }
    contained() {
        unshare --user sleep 600 >/dev/null 2>&1 &
        local holder=$! status=0
        until [ "$(readlink /proc/$holder/ns/user)" != "$(readlink /proc/self/ns/user)" ]; do sleep 0.01; done
        for map in uid_map gid_map; do echo "0 100000 1000" >/proc/$holder/$map; done
        nsenter --user --target $holder bash -euc "$1" || status=$?
        kill $holder
        return $status
    }
"#;

#[test]
fn killed_callers_of_a_hung_source_end_and_others_wait_on() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "stick");
    let stick = stick(&scratch, tree.file("a/film", 1, MIB).file("b/notes", 2, KIB));
    tree.file("c/file", 3, KIB).file("d/file", 4, KIB);
    let mount = Mounter::new(&scratch).flags(&NO_TIMEOUT).flags(&["--revalidate", "3600s"]);
    let mount = mount.mount(&stick.point);
    let start = |script: &str| {
        let mut command = Command::new("perl");
        command.args(["-e", script]).current_dir(&mount.point);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        std::io::read_to_string(child.stdout.take().unwrap()).unwrap();
        child
    };
    // Each gets ready, says so, and waits for the word.
    let pause = "close STDOUT; <STDIN>;";
    let callers = [
        (format!("open F, 'a/film'; {pause} sysread F, $_, 9"), Signal::SIGKILL),
        (format!("open F, '>>b/notes'; syswrite F, 1; {pause} syswrite F, 2"), Signal::SIGTERM),
        (format!("stat 'c'; {pause} stat 'c/other'"), Signal::SIGKILL),
        (
            format!("stat 'd'; $SIG{{HUP}} = sub {{}}; {pause} -f 'd/file' or die $!"),
            Signal::SIGHUP,
        ),
    ];
    let mut callers = callers.map(|(script, signal)| (start(&script), signal));

    stick.set(|now| now.hanging = true);
    for (caller, signal) in &mut callers {
        caller.stdin.take().unwrap().write_all(b"go\n").unwrap();
        wait_until("the caller waits for the mount", || {
            let place = fs::read_to_string(format!("/proc/{}/wchan", caller.id())).unwrap();
            ["fuse", "request_wait", "folio_wait", "page"].iter().any(|name| place.contains(name))
        });
        kill(Pid::from_raw(caller.id() as i32), *signal).unwrap();
    }
    let [killed @ .., (survivor, _)] = &mut callers;
    for (caller, signal) in killed {
        wait_until("the killed caller ends", || caller.try_wait().unwrap().is_some());
        assert_eq!(caller.wait().unwrap().signal(), Some(*signal as i32));
    }
    assert!(survivor.try_wait().unwrap().is_none());
    stick.set(|now| now.hanging = false);
    assert!(survivor.wait().unwrap().success());
}

#[test]
fn mounting_a_source_that_hangs_already_gives_up_at_the_timeout() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "server");
    tree.file("folder/disc.iso", 1, KIB);
    let link = Link::with_round_trip_ms(0);
    let sshfs = Sshfs::mount(&tree.root, &scratch.directory("share"), link, &[]);
    sshfs.stop_server();
    let mounter = Mounter::new(&scratch);
    let attempts = [
        ("", ["--timeout", "1s"]),
        ("folder", ["-o", "timeout=1s,trust=1s"]),
        ("folder/disc.iso", ["-o", "timeout=1s,noedc"]),
    ];
    for (source, flags) in attempts {
        let mut command = mounter.flags(&flags).mount_command(&sshfs.point.join(source));
        let output = output_within(PATIENCE / 2, &mut command).expect("the command ends");
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(message.contains("did not answer within 1s"), "{message}");
        assert_eq!(output.status.code(), Some(1));
    }
}

#[test]
fn capabilities_allow_what_they_allow_on_the_source() {
    assert_like_a_plain_directory(&format!(
        "{CALLERS}
         mkdir -m 700 private; echo text >private/file; chmod 600 private/file; chown -R 1000 private
         with dac_read_search 'ls private; cat private/file'
         refused with dac_read_search 'echo more >>private/file'
         refused with dac_read_search 'touch private/new'
         with dac_override 'echo more >>private/file; mkdir private/new; mv private/new new'
         refused with dac_override 'chmod 666 private/file'
         echo text >given; with chown 'chown 1001:1001 given'; with fowner 'chmod 640 given'
         setfattr -n trusted.name -v 1 given
         with sys_admin 'getfattr -m - given'; with chown 'getfattr -m - given'"
    ));
}

#[test]
fn root_without_a_capability_is_not_lent_the_daemons() {
    assert_like_a_plain_directory(&format!(
        "{CALLERS}
         echo text >program; chmod 4755 program; setfattr -n trusted.name -v 1 program
         without fsetid 'echo more >>program'; stat -c %a program
         without sys_admin 'getfattr -m - program'"
    ));
}

#[test]
fn containers_root_rules_its_own_files_and_no_others() {
    assert_like_a_plain_directory(&format!(
        "{CALLERS}
         mkdir -m 700 own; echo text | tee own/file own/host own/half >/dev/null; chmod 600 own/*
         chown 100005:100005 own own/file; chown 100005 own/half
         contained 'cd own; cat file; echo more >>file; mkdir new; chown 7:7 new; mv file new; ls'
         contained 'cd own/new; chmod 4755 file; echo more >>file; ln file link; stat -c %a file'
         for attempt in 'cat host' 'cat half' 'chmod 777 host' 'chown 0 half' 'mknod null c 1 3'; do
             refused contained \"cd own; $attempt\"
         done
         contained 'rm own/host'"
    ));
}

#[test]
fn permissions_that_the_kernel_remembers_give_a_container_nothing_of_the_hosts() {
    let scratch = Scratch::new();
    let source = scratch.directory("source");
    shell(&source, "echo text >file; chmod 600 file; chown 100005:100005 file");
    let mount = Mounter::new(&scratch).flags(&["--revalidate", "3600s"]).mount(&source);
    drop(File::open(mount.join("file")).unwrap());
    let script = "contained 'cat mount/file'; chown 0:0 source/file
        contained 'echo more >>mount/file || chmod 666 mount/file || echo refused' 2>/dev/null";
    assert_eq!(shell(scratch.root(), &format!("{CALLERS}{script}")), "text\nrefused\n");
}
