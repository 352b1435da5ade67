//! On sshfs a file's version is its path, size and time, which new bytes can leave as they were.

use std::fs;
use std::os::unix::fs::FileExt;
use std::thread;

use crate::pair::*;
use crate::support::*;

#[test]
fn file_replaced_with_the_same_size_and_time_is_served_from_neither_cache_nor_site() {
    const NAMES: [&str; 3] = ["renamed", "touched", "folder/file"];
    let (office, [old, new]) =
        (Office::new(Source::Sshfs), [1, 2].map(|it| contents(it, 50 * KIB)));
    NAMES.into_iter().for_each(|name| office.old_file(name, &old));
    ["new", "new-folder/file"].into_iter().for_each(|name| office.old_file(name, &new));
    let [writer, reader, borrower, stranger] = office.machines();
    NAMES.into_iter().for_each(|name| reader.assert_reads(name, &old));
    NAMES.into_iter().for_each(|name| _ = reader.publish(name));
    NAMES.into_iter().for_each(|name| borrower.assert_reads(name, &old));
    assert!(borrower.figure("site/hits") > 0);

    shell(&writer.point, "cat new >touched; touch -r new touched; mv new renamed");
    shell(&writer.point, "mv folder old-folder; mv new-folder folder");
    let latecomer = office.machine(&[]);
    for machine in [&latecomer, &stranger, &borrower, &reader, &writer] {
        NAMES.into_iter().for_each(|name| machine.assert_reads(name, &new));
    }
}

#[test]
fn large_file_overwritten_within_the_second_is_not_kept_or_published_by_its_first_writer() {
    let office = Office::new(Source::Sshfs);
    let [first, second] = office.machines();
    let (mut bytes, patch) = (contents(1, 3 * MIB), contents(2, 100));
    let modified = || fs::metadata(office.backing.join("file")).unwrap().modified().unwrap();
    let second_of = |at: std::time::SystemTime| at.duration_since(time(0)).unwrap().as_secs();
    wait_until("both writes fall into one second", || {
        fs::write(first.join("file"), &bytes).unwrap();
        let before = second_of(modified());
        open_to_write(&second.join("file")).write_all_at(&patch, 3 * MIB / 2).unwrap();
        second_of(modified()) == before
    });
    bytes[3 << 19..][..patch.len()].copy_from_slice(&patch);
    thread::sleep(SETTLING_TIME);
    first.publish("file");
    office.machine(&[]).assert_reads("file", &bytes);
    first.assert_reads("file", &bytes);
}

#[test]
fn machine_that_has_yet_to_hear_of_a_change_does_not_publish_its_old_copy() {
    let (office, [old, new]) =
        (Office::new(Source::Sshfs), [1, 2].map(|it| contents(it, 50 * KIB)));
    let [mut writer, mut reader] = office.machines();
    fs::write(writer.join("file"), &old).unwrap();
    thread::sleep(SETTLING_TIME);
    // What a reader gets from an offer, it publishes only after a pause.
    reader.assert_reads("file", &old);
    let modified = fs::metadata(writer.join("file")).unwrap().modified().unwrap();
    fs::write(writer.join("file"), &new).unwrap();
    open_to_write(&writer.join("file")).set_modified(modified).unwrap();
    // The writer keeps its token meanwhile, and so tells nobody.
    thread::sleep(SETTLING_TIME);
    reader.stop();
    writer.publish("file");
    writer.stop();
    let latecomer = office.machine(&[]);
    latecomer.assert_reads("file", &new);
    assert!(latecomer.figure("site/hits") > 0);
}

#[test]
fn writer_that_does_not_publish_still_takes_the_old_bytes_off_the_site() {
    let (office, new) = (Office::new(Source::Sshfs), contents(2, 50 * KIB));
    office.old_file("file", &contents(1, 50 * KIB));
    office.old_file("new", &new);
    let (mut writer, mut publisher) = (office.machine(&["--no-publish"]), office.machine(&[]));
    publisher.publish("file");
    publisher.stop();
    shell(&writer.point, "cat new >file; touch -r new file");
    writer.stop();
    office.machine(&[]).assert_reads("file", &new);
}
