//! The fields of a data frame, how it is checked, and how it is built from less (ECMA-130 section 14
//! and annex A, and CD-ROM XA for the two forms of Mode 2).
//!
//! | Kind | After the header of 16 bytes |
//! | --- | --- |
//! | Mode 1 | 2,048 of data, 4 of EDC, 8 zeros, 276 of parity |
//! | Mode 2 Form 1 | 8 of subheader, 2,048 of data, 4 of EDC, 276 of parity |
//! | Mode 2 Form 2 | 8 of subheader, 2,324 of data, 4 of EDC or zeros |
//!
//! Whatever takes a frame as a slice accepts any length.

use crc::{CRC_32_CD_ROM_EDC, Crc, Table};

use crate::units::toc::{FRAME_BYTES, FRAMES_PER_SECOND, PREGAP_SECTORS, time_of};
use crate::units::{SECTOR_BYTES, Sector};

pub const SYNC: &[u8] = b"\x00\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\x00";
/// The sync pattern, the address and the mode.
pub const HEADER_BYTES: usize = 16;
pub const SUBHEADER_BYTES: usize = 8;
pub const DATA_BYTES: usize = SECTOR_BYTES as usize;
/// All that follows the header.
pub const BODY_BYTES: usize = FRAME_BYTES as usize - HEADER_BYTES;
/// A frame followed by its 96 bytes of subchannels.
pub const SUBCHANNEL_FRAME_BYTES: u64 = FRAME_BYTES + 96;

/// Bits of a subheader's third byte, the submode.
pub const SUBMODE_DATA: u8 = 0x08;
pub const SUBMODE_FORM_2: u8 = 0x20;

const EDC_BYTES: usize = 4;
/// The first address whose minutes do not fit in two decimal digits.
const HUNDRED_MINUTES: i64 = (100 * 60 * FRAMES_PER_SECOND - PREGAP_SECTORS) as i64;

static EDC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_CD_ROM_EDC);

pub type Frame = [u8; FRAME_BYTES as usize];

/// What a frame's error-detection code (EDC) says of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    Right,
    Wrong,
    /// Zero, which is not the code of this frame.
    Blank,
    /// The frame has none, or is all zeros and so right whether or not codes were recorded.
    Needless,
}

/// Why bytes are not the data frame that was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It has no sync pattern, no known mode, or not a frame's length.
    NotData,
    Misplaced,
    Corrupt,
}

/// Checks the sync pattern, the address and the EDC. The parity is not looked at.
pub fn check(frame: &[u8], sector: Sector) -> Result<(), Fault> {
    if frame.len() as u64 != FRAME_BYTES || !is_data(frame) {
        return Err(Fault::NotData);
    }
    if !has_address(frame, sector.0.cast_signed()) {
        return Err(Fault::Misplaced);
    }
    match code(frame) {
        Code::Right | Code::Needless => Ok(()),
        Code::Wrong | Code::Blank => Err(Fault::Corrupt),
    }
}

/// Whether it starts with the header of a known mode.
pub fn is_data(frame: &[u8]) -> bool {
    matches!(mode(frame), Some(0..=2))
}

pub fn mode(frame: &[u8]) -> Option<u8> {
    frame.strip_prefix(SYNC)?.get(3).copied()
}

/// The address in the header. It is negative in the pause before sector 0.
pub fn address(frame: &[u8]) -> Option<i64> {
    let &[minutes, seconds, frames] = frame.strip_prefix(SYNC)?.first_chunk()?;
    // A Dreamcast disc counts on past 99 minutes, with A0 for 100.
    let decimal = |bcd: u8, limit: i64| {
        let value = i64::from(bcd >> 4) * 10 + i64::from(bcd & 15);
        (bcd & 15 < 10 && value < limit).then_some(value)
    };
    let seconds = decimal(minutes, 160)? * 60 + decimal(seconds, 60)?;
    let per_second = FRAMES_PER_SECOND as i64;
    Some(seconds * per_second + decimal(frames, per_second)? - PREGAP_SECTORS as i64)
}

/// Past 99 minutes each program writes the minutes in its own way, so they are left out.
pub fn has_address(frame: &[u8], expected: i64) -> bool {
    let without_minutes = |address: i64| address.rem_euclid(60 * FRAMES_PER_SECOND as i64);
    match frame.strip_prefix(SYNC) {
        Some(&[_, seconds, frames, ..]) if expected >= HUNDRED_MINUTES => {
            address(&[SYNC, &[0, seconds, frames]].concat()).map(without_minutes)
                == Some(without_minutes(expected))
        }
        _ => address(frame) == Some(expected),
    }
}

/// The frame's 2,048-byte sector. `None` for audio and for Form 2.
pub fn user_data(frame: &[u8]) -> Option<&[u8]> {
    match mode(frame)? {
        0 | 1 => frame[HEADER_BYTES..].get(..DATA_BYTES),
        2 => mode2_user_data(&frame[HEADER_BYTES..]),
        _ => None,
    }
}

/// Like [`user_data`], of what follows a Mode 2 header.
pub fn mode2_user_data(body: &[u8]) -> Option<&[u8]> {
    body.get(SUBHEADER_BYTES..SUBHEADER_BYTES + DATA_BYTES).filter(|_| !is_form_2(body))
}

pub fn code(frame: &[u8]) -> Code {
    match mode(frame) {
        Some(0) if frame[HEADER_BYTES..].iter().take(DATA_BYTES).all(|&byte| byte == 0) => {
            Code::Needless
        }
        Some(0 | 1) => code_after(frame, HEADER_BYTES + DATA_BYTES),
        Some(2) => mode2_code(&frame[HEADER_BYTES..]),
        _ => Code::Needless,
    }
}

/// Like [`code`], of what follows a Mode 2 header.
pub fn mode2_code(body: &[u8]) -> Code {
    if !is_form_2(body) {
        return code_after(body, SUBHEADER_BYTES + DATA_BYTES);
    }
    match code_after(body, BODY_BYTES - EDC_BYTES) {
        // Form 2 may do without a code.
        Code::Blank => Code::Needless,
        code => code,
    }
}

fn is_form_2(body: &[u8]) -> bool {
    body.get(2).is_some_and(|submode| submode & SUBMODE_FORM_2 != 0)
}

fn code_after(bytes: &[u8], covered_bytes: usize) -> Code {
    let Some((covered, rest)) = bytes.split_at_checked(covered_bytes) else { return Code::Wrong };
    let recorded = rest.first_chunk().map_or(0, |&code| u32::from_le_bytes(code));
    match (recorded, EDC.checksum(covered) == recorded) {
        (0, true) => Code::Needless,
        (0, false) => Code::Blank,
        (_, true) => Code::Right,
        (_, false) => Code::Wrong,
    }
}

pub fn build_mode1(sector: Sector, data: &[u8; DATA_BYTES]) -> Frame {
    let mut frame = [0; FRAME_BYTES as usize];
    write_header(&mut frame, sector, 1);
    frame[HEADER_BYTES..][..DATA_BYTES].copy_from_slice(data);
    write_code(&mut frame, HEADER_BYTES + DATA_BYTES);
    write_parity(&mut frame);
    frame
}

/// The subheader is that of plain data, since the disc's own is not known.
pub fn build_form1(sector: Sector, data: &[u8; DATA_BYTES]) -> Frame {
    let mut frame = [0; FRAME_BYTES as usize];
    let body = &mut frame[HEADER_BYTES..];
    (body[2], body[6]) = (SUBMODE_DATA, SUBMODE_DATA);
    body[SUBHEADER_BYTES..][..DATA_BYTES].copy_from_slice(data);
    write_code(body, SUBHEADER_BYTES + DATA_BYTES);
    // Form 1's parity takes the header to be zeros.
    write_parity(&mut frame);
    write_header(&mut frame, sector, 2);
    frame
}

/// Of either form: `body` has its codes already.
pub fn build_mode2(sector: Sector, body: &[u8; BODY_BYTES]) -> Frame {
    let mut frame = [0; FRAME_BYTES as usize];
    write_header(&mut frame, sector, 2);
    frame[HEADER_BYTES..].copy_from_slice(body);
    frame
}

fn write_header(frame: &mut Frame, sector: Sector, mode: u8) {
    let [minutes, seconds, frames] = time_of(sector.0.saturating_add(PREGAP_SECTORS));
    let [minutes, seconds, frames] =
        [minutes % 160, seconds, frames].map(|number| (number / 10 * 16 + number % 10) as u8);
    frame[..SYNC.len()].copy_from_slice(SYNC);
    frame[SYNC.len()..HEADER_BYTES].copy_from_slice(&[minutes, seconds, frames, mode]);
}

fn write_code(bytes: &mut [u8], covered_bytes: usize) {
    let (covered, rest) = bytes.split_at_mut(covered_bytes);
    rest[..EDC_BYTES].copy_from_slice(&EDC.checksum(covered).to_le_bytes());
}

/// What follows the sync pattern is a table with rows of 43 words of two bytes. The P parity adds
/// two rows that protect its columns, and the Q parity protects the diagonals of the result.
fn write_parity(frame: &mut Frame) {
    const ROW_BYTES: usize = 2 * 43;
    const P_START: usize = 24 * ROW_BYTES;
    const Q_START: usize = 26 * ROW_BYTES;
    const DIAGONALS: usize = 2 * 26;
    let table = &mut frame[SYNC.len()..];
    for column in 0..ROW_BYTES {
        [table[P_START + column], table[P_START + ROW_BYTES + column]] =
            parity(table[column..P_START].iter().step_by(ROW_BYTES).copied());
    }
    for diagonal in 0..DIAGONALS {
        let start = diagonal / 2 * ROW_BYTES + diagonal % 2;
        [table[Q_START + diagonal], table[Q_START + DIAGONALS + diagonal]] =
            parity((0..43).map(|word| table[(start + word * (ROW_BYTES + 2)) % Q_START]));
    }
}

/// The two Reed-Solomon symbols after which `symbols`, as a polynomial, is zero at 1 and at 2.
fn parity(symbols: impl Iterator<Item = u8>) -> [u8; 2] {
    const THIRDS: [u8; 256] = {
        let (mut thirds, mut symbol) = ([0; 256], 0);
        while symbol < 256 {
            thirds[(doubled(symbol as u8) ^ symbol as u8) as usize] = symbol as u8;
            symbol += 1;
        }
        thirds
    };
    let (at_one, at_two) = symbols
        .fold((0, 0), |(at_one, at_two), symbol| (at_one ^ symbol, doubled(at_two) ^ symbol));
    let first = THIRDS[usize::from(at_one ^ doubled(doubled(at_two)))];
    [first, first ^ at_one]
}

/// In the field of x^8 + x^4 + x^3 + x^2 + 1.
const fn doubled(symbol: u8) -> u8 {
    (symbol << 1) ^ ((symbol >> 7) * 0x1d)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pattern() -> [u8; DATA_BYTES] {
        std::array::from_fn(|index| (index % 251) as u8)
    }

    fn form_2(has_code: bool) -> Frame {
        let mut body = [7; BODY_BYTES];
        body[2] = SUBMODE_FORM_2;
        body[BODY_BYTES - EDC_BYTES..].fill(0);
        if has_code {
            write_code(&mut body, BODY_BYTES - EDC_BYTES);
        }
        build_mode2(Sector(300), &body)
    }

    /// The figures are CRC-32s of frames in libcdio's `isofs-m1.bin` and in an image by vcdimager.
    #[test]
    fn built_frames_equal_those_of_other_programs() {
        let zeros = [0; DATA_BYTES];
        assert_eq!(crc32fast::hash(&build_mode1(Sector(15), &zeros)), 0x646b_8171);
        assert_eq!(crc32fast::hash(&build_form1(Sector(5), &zeros)), 0xafe5_cfc0);

        // In a file's subheader vcdimager has a file number.
        let mut frame = [0; FRAME_BYTES as usize];
        let body = [&[1, 0, 8, 0, 1, 0, 8, 0][..], &pattern()].concat();
        frame[HEADER_BYTES..][..body.len()].copy_from_slice(&body);
        write_code(&mut frame[HEADER_BYTES..], body.len());
        write_parity(&mut frame);
        write_header(&mut frame, Sector(225), 2);
        assert_eq!(crc32fast::hash(&frame), 0x07d9_b78e);
    }

    #[test]
    fn every_byte_that_a_code_covers_is_checked() {
        let (sector, data) = (Sector(300), pattern());
        let frames = [
            (build_mode1(sector, &data), 2068),
            (build_form1(sector, &data), 2076),
            (form_2(true), 2352),
        ];
        for (frame, covered_bytes) in frames {
            assert_eq!(check(&frame, sector), Ok(()));
            assert_eq!(check(&frame, sector.plus(1)), Err(Fault::Misplaced));
            for index in 0..covered_bytes {
                let mut damaged = frame;
                damaged[index] ^= 4;
                assert!(check(&damaged, sector).is_err(), "byte {index} of {covered_bytes}");
            }
        }
    }

    #[test]
    fn only_form_2_may_do_without_a_code() {
        assert_eq!(check(&form_2(false), Sector(300)), Ok(()));
        let mut frame = build_form1(Sector(300), &pattern());
        frame[2072..2076].fill(0);
        assert_eq!(check(&frame, Sector(300)), Err(Fault::Corrupt));
    }

    #[test]
    fn frame_that_is_cut_short_is_not_data() {
        for frame in [build_mode1(Sector(300), &pattern()), form_2(true)] {
            for length in 0..frame.len() {
                assert_eq!(check(&frame[..length], Sector(300)), Err(Fault::NotData));
                assert!(code(&frame[..length]) != Code::Right || length >= 2068);
                assert!(user_data(&frame[..length]).is_none() || length >= 2064);
            }
        }
    }

    #[test]
    fn address_past_99_minutes_is_written_as_a_dreamcast_does() {
        let frame = build_mode1(Sector(500_000), &pattern());
        assert_eq!((frame[12], address(&frame)), (0xb1, Some(500_000)));
    }
}
