//! CHDs with damage in each of their parts. Each gives the right bytes or an error.

use std::fs;
use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::chd::old_cd;
use super::discs::{bare, chdman, chdman_cd, load, music, refusals_under_damage, single};
use crate::build::chd::{Chd, Hunk};
use crate::build::{find, put};
use crate::rips::{assert_refused, write};
use crate::support::contents::contents_at;
use crate::support::tree::assert_file;
use crate::support::{Mounter, Scratch, Tree, assert_bytes};
use opticache::medium::image::Damage;
use opticache::units::{Sector, Span};

const HUNK_BYTES: usize = 4096;

fn changed(sound: &[u8], at: usize, bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut file = sound.to_vec();
    put(&mut file, at, bytes);
    file
}

fn map_offset(file: &[u8]) -> usize {
    u64::from_be_bytes(file[40..48].try_into().unwrap()) as usize
}

fn dvd(codec: &[u8; 4], hunk_bytes: usize, hunks: Vec<Hunk>) -> Vec<u8> {
    Chd { codec: *codec, hunk_bytes, hunks, metadata: vec![("DVD ", String::new())] }.version_5()
}

fn read_hunk(path: &Path, hunk: u64) -> io::Result<bytes::Bytes> {
    load(path).read(Span::at(Sector(2 * hunk), 2))
}

#[test]
fn sizes_that_cannot_be_are_refused_before_anything_is_allocated_for_them() {
    let scratch = Scratch::new();
    let sound = fs::read(chdman_cd(&scratch, &bare(&single()), "-hs 2448")).unwrap();
    load(&write(&scratch, "disc.chd", &sound));
    let (map, track) = (map_offset(&sound), find(&sound, "CHT2"));
    let files = [
        (sound[..100].to_vec(), "header is cut off"),
        (changed(&sound, 15, [6]), "after 5"),
        (changed(&sound, 16, "cdxx"), "unknown codec"),
        (changed(&sound, 32, [0xff; 8]), "more than 4194304 hunks"),
        (changed(&sound, 35, [1]), "map of hunks"),
        (changed(&sound, 40, [0xff; 8]), "ends before its map"),
        (changed(&sound, 48, [0xff; 8]), "ends before its metadata"),
        (changed(&sound, 56, [0; 4]), "said to have 0 bytes"),
        (changed(&sound, 56, [0xff; 4]), "said to have 4294967295 bytes"),
        (changed(&sound, 59, [0]), "does not suit its codecs"),
        (changed(&sound, map, [0xff; 4]), "longer than its hunks need"),
        (changed(&sound, map + 10, [0, 0]), "map of hunks"),
        // A run of more codes than there are, and more codes of one bit than two.
        (changed(&sound, map + 16, [0x14, 0xf0]), "map of hunks"),
        (changed(&sound, map + 16, [0x11, 0x11, 0x11, 0x10, 0xa0]), "map of hunks"),
        (sound[..map + 17].to_vec(), "ends before its map"),
        (changed(&sound, track + 5, [0xff; 3]), "metadata has no end"),
        (changed(&sound, track + 8, (track as u64).to_be_bytes()), "metadata has no end"),
        (changed(&sound, find(&sound, "FRAMES:3"), "FRAMES:2"), "metadata does not match"),
    ];
    for (file, expected) in files {
        assert_refused(&write(&scratch, "disc.chd", file), expected);
    }
}

#[test]
fn list_of_tracks_that_has_no_checksum_is_held_to_the_data() {
    let scratch = Scratch::new();
    let sound = fs::read(chdman_cd(&scratch, &bare(&single()), "-c none")).unwrap();
    for (text, damaged, expected) in [
        ("FRAMES:13", "FRAMES:99", "longer than its data"),
        ("FRAMES:3", "FRAMES:x", "malformed"),
        ("FRAMES:13", "FRAMES:02", "track 2 has an impossible length"),
        ("TRACK:2", "TRACK:1", "track 1 is out of order"),
        ("TYPE:AUDIO", "TYPE:VIDEO", "no known type"),
    ] {
        let file = changed(&sound, find(&sound, text), damaged);
        assert_refused(&write(&scratch, "disc.chd", file), expected);
    }
}

#[test]
fn no_byte_of_a_header_or_map_causes_a_panic() {
    let scratch = Scratch::new();
    let path = chdman_cd(&scratch, &bare(&single()), "-c cdzl -hs 2448");
    let sound = fs::read(&path).unwrap();
    assert!(refusals_under_damage(&path, 8..140) > 100);
    assert!(refusals_under_damage(&path, map_offset(&sound)..sound.len()) > 20);
    assert!(refusals_under_damage(&write(&scratch, "old.chd", old_cd(4)), 8..210) > 30);
}

#[test]
fn damaged_hunk_fails_alone_in_each_codec() {
    let scratch = Scratch::new();
    let image = &music(1, 30)[..17 * HUNK_BYTES];
    write(&scratch, "source.iso", image);
    for codec in ["zlib", "lzma", "huff", "flac"] {
        let made =
            chdman(&scratch, &format!("createraw -i source.iso -us 2048 -hs 4096 -c {codec}"));
        let sound = fs::read(made).unwrap();
        let middle = (124 + map_offset(&sound)) / 2;
        let path = write(&scratch, "disc.chd", changed(&sound, middle, [sound[middle] ^ 0x10]));
        let error = read_hunk(&path, 8).unwrap_err().downcast::<Damage>().unwrap();
        assert!(error.to_string().contains("hunk 8 is damaged"), "{error}");
        for hunk in [7, 9] {
            let expected = &image[hunk * HUNK_BYTES..][..HUNK_BYTES];
            assert_bytes(&read_hunk(&path, hunk as u64).unwrap(), expected, codec);
        }
    }
}

#[test]
fn hunk_that_the_crate_would_panic_on_is_kept_from_it() {
    static PANICS: AtomicUsize = AtomicUsize::new(0);
    // The reader catches panics as a last resort, so only a hook can tell that there was one.
    let earlier = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        let is_in_crate = panic.location().is_some_and(|place| place.file().contains("/chd-"));
        PANICS.fetch_add(is_in_crate.into(), Ordering::Relaxed);
        earlier(panic);
    }));
    let scratch = Scratch::new();
    let hunks: [(_, &[u8]); _] = [
        (b"flac", &[]),
        (b"cdlz", &[0, 0]),
        // A stream that is longer than the hunk.
        (b"cdzl", &[0, 0xff, 0xff, 0]),
        // Three codes of one bit in the small table, and then 256 in the large one.
        (b"huff", &[0x20, 0x9e, 0, 0]),
        (b"huff", &[0x24, 0xfb, 0xff, 0xc0]),
    ];
    for (codec, stored) in hunks {
        let hunk = Hunk::Packed { stored: stored.to_vec(), plain: vec![0; 8 * 2448] };
        let metadata = vec![("CHTR", "TRACK:1 TYPE:AUDIO FRAMES:8".to_owned())];
        let chd = Chd { codec: *codec, hunk_bytes: 8 * 2448, hunks: vec![hunk], metadata };
        let disc = load(&write(&scratch, "disc.chd", chd.version_5()));
        assert!(disc.read_frames(Span::at(Sector(0), 1)).is_err());
        assert_eq!(PANICS.load(Ordering::Relaxed), 0, "{stored:x?}");
    }
}

#[test]
fn hunk_that_decodes_well_is_still_held_to_its_checksum() {
    let scratch = Scratch::new();
    let hunk = || Hunk::Verbatim(b"sound...".repeat(HUNK_BYTES / 8));
    let metadata = vec![("DVD ", String::new())];
    let chd = Chd { codec: *b"zlib", hunk_bytes: HUNK_BYTES, hunks: vec![hunk()], metadata };
    for sound in [chd.version_5(), chd.old_version(4)] {
        assert!(read_hunk(&write(&scratch, "disc.chd", &sound), 0).is_ok());
        let file = changed(&sound, find(&sound, "sound"), "round");
        assert!(read_hunk(&write(&scratch, "disc.chd", file), 0).is_err());
    }
}

#[test]
fn hunks_that_refer_in_a_circle_or_to_nothing_fail() {
    let scratch = Scratch::new();
    let sound = Hunk::Verbatim(vec![7; HUNK_BYTES]);
    let hunks = vec![Hunk::SameAs(1), Hunk::SameAs(0), Hunk::SameAs(999), Hunk::SameAs(4), sound];
    let path = write(&scratch, "disc.chd", dvd(b"zlib", HUNK_BYTES, hunks));
    let readable = Vec::from_iter((0..5).map(|hunk| read_hunk(&path, hunk).is_ok()));
    assert_eq!(readable, [false, false, false, true, true]);
}

#[test]
fn mounted_image_fails_the_file_with_a_damaged_hunk_and_logs_why() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "tree");
    let iso = tree.file("bad", 1, 100_000).file("good", 2, 100_000).iso("FILM");
    let made =
        chdman(&scratch, &format!("createraw -i {} -us 2048 -hs 4096 -c huff", iso.display()));
    let sound = fs::read(made).unwrap();
    // Noise does not shrink, so it is stored as it is.
    let at = find(&sound, contents_at(1, 20 * 2048, 32));
    let path = write(&scratch, "disc.chd", changed(&sound, at, [!sound[at]]));
    let mount = Mounter::new(&scratch).mount(&path);
    assert_eq!(fs::read(mount.join("bad")).unwrap_err().raw_os_error(), Some(libc::EIO));
    assert_file(&mount.join("good"), 2, 100_000);
    assert!(mount.log().contains("is damaged; copy the image again"), "{}", mount.log());
    mount.unmount();
}
