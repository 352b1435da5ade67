//! Images with no sheet, whose sectors alone say how they are stored and where they belong.
//!
//! The first part of an input chooses the size of a stored sector. Each other part is a run of
//! frames: its kind, its length, how far its address jumps, and the start of each frame's contents.
#![no_main]

use crc::{CRC_32_CD_ROM_EDC, Crc, Table};
use libfuzzer_sys::fuzz_target;
use opticache::medium::frame::{self, Code, Frame};
use opticache::units::Sector;
use opticache_fuzz::containers::{use_image, without_paths};
use opticache_fuzz::input::parts;

/// Keeps one run short.
const MOST_FRAMES: usize = 64;

// The bits of a kind. Without the first two it is Mode 1.
const MODE_2: u8 = 1;
const OWN_HEADER: u8 = 2;
const BLANK_CODE: u8 = 4;
const AUDIO: u8 = 8;
const FAR_JUMP: u8 = 16;

static EDC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_CD_ROM_EDC);

fn build(kind: u8, address: u64, contents: &[u8]) -> Frame {
    let time = address + 150;
    let time = [time / 4500, time / 75 % 60, time % 75].map(|it| (it / 10 * 16 + it % 10) as u8);
    let header = [frame::SYNC, &time, &[1 + (kind & MODE_2)]].concat();
    let header_bytes = if kind & OWN_HEADER == 0 { header.len() } else { frame::SYNC.len() };
    let mut bytes =
        [&header[..if kind & AUDIO == 0 { header_bytes } else { 0 }], contents].concat();
    bytes.resize(size_of::<Frame>(), 0);
    let covered = match (bytes[15], bytes[18] & frame::SUBMODE_FORM_2) {
        (1, _) => 0..2064,
        (_, 0) => 16..2072,
        _ => 16..2348,
    };
    let has_code = kind & (BLANK_CODE | AUDIO) == 0;
    if has_code {
        let code = EDC.checksum(&bytes[covered.clone()]);
        bytes[covered.end..][..4].copy_from_slice(&code.to_le_bytes());
    }
    if has_code && kind & OWN_HEADER == 0 && (1..400_000).contains(&address) {
        assert_eq!(frame::check(&bytes, Sector(address)), Ok(()));
        assert_ne!(frame::code(&bytes), Code::Wrong);
    }
    bytes.try_into().unwrap()
}

fuzz_target!(|input: &[u8]| {
    let parts = parts(input);
    let (mut frames, mut address) = (Vec::new(), 0_u64);
    for part in &parts[1..] {
        let &[kind, count, jump, ref contents @ ..] = *part else { continue };
        let jump = i64::from(jump.cast_signed()) * if kind & FAR_JUMP == 0 { 1 } else { 150 };
        address = address.saturating_add_signed(jump);
        let contents = without_paths(contents);
        for _ in 0..usize::from(count % 32).min(MOST_FRAMES - frames.len()) {
            frames.push(build(kind, address, &contents));
            address += 1;
        }
    }
    let mut image = Vec::new();
    for frame in &frames {
        match parts[0].first().unwrap_or(&0) % 4 {
            0 => image.extend_from_slice(frame),
            1 => image.extend([&frame[..], &[0; 96]].concat()),
            2 => image.extend_from_slice(&frame[16..]),
            _ => image.extend_from_slice(&frame[16..2064]),
        }
    }
    // The rest of the first part is a sector that is cut off.
    image.extend(without_paths(parts[0].get(1..).unwrap_or_default()));
    use_image(&image);
});
