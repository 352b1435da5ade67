//! UDF: each kind of partition, the spare copies of its structures, and what an entry shows.

use crate::build::udf::{self, Builder, Data, Partitioning, compressed, file_entry, long, words};
use crate::build::{find, put};
use crate::disc::Medium;
use crate::samples::{PARTITIONINGS, assert_film, film};
use crate::support::{GIB, SECTOR, Scratch, Tree, assert_bytes, contents, shell};
use opticache::formats::{Fault, Format, Options};
use opticache::units::{Kind, Timestamp};

fn physical() -> Builder {
    Builder::new(Partitioning::Physical, 2048)
}

fn sector(number: usize) -> std::ops::Range<u64> {
    number as u64..number as u64 + 1
}

#[test]
fn every_partitioning_is_read_at_every_block_size() {
    for partitioning in PARTITIONINGS {
        for block_bytes in [512, 1024, 2048, 4096] {
            println!("{partitioning:?} with blocks of {block_bytes}");
            assert_film(&Medium::new(&film(partitioning, block_bytes)).open());
        }
    }
}

#[test]
fn volumes_from_mkudffs_open_for_every_medium_and_revision() {
    let scratch = Scratch::new();
    let media = [
        "hd -r 1.02 -b 512",
        "hd -b 4096",
        "dvdram",
        "cdrw -r 1.50",
        "dvdrw",
        "cdr -r 1.50",
        "dvdr",
        "bdr -r 2.60",
        "worm",
    ];
    for (number, medium) in media.iter().enumerate() {
        shell(
            scratch.root(),
            &format!(
                "PATH=$PATH:/usr/sbin; mkudffs --utf8 --new-file -m {medium} -l 'Café {number}' {number}.udf 2000"
            ),
        );
        let disc = Medium::at(&scratch.path(&format!("{number}.udf"))).open();
        assert_eq!(
            (disc.label(), disc.names("").len()),
            (&format!("Café {number}")[..], 0),
            "{medium}"
        );
    }
}

#[test]
fn bridge_disc_is_read_as_udf_unless_told_otherwise() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "tree");
    let image = tree.sample(1).file("VIDEO_TS/A Long Name.VOB", 2, 5000).udf("FILM");
    let disc = Medium::at(&image).open();
    assert_eq!((disc.label(), &disc.filesystem.summary().format[..]), ("FILM", "udf"));
    disc.assert_holds(&tree.root);

    let disc = Medium::at(&image)
        .open_with(&Options { format: Some(Format::Iso9660), ..Options::default() });
    assert_eq!(disc.names("video_ts"), ["a_long_n.vob"]);
}

#[test]
fn bridge_disc_whose_udf_side_is_destroyed_is_read_as_iso9660() {
    let scratch = Scratch::new();
    let image = Tree::new(&scratch, "tree").file("File", 1, 10).udf("FILM");
    assert_eq!(Medium::at(&image).scratched(32..64).open().names(""), ["file"]);
}

#[test]
fn any_one_damaged_block_of_metadata_is_made_up_for_by_the_mirror() {
    let image = film(Partitioning::Metadata, 2048);
    // The file data comes first. The metadata follows it, and starts with a file entry.
    let is_entry = |&block: &usize| image[block * 2048..].starts_with(&[10, 1, 3, 0]);
    let first = (udf::PARTITION_START..).find(is_entry).unwrap();
    assert!(image.len() / 2048 - first > 120);
    for block in first..image.len() / 2048 {
        println!("block {block}");
        let mut wiped = image.clone();
        put(&mut wiped, block * 2048, [0; 2048]);
        assert_film(&Medium::new(&wiped).open());
        assert_film(&Medium::new(&image).scratched(sector(block)).open());
    }
}

#[test]
fn mirror_is_left_alone_while_the_metadata_is_sound() {
    let image = film(Partitioning::Metadata, 2048);
    let disc = Medium::new(&image).open();
    assert_film(&disc);
    let mirror_entry = image.len() as u64 - 2 * SECTOR;
    assert_eq!(image[mirror_entry as usize + 27], 251);
    assert!(
        disc.medium
            .reads
            .borrow()
            .iter()
            .all(|&(offset, length)| offset + length as u64 <= mirror_entry)
    );
}

#[test]
fn spare_anchor_sequence_and_sparing_table_stand_in() {
    let medium = Medium::new(&film(Partitioning::Sparable, 2048)).scratched(sector(256));
    let medium =
        medium.scratched(sector(udf::MAIN_SEQUENCE + 2)).scratched(sector(udf::SPARING_TABLES[0]));
    assert_film(&medium.open());
}

#[test]
fn allocation_table_is_found_before_padding_and_an_unreadable_tail() {
    let mut image = film(Partitioning::Virtual, 2048);
    image.resize(image.len() + 100 * 2048, 0);
    let end = image.len() as u64 / SECTOR;
    assert_film(&Medium::new(&image).scratched(end - 75..end).open());
}

#[test]
fn each_session_of_a_write_once_image_can_be_chosen() {
    let scratch = Scratch::new();
    shell(
        scratch.root(),
        "PATH=$PATH:/usr/sbin; for start in 0 320 640; do
            mkudffs --new-file -m dvdr -l session$start --startblock $start $start.udf 5000
            dd if=$start.udf of=all.udf bs=2048 seek=$start conv=notrunc
        done",
    );
    for (session_start, label) in
        [(None, "session640"), (Some(320), "session320"), (Some(0), "session0")]
    {
        let disc = Medium::at(&scratch.path("all.udf"))
            .open_with(&Options { session_start, ..Options::default() });
        assert_eq!((disc.label(), disc.names("").len()), (label, 0));
    }
}

#[test]
fn stale_volume_with_smaller_blocks_is_passed_over() {
    let (mut image, stale) =
        (film(Partitioning::Physical, 4096), Builder::new(Partitioning::Physical, 512).finish(&[]));
    put(&mut image, udf::MAIN_SEQUENCE * 512, &stale[udf::MAIN_SEQUENCE * 512..]);
    assert_film(&Medium::new(&image).open());
}

#[test]
fn reformatted_volume_is_the_new_one_whatever_the_block_sizes() {
    let scratch = Scratch::new();
    for (old, new) in [(2048, 512), (2048, 1024), (512, 2048), (4096, 2048), (1024, 4096)] {
        let format = format!("mkudffs -b {old} -l old disc.udf; mkudffs -b {new} -l new disc.udf");
        shell(
            scratch.root(),
            &format!("PATH=$PATH:/usr/sbin; rm -f disc.udf; truncate -s 4M disc.udf; {format}"),
        );
        assert_eq!(Medium::at(&scratch.path("disc.udf")).open().label(), "new", "{old} to {new}");
    }
}

#[test]
fn sparse_file_reaches_past_four_gibibytes() {
    let mut builder = physical();
    let hole = long(2, (GIB - SECTOR) as usize, 0, 0);
    let descriptors = [hole.repeat(5), builder.data(&contents(1, 3000))].concat();
    let file = builder.entry(udf::FILE, 5 * (GIB - SECTOR) + 3000, Data::Long(&descriptors));
    let disc = Medium::new(&builder.finish(&[("huge", file)])).open();
    let tail = disc.read_part(&disc.entry("huge"), 5 * (GIB - SECTOR) - 10, 5000).unwrap();
    assert_bytes(&tail, &[vec![0; 10], contents(1, 3000)].concat(), "the tail");
}

#[test]
fn attributes_are_the_entrys_unless_options_override_them() {
    let image = film(Partitioning::Physical, 2048);
    let file = Medium::new(&image).open().entry("sparse").attributes;
    assert_eq!(
        (file.kind, file.permissions, file.uid, file.gid, file.links),
        (Kind::File, 0o754, 1000, 100, 1)
    );
    assert_eq!(file.modified, Timestamp { seconds: 1_000_000_000, nanoseconds: 123_456_000 });

    let options = Options {
        uid: Some(7),
        gid: Some(8),
        mode: Some(0o640),
        dmode: Some(0o710),
        ..Options::default()
    };
    let disc = Medium::new(&image).open_with(&options);
    let shown = ["sparse", "BDMV", "", "link"]
        .map(|path| disc.entry(path).attributes)
        .map(|a| (a.permissions, a.uid, a.gid));
    assert_eq!(shown, [(0o640, 7, 8), (0o710, 7, 8), (0o710, 7, 8), (0o777, 7, 8)]);
}

#[test]
fn directory_without_search_bits_can_be_entered_by_those_who_may_read_it() {
    let mut builder = physical();
    let children = [("none", 0), ("owner", 4 << 10), ("all", 4 << 10 | 4 << 5 | 4)].map(
        |(name, permissions)| {
            let mut entry = file_entry(udf::DIRECTORY, 0, Data::Embedded(&[]));
            put(&mut entry, 36, words(&[u32::MAX, u32::MAX, permissions]));
            (name, builder.descriptor(266, entry))
        },
    );
    let disc = Medium::new(&builder.finish(&children)).open();
    let shown =
        children.map(|(name, _)| disc.entry(name).attributes).map(|a| (a.permissions, a.uid));
    assert_eq!(shown, [(0o555, 65_534), (0o500, 65_534), (0o555, 65_534)]);
}

#[test]
fn names_that_cannot_be_shown_are_marked_as_linux_marks_them() {
    let mut builder = physical();
    let file = builder.file(b"");
    let long_name = "日".repeat(100) + ".txt";
    let image = builder.finish(&["a//b\0c.txt", "..", "é😀", &long_name].map(|name| (name, file)));
    let names = Medium::new(&image).open().names("");
    assert_eq!(names[..3], ["a_b_c#B398.txt", "..#E045", "é😀"]);
    assert_eq!(names[3], "日".repeat(81) + "#CABE.txt");

    let latin = Options { iocharset: Some("iso8859-1".parse().unwrap()), ..Options::default() };
    assert_eq!(Medium::new(&image).open_with(&latin).names("")[2], "\\xe9_#0F6C");
}

#[test]
fn hidden_and_deleted_entries_are_not_listed() {
    let mut builder = physical();
    let file = builder.file(b"");
    let root = builder.directory_of(
        &[("hidden", 1), ("shown", 0), ("deleted", 4)]
            .map(|(name, flags)| (compressed(name), file, flags)),
    );
    assert_eq!(Medium::new(&builder.finish_with_root(root)).open().names(""), ["shown"]);
}

#[test]
fn chained_entry_gives_its_newest_version() {
    let mut builder = physical();
    let newer = builder.file(b"new");
    let mut entry = file_entry(udf::FILE, 3, Data::Embedded(b"old"));
    put(&mut entry, 20, 4096_u16.to_le_bytes());
    let older = builder.descriptor(266, entry);
    builder.descriptor(259, [vec![0; 36], long(0, 2048, newer, 0)].concat());
    assert_eq!(Medium::new(&builder.finish(&[("file", older)])).open().read("file"), "new");
}

#[test]
fn unreadable_file_entry_fails_only_its_file() {
    let image = film(Partitioning::Physical, 2048);
    let disc = Medium::new(&image).scratched(sector(find(&image, "00007.clpi") / 2048)).open();
    assert_eq!(disc.fault("BDMV/CLIPINF/00007.clpi"), Fault::Unreadable);
    for name in ["00006.clpi", "00008.clpi"] {
        assert_eq!(disc.read(&format!("BDMV/CLIPINF/{name}")), name);
    }
}
