//! What is said about discs that cannot be read, and which failed reads a reader may work around.

use crate::build::iso9660::both_endian;
use crate::build::put;
use crate::build::udf::Partitioning;
use crate::disc::{Disc, Medium};
use crate::samples::{PARTITIONINGS, assert_film, film, oddities};
use crate::support::{SECTOR, Scratch, Tree, contents};
use opticache::formats::{self, Charset, Error, Format, Options};

#[track_caller]
fn assert_refused(image: &[u8], options: &Options, expected: &str) {
    let message = Medium::new(image).refusal(options);
    assert!(message.contains(expected), "{} bytes: {message}", image.len());
}

#[test]
fn blank_and_unknown_discs_are_told_apart() {
    assert_refused(&[], &Options::default(), "blank");
    assert_refused(&vec![0; 1 << 20], &Options::default(), "blank");
    assert_refused(&contents(1, 1 << 20), &Options::default(), "unknown filesystem");
    assert_refused(b"a short text", &Options::default(), "unknown filesystem");
}

#[test]
fn option_that_the_disc_cannot_meet_is_named() {
    assert_refused(
        &oddities(),
        &Options { format: Some(Format::Udf), ..Options::default() },
        "no udf filesystem",
    );
    for start in [3, u64::MAX] {
        assert_refused(
            &oddities(),
            &Options { session_start: Some(start), ..Options::default() },
            "sbsector",
        );
    }
    for name in ["klingon", "utf-16", "cp1"] {
        assert!(name.parse::<Charset>().unwrap_err().contains("such as utf8"));
    }
}

#[test]
fn image_cut_anywhere_is_reported_as_cut_off() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "tree");
    tree.file("a/b/first", 1, 100_000).file("a/c/last", 2, 900_000);
    let [iso, bridge] =
        [tree.iso("GAME"), tree.udf("FILM")].map(|path| std::fs::read(path).unwrap());
    // Cuts in padding and anchors at the very end lose nothing.
    let mut images = vec![(iso, 2048), (bridge, 152 * 2048)];
    images.extend(
        [Partitioning::Physical, Partitioning::Virtual].map(|kind| (film(kind, 2048), 2048)),
    );
    for (image, spare_bytes) in images {
        for length in
            (20_000..image.len() - spare_bytes).step_by(2048 * 3 + 1).chain(32_770..32_780)
        {
            assert_refused(&image[..length], &Options::default(), "cut off");
        }
    }
}

#[test]
fn image_that_lacks_only_padding_or_audio_tracks_is_read() {
    let mut image = oddities();
    put(&mut image, 16 * 2048 + 80, both_endian(300_000));
    assert_eq!(Medium::new(&image).open().names("").len(), 6);
}

#[test]
fn unreadable_sectors_that_hold_nothing_needed_are_no_obstacle() {
    let mut image = film(Partitioning::Metadata, 2048);
    image.resize(image.len() + 1000 * 2048, 0);
    let end = image.len() as u64 / SECTOR;
    assert_film(
        &Medium::new(&image)
            .scratched(19..96)
            .scratched(100..112)
            .scratched(128..256)
            .scratched(end - 75..end)
            .open(),
    );
}

#[test]
fn unreadable_disc_is_not_called_blank_or_unknown() {
    assert!(
        Medium::new(&oddities())
            .scratched(0..20)
            .refusal(&Options::default())
            .contains("Input/output error")
    );
}

#[test]
fn read_that_would_block_is_late_or_finds_no_disc_is_never_worked_around() {
    fn walk(medium: Medium) -> Result<Medium, Error> {
        let disc = Disc { filesystem: formats::open(&medium, &Options::default())?, medium };
        let mut waiting = vec![disc.filesystem.root()];
        while let Some(entry) = waiting.pop() {
            if let formats::Content::Directory(_) = entry.content {
                waiting.extend(disc.list(&entry)?);
            }
        }
        Ok(disc.medium)
    }
    for image in
        PARTITIONINGS.map(|partitioning| film(partitioning, 2048)).into_iter().chain([oddities()])
    {
        let reads = walk(Medium::new(&image)).unwrap().reads.take();
        assert_eq!(
            walk(Medium::new(&image)).unwrap().reads.take(),
            reads,
            "the same calls make the same reads"
        );
        for ((offset, _), errno) in
            reads.into_iter().zip([libc::EAGAIN, libc::ETIMEDOUT, libc::ENOMEDIUM].repeat(100))
        {
            let error =
                walk(Medium::new(&image).failing(offset / SECTOR..offset / SECTOR + 1, errno))
                    .err();
            assert_eq!(
                error.and_then(|error| error.into_io().raw_os_error()),
                Some(errno),
                "at {offset}"
            );
        }
    }
}
