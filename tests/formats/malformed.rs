//! A malformed entry fails by itself, and leaves its neighbours readable.

use crate::build::iso9660::{
    self, CONTINUES, DIRECTORY, both_endian, continuation, entry, mode, name, record,
};
use crate::build::udf::{self, Data, Partitioning, file_entry, long};
use crate::build::{find, put};
use crate::disc::{Disc, Medium};
use crate::samples::{PARTITIONINGS, film, oddities};
use crate::support::{Random, quick_or_long};
use opticache::formats::{self, Content, Fault, Options};

/// A disc with the records that `make` returns, and a sound file after them.
fn iso_with(make: impl FnOnce(&mut iso9660::Builder) -> Vec<Vec<u8>>) -> Disc {
    let mut builder = iso9660::Builder::new();
    let sound = record("SOUND", builder.data("sound"), 0, &[]);
    let records = [make(&mut builder), vec![sound]].concat();
    let disc = Medium::new(&builder.finish(&records)).open();
    assert_eq!(disc.read("sound"), "sound");
    disc
}

/// The fault of the entry whose block `make` returns, on a disc with a sound file after it.
fn udf_fault(make: impl FnOnce(&mut udf::Builder) -> u32) -> Fault {
    let mut builder = udf::Builder::new(Partitioning::Physical, 2048);
    let children = [("bad", make(&mut builder)), ("sound", builder.file(b"sound"))];
    let disc = Medium::new(&builder.finish(&children)).open();
    assert_eq!(disc.read("sound"), "sound");
    disc.fault("bad")
}

#[test]
fn names_that_could_escape_their_directory_are_defused() {
    let disc = iso_with(|_| {
        ["../up", "..", ".", "a\0b"].map(|bad| record("X", (0, 0), 0, &name(bad))).into()
    });
    let names = disc.names("");
    assert_eq!(names, [".._up", ".._", "._", "a_b", "sound"]);
    assert!(names[..4].iter().all(|name| disc.fault(name) == Fault::UnsafeName));
    assert_eq!(iso_with(|_| vec![record("...;1", (0, 0), 0, &[])]).fault(".._"), Fault::UnsafeName);
}

#[test]
fn repeated_names_are_numbered_and_a_broken_entry_yields_to_a_sound_one() {
    let disc = iso_with(|builder| {
        let mut records = vec![record("X", (0, 0), 0, &name("a/"))];
        records
            .extend(["A_", "A_.;1", "A_#2"].map(|name| record(name, builder.data(name), 0, &[])));
        records
    });
    assert_eq!(disc.names(""), ["a_#4", "a_", "a_#3", "a_#2", "sound"]);
    assert_eq!([disc.read("a_"), disc.read("a_#3"), disc.read("a_#2")], ["A_", "A_.;1", "A_#2"]);
}

#[test]
fn directory_that_contains_its_ancestor_is_a_loop() {
    let disc = iso_with(|builder| {
        let root = (builder.next_sector() + 1, 2048);
        let moved = entry("CL", &both_endian(root.0));
        let child = builder
            .directory(&[record("UP", root, DIRECTORY, &[]), record("MOVED", (0, 0), 0, &moved)]);
        vec![record("A", child, DIRECTORY, &[]), record("AGAIN", child, DIRECTORY, &[])]
    });
    assert_eq!(["a/up", "a/moved", "again"].map(|path| disc.fault(path)), [Fault::Loop; 3]);
    assert!(disc.list(&disc.entry("a/up")).is_err());
    // The root's identifiers and entry follow the sound file.
    assert_eq!(udf_fault(|builder| builder.next_block() + 2), Fault::Loop);
}

#[test]
fn absurd_sizes_and_places_fail_their_entry() {
    let disc = iso_with(|_| {
        vec![
            record("HUGE", (20, u32::MAX), 0, &[]),
            record("FAR", (u32::MAX, 10), 0, &[]),
            record("VAST", (20, u32::MAX), DIRECTORY, &[]),
            record("UNFINISHED", (20, 2048), CONTINUES, &[]),
        ]
    });
    let expected = [
        Fault::PastEnd,
        Fault::PastEnd,
        Fault::DirectoryTooLarge,
        Fault::Missing("last extent of a file"),
    ];
    assert_eq!(["huge", "far", "vast", "unfinished"].map(|path| disc.fault(path)), expected);

    let file = |size, descriptors: Vec<u8>| {
        udf_fault(|builder| builder.entry(udf::FILE, size, Data::Long(&descriptors)))
    };
    assert_eq!(file(u64::MAX, long(0, 2048, 0, 0)), Fault::Invalid("file size"));
    assert_eq!(file(10, long(0, 10, u32::MAX, 0)), Fault::Invalid("UDF block address"));
    assert_eq!(file(10, long(0, 10, 0, 9)), Fault::Invalid("UDF block address"));
    assert_eq!(udf_fault(|_| u32::MAX), Fault::Invalid("UDF block address"));
    assert_eq!(
        udf_fault(|builder| builder.entry(udf::FILE, 9, Data::Embedded(b"8 bytes."))),
        Fault::Invalid("UDF file entry")
    );
}

#[test]
fn chains_that_loop_end_in_an_error() {
    let disc = iso_with(|builder| {
        let itself = continuation(builder.next_sector(), 0, 28);
        builder.data(&itself);
        vec![
            record("CHAIN", (0, 0), 0, &itself),
            record("WIDE", (0, 0), 0, &continuation(20, 2000, u32::MAX)),
        ]
    });
    assert_eq!(disc.fault("chain"), Fault::ChainTooLong("Rock Ridge continuation areas"));
    assert_eq!(disc.fault("wide"), Fault::Invalid("Rock Ridge continuation area"));

    let descriptors = udf_fault(|builder| {
        let itself = long(3, 2048, builder.next_block(), 0);
        builder.more_descriptors(&itself);
        builder.entry(udf::FILE, 10, Data::Long(&itself))
    });
    assert_eq!(descriptors, Fault::ChainTooLong("UDF allocation descriptors"));
    let versions = udf_fault(|builder| {
        let mut entry = file_entry(udf::FILE, 0, Data::Embedded(b""));
        put(&mut entry, 20, 4096_u16.to_le_bytes());
        let block = builder.descriptor(266, entry);
        builder.descriptor(259, [vec![0; 36], long(0, 2048, block, 0)].concat());
        block
    });
    assert_eq!(versions, Fault::ChainTooLong("UDF file entries"));
}

#[test]
fn link_without_a_sound_target_fails() {
    let disc = iso_with(|_| vec![record("NONE", (0, 0), 0, &mode(0o120_777))]);
    assert_eq!(disc.fault("none"), Fault::Invalid("link target"));
    assert_eq!(
        udf_fault(|builder| builder.entry(udf::SYMLINK, 4, Data::Embedded(&[5, 9, 0, 0]))),
        Fault::Invalid("link target")
    );
}

#[test]
fn records_that_cannot_be_parsed_leave_a_mark_and_the_rest_is_listed() {
    let names: Vec<String> = (100..200).map(|number| format!("name{number}")).collect();
    let mut image = iso9660::Builder::new()
        .finish(&names.iter().map(|name| record(name, (0, 0), 0, &[])).collect::<Vec<_>>());
    let name_length = find(&image, "name101") - 1;
    image[name_length] = 200;
    let listed = Medium::new(&image).open().names("");
    assert_eq!(listed[..2], ["name100", "#damaged"]);
    assert!(listed.len() > 50 && names.ends_with(&listed[2..]));

    let mut image = film(Partitioning::Physical, 2048);
    let tag = find(&image, "\x08sparse") - 38;
    image[tag] = 0x77;
    assert_eq!(Medium::new(&image).open().names("")[..3], ["BDMV", "#damaged", "link"]);
}

#[test]
fn file_entry_with_a_wrong_crc_is_not_believed() {
    let mut image = film(Partitioning::Physical, 2048);
    let text = find(&image, "INDX0200");
    image[text] ^= 1;
    assert_eq!(
        Medium::new(&image).open().fault("BDMV/index.bdmv"),
        Fault::Invalid("UDF file entry")
    );
}

#[test]
fn zisofs_block_must_expand_to_exactly_its_size() {
    let deflated = |length| {
        let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
        std::io::Write::write_all(&mut encoder, &vec![7; length]).unwrap();
        encoder.finish().unwrap()
    };
    let disc = iso_with(|builder| {
        let mut packed = |name, block: Vec<u8>, parameters: &[u8], size| {
            let stored = [vec![0; 16], udf::words(&[24, 24 + block.len() as u32]), block].concat();
            record(
                name,
                builder.data(stored),
                0,
                &entry("ZF", &[parameters, &both_endian(size)].concat()),
            )
        };
        vec![
            packed("EXACT", deflated(32_768), b"pz\x04\x0f", 32_768),
            packed("SHORT", deflated(32_767), b"pz\x04\x0f", 32_768),
            packed("BOMB", deflated(2 << 20), b"pz\x04\x0f", 32_768),
            packed("WIDE", deflated(1), b"pz\x04\x1f", 1),
            packed("VAST", deflated(1), b"pz\x04\x0f", u32::MAX),
            packed("NEWER", deflated(1), b"PZ\x06\x01", 1),
        ]
    });
    assert_eq!(disc.read("exact"), vec![7; 32_768]);
    for name in ["short", "bomb", "wide", "vast", "newer"] {
        assert!(disc.read_part(&disc.entry(name), 0, 1).is_err(), "{name}");
    }
}

#[test]
fn torture_of_random_damage_gives_errors_or_whole_reads_but_never_a_panic() {
    let mut random = Random(1);
    let mut opened = 0;
    for sound in
        PARTITIONINGS.map(|partitioning| film(partitioning, 512)).into_iter().chain([oddities()])
    {
        let used: Vec<usize> = (0..sound.len()).filter(|&at| sound[at] != 0).collect();
        for _ in 0..quick_or_long(100, 20_000) {
            let mut image = sound.clone();
            for _ in 0..=random.below(60) {
                image[*random.pick(&used)] = *random.pick(&[0, 1, 0x7f, 0x80, 0xff]);
            }
            let medium = Medium::new(&image);
            let Ok(filesystem) = formats::open(&medium, &Options::default()) else { continue };
            opened += 1;
            let (mut waiting, disc) = (vec![filesystem.root()], Disc { medium, filesystem });
            while let Some(entry) = waiting.pop() {
                if matches!(entry.content, Content::Directory(_)) {
                    waiting.extend(disc.list(&entry).unwrap_or_default());
                } else if let Ok(bytes) = disc.read_part(&entry, 0, 5000) {
                    assert_eq!(bytes.len() as u64, entry.attributes.size.min(5000));
                }
            }
        }
    }
    assert!(opened > 300, "only {opened} damaged discs got as far as a listing");
}
