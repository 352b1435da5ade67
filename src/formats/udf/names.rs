//! Names, labels and link targets in OSTA Compressed Unicode (UDF 2.60 sections 2.1.1 and 4.2.2).

use super::tag::CRC;
use crate::formats::{Charset, Fault, charset};
use crate::units::fields::Fields;

/// The longest name that Linux's driver shows.
const NAME_BYTES: usize = 254;
/// The longest extension that is kept when a name is altered, without its dot.
const EXTENSION_CHARACTERS: usize = 4;

/// The first byte gives the bits for each character.
fn characters(stored: &[u8]) -> Option<Vec<Option<char>>> {
    match stored {
        [8, bytes @ ..] => Some(bytes.iter().map(|&byte| Some(byte.into())).collect()),
        [16, bytes @ ..] if bytes.len() % 2 == 0 => Some(charset::utf16(bytes).collect()),
        _ => None,
    }
}

/// From a field whose last byte says how much of it is used.
pub fn label(field: &[u8]) -> String {
    let Some((&used, text)) = field.split_last() else { return String::new() };
    let used = usize::from(used).min(text.len());
    let whole = if text.byte(0) == 16 { used.saturating_sub(1) | 1 } else { used };
    charset::label(characters(text.part(0, whole)).unwrap_or_default().into_iter().flatten())
}

/// A name that cannot be shown as it is gets `_` for what is illegal, is cut to fit, and is marked
/// with `#` and the CRC of the original before its extension.
pub fn file_name(stored: &[u8], output: Charset) -> Result<Vec<u8>, Fault> {
    let characters =
        characters(stored).filter(|all| !all.is_empty()).ok_or(Fault::Invalid("UDF file name"))?;
    let dot = characters.iter().rposition(|&character| character == Some('.'));
    let dot = dot.filter(|dot| (1..=EXTENSION_CHARACTERS).contains(&(characters.len() - dot - 1)));
    let (stem, extension) = characters.split_at(dot.unwrap_or(characters.len()));

    let (extension, extension_is_whole) = encode(extension, output, NAME_BYTES);
    let (name, stem_is_whole) = encode(stem, output, NAME_BYTES - extension.len());
    if stem_is_whole && extension_is_whole && !matches!(&name[..], b"." | b"..") {
        return Ok([name, extension].concat());
    }
    let mark = format!("#{:04X}", CRC.checksum(stored.rest(1))).into_bytes();
    let (name, _) = encode(stem, output, NAME_BYTES - extension.len() - mark.len());
    Ok([name, mark, extension].concat())
}

/// Deleting a file may turn its name's 8 into 254, and 16 into 255 (UDF 2.01 section 2.3.4.2).
pub fn undeleted(stored: &[u8]) -> Vec<u8> {
    match stored {
        [254, rest @ ..] => [&[8], rest].concat(),
        [255, rest @ ..] => [&[16], rest].concat(),
        _ => stored.to_vec(),
    }
}

/// As much as fits in `room_bytes`, and whether that is all of it, unaltered.
fn encode(characters: &[Option<char>], output: Charset, room_bytes: usize) -> (Vec<u8>, bool) {
    let mut bytes = Vec::with_capacity(characters.len());
    let (mut whole, mut after_illegal) = (true, false);
    for character in characters {
        let before = bytes.len();
        let legal = character.filter(|character| !matches!(character, '/' | '\0'));
        if !legal.is_some_and(|character| output.encode(character, &mut bytes)) {
            whole = false;
            // A run of illegal characters shares one mark.
            if legal.is_some() || !after_illegal {
                bytes.push(b'_');
            }
        }
        after_illegal = legal.is_none();
        if bytes.len() > room_bytes {
            bytes.truncate(before);
            return (bytes, false);
        }
    }
    (bytes, whole)
}

/// From path components (ECMA-167 4/14.16).
pub fn link_target(mut components: &[u8], output: Charset) -> Result<Vec<u8>, Fault> {
    let invalid = Fault::Invalid("link target");
    let mut target = Vec::new();
    while !components.is_empty() {
        let (component, rest) =
            components.split_at_checked(4 + usize::from(components.byte(1))).ok_or(invalid)?;
        match (component.byte(0), component.rest(4)) {
            (1, []) | (2, _) => target = b"/".to_vec(),
            // A root that recorder and reader would have to agree on.
            (1, _) => {}
            (3, _) => target.extend(b"../"),
            (4, _) => target.extend(b"./"),
            (5, name) => target.extend(file_name(name, output)?.into_iter().chain(*b"/")),
            _ => return Err(invalid),
        }
        components = rest;
    }
    if target.len() > 1 {
        target.pop();
    }
    Ok(target)
}
