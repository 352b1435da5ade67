//! Finding the file that a cue sheet names. Most sheets were written on Windows or macOS, so the
//! name may be in another letter case, Unicode form or code page, or behind the path that it had
//! there.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use encoding_rs::{
    BIG5, EUC_JP, EUC_KR, Encoding, GBK, KOI8_R, MACINTOSH, SHIFT_JIS, UTF_8, WINDOWS_874,
    X_MAC_CYRILLIC,
};
use oem_cp::code_table::DECODING_TABLE_CP_MAP;
use unicode_normalization::UnicodeNormalization;

use super::error::ImageError;

const MOST_PATH_BYTES: usize = 4096;
/// Of a path's last parts, how many are looked for beside the sheet.
const MOST_PATH_PARTS: usize = 8;
/// The number that [`readings`] gives to UTF-8.
const UNICODE: usize = 0;

/// The surroundings of one sheet. Each folder is listed once.
pub struct Lookup<'a> {
    sheet: &'a Path,
    folder: &'a Path,
    listings: HashMap<PathBuf, Listing>,
}

/// Each reading of each name in a folder, by its folded form.
type Listing = HashMap<String, Vec<(OsString, Reading)>>;

/// What some bytes say in one code page.
pub struct Reading {
    pub code_page: usize,
    pub text: String,
}

/// How well two names agree; less is better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Likeness {
    Same,
    SameButForComposition,
    SameButForCase,
    Folded,
}

impl<'a> Lookup<'a> {
    pub fn beside(sheet: &'a Path) -> Self {
        let folder = sheet.parent().filter(|parent| !parent.as_os_str().is_empty());
        Self { sheet, folder: folder.unwrap_or(Path::new(".")), listings: HashMap::new() }
    }

    pub fn find(&mut self, name: &[u8]) -> Result<PathBuf, ImageError> {
        let readings = if name.len() <= MOST_PATH_BYTES { readings(name) } else { Vec::new() };
        let with_slashes = str::from_utf8(name).ok().map(|name| name.replace('\\', "/"));
        let mut exact = std::iter::once(OsStr::from_bytes(name))
            .chain(with_slashes.as_deref().map(OsStr::new))
            .map(|name| self.folder.join(name));
        if let Some(path) = exact.find(|path| path.exists()) {
            return Ok(path);
        }
        let (path, name) = (self.sheet.to_owned(), shown(name));
        // A colon follows a drive letter, and parts the paths of classic Mac OS.
        for separators in [&['/', '\\'][..], &['/', '\\', ':']] {
            for attempt in 0..=MOST_PATH_PARTS {
                match &self.best(&readings, separators, attempt)?[..] {
                    [] => {}
                    [only] => return Ok(only.clone()),
                    _ => return Err(ImageError::AmbiguousFile { path, name }),
                }
            }
        }
        Err(ImageError::MissingFile { path, name })
    }

    /// Attempt 0 follows a relative path whole; each other looks for that many of its last parts.
    /// A closer spelling of a name beats a looser one, but no code page beats another.
    fn best(
        &mut self,
        readings: &[Reading],
        separators: &[char],
        attempt: usize,
    ) -> Result<Vec<PathBuf>, ImageError> {
        let mut by_name: BTreeMap<String, BTreeSet<(Likeness, PathBuf)>> = BTreeMap::new();
        for Reading { code_page, text } in readings {
            let parts: Vec<&str> = text.split(separators).filter(|part| !part.is_empty()).collect();
            let skipped = match attempt {
                0 => (!text.starts_with(separators) && parts.len() <= MOST_PATH_PARTS).then_some(0),
                _ => parts.len().checked_sub(attempt),
            };
            let Some(skipped) = skipped.filter(|_| !parts.is_empty()) else { continue };
            let found = self.follow(&parts[skipped..], *code_page)?;
            by_name.entry(fold(&parts[skipped..].join("/"))).or_default().extend(found);
        }
        let closest = by_name.values().flat_map(|found| {
            let best = found.first().map(|(likeness, _)| *likeness);
            found.iter().filter(move |(likeness, _)| Some(*likeness) == best)
        });
        Ok(Vec::from_iter(closest.map(|(_, path)| path.clone()).collect::<BTreeSet<_>>()))
    }

    fn follow(
        &mut self,
        parts: &[&str],
        code_page: usize,
    ) -> Result<Vec<(Likeness, PathBuf)>, ImageError> {
        let mut reached = vec![(Likeness::Same, self.folder.to_owned())];
        for (index, part) in parts.iter().enumerate() {
            let mut next = Vec::new();
            for (so_far, folder) in reached {
                if matches!(*part, "." | "..") {
                    next.push((so_far, folder.join(part)));
                    continue;
                }
                for (name, reading) in self.listing(&folder)?.get(&fold(part)).into_iter().flatten()
                {
                    // Between any two legacy code pages, too many different names would match.
                    if reading.code_page == code_page
                        || [reading.code_page, code_page].contains(&UNICODE)
                    {
                        next.push((likeness(part, &reading.text).max(so_far), folder.join(name)));
                    }
                }
            }
            next.sort();
            next.dedup();
            next.retain(|(_, path)| path.is_dir() == (index + 1 < parts.len()));
            // Links can make a folder hold itself under many spellings.
            next.truncate(MOST_PATH_PARTS);
            reached = next;
        }
        Ok(reached)
    }

    fn listing(&mut self, folder: &Path) -> Result<&Listing, ImageError> {
        if !self.listings.contains_key(folder) {
            let listing = match list(folder) {
                Err(error) if folder == self.folder => return Err(ImageError::io(folder)(error)),
                listing => listing.unwrap_or_default(),
            };
            self.listings.insert(folder.to_owned(), listing);
        }
        Ok(&self.listings[folder])
    }
}

/// An archive may have been unpacked with its names left in their code page.
fn list(folder: &Path) -> std::io::Result<Listing> {
    let mut listing = Listing::new();
    for entry in folder.read_dir()? {
        let name = entry?.file_name();
        let readings = match name.to_str() {
            Some(text) => vec![Reading { code_page: UNICODE, text: text.to_owned() }],
            None => readings(name.as_bytes()),
        };
        for reading in readings {
            listing.entry(fold(&reading.text)).or_default().push((name.clone(), reading));
        }
    }
    Ok(listing)
}

/// A name from a sheet, for a message.
pub fn shown(name: &[u8]) -> String {
    String::from_utf8_lossy(name).replace(char::is_control, "?")
}

/// Whether two paths in a sheet meant one file where it was written.
pub fn is_same_name(one: &[u8], other: &[u8]) -> bool {
    let [one, other] = [one, other].map(|name| {
        let path = shown(name).replace('\\', "/");
        fold(path.trim_start_matches("./"))
    });
    one == other
}

/// Windows ignores case and trailing dots and spaces, and macOS how an accent is composed.
pub fn fold(name: &str) -> String {
    let letters = name.trim_end_matches(['.', ' ']).nfd();
    letters.flat_map(char::to_uppercase).flat_map(char::to_lowercase).collect()
}

fn likeness(one: &str, other: &str) -> Likeness {
    if one == other {
        Likeness::Same
    } else if one.nfd().eq(other.nfd()) {
        Likeness::SameButForComposition
    } else if one.to_lowercase() == other.to_lowercase() {
        Likeness::SameButForCase
    } else {
        Likeness::Folded
    }
}

/// What the bytes say in UTF-8 and in each common code page. The files present settle which it is.
pub fn readings(name: &[u8]) -> Vec<Reading> {
    let windows =
        (1250..=1258).filter_map(|page| Encoding::for_label(format!("windows-{page}").as_bytes()));
    let others =
        [SHIFT_JIS, GBK, BIG5, EUC_KR, EUC_JP, WINDOWS_874, KOI8_R, MACINTOSH, X_MAC_CYRILLIC];
    let dos = DECODING_TABLE_CP_MAP.values().map(|table| table.decode_string_checked(name));
    let texts = [UTF_8].into_iter().chain(others).chain(windows).map(|encoding| {
        encoding.decode_without_bom_handling_and_without_replacement(name).map(String::from)
    });
    let texts = texts.chain(dos).take(if name.is_ascii() { 1 } else { usize::MAX });
    (UNICODE..)
        .zip(texts)
        .filter_map(|(code_page, text)| Some(Reading { code_page, text: text? }))
        .collect()
}
