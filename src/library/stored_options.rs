//! A disc's options as its recipe holds them, in few bytes. The layout is part of the cache file's
//! format: a word of switches, a word that says which values follow, and those values.

use bytes::Buf;

use crate::formats::{Charset, Check, Format, NameMap, Options};

/// The most that the options take which the recipe has no fixed field for.
pub const LIMIT_BYTES: usize = 23;

const FORMATS: [Format; 2] = [Format::Iso9660, Format::Udf];
const MAPS: [NameMap; 2] = [NameMap::Off, NameMap::Acorn];
const CHECKS: [Check; 2] = [Check::Relaxed, Check::Strict];

fn switches(options: &mut Options) -> [&mut bool; 13] {
    [
        &mut options.no_rock_ridge,
        &mut options.no_joliet,
        &mut options.hide,
        &mut options.unhide,
        &mut options.show_associated,
        &mut options.undelete,
        &mut options.cruft,
        &mut options.no_decompression,
        &mut options.no_recognition,
        &mut options.override_rock_permissions,
        &mut options.raw,
        &mut options.tracks,
        &mut options.renumber,
    ]
}

/// Leaves out owners and modes, which the recipe holds only once.
pub fn encode(options: &Options, bytes: &mut Vec<u8>) {
    let values = [
        options.format.and_then(|format| place(&FORMATS, format)),
        options.session_start,
        place(&MAPS, options.map),
        options.iocharset.map(|charset| charset.code().into()),
        options.codepage.map(|charset| charset.code().into()),
        options.block_bytes.map(u64::from),
        options.anchor_block.map(u64::from),
        options.last_block.map(u64::from),
        options.umask.map(u64::from),
        options.check.and_then(|check| place(&CHECKS, check)),
    ];
    put_number(bytes, bits(switches(&mut options.clone()).map(|switch| *switch)));
    put_number(bytes, bits(values.map(|value| value.is_some())));
    values.into_iter().flatten().for_each(|value| put_number(bytes, value));
}

pub fn decode(bytes: &mut &[u8]) -> Option<Options> {
    let (switched, present) = (get_number(bytes)?, get_number(bytes)?);
    // Values of a later release are read too, so that what follows them is found.
    let mut values = [None; u64::BITS as usize];
    for (bit, value) in values.iter_mut().enumerate() {
        if present >> bit & 1 == 1 {
            *value = Some(get_number(bytes)?);
        }
    }
    let [format, session_start, map, iocharset, codepage, block, anchor, last, umask, check, ..] =
        values;
    let charset = |code: Option<u64>| Charset::from_code(code? as u16);
    let mut options = Options {
        format: at(&FORMATS, format),
        session_start,
        map: at(&MAPS, map).unwrap_or_default(),
        iocharset: charset(iocharset),
        codepage: charset(codepage),
        block_bytes: block.map(|value| value as u16),
        anchor_block: anchor.map(|value| value as u32),
        last_block: last.map(|value| value as u32),
        umask: umask.map(|value| value as u16),
        check: at(&CHECKS, check),
        ..Options::default()
    };
    for (bit, switch) in switches(&mut options).into_iter().enumerate() {
        *switch = switched >> bit & 1 == 1;
    }
    Some(options)
}

fn place<T: PartialEq>(choices: &[T], choice: T) -> Option<u64> {
    choices.iter().position(|other| *other == choice).map(|place| place as u64)
}

fn at<T: Copy>(choices: &[T], place: Option<u64>) -> Option<T> {
    choices.get(place? as usize).copied()
}

fn bits<const COUNT: usize>(flags: [bool; COUNT]) -> u64 {
    flags.into_iter().rev().fold(0, |word, flag| word << 1 | u64::from(flag))
}

/// LEB128: seven bits a byte, the lowest first.
fn put_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

fn get_number(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..u64::BITS).step_by(7) {
        let byte = bytes.try_get_u8().ok()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(options: &Options) -> Vec<u8> {
        let mut bytes = Vec::new();
        encode(options, &mut bytes);
        assert_eq!(decode(&mut &bytes[..]).as_ref(), Some(options));
        assert!((0..bytes.len()).all(|length| decode(&mut &bytes[..length]).is_none()));
        bytes
    }

    #[test]
    fn layout_is_frozen() {
        let options = Options {
            no_joliet: true,
            undelete: true,
            no_recognition: true,
            format: Some(Format::Udf),
            session_start: Some(300),
            map: NameMap::Off,
            iocharset: "cp437".parse().ok(),
            last_block: Some(5),
            check: Some(Check::Strict),
            ..Options::default()
        };
        assert_eq!(encoded(&options), [0xa2, 2, 0x8f, 5, 1, 0xac, 2, 0, 0xb5, 3, 5, 1]);
        assert_eq!(encoded(&Options { raw: true, ..Options::default() }), [0x80, 8, 0]);
    }

    #[test]
    fn largest_options_take_the_stated_room() {
        let mut options = Options {
            iocharset: "cp932".parse().ok(),
            codepage: "cp950".parse().ok(),
            block_bytes: Some(4096),
            anchor_block: Some(u32::MAX),
            last_block: Some(u32::MAX),
            umask: Some(0o777),
            check: Some(Check::Relaxed),
            ..Options::default()
        };
        switches(&mut options).into_iter().for_each(|switch| *switch = true);
        assert_eq!(encoded(&options).len(), LIMIT_BYTES);
    }
}
