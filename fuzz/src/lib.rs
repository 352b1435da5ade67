//! What the fuzz targets share: mutating a large, mostly empty image, and using a disc as a mount
//! would while checking what the readers promise.

pub mod containers;
mod on_cd;

use std::collections::HashSet;

use bytes::Bytes;
use opticache::formats::{self, Content, Entry, Format, Image, NameMap, Options};

use on_cd::OnCd;

const BLOCK_BYTES: usize = 512;
/// Keeps one run short. The limits on larger discs have tests of their own.
const MOST_ENTRIES: usize = 500;

/// Mutates one block that is in use, in place, and returns it. Left to itself the fuzzer would
/// spend its time on empty sectors, and on shifting every structure from its address.
pub fn mutate_block(image: &mut [u8], seed: u32) -> &mut [u8] {
    let is_used = |block: &&mut [u8]| **block != [0; BLOCK_BYTES];
    let mut used: Vec<_> = image.chunks_exact_mut(BLOCK_BYTES).filter(is_used).collect();
    if used.is_empty() {
        return &mut [];
    }
    let block = used.swap_remove(seed as usize % used.len());
    let length = block.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    libfuzzer_sys::fuzzer_mutate(block, length, BLOCK_BYTES);
    block
}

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
    let Ok(filesystem) = formats::open(&image, &options) else { return };

    let (mut waiting, mut met) = (vec![filesystem.root()], 0);
    while let Some(directory) = waiting.pop().filter(|_| met < MOST_ENTRIES) {
        let mut names = HashSet::new();
        for entry in filesystem.list(&image, &directory).unwrap_or_default() {
            assert!(!matches!(&entry.name[..], b"" | b"." | b"..") && entry.name.len() <= 1024);
            assert!(!entry.name.contains(&b'/') && !entry.name.contains(&0));
            assert!(names.insert(entry.name.clone()), "a name is repeated");
            met += 1;
            match entry.content {
                Content::Directory(_) => waiting.push(entry),
                _ if met < MOST_ENTRIES => use_file(&image, &entry),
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
