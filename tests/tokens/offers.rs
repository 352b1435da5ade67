//! What a recalled writer puts on the site for the next machine, and what it must not.

use std::fs;

use crate::pair::*;
use crate::support::*;

/// How many reads the share got for it.
fn share_reads(reader: &Machine, path: &str, bytes: &[u8]) -> u64 {
    reader.client().take_requests();
    reader.assert_reads(path, bytes);
    reader.client().take_requests().of("read")
}

#[test]
fn after_a_hand_over_the_reader_gets_the_bytes_from_the_site() {
    let office = Office::new(Source::Sshfs);
    let [writer, reader] = office.machines();
    for (seed, size) in [(1, 100), (2, 100), (3, 3 * MIB)] {
        let (bytes, hits) = (contents(seed, size), reader.figure("site/hits"));
        fs::write(writer.join("file"), &bytes).unwrap();
        assert_eq!(share_reads(&reader, "file", &bytes), 0, "{size} bytes");
        assert!(reader.figure("site/hits") > hits);
    }
}

#[test]
fn private_file_and_file_in_a_private_folder_are_never_offered() {
    let office = Office::new(Source::Sshfs);
    let [mut writer, reader] = office.machines();
    for (path, script) in [
        ("private", "umask 077; echo secret >private"),
        (
            "closed/open/file",
            "mkdir -m 700 closed; mkdir closed/open; echo secret >closed/open/file",
        ),
        ("withdrawn", "echo secret >withdrawn; chmod 600 withdrawn"),
        ("closed/moved", "echo secret >moved; mv moved closed"),
    ] {
        shell(&writer.point, script);
        assert!(share_reads(&reader, path, b"secret\n") > 0, "{path}");
    }
    assert_eq!(writer.figure("site/uploads"), 0);
    writer.stop();
    assert_eq!(office.site().fragments().len(), 0);
}

#[test]
fn mount_that_does_not_publish_offers_nothing() {
    let office = Office::new(Source::Sshfs);
    let (writer, reader) = (office.machine(&["--no-publish"]), office.machine(&["--no-publish"]));
    fs::write(writer.join("file"), "data").unwrap();
    assert!(share_reads(&reader, "file", b"data") > 0);
    assert_eq!(office.site().fragments().len(), 0);
}

#[test]
fn offers_are_deleted_at_unmount() {
    let office = Office::new(Source::Sshfs);
    let (mut writer, reader) = (office.machine(&[]), office.machine(&["--no-publish"]));
    fs::write(writer.join("file"), "data").unwrap();
    reader.assert_reads("file", b"data");
    wait_until("it is offered", || !office.site().fragments().is_empty());
    let offered = office.site().fragments();
    writer.stop();
    assert!(offered.iter().all(|fragment| !fragment.exists()), "{offered:?}");
}
