//! Finding the file that a cue sheet names. Most sheets were written on Windows, so the name may
//! be in another letter case, in a legacy code page, or behind the path that it had there.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use encoding_rs::{BIG5, EUC_KR, Encoding, GBK, MACINTOSH, SHIFT_JIS, UTF_8};
use oem_cp::code_table::DECODING_TABLE_CP_MAP;

use super::ImageError;

pub fn find(cue_sheet: &Path, name: &[u8]) -> Result<PathBuf, ImageError> {
    let folder = cue_sheet
        .parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."));
    let readings: Vec<String> = readings(name).map(|reading| reading.replace('\\', "/")).collect();
    let mut exact = std::iter::once(OsStr::from_bytes(name))
        .chain(readings.first().map(OsStr::new))
        .map(|name| folder.join(name));
    if let Some(path) = exact.find(|path| path.exists()) {
        return Ok(path);
    }

    let wanted: Vec<&str> =
        readings.iter().filter_map(|reading| reading.rsplit('/').next()).collect();
    let folded: Vec<String> = wanted.iter().map(|name| name.to_lowercase()).collect();
    let mut found = Vec::new();
    for entry in folder.read_dir().map_err(ImageError::io(folder))? {
        let present = entry.map_err(ImageError::io(folder))?.file_name();
        if present.as_bytes().eq_ignore_ascii_case(name)
            || folded.contains(&present.to_string_lossy().to_lowercase())
        {
            found.push(present);
        }
    }
    if found.iter().any(|present| wanted.iter().any(|name| present == name)) {
        found.retain(|present| wanted.iter().any(|name| present == name));
    }
    let (path, name) =
        (cue_sheet.to_owned(), String::from_utf8_lossy(name).replace(char::is_control, "?"));
    match &found[..] {
        [only] => Ok(folder.join(only)),
        [] => Err(ImageError::MissingFile { path, name }),
        _ => Err(ImageError::AmbiguousFile { path, name }),
    }
}

/// What the bytes say in UTF-8 and in each common code page. The files present settle which it is.
fn readings(name: &[u8]) -> impl Iterator<Item = String> {
    let windows =
        (1250..=1258).filter_map(|page| Encoding::for_label(format!("windows-{page}").as_bytes()));
    let encodings = [UTF_8, SHIFT_JIS, GBK, BIG5, EUC_KR, MACINTOSH].into_iter().chain(windows);
    let dos = DECODING_TABLE_CP_MAP.values().filter_map(|table| table.decode_string_checked(name));
    encodings
        .filter_map(|encoding| {
            encoding.decode_without_bom_handling_and_without_replacement(name).map(String::from)
        })
        .chain(dos)
}
