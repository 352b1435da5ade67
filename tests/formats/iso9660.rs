//! ISO 9660 with Joliet, Rock Ridge and zisofs.

use std::fs::File;
use std::os::unix::fs::FileExt;

use crate::build::iso9660::{
    Builder, CONTINUES, DIRECTORY, both_endian, entry, mode, name, record,
};
use crate::build::put;
use crate::disc::Medium;
use crate::samples::{high_sierra, oddities};
use crate::support::{GIB, SECTOR, Scratch, Tree, assert_bytes, contents, shell};
use opticache::formats::{Content, Fault, NameMap, Options};
use opticache::units::Kind;

fn utf16(name: &str) -> Vec<u8> {
    name.encode_utf16().flat_map(u16::to_be_bytes).collect()
}

#[test]
fn rock_ridge_keeps_long_names_links_and_attributes() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "tree");
    tree.sample(1).file("N".repeat(255), 2, 10).file("Ünïcode 日本", 3, 10);
    shell(
        &tree.root,
        "ln film.bin twin; chmod 4751 film.bin; ln -s /a/../b/./$(printf 'c%.0s' {1..250})/d far; ln -s / top",
    );
    let disc =
        Medium::at(&tree.iso_with("GAME", &["-R", "-uid", "12", "-gid", "34", "--hardlinks"]))
            .open();
    disc.assert_holds(&tree.root);
    assert!(disc.filesystem.summary().unix_names);

    let (film, twin) = (disc.entry("film.bin"), disc.entry("twin"));
    let shown = film.attributes;
    assert_eq!((shown.permissions, shown.uid, shown.gid, shown.links), (0o4751, 12, 34, 2));
    assert_eq!({ shown.modified.seconds }, 1_000_000_000);
    assert!(film.identity.is_some() && film.identity == twin.identity);
    assert_eq!(disc.entry("readme.txt").identity, None);
}

#[test]
fn relocated_directories_are_shown_where_they_belong() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "tree");
    tree.file("1/2/3/4/5/6/7/8/9/10/11/12/13/14/15/16/Deep File", 1, 3000);
    shell(scratch.root(), "genisoimage -quiet -R -o deep.iso tree; mkdir tree/rr_moved");
    Medium::at(&scratch.path("deep.iso")).open().assert_holds(&tree.root);
}

#[test]
fn zisofs_files_expand_at_any_offset_and_block_size() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "tree");
    let text: Vec<u8> =
        (0..30_000).flat_map(|line| format!("line {line}\n").into_bytes()).collect();
    let expected = [text, vec![0; 300_000], contents(1, 140_001)].concat();
    std::fs::write(tree.join("packed"), &expected).unwrap();
    for block in ["32k", "64k", "128k"] {
        let steps = format!("-zisofs block_size={block} -map tree / -set_filter_r --zisofs /");
        shell(scratch.root(), &format!("xorriso -outdev {block}.iso {steps}"));
        let disc = Medium::at(&scratch.path(&format!("{block}.iso"))).open();
        let file = disc.entry("packed");
        assert!(matches!(file.content, Content::Zisofs(_)));
        disc.assert_holds(&tree.root);
        for (offset, length) in
            [(1, 1), (131_071, 2), (400_000, 10), (300_000, 400_000), (expected.len() - 1, 99)]
        {
            let wanted = &expected[offset..expected.len().min(offset + length)];
            assert_bytes(
                &disc.read_part(&file, offset as u64, length).unwrap(),
                wanted,
                (block, offset),
            );
        }
    }
}

#[test]
fn joliet_names_are_shown_in_the_chosen_character_set() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "tree");
    tree.file("Été/日本語.txt", 1, 10).file("€Ж", 2, 10);
    shell(
        scratch.root(),
        "genisoimage -quiet -J -input-charset utf-8 -V 'Long Label Of Mixed Case' -o joliet.iso tree",
    );
    let disc = Medium::at(&scratch.path("joliet.iso")).open();
    disc.assert_holds(&tree.root);
    assert_eq!(
        (disc.label(), disc.filesystem.summary().unix_names),
        ("Long Label Of Mixed Case", false)
    );

    let sets = [
        ("iso8859-1", ["\\xc9t\\xe9", "??"]),
        ("cp437", ["\\x90t\\x82", "??"]),
        ("cp1251", ["?t?", "\\x88\\xc6"]),
        ("cp932", ["?t?", "?\\x84G"]),
    ];
    for (set, names) in sets {
        let options = Options { iocharset: Some(set.parse().unwrap()), ..Options::default() };
        assert_eq!(
            Medium::at(&scratch.path("joliet.iso")).open_with(&options).names(""),
            names,
            "{set}"
        );
    }
}

#[test]
fn joliet_gives_the_names_where_rock_ridge_has_none() {
    let mut builder = Builder::new();
    let data = builder.data("text");
    // The continuation entry is in the form that macOS writes.
    let (sector, length) = builder.data(mode(0o100_640));
    let packed = [[sector, 0, length].map(u32::to_be_bytes).concat(), vec![0xf9; 12]].concat();
    let primary = builder.directory(&[record("A_NICE_N.TXT;1", data, 0, &mode(0o100_640))]);
    let joliet =
        builder.directory(&[record(utf16("A nice 😀.txt.;1"), data, 0, &entry("CE", &packed))]);
    let disc = Medium::new(&builder.finish_with_trees(primary, Some(joliet))).open();
    assert_eq!(disc.read("A nice 😀.txt"), "text");
    assert_eq!(disc.entry("A nice 😀.txt").attributes.permissions, 0o640);
}

#[test]
fn either_tree_stands_in_for_an_empty_or_unreadable_other() {
    let mut builder = Builder::new();
    let empty = builder.directory(&[]);
    let primary = builder.directory(&[record("PLAIN", (0, 0), 0, &[])]);
    let joliet = builder.directory(&[record(utf16("Joliet"), (0, 0), 0, &[])]);
    let image = builder.finish_with_trees(primary, Some(joliet));
    for (lost, name) in [(primary.0, "Joliet"), (joliet.0, "plain")] {
        assert_eq!(
            Medium::new(&image).scratched(lost.into()..u64::from(lost) + 1).open().names(""),
            [name]
        );
    }
    for (descriptor, name) in [(16, "Joliet"), (17, "plain")] {
        let mut image = image.clone();
        put(&mut image, descriptor * 2048 + 158, both_endian(empty.0));
        assert_eq!(Medium::new(&image).open().names(""), [name]);
    }
}

#[test]
fn plain_names_follow_the_chosen_mapping() {
    let names =
        |map| Medium::new(&oddities()).open_with(&Options { map, ..Options::default() }).names("");
    assert_eq!(
        names(NameMap::Normal),
        ["pieces", "old.txt.2", "forked", "_sprites", "continued", "empty"]
    );
    assert_eq!(
        names(NameMap::Off),
        ["PIECES.;1", "OLD.TXT;2", "FORKED.;1", "_SPRITES;1", "continued", "EMPTY"]
    );
    assert_eq!(names(NameMap::Acorn)[3], "!sprites,ff9");
}

#[test]
fn pieces_are_joined_and_resource_forks_left_out() {
    let disc = Medium::new(&oddities()).open();
    assert_bytes(&disc.read("pieces"), &[contents(1, 4096), contents(2, 100)].concat(), "pieces");
    assert_bytes(&disc.read("forked"), &contents(2, 100), "forked");
    assert_eq!(disc.link("continued"), "/abcd/..");
    assert_eq!({ disc.entry("pieces").attributes.modified.seconds }, 1_000_000_000);
}

#[test]
fn modes_apply_only_where_rock_ridge_gives_none_but_owners_everywhere() {
    let options = Options {
        uid: Some(7),
        gid: Some(8),
        mode: Some(0o4640),
        dmode: Some(0o710),
        ..Options::default()
    };
    let shown = |options| {
        let disc = Medium::new(&oddities()).open_with(&options);
        ["pieces", "empty", "continued"]
            .map(|path| disc.entry(path).attributes)
            .map(|a| (a.permissions, a.uid, a.gid))
    };
    assert_eq!(shown(Options::default()), [(0o555, 0, 0), (0o555, 0, 0), (0o777, 1000, 100)]);
    assert_eq!(shown(options), [(0o640, 7, 8), (0o710, 7, 8), (0o777, 7, 8)]);
}

#[test]
fn directory_without_search_bits_can_be_entered_and_a_private_one_stays_private() {
    let mut builder = Builder::new();
    let modes = [("a", 0o444), ("b", 0), ("c", 0o600), ("d", 0o700)];
    let records = modes.map(|(name, bits)| {
        record(name, builder.directory(&[]), DIRECTORY, &mode(0o040_000 | bits))
    });
    let disc = Medium::new(&builder.finish(&records)).open();
    assert_eq!(
        modes.map(|(name, _)| disc.entry(name).attributes.permissions),
        [0o555, 0o555, 0o700, 0o700]
    );
}

#[test]
fn device_numbers_and_long_form_times_are_decoded() {
    let device = entry("PN", &[259, 0x12345].map(both_endian).concat());
    let time = entry("TF", b"\x822001090901464025\0");
    let image = Builder::new().finish(&[record(
        "X",
        (0, 0),
        0,
        &[name("node"), mode(0o060_660), device, time].concat(),
    )]);
    let shown = Medium::new(&image).open().entry("node").attributes;
    assert_eq!(
        (shown.kind, u64::from(shown.device)),
        (Kind::BlockDevice, libc::makedev(259, 0x12345))
    );
    assert_eq!((shown.modified.seconds, shown.modified.nanoseconds), (1_000_000_000, 250_000_000));
}

#[test]
fn extended_attribute_records_and_interleave_gaps_are_skipped() {
    let mut builder = Builder::new();
    let (sector, _) =
        builder.data(["x", "A", "-", "-", "B"].map(|letter| letter.repeat(2048)).concat());
    let mut file = record("F", (sector, 2050), 0, &[]);
    (file[1], file[26], file[27]) = (1, 1, 2);
    assert_eq!(Medium::new(&builder.finish(&[file])).open().read("f"), "A".repeat(2048) + "BB");
}

#[test]
fn rock_ridge_is_found_behind_an_xa_field_and_without_its_announcement() {
    let xa = b"\0\0\0\0\x0d\x55XA\0\0\0\0\0\0";
    let announced = [&xa[..], &entry("SP", b"\xbe\xef\x0e")].concat();
    for (own, prefix) in [(announced, &xa[..]), (vec![], &[])] {
        let mut builder = Builder::new();
        let root = (builder.next_sector(), 2048);
        let file = record("X", (0, 0), 0, &[prefix, &name("Unix Name")].concat());
        builder.data([record([0], root, DIRECTORY, &own), file].concat());
        assert_eq!(
            Medium::new(&builder.finish_with_trees(root, None)).open().names(""),
            ["Unix Name"]
        );
    }
}

#[test]
fn high_sierra_disc_is_read() {
    let disc = Medium::new(&high_sierra()).open();
    assert_eq!((disc.label(), &disc.read("old.txt")[..]), ("SIERRA", &b"1987"[..]));
    assert_eq!({ disc.entry("old.txt").attributes.modified.seconds }, 1_000_007_200);
}

#[test]
fn file_of_several_extents_reaches_past_four_gibibytes() {
    let scratch = Scratch::new();
    let (first, seam) = (100, 4 * GIB - SECTOR);
    let second = first + seam / SECTOR + 7;
    let records = [
        record("HUGE", (first as u32, seam as u32), CONTINUES, &[]),
        record("HUGE", (second as u32, 5000), 0, &[]),
    ];
    let file = File::create(scratch.path("huge.iso")).unwrap();
    file.write_all_at(&Builder::new().finish(&records), 0).unwrap();
    file.write_all_at(b"before", first * SECTOR + seam - 6).unwrap();
    file.write_all_at(&contents(1, 5000), second * SECTOR).unwrap();

    let disc = Medium::at(&scratch.path("huge.iso")).open();
    let tail = disc.read_part(&disc.entry("huge"), seam - 6, 9000).unwrap();
    assert_bytes(&tail, &[b"before".to_vec(), contents(1, 5000)].concat(), "across the seam");
}

#[test]
fn last_session_is_shown_unless_another_is_chosen() {
    // On a file the sessions abut. On a CD a lead-out and a lead-in lie between them.
    for gap in [0, 11_400] {
        let scratch = Scratch::new();
        Tree::new(&scratch, "one").file("old", 1, 5000);
        Tree::new(&scratch, "two").file("new", 2, 500_000);
        Tree::new(&scratch, "three").file("newest", 3, 5000);
        let script = format!(
            "genisoimage -quiet -R -o all.iso one; last=0
            for tree in two three; do
                next=$(($(stat -c %s all.iso) / 2048 + {gap})); echo $next
                genisoimage -quiet -R -C $last,$next -M all.iso -o part.iso $tree
                dd if=part.iso of=all.iso bs=2048 seek=$next; last=$next
            done; cp one/* two; cp two/* three"
        );
        let second = shell(scratch.root(), &script).lines().next().unwrap().parse().unwrap();
        for (session_start, tree) in [(None, "three"), (Some(second), "two"), (Some(0), "one")] {
            let options = Options { session_start, ..Options::default() };
            Medium::at(&scratch.path("all.iso"))
                .open_with(&options)
                .assert_holds(&scratch.path(tree));
        }
    }
}

#[test]
fn image_grown_by_xorriso_shows_its_last_session() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "tree");
    tree.file("old", 1, 5000).file("new", 2, 5000);
    shell(
        scratch.root(),
        "for name in old new; do xorriso -dev grown.iso -map tree/$name /$name; done",
    );
    Medium::at(&scratch.path("grown.iso")).open().assert_holds(&tree.root);
    let first = Options { session_start: Some(32), ..Options::default() };
    assert_eq!(Medium::at(&scratch.path("grown.iso")).open_with(&first).names(""), ["old"]);
}

#[test]
fn unrelated_image_after_the_volume_is_not_taken_for_a_session() {
    let first = Builder::new().finish(&[record("FIRST", (0, 0), 0, &[])]);
    let mut other = Builder::new();
    other.data(vec![0; 20 * 2048]);
    let other = other.finish(&[record("OTHER", (0, 0), 0, &[])]);
    assert_eq!(Medium::new(&[first, other].concat()).open().names(""), ["first"]);
}

#[test]
fn name_for_an_audio_track_is_listed_but_not_read() {
    let audio = record("MUSIC.DA;1", (5000, 2048), 0, b"\0\0\0\0\x45\x55XA\0\0\0\0\0\0");
    let disc = Medium::new(&Builder::new().finish(&[audio])).open();
    assert_eq!(disc.fault("music.da"), Fault::Unsupported("reading an audio track"));
}
