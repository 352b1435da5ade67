//! Raw CD sectors, as a .bin file holds them (ECMA-130). Their correction codes are left as filler.

use std::sync::LazyLock;

pub use crate::support::cd::time;

pub const RAW: usize = 2352;

#[derive(Clone, Copy, Debug)]
pub enum Mode {
    One,
    TwoForm1,
    TwoForm2,
}

/// `image` as a track that starts at `first_sector`.
pub fn track(image: &[u8], mode: Mode, first_sector: usize) -> Vec<u8> {
    from_frame(image, mode, first_sector + 150)
}

/// `image` as sectors whose headers count from `first_frame`. Sector 0 is frame 150.
pub fn from_frame(image: &[u8], mode: Mode, first_frame: usize) -> Vec<u8> {
    let mut raw = Vec::new();
    for (frame, data) in (first_frame..).zip(image.chunks(2048)) {
        let start = raw.len();
        raw.extend([&[0][..], &[0xff; 10], &[0]].concat());
        raw.extend(
            [frame / 75 / 60, frame / 75 % 60, frame % 75]
                .map(|part| (part / 10 * 16 + part % 10) as u8),
        );
        raw.extend(match mode {
            Mode::One => &[1][..],
            Mode::TwoForm1 => &[2, 0, 0, 0x08, 0, 0, 0, 0x08, 0],
            Mode::TwoForm2 => &[2, 0, 0, 0x20, 0, 0, 0, 0x20, 0],
        });
        raw.extend_from_slice(data);
        match mode {
            Mode::One => raw.extend(edc(&raw[start..]).to_le_bytes()),
            Mode::TwoForm1 => raw.extend(edc(&raw[start + 16..]).to_le_bytes()),
            Mode::TwoForm2 => {
                raw.resize(start + RAW - 4, 0xec);
                raw.extend(edc(&raw[start + 16..]).to_le_bytes());
            }
        }
        raw.resize(start + RAW, 0xec);
    }
    raw
}

/// The polynomial of section 14.3, with the least significant bit first.
fn edc(bytes: &[u8]) -> u32 {
    static TABLE: LazyLock<Vec<u32>> = LazyLock::new(|| {
        let divide = |code: u32, _| (code >> 1) ^ ((code & 1) * 0xd801_8001);
        (0..256).map(|byte| (0..8).fold(byte, divide)).collect()
    });
    let table = &TABLE[..];
    bytes.iter().fold(0, |code, &byte| (code >> 8) ^ table[usize::from(code as u8 ^ byte)])
}

/// Mode 2 sectors as `MODE2/2336` keeps them.
pub fn without_headers(raw: &[u8]) -> Vec<u8> {
    raw.chunks(RAW).map(|sector| &sector[16..]).collect::<Vec<_>>().concat()
}

/// Each sector followed by 96 bytes that must never be served.
pub fn with_subchannels(raw: &[u8]) -> Vec<u8> {
    raw.chunks(RAW).map(|sector| [sector, &[0x5c; 96]].concat()).collect::<Vec<_>>().concat()
}

pub fn audio(sectors: usize) -> Vec<u8> {
    crate::support::contents(9, (sectors * RAW) as u64)
}

/// Gives a Form 1 sector another submode, and the code that goes with it.
pub fn set_submode(sector: &mut [u8], submode: u8) {
    (sector[18], sector[22]) = (submode, submode);
    let code = edc(&sector[16..2072]);
    sector[2072..2076].copy_from_slice(&code.to_le_bytes());
}
