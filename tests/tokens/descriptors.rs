//! Files and folders that stay open while another machine moves, replaces or removes them.

use std::fs::{self, File};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use nix::fcntl::{FcntlArg, OFlag, fcntl};

use crate::pair::*;
use crate::support::*;

#[test]
fn name_that_an_open_file_has_been_moved_from_can_be_saved_to() {
    let office = Office::new(Source::Sshfs);
    let [here, there] = office.machines();
    shell(&here.point, "echo old >file");
    let open = open_to_write(&here.join("file"));
    fs::rename(there.join("file"), there.join("moved")).unwrap();
    fs::write(here.join("draft"), "new\n").unwrap();
    fs::rename(here.join("draft"), here.join("file")).unwrap();
    there.assert_reads("file", b"new\n");
    assert_eq!(read_whole(&open).unwrap(), b"old\n");
}

#[test]
fn open_file_keeps_its_node_when_its_other_name_is_replaced() {
    let office = Office::new(Source::Local);
    let [here, there] = office.machines();
    shell(&here.point, "echo old >file; ln file link; echo other >other");
    let open = fs::File::open(here.join("file")).unwrap();
    assert_eq!(read_whole(&open).unwrap(), b"old\n");
    fs::metadata(here.join("link")).unwrap();
    fs::rename(there.join("other"), there.join("link")).unwrap();
    here.assert_reads("link", b"other\n");
    assert_eq!(read_whole(&open).unwrap(), b"old\n");
    open_to_write(&here.join("file")).write_all_at(b"new", 0).unwrap();
    assert_eq!(read_whole(&open).unwrap(), b"new\n");
}

#[test]
fn open_reader_and_writer_follow_a_file_that_another_machine_moves() {
    let office = Office::new(Source::Sshfs);
    office.old_file("a/file", b"0");
    let [mover, reading, writing] = office.machines();
    let reader = File::open(reading.join("a/file")).unwrap();
    let mut writer = File::options().append(true).open(writing.join("a/file")).unwrap();
    let mut expected = b"0".to_vec();
    for (script, path) in [
        ("mv a/file a/other", "a/other"),
        ("mv a b", "b/other"),
        ("mv b c; mkdir b; echo impostor >b/other; mv c/other last", "last"),
    ] {
        shell(&mover.point, script);
        writer.write_all(script.as_bytes()).unwrap();
        expected.extend(script.as_bytes());
        assert_eq!(reader.metadata().unwrap().len(), expected.len() as u64, "{script}");
        assert_bytes(&read_whole(&reader).unwrap(), &expected, script);
        mover.assert_reads(path, &expected);
    }
    writing.assert_reads("b/other", b"impostor\n");
}

#[test]
fn small_file_replaced_between_open_and_read_is_read_whole() {
    let (office, old) = (Office::new(Source::Sshfs), contents(1, 300 * KIB));
    ["cached", "uncached"].into_iter().for_each(|name| office.old_file(name, &old));
    let [writer, reader] = office.machines();
    reader.assert_reads("cached", &old);
    fs::write(writer.join("fresh"), &old).unwrap();
    for name in ["cached", "uncached", "fresh"] {
        let file = File::open(reader.join(name)).unwrap();
        shell(&writer.point, &format!("echo new >new; mv new {name}"));
        assert_bytes(&read_whole(&file).unwrap(), &old, name);
        reader.assert_reads(name, b"new\n");
        assert_eq!(file.metadata().unwrap().len(), old.len() as u64, "{name}");
    }
}

#[test]
fn written_file_that_another_machine_replaces_does_not_settle_as_its_successor() {
    let office = Office::new(Source::Sshfs);
    let [holder, replacer] = office.machines();
    ["read", "written"].into_iter().for_each(|it| fs::write(holder.join(it), "old").unwrap());
    let files = [File::open(holder.join("read")).unwrap(), open_to_write(&holder.join("written"))];
    shell(&replacer.point, "for name in read written; do echo longer >new; mv new $name; done");
    thread::sleep(SETTLING_TIME);
    for file in files {
        assert_eq!(file.metadata().unwrap().len(), 3);
        assert_eq!(read_whole(&file).unwrap(), b"old");
    }
}

#[test]
fn open_file_that_loses_one_of_its_two_names_stays_coherent() {
    let office = Office::new(Source::Local);
    office.old_file("first", b"old");
    fs::hard_link(office.backing.join("first"), office.backing.join("second")).unwrap();
    let [holder, other] = office.machines();
    let file = File::open(holder.join("first")).unwrap();
    fs::remove_file(other.join("first")).unwrap();
    for bytes in ["new", "newer"] {
        fs::write(other.join("second"), bytes).unwrap();
        assert_eq!(read_whole(&file).unwrap(), bytes.as_bytes());
    }
    assert_eq!(fs::metadata(other.join("second")).unwrap().len(), 5);
    fs::write(holder.join("second"), "the newest").unwrap();
    assert_eq!(fs::metadata(other.join("second")).unwrap().len(), 10);
}

#[test]
fn open_file_that_another_machine_writes_and_removes_shows_no_old_size() {
    let office = Office::new(Source::Sshfs);
    office.old_file("file", b"old");
    let [writer, reader] = office.machines();
    let file = File::open(reader.join("file")).unwrap();
    shell(&writer.point, "echo more >>file; rm file");
    assert_eq!(file.metadata().unwrap_err().raw_os_error(), Some(libc::ESTALE));
}

#[test]
fn open_folder_works_again_when_another_machine_gives_its_name_back() {
    let office = Office::new(Source::Sshfs);
    office.old_file("folder/file", b"text");
    let [here, there] = office.machines();
    let folder = fs::File::open(here.join("folder")).unwrap();
    let within = || fs::read(format!("/proc/thread-self/fd/{}/file", folder.as_raw_fd()));
    fs::rename(there.join("folder"), there.join("moved")).unwrap();
    assert_eq!(within().unwrap_err().raw_os_error(), Some(libc::ESTALE));
    fs::rename(there.join("moved"), there.join("folder")).unwrap();
    assert_eq!(within().unwrap(), b"text");
}

#[test]
fn open_file_that_another_machine_chmods_and_replaces_shows_no_old_mode() {
    let office = Office::new(Source::Sshfs);
    office.old_file("file", b"old");
    let [changer, holder] = office.machines();
    let file = File::open(holder.join("file")).unwrap();
    shell(&changer.point, "chmod 755 file; echo new >new; mv new file");
    assert_eq!(file.metadata().unwrap_err().raw_os_error(), Some(libc::ESTALE));
}

#[test]
fn removed_file_stays_usable_when_another_machine_moves_its_folder() {
    let (office, mut expected) = (Office::new(Source::Sshfs), contents(1, 2 * MIB));
    office.old_file("folder/scratch", &expected);
    let [holder, mover] = office.machines();
    let file = open_to_write(&holder.join("folder/scratch"));
    fs::remove_file(holder.join("folder/scratch")).unwrap();
    fs::rename(mover.join("folder"), mover.join("moved")).unwrap();
    thread::sleep(SETTLING_TIME);
    assert_bytes(&read_whole(&file).unwrap(), &expected, "after the move");
    file.write_all_at(b"more", 2 * MIB).unwrap();
    expected.extend(b"more");
    assert_eq!(file.metadata().unwrap().len(), 2 * MIB + 4);
    assert_bytes(&read_whole(&file).unwrap(), &expected, "after a write");
    file.set_len(10).unwrap();
    thread::sleep(SETTLING_TIME);
    assert_eq!(file.metadata().unwrap().len(), 10);
    assert_bytes(&read_whole(&file).unwrap(), &expected[..10], "after a truncation");
}

#[test]
fn appends_follow_a_folder_that_is_moved_by_a_machine_which_is_appending_too() {
    let office = Office::new(Source::Sshfs);
    let machines = office.machines::<2>();
    for round in 0..6 {
        let (mover, old) = (&machines[0].point, format!("old-{round}"));
        shell(mover, "mkdir -p logs; : >logs/log");
        let logs =
            machines.each_ref().map(|it| File::options().append(true).open(it.join("logs/log")));
        let has_moved = AtomicBool::new(false);
        let append = |mut log: File| {
            let mut lines = 0;
            while lines < 10_000 && !has_moved.load(Ordering::Relaxed) {
                lines += log.write(b"early\n").unwrap() / 6;
            }
            log.write_all(b"later\n").unwrap();
            lines + 1
        };
        let lines: usize = thread::scope(|scope| {
            let writers = logs.map(|log| scope.spawn(|| append(log.unwrap())));
            shell(mover, &format!("sleep 0.05; mv logs {old}; mkdir logs; : >logs/log"));
            has_moved.store(true, Ordering::Relaxed);
            writers.into_iter().map(|writer| writer.join().unwrap()).sum()
        });
        let log = fs::read(office.backing.join(&old).join("log")).unwrap();
        assert_eq!(log.len(), lines * 6, "round {round}");
        for machine in &machines {
            machine.assert_reads(&format!("{old}/log"), &log);
            machine.assert_reads("logs/log", b"");
        }
    }
}

#[test]
fn open_file_that_is_moved_on_the_server_can_be_written_and_read_back() {
    let office = Office::new(Source::Sshfs);
    office.old_file("file", b"hello");
    let [machine] = office.machines();
    let file = open_to_write(&machine.join("file"));
    fs::rename(office.backing.join("file"), office.backing.join("moved")).unwrap();
    thread::sleep(SETTLING_TIME);
    file.write_all_at(b"J", 0).unwrap();
    assert_eq!(read_whole(&file).unwrap(), b"Jello");
}

#[test]
fn file_opened_to_append_is_written_in_place_after_another_machine_has_rotated_it() {
    let office = Office::new(Source::Sshfs);
    office.old_file("log", b"hello");
    let [holder, mover] = office.machines();
    let log = File::options().append(true).open(holder.join("log")).unwrap();
    fs::rename(mover.join("log"), mover.join("rotated")).unwrap();
    shell(&holder.point, "printf other >new; mv new log");
    fcntl(&log, FcntlArg::F_SETFL(OFlag::empty())).unwrap();
    log.write_all_at(b"J", 0).unwrap();
    mover.assert_reads("rotated", b"Jello");
    mover.assert_reads("log", b"other");
}

#[test]
fn late_appender_overwrites_nothing_of_a_file_that_is_rotated_on_the_server() {
    let office = Office::new(Source::Sshfs);
    office.old_file("log", b"0123456789");
    let [machine] = office.machines();
    let mut log = open_to_write(&machine.join("log"));
    fcntl(&log, FcntlArg::F_SETFL(OFlag::O_APPEND)).unwrap();
    shell(&office.backing, "mv log rotated; printf new >log");
    thread::sleep(SETTLING_TIME);
    assert_eq!(log.write(b"xy").unwrap_err().raw_os_error(), Some(libc::ESTALE));
    drop(log);
    assert_eq!(fs::read(office.backing.join("rotated")).unwrap(), b"0123456789");
}

/// An NFS client would write such a page back over another machine's bytes.
#[test]
fn recall_drops_the_pages_that_the_shares_client_has_of_an_open_file() {
    let office = Office::new(Source::Sshfs);
    office.old_file("file", b"old");
    let [holder, other] = office.machines();
    let open = open_to_write(&holder.join("file"));
    let on_client = File::open(holder.client().point.join("file")).unwrap();
    assert_eq!(read_whole(&on_client).unwrap(), b"old");
    // With the same size and time, the client has no reason of its own to drop them.
    office.old_file("file", b"new");

    shell(&other.point, "chmod 666 file");
    open.metadata().unwrap();
    assert_eq!(read_whole(&on_client).unwrap(), b"new");
}
