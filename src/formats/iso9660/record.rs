//! Directory records (ECMA-119 section 9), and the names in them.

use crate::formats::budget::Budget;
use crate::formats::cd::XaField;
use crate::formats::extent::ExtentList;
use crate::formats::{Charset, Fault, LetterCase, NameMap, Options, charset, time};
use crate::units::fields::Fields;
use crate::units::{SECTOR_BYTES, Timestamp};

const NAME_OFFSET: usize = 33;

#[derive(Clone, Copy)]
pub(super) struct Record<'a> {
    bytes: &'a [u8],
    is_high_sierra: bool,
    has_cruft: bool,
}

/// The records of a directory. `None` stands for the rest of a sector that cannot be parsed.
pub(super) fn records(
    directory: &[u8],
    is_high_sierra: bool,
) -> impl Iterator<Item = Option<Record<'_>>> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let next_sector = |at: usize| (at + 1).next_multiple_of(SECTOR_BYTES as usize);
        while *directory.get(at)? == 0 {
            at = next_sector(at);
        }
        let length = usize::from(directory.byte(at));
        let bytes = directory.part(at, length);
        let sound = bytes.len() == length && length >= NAME_OFFSET + usize::from(bytes.byte(32));
        at = if sound { at + length } else { next_sector(at) };
        Some(sound.then_some(Record::new(bytes, is_high_sierra)))
    })
}

/// The seven-byte form of a time: years since 1900, month to second, and the zone.
pub(super) fn short_time(field: &[u8]) -> Timestamp {
    let local = time::seconds(1900 + i64::from(field.byte(0)), field.array(1));
    Timestamp { seconds: local - zone_seconds(field.byte(6)), nanoseconds: 0 }
}

/// The seventeen-byte form: digits down to hundredths of a second, and the zone.
pub(super) fn long_time(field: &[u8]) -> Timestamp {
    let pair =
        |at| field.part(at, 2).iter().fold(0, |number, digit| number * 10 + (digit & 0x0f).min(9));
    let local =
        time::seconds(i64::from(pair(0)) * 100 + i64::from(pair(2)), [4, 6, 8, 10, 12].map(pair));
    Timestamp {
        seconds: local - zone_seconds(field.byte(16)),
        nanoseconds: u32::from(pair(14)) * 10_000_000,
    }
}

/// Like Linux, takes a zone more than 13 hours away for rubbish.
fn zone_seconds(quarter_hours: u8) -> i64 {
    match quarter_hours.cast_signed() {
        quarters @ -52..=52 => i64::from(quarters) * 15 * 60,
        _ => 0,
    }
}

/// A plain or Rock Ridge name from `codepage=` to `iocharset=`. One that is not in that code page
/// stays as it is.
pub(super) fn in_iocharset(name: Vec<u8>, options: &Options) -> Vec<u8> {
    match options.codepage.and_then(|codepage| codepage.decode(&name)) {
        Some(text) => options.iocharset.unwrap_or_default().encode_all(text.chars()),
        None => name,
    }
}

impl<'a> Record<'a> {
    pub fn new(bytes: &'a [u8], is_high_sierra: bool) -> Self {
        Self { bytes, is_high_sierra, has_cruft: false }
    }

    /// Some early recorders left rubbish in the high byte of a size.
    pub fn with_cruft(self, has_cruft: bool) -> Self {
        Self { has_cruft, ..self }
    }

    /// Where the data starts, past any extended attribute record.
    pub fn first_block(self) -> u64 {
        u64::from(self.bytes.le32(2)) + u64::from(self.bytes.byte(1))
    }

    pub fn size(self) -> u64 {
        u64::from(self.bytes.le32(10)) & if self.has_cruft { 0x00ff_ffff } else { u64::MAX }
    }

    pub fn time(self) -> Timestamp {
        short_time(self.bytes.part(18, if self.is_high_sierra { 6 } else { 7 }))
    }

    fn has_flag(self, flag: u8) -> bool {
        self.bytes.byte(if self.is_high_sierra { 24 } else { 25 }) & flag != 0
    }

    pub fn is_hidden(self) -> bool {
        self.has_flag(0x01)
    }

    pub fn is_directory(self) -> bool {
        self.has_flag(0x02)
    }

    /// A Macintosh resource fork, under the name of its file.
    pub fn is_associated(self) -> bool {
        self.has_flag(0x04)
    }

    /// Whether the next record holds more of the same file.
    pub fn continues(self) -> bool {
        self.has_flag(0x80)
    }

    pub fn is_self_or_parent(self) -> bool {
        matches!(self.identifier(), [0 | 1])
    }

    pub fn xa_field(self) -> Option<XaField<'a>> {
        XaField::of(self.system_use())
    }

    pub fn identifier(self) -> &'a [u8] {
        self.bytes.part(NAME_OFFSET, self.bytes.byte(32).into())
    }

    pub fn system_use(self) -> &'a [u8] {
        self.bytes.rest((NAME_OFFSET + self.identifier().len()).next_multiple_of(2))
    }

    /// Adds this record's share of a file. An interleaved one alternates between units and gaps.
    pub fn add_extents(
        self,
        block_bytes: u64,
        extents: &mut ExtentList,
        budget: &mut Budget,
    ) -> Result<(), Fault> {
        let [unit, gap] = self.bytes.array(26).map(|blocks| u64::from(blocks) * block_bytes);
        let unit = if unit == 0 || gap == 0 { self.size() } else { unit };
        let (mut offset, mut left) = (self.first_block() * block_bytes, self.size());
        while left > 0 {
            extents.push(Some(offset), left.min(unit), budget)?;
            (offset, left) = (offset + unit + gap, left.saturating_sub(unit));
        }
        Ok(())
    }

    pub fn plain_name(self, options: &Options, case: LetterCase) -> Vec<u8> {
        let recorded = self.identifier();
        if options.map == NameMap::Off {
            return in_iocharset(recorded.to_vec(), options);
        }
        // No double-byte character ends in one of these marks, only in a letter.
        let stem = recorded
            .strip_suffix(b".;1")
            .or_else(|| recorded.strip_suffix(b";1"))
            .unwrap_or(recorded);
        let shown = |byte: &u8| if matches!(byte, b';' | b'/') { b'.' } else { *byte };
        let mut name: Vec<u8> = stem.iter().take_while(|&&byte| byte != 0).map(shown).collect();
        case.lower(&mut name);
        if options.map == NameMap::Acorn {
            self.add_acorn_marks(&mut name);
        }
        in_iocharset(name, options)
    }

    /// RISC OS starts an application's name with `!`, and keeps a file's type in its load address.
    fn add_acorn_marks(self, name: &mut Vec<u8>) {
        let extension = self.system_use();
        if extension.len() != 32 || !extension.starts_with(b"ARCHIMEDES") {
            return;
        }
        if let Some(first @ b'_') = name.first_mut()
            && extension.byte(19) & 1 != 0
        {
            *first = b'!';
        }
        let load_address = extension.le32(10);
        if !self.is_directory() && load_address >> 20 == 0xfff {
            name.extend(format!(",{:03x}", load_address >> 8 & 0xfff).bytes());
        }
    }

    pub fn joliet_name(self, output: Charset) -> Vec<u8> {
        let mut name = output.encode_all(charset::utf16(self.identifier()).flatten());
        while name.pop_if(|byte| *byte == 0).is_some() {}
        if name.len() > 2 && name.ends_with(b";1") {
            name.truncate(name.len() - 2);
        }
        // As on Windows, no name ends in a full stop.
        while name.len() > 1 && name.pop_if(|byte| *byte == b'.').is_some() {}
        name
    }
}
