//! What users see of odd discs through the real binary.

use std::fs;
use std::os::unix::fs::MetadataExt;

use crate::build::iso9660::{Builder, DIRECTORY, name, record};
use crate::build::raw::{Mode, audio, time, track};
use crate::build::udf::Partitioning;
use crate::limits::{crowded_iso, shredded_udf};
use crate::samples::{film, oddities};
use crate::support::tree::names;
use crate::support::{MIB, Mount, Mounter, Scratch, assert_bytes, contents, quick_or_long};

fn mount(scratch: &Scratch, image: &[u8]) -> Mount {
    fs::write(scratch.path("image"), image).unwrap();
    Mounter::new(scratch).mount(&scratch.path("image"))
}

#[test]
fn blu_ray_tree_is_served_from_the_disc_and_then_from_the_shelf() {
    let assert_served = |root: &std::path::Path| {
        assert_bytes(
            &fs::read(root.join("BDMV/STREAM/00000.m2ts")).unwrap(),
            &contents(1, 110_000),
            root,
        );
        assert_eq!(fs::read(root.join("link/BDMV/CLIPINF/00049.clpi")).unwrap(), b"00049.clpi");
        assert_bytes(
            &fs::read(root.join("sparse")).unwrap(),
            &[contents(2, 4096), vec![0; 12_288], contents(3, 100)].concat(),
            root,
        );
    };
    for (partitioning, block_bytes) in [
        (Partitioning::Metadata, 2048),
        (Partitioning::Virtual, 2048),
        (Partitioning::Sparable, 512),
    ] {
        let scratch = Scratch::new();
        let disc = mount(&scratch, &film(partitioning, block_bytes));
        assert_served(&disc.point);
        disc.unmount();
        fs::remove_file(scratch.path("image")).unwrap();
        let shelf = Mounter::new(&scratch).shelf(&scratch.directory("shelf"));
        assert_served(&shelf.join(&names(&shelf.point)[0]));
    }
}

#[test]
fn cue_sheet_of_a_mixed_disc_mounts() {
    let scratch = Scratch::new();
    let data = track(&oddities(), Mode::TwoForm1, 0);
    let audio_start = time(data.len() / 2352);
    fs::write(scratch.path("game.bin"), [data, audio(10)].concat()).unwrap();
    let sheet = format!(
        "FILE GAME.BIN BINARY\nTRACK 1 MODE2/2352\nINDEX 1 0:0:0\nTRACK 2 AUDIO\nINDEX 1 {audio_start}"
    );
    fs::write(scratch.path("game.cue"), sheet).unwrap();
    let disc = Mounter::new(&scratch).mount(&scratch.path("game.cue"));
    assert_bytes(&fs::read(disc.join("forked")).unwrap(), &contents(2, 100), "forked");
}

#[test]
fn malformed_entries_give_eio_beside_sound_ones() {
    let mut builder = Builder::new();
    let data = builder.data("sound");
    let root = (builder.next_sector(), 2048);
    let image = builder.finish(&[
        record("HUGE", (20, u32::MAX), 0, &[]),
        record("LOOP", root, DIRECTORY, &[]),
        record("X", data, 0, &name("../up")),
        record("SOUND", data, 0, &[]),
    ]);
    let scratch = Scratch::new();
    let disc = mount(&scratch, &image);
    assert_eq!(names(&disc.point), [".._up", "huge", "loop", "sound"]);
    let listed =
        fs::read_dir(disc.join("loop")).and_then(|entries| entries.collect::<Result<Vec<_>, _>>());
    for error in
        [fs::read(disc.join("huge")).err(), fs::read(disc.join(".._up")).err(), listed.err()]
    {
        assert_eq!(error.and_then(|error| error.raw_os_error()), Some(libc::EIO));
    }
    assert_eq!(fs::read(disc.join("sound")).unwrap(), b"sound");
    disc.unmount();
}

#[test]
fn unusable_images_end_the_command_with_one_line() {
    let scratch = Scratch::new();
    let images = [
        (vec![0; MIB as usize], "blank"),
        (contents(1, MIB), "--raw"),
        (film(Partitioning::Metadata, 2048)[..700_000].to_vec(), "cut off"),
        (audio(301), "audio CD"),
        (b"MComprHD".to_vec(), "CHD"),
    ];
    for (image, expected) in images {
        fs::write(scratch.path("image"), image).unwrap();
        let output = Mounter::new(&scratch).mount_command(&scratch.path("image")).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(1), "{message}");
        assert!(message.lines().last().unwrap().contains(expected), "{message}");
    }
}

#[test]
fn torture_of_a_crowded_directory_is_listed_in_bounded_memory() {
    let (scratch, files) = (Scratch::new(), quick_or_long(20_000, 1_000_000));
    let disc = mount(&scratch, &crowded_iso(files));
    assert_eq!(fs::read_dir(&disc.point).unwrap().count(), files);
    assert_eq!(
        fs::metadata(disc.join(format!("a file with the number {:08}", files - 1))).unwrap().size(),
        1
    );
    let peak_bytes = disc.memory_bytes("VmHWM");
    println!("{files} entries: a peak of {} MiB", peak_bytes / MIB);
    assert!(peak_bytes < 100 * MIB + files as u64 * 800);
}

#[test]
fn torture_of_links_to_one_shredded_file_is_refused_in_bounded_memory() {
    // Unchecked, the extents of these entries would take 15 GiB.
    let scratch = Scratch::new();
    let disc = mount(&scratch, &shredded_udf(65_536, 10_000));
    let listed =
        fs::read_dir(disc.join("links")).and_then(|entries| entries.collect::<Result<Vec<_>, _>>());
    assert_eq!(listed.err().and_then(|error| error.raw_os_error()), Some(libc::EIO));
    assert!(disc.memory_bytes("VmHWM") < 400 * MIB);
}
