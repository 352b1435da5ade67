//! What one machine does to a share on sshfs, the next call on another sees.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::process::Command;
use std::thread;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::mapping::Mapping;
use crate::pair::*;
use crate::support::command::says;
use crate::support::sshfs::{Link, Sshfs};
use crate::support::tree::names;
use crate::support::*;

#[test]
fn concurrent_appends_of_three_machines_lose_nothing() {
    const LINES: usize = 60;
    let office = Office::new(Source::Sshfs);
    let machines = office.machines::<3>();
    let lines_of = |writer: usize| (0..LINES).map(move |line| format!("{writer} {line}"));
    thread::scope(|scope| {
        for (writer, path) in machines.iter().map(|it| it.join("log")).enumerate() {
            scope.spawn(move || {
                let open = || File::options().append(true).create(true).open(&path).unwrap();
                let mut file = open();
                for line in lines_of(writer) {
                    file.write_all(format!("{line}\n").as_bytes()).unwrap();
                    if writer == 0 {
                        file = open();
                    }
                    // Or each would be done within one turn.
                    thread::sleep(Duration::from_millis(5));
                }
            });
        }
    });
    let log = fs::read_to_string(machines[0].join("log")).unwrap();
    for (writer, machine) in machines.iter().enumerate() {
        let own = log.lines().filter(|line| line.starts_with(&format!("{writer} ")));
        assert_eq!(Vec::from_iter(own), Vec::from_iter(lines_of(writer)));
        machine.assert_reads("log", log.as_bytes());
    }
    assert_eq!(fs::read_to_string(office.backing.join("log")).unwrap(), log);
}

#[test]
fn torture_by_three_machines_replacing_a_file_gives_readers_one_whole_version() {
    for source in [Source::Sshfs, Source::Local] {
        let office = Office::new(source);
        office.old_file("file", &[0; 5000]);
        let machines = office.machines::<3>();
        thread::scope(|scope| {
            for (index, root) in machines.iter().map(|it| &it.point).enumerate() {
                scope.spawn(move || {
                    for turn in 0..quick_or_long(10, 80) {
                        let new = root.join(index.to_string());
                        fs::write(&new, [turn * 3 + index as u8; 5000]).unwrap();
                        fs::rename(&new, root.join("file")).unwrap();
                        let bytes = fs::read(root.join("file")).unwrap();
                        assert_bytes(&bytes, &[*bytes.first().unwrap_or(&0); 5000], source);
                    }
                });
            }
        });
    }
}

#[test]
fn writable_mappings_on_two_machines_take_turns() {
    let (office, mut expected) = (Office::new(Source::Sshfs), vec![0; 20_000]);
    office.old_file("file", &expected);
    let machines = office.machines::<2>();
    let mut mappings = machines.each_ref().map(|it| Mapping::new(&it.join("file"), true).unwrap());
    for turn in 0..20 {
        let (offset, bytes) = (turn * 900, contents(turn as u64, 1000));
        mappings[turn % 2].write(offset as u64, &bytes).unwrap();
        expected[offset..][..1000].copy_from_slice(&bytes);
        assert_bytes(&mappings[1 - turn % 2].read(0, 20_000).unwrap(), &expected, turn);
    }
    machines.iter().for_each(|machine| machine.assert_reads("file", &expected));
}

#[test]
fn reader_that_spins_on_a_mapping_sees_each_write() {
    let office = Office::new(Source::Sshfs);
    office.old_file("file", &contents(0, 200 * KIB));
    let [writer, reader] = office.machines();
    let file = open_to_write(&writer.join("file"));
    for is_writable in [false, true] {
        let mut mapping = Mapping::new(&reader.join("file"), is_writable).unwrap();
        for turn in 0..10 {
            let (offset, bytes) = (turn * 15_000, contents(turn + u64::from(is_writable), 5000));
            mapping.start_spinning(offset, &bytes).unwrap();
            for (index, piece) in bytes.chunks(2000).enumerate() {
                file.write_all_at(piece, offset + 2000 * index as u64).unwrap();
            }
            mapping.finish().unwrap();
        }
    }
}

#[test]
fn with_tokens_held_what_was_seen_before_is_asked_of_neither_share_nor_etcd() {
    let office = Office::new(Source::Sshfs);
    let files = Vec::from_iter((0..20).map(|it| (format!("{}/{it}", it % 2), contents(it, 9000))));
    std::os::unix::fs::symlink("0/0", office.backing.join("link")).unwrap();
    files.iter().for_each(|(path, bytes)| office.old_file(path, bytes));
    let [machine, _other] = office.machines();
    let round = || {
        for (path, bytes) in &files {
            assert_eq!(fs::metadata(machine.join(path)).unwrap().len(), 9000);
            machine.assert_reads(path, bytes);
            assert!(!machine.join(format!("{path}.absent")).exists());
        }
        assert_eq!(fs::read_link(machine.join("link")).unwrap().to_str(), Some("0/0"));
        assert_eq!(["", "0", "1"].map(|it| names(&machine.join(it)).len()), [3, 10, 10]);
    };
    round();
    // A publisher looks at the share again three seconds after its upload.
    wait_until("the background work has come to rest", || {
        thread::sleep(Duration::from_secs(4));
        machine.client().take_requests().total() == 0
    });
    // Beats, and checks that the share is there, come seconds apart. Most rounds fall between them.
    let quiet_rounds = (0..10).filter(|_| {
        machine.gate.take_bytes();
        round();
        let requests = machine.client().take_requests();
        assert!(requests.total() <= 2 && requests.of("readlink") == 0, "{requests:?}");
        machine.gate.take_bytes() + requests.total() == 0
    });
    assert!(quiet_rounds.count() > 0, "every round has sent something");
}

#[test]
fn lone_writer_of_many_files_needs_few_grants() {
    let office = Office::new(Source::Sshfs);
    let [writer, other] = office.machines();
    fs::create_dir(writer.join("folder")).unwrap();
    (0..200).for_each(|it| fs::write(writer.join(format!("folder/{it}")), "data").unwrap());
    let grants = writer.figure("site/tokens/grants");
    assert!((1..=10).contains(&grants), "{grants} grants");
    assert_eq!(names(&other.join("folder")).len(), 200);
}

#[test]
fn sshfs_with_its_directory_cache_is_refused() {
    let office = Office::new(Source::Sshfs);
    let point = office.scratch.directory("sshfs");
    let _client = Sshfs::mount(&office.backing, &point, Link::with_round_trip_ms(1), &[]);
    let mounter = office.site().machine().flags(&["--share", "it", "--foreground"]);
    says(&mut mounter.mount_command(&point), 1, "-o dir_cache=no");
}

#[test]
fn trust_hides_no_change_by_another_machine() {
    let office = Office::new(Source::Sshfs);
    ["written", "removed"].into_iter().for_each(|name| office.old_file(name, b"old\n"));
    let (writer, reader) = (office.machine(&[]), office.machine(&["--trust", "1h"]));
    let look = "cat written; cat removed made 2>/dev/null || true; ls";
    (0..2).for_each(|_| assert_eq!(shell(&reader.point, look), "old\nold\nremoved\nwritten\n"));
    shell(
        &writer.point,
        "echo new >written; echo made >made; touch -r removed written; rm removed",
    );
    assert_eq!(shell(&reader.point, look), "new\nmade\nmade\nwritten\n");
}

#[test]
fn another_user_is_bound_at_once_by_a_chmod_on_another_machine() {
    let office = Office::new(Source::Sshfs);
    office.old_file("folder/file", b"data");
    let (owner, other) = (office.machine(&[]), office.machine(&["-o", "allow_other"]));
    // The files are `nobody`'s own.
    let may_read = || {
        let mut command = Command::new("setpriv");
        command.args(["--reuid=1", "--regid=1", "--clear-groups", "cat"]);
        command.arg(other.join("folder/file")).output().unwrap().stdout == b"data"
    };
    for path in ["folder/file", "folder", "."] {
        other.assert_reads("folder/file", b"data");
        assert!(may_read(), "before {path} is closed");
        shell(&owner.point, &format!("chmod go-rx {path}"));
        assert!(!may_read(), "after {path} is closed");
        shell(&owner.point, &format!("chmod go+rx {path}"));
    }
}

#[test]
fn pinned_file_that_another_machine_rewrites_is_pinned_with_its_new_bytes() {
    let (office, new) = (Office::new(Source::Sshfs), contents(2, 2 * MIB));
    office.old_file("folder/file", &contents(1, MIB));
    let (writer, keeper) = (office.machine(&["--no-publish"]), office.machine(&[]));
    keeper.pin("folder/file");
    fs::write(writer.join("folder/file"), &new).unwrap();
    // The writer tells of it only when its token is recalled.
    assert_eq!(fs::metadata(keeper.join("folder/file")).unwrap().len(), 2 * MIB);
    wait_until("the new bytes are pinned", || keeper.figure("cache/pinned_bytes") >= 2 * MIB);
    wait_until("sshfs has ended its read-ahead", || {
        thread::sleep(Duration::from_millis(300));
        keeper.client().take_requests().of("read") == 0
    });
    keeper.assert_reads("folder/file", &new);
    assert_eq!(keeper.client().take_requests().of("read"), 0);
}

#[test]
fn torture_by_fsx_while_another_machine_reads() {
    for source in [Source::Sshfs, Source::Local] {
        let office = Office::new(source);
        let [writer, reader] = office.machines();
        let (path, mut fsx) = (reader.join("file"), Command::new("fsx"));
        fsx.args(["-S", "1", "-N", quick_or_long("300", "20000"), "-P", "."]);
        fsx.arg(writer.join("file")).current_dir(office.scratch.root());
        thread::scope(|scope| {
            let fsx = scope.spawn(|| run(&mut fsx));
            while !fsx.is_finished() {
                let error = fs::read(&path).err();
                assert!(
                    error.as_ref().is_none_or(|it| it.kind() == std::io::ErrorKind::NotFound),
                    "{error:?}"
                );
                thread::sleep(Duration::from_millis(30));
            }
        });
        let seen = fs::read(&path).unwrap();
        assert_bytes(&seen, &fs::read(office.backing.join("file")).unwrap(), source);
    }
}

#[test]
fn mount_without_a_share_name_is_told_that_it_bypasses_the_tokens() {
    let office = Office::new(Source::Local);
    let mount = office.site().machine().mount(&office.backing);
    wait_until("it has warned", || mount.log().contains("its writes bypass the tokens"));
}

#[test]
fn daemon_that_was_stopped_hears_the_news_before_its_first_read() {
    let office = Office::new(Source::Sshfs);
    office.old_file("file", b"1111");
    office.old_file("twin", b"2222");
    let [writer, reader] = office.machines();
    reader.assert_reads("file", b"1111");
    let daemon = Pid::from_raw(reader.pid() as i32);
    kill(daemon, Signal::SIGSTOP).unwrap();
    let renamed = fs::rename(writer.join("twin"), writer.join("file"));
    kill(daemon, Signal::SIGCONT).unwrap();
    renamed.unwrap();
    reader.assert_reads("file", b"2222");
}
