//! The options file: what `-o` takes, one a line, with `#` comments.

use std::borrow::Cow;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::Read;
use std::path::Path;

use clap::Command;
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

use super::{Item, Unknown};
use crate::cli::Failure;
use crate::daemon::Error;

/// Stops an image or a device that was named by mistake from being read whole.
const LIMIT_BYTES: u64 = 64 << 10;

/// The file's options as arguments that `definition` accepts.
pub fn arguments(
    path: &Path,
    definition: &mut Command,
    unknown: Unknown,
) -> Result<Vec<OsString>, Failure> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(LIMIT_BYTES + 1).read_to_end(&mut bytes));
    if read.map_err(Error::io("read the options file", path))? as u64 > LIMIT_BYTES {
        return Err(Failure::Usage(format!(
            "{} is too long to be an options file",
            path.display()
        )));
    }
    let mut arguments = Vec::new();
    for (number, line) in (1..).zip(decode(&bytes).replace("\r\n", "\n").split(['\n', '\r'])) {
        let fail = |cause| Failure::Usage(format!("{}, line {number}: {cause}", path.display()));
        let line = without_comment(line).trim();
        if line.contains(char::REPLACEMENT_CHARACTER) {
            return Err(fail("this is not UTF-8; save the file in that encoding".into()));
        }
        for item in Item::list(OsStr::new(line)) {
            let argument = item.to_argument(definition, unknown).map_err(fail)?;
            if argument
                .as_ref()
                .is_some_and(|it| it.to_string_lossy().starts_with("--options-file"))
            {
                return Err(fail("an options file cannot name another; merge the two".into()));
            }
            arguments.extend(argument);
        }
    }
    Ok(arguments)
}

/// UTF-16 without a byte-order mark shows by the zero half of its first character.
fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let unmarked: &'static Encoding = match bytes {
        [0, _, ..] => UTF_16BE,
        [_, 0, ..] => UTF_16LE,
        _ => encoding_rs::UTF_8,
    };
    unmarked.decode(bytes).0
}

/// A `#` inside a word or inside quotes belongs to a file's name.
fn without_comment(line: &str) -> &str {
    let (mut is_quoted, mut starts_word) = (false, true);
    let starts_comment = |character: char| {
        let found = character == '#' && starts_word && !is_quoted;
        is_quoted ^= character == '"';
        starts_word = character.is_whitespace();
        found
    };
    line.split(starts_comment).next().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::super::Options;
    use super::*;

    fn read(bytes: &[u8]) -> Result<Vec<OsString>, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        arguments(file.path(), &mut Options::command(), Unknown::Refuse)
            .map_err(|it| it.to_string())
    }

    #[test]
    fn file_means_the_same_however_it_was_typed_or_saved() {
        let plain = String::from("size=20G\nwarm\ncache=\"/é #1\"\n");
        let utf16 =
            |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
        let files = [
            plain.clone().into_bytes(),
            format!("\u{feff}{}", plain.replace('\n', "\r\n")).into_bytes(),
            plain.replace('\n', "\r").into_bytes(),
            utf16(&plain),
            utf16(&format!("\u{feff}{plain}")),
            [b"# caf\xe9\n", plain.as_bytes()].concat(),
            "\n\tSize = 20G  # large\n\n--warm,\n--cache \"/é #1\"".into(),
        ];
        for file in files {
            assert_eq!(read(&file).unwrap(), ["--size=20G", "--warm", "--cache=/é #1"], "{file:?}");
        }
    }

    #[test]
    fn mistake_is_reported_with_its_line() {
        assert!(read(b"# size\r\n\r\nsize=lots").unwrap_err().contains("line 3: size=lots: "));
        assert!(read(b"cache=/caf\xe9").unwrap_err().contains("line 1: this is not UTF-8"));
        assert!(read(b"options_file=/x").unwrap_err().contains("cannot name another"));
        assert!(read(&[b'#'; 100_000]).unwrap_err().contains("too long"));
    }
}
