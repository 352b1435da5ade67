//! Using a disc as a mount would, while checking what the readers promise.

use std::collections::HashSet;

use bytes::Bytes;
use opticache::formats::{self, Content, Entry, Format, Image, NameMap, Options};
use opticache::units::toc::Toc;

use crate::on_cd::OnCd;

/// Keeps one run short. The limits on larger discs have tests of their own.
const MOST_ENTRIES: usize = 500;

pub fn use_disc(image: &[u8], format: Format) {
    // The first byte of a disc means nothing to either format, so it chooses the options.
    let choice = usize::from(image.first().copied().unwrap_or(0));
    let options = Options {
        format: Some(format),
        map: [NameMap::Normal, NameMap::Off, NameMap::Acorn][choice % 3],
        iocharset: ["utf8", "cp437", "cp932", "ascii"][choice % 4].parse().ok(),
        codepage: ["", "cp932", "cp850", "", "cp950"][choice % 5].parse().ok(),
        unhide: choice & 0x10 != 0,
        undelete: choice & 0x20 != 0,
        cruft: choice & 0x40 != 0,
        no_recognition: choice & 0x80 != 0,
        tracks: true,
        ..Options::default()
    };
    let image = OnCd::new(Bytes::copy_from_slice(image), choice & 8 != 0);
    let _ = formats::fingerprint(&image, None);
    use_filesystem(&image, &options);
}

/// The files that a CD has by its table of contents alone.
pub fn use_tracks(toc: &Toc) {
    assert!(toc.is_sound());
    let _ = (formats::cddb_id(toc), formats::musicbrainz_id(toc));
    let (image, options) = (OnCd::blank(toc), Options { tracks: true, ..Options::default() });
    use_filesystem(&image, &options);
    for entry in formats::raw_files(0, Some(toc), &options) {
        use_file(&image, &entry);
    }
}

fn use_filesystem(image: &OnCd, options: &Options) {
    let Ok(filesystem) = formats::open(image, options) else { return };

    let (mut waiting, mut met) = (vec![filesystem.root()], 0);
    while let Some(directory) = waiting.pop().filter(|_| met < MOST_ENTRIES) {
        let mut names = HashSet::new();
        for entry in filesystem.list(image, &directory).unwrap_or_default() {
            assert!(!matches!(&entry.name[..], b"" | b"." | b"..") && entry.name.len() <= 1024);
            assert!(!entry.name.contains(&b'/') && !entry.name.contains(&0));
            assert!(names.insert(entry.name.clone()), "a name is repeated");
            met += 1;
            match entry.content {
                Content::Directory(_) => waiting.push(entry),
                _ if met < MOST_ENTRIES => use_file(image, &entry),
                _ => {}
            }
        }
    }
}

fn use_file(image: &OnCd, entry: &Entry) {
    let size = entry.attributes.size;
    if let Content::Extents(extents) = &entry.content {
        assert_eq!(extents.iter().map(|extent| extent.length).sum::<u64>(), size);
        assert!(extents.iter().all(|extent| {
            extent.offset.is_none_or(|start| start + extent.length <= image.size_bytes())
        }));
    }
    for offset in [0, size / 2, size.saturating_sub(1)] {
        match entry.content.read(image, size, offset, 3000) {
            Ok(bytes) => assert_eq!(bytes.len() as u64, (size - offset).min(3000), "a short read"),
            Err(error) => assert!(!matches!(entry.content, Content::Extents(_)), "{error}"),
        }
    }
}
