//! The character sets of `iocharset=`, in which Joliet's and UDF's Unicode names are shown.

use std::str::FromStr;

use encoding_rs::Encoding;
use oem_cp::code_table::ENCODING_TABLE_CP_MAP;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Charset(Table);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Table {
    #[default]
    Utf8,
    Ascii,
    /// `encoding_rs` serves some parts of ISO 8859 with Windows supersets, whose extra characters
    /// lie at 0x80 to 0x9f.
    Iso8859(&'static Encoding),
    Other(&'static Encoding),
    Dos(u16),
}

impl Charset {
    /// Appends `character`, or returns false if this set lacks it.
    pub(super) fn encode(self, character: char, output: &mut Vec<u8>) -> bool {
        let mut buffer = [0; 4];
        let text = &*character.encode_utf8(&mut buffer);
        match self.0 {
            _ if character.is_ascii() => output.extend(text.as_bytes()),
            Table::Utf8 => output.extend(text.as_bytes()),
            Table::Ascii => return false,
            Table::Iso8859(encoding) | Table::Other(encoding) => {
                let (bytes, _, failed) = encoding.encode(text);
                if failed || matches!((self.0, &bytes[..]), (Table::Iso8859(_), [0x80..=0x9f])) {
                    return false;
                }
                output.extend(bytes.iter());
            }
            Table::Dos(page) => {
                match ENCODING_TABLE_CP_MAP.get(&page).and_then(|table| table.get(&character)) {
                    Some(&byte) => output.push(byte),
                    None => return false,
                }
            }
        }
        true
    }
}

impl FromStr for Charset {
    type Err = String;

    /// Takes the names of the kernel's `nls` modules.
    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.to_ascii_lowercase();
        let page = name.strip_prefix("cp").and_then(|number| number.parse().ok());
        let labelled = || {
            Encoding::for_label(name.as_bytes()).filter(|found| found.output_encoding() == *found)
        };
        let table = match (name.as_str(), page) {
            ("utf8" | "utf-8", _) => Some(Table::Utf8),
            ("ascii", _) => Some(Table::Ascii),
            ("macroman", _) => Some(Table::Other(encoding_rs::MACINTOSH)),
            (_, Some(932)) => Some(Table::Other(encoding_rs::SHIFT_JIS)),
            (_, Some(936)) => Some(Table::Other(encoding_rs::GBK)),
            (_, Some(949)) => Some(Table::Other(encoding_rs::EUC_KR)),
            (_, Some(950)) => Some(Table::Other(encoding_rs::BIG5)),
            (_, Some(page)) if ENCODING_TABLE_CP_MAP.contains_key(&page) => Some(Table::Dos(page)),
            _ if name.contains("8859") => labelled().map(Table::Iso8859),
            _ => labelled().map(Table::Other),
        };
        table.map(Self).ok_or_else(|| {
            format!("unknown character set '{text}'; use one such as utf8, iso8859-1, cp437, cp1251, cp932 or koi8-r")
        })
    }
}

/// The characters of big-endian UTF-16, with `None` for half a surrogate pair.
pub(super) fn utf16(bytes: &[u8]) -> impl Iterator<Item = Option<char>> {
    char::decode_utf16(bytes.as_chunks().0.iter().map(|&pair| u16::from_be_bytes(pair)))
        .map(Result::ok)
}

/// A volume label without its padding, and safe to print.
pub(super) fn label(characters: impl Iterator<Item = char>) -> String {
    let text: String =
        characters.take_while(|&character| character != '\0').filter(|c| !c.is_control()).collect();
    text.trim().to_owned()
}
