//! `make conformance DISCS=FOLDER`: mounts each image in the folder with the real binary, and
//! compares it with what Linux's own driver shows.
//!
//! Beside `NAME` or `NAME.xz` lies `NAME.list`, sorted by path, with tabs between the fields:
//! `dir PATH`, `special PATH`, `link PATH TARGET`, or `file PATH SIZE CRC-32 MTIME`, where the
//! CRC-32 is eight hex digits or `unreadable`.

pub mod support;

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use support::tree::{names, read_range};
use support::{Mounter, SECTOR, Scratch, run};

fn main() -> ExitCode {
    let folder = PathBuf::from(std::env::args_os().nth(1).expect("a folder of images"));
    let (mut passed, mut failed) = (0, 0);
    for name in names(&folder) {
        let listing = folder.join(&name);
        if listing.extension() == Some(OsStr::new("list")) {
            let outcome = std::panic::catch_unwind(|| check(&listing));
            println!("{} ... {}", name.display(), outcome.as_ref().unwrap_or(&"FAILED"));
            *if outcome.is_ok() { &mut passed } else { &mut failed } += 1;
        }
    }
    println!("{passed} passed, {failed} failed");
    if passed > 0 && failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn check(listing: &Path) -> &'static str {
    let scratch = Scratch::new();
    let mut image = listing.with_extension("");
    if !image.exists() {
        let packed = listing.with_extension("xz");
        image = scratch.root().join(image.file_name().unwrap());
        run(Command::new("xz").arg("-dc").arg(packed).stdout(File::create(&image).unwrap()));
    }
    let mount = Mounter::new(&scratch).mount(&image);
    let mut actual = Vec::new();
    describe_directory(&mount.point, b"", &mut actual);
    mount.unmount();

    let listing = fs::read(listing).unwrap();
    let lines = listing.split(|&byte| byte == b'\n').filter(|line| !line.is_empty());
    let expected: Vec<Line> =
        lines.map(|line| line.split(|&byte| byte == b'\t').map(text).collect()).collect();
    let only_in = |these: &[Line], those: &[Line]| -> Vec<String> {
        these.iter().filter(|line| !those.contains(line)).map(|line| line.join(" ")).collect()
    };
    let (missing, extra) = (only_in(&expected, &actual), only_in(&actual, &expected));
    if missing.is_empty() && extra.is_empty() && actual.len() == expected.len() {
        return "ok";
    }
    let same_but_for_names = without_names(&actual) == without_names(&expected);
    assert!(
        same_but_for_names && has_joliet(&image) && expected.iter().all(has_plain_name),
        "missing: {missing:#?}\nunexpected: {extra:#?}"
    );
    "ok, with Joliet's names"
}

/// The fields of one entry.
type Line = Vec<String>;

fn text(bytes: &[u8]) -> String {
    bytes.escape_ascii().to_string()
}

fn describe_directory(directory: &Path, prefix: &[u8], lines: &mut Vec<Line>) {
    for name in names(directory) {
        let (path, shown) = (directory.join(&name), [prefix, b"/", name.as_bytes()].concat());
        let metadata = fs::symlink_metadata(&path).unwrap();
        let (kind, details) = if metadata.is_dir() {
            describe_directory(&path, &shown, lines);
            ("dir", vec![])
        } else if metadata.is_symlink() {
            ("link", vec![text(fs::read_link(&path).unwrap().as_os_str().as_bytes())])
        } else if metadata.is_file() {
            let checksum = checksum(&path).map_or("unreadable".into(), |crc| format!("{crc:08x}"));
            ("file", vec![metadata.len().to_string(), checksum, metadata.mtime().to_string()])
        } else {
            ("special", vec![])
        };
        lines.push([vec![kind.into(), text(&shown)], details].concat());
    }
}

fn checksum(path: &Path) -> std::io::Result<u32> {
    let (mut file, mut hasher, mut buffer) =
        (File::open(path)?, crc32fast::Hasher::new(), vec![0; 1 << 17]);
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(hasher.finalize()),
            length => hasher.update(&buffer[..length]),
        }
    }
}

/// Each path is replaced by its depth.
fn without_names(lines: &[Line]) -> Vec<Line> {
    let mut lines = lines.to_vec();
    lines.iter_mut().for_each(|line| line[1] = line[1].matches('/').count().to_string());
    lines.sort();
    lines
}

/// Linux shows bare ISO 9660 names in lower case. It prefers them to Joliet's on a disc whose Rock
/// Ridge entries have no names; opticache does not.
fn has_plain_name(line: &Line) -> bool {
    !line[1].contains(|letter: char| letter.is_ascii_uppercase())
}

fn has_joliet(image: &Path) -> bool {
    let image = File::open(image).unwrap();
    let mut descriptors =
        (17..32).filter_map(|sector| read_range(&image, sector * SECTOR, SECTOR).ok());
    descriptors.any(|sector| sector.starts_with(b"\x02CD001") && sector[88..].starts_with(b"%/"))
}
