//! The cache file: headers, records and damage, under valid checksums. `Image::fill` explains the
//! parts of an input.
//!
//! What is slow is done for few inputs, which their hash picks. A choice that mutations inherited
//! would soon be that of most.
#![no_main]

use std::sync::{LazyLock, Mutex};

use libfuzzer_sys::fuzz_target;
use opticache::store::fuzzing::{Image, Use, use_index, use_whole_store};
use opticache_fuzz::input::parts;

/// One input in so many also goes through the whole store.
const WHOLE_STORE_SHARE: u32 = 512;
/// And one in so many has a full record.
const FULL_RECORD_SHARE: u32 = 31;
/// Of a group's part, up to its entries.
const HEAD_BYTES: usize = 60;
const ENTRY_BYTES: usize = 40;
const MOST_ENTRIES: usize = 100;

static IMAGE: LazyLock<Mutex<Image>> = LazyLock::new(Mutex::default);

fuzz_target!(|input: &[u8]| {
    let (lot, mut parts, full) = (crc32fast::hash(input), parts(input), &mut Vec::new());
    if lot.is_multiple_of(FULL_RECORD_SHARE)
        && let Some(part) = parts.iter_mut().rfind(|part| part.starts_with(b"G"))
    {
        *full = filled_up(part);
        *part = full;
    }
    let mut image = IMAGE.lock().unwrap();
    image.fill(&parts);
    let choice = lot / WHOLE_STORE_SHARE % 8;
    let uses: &[Use] = match choice {
        0 => &[Use::Read, Use::Change],
        1..4 => &[Use::Read],
        _ => &[Use::Change],
    };
    use_index(&image, uses);
    if lot.is_multiple_of(WHOLE_STORE_SHARE) {
        use_whole_store(&image, choice < 2);
    }
});

/// A group's part with its entries over and over, each time for other sectors.
fn filled_up(part: &[u8]) -> Vec<u8> {
    let (head, entries) = part.split_at(HEAD_BYTES.min(part.len()));
    let entries = entries.as_chunks::<ENTRY_BYTES>().0;
    let mut filled = head.to_vec();
    for (number, &(mut entry)) in entries.iter().cycle().take(MOST_ENTRIES).enumerate() {
        // The second byte of its first sector.
        entry[17] ^= (number / entries.len()) as u8;
        filled.extend(entry);
    }
    filled
}
