//! Cache files that released programs wrote. A pinned disc may be its owner's last copy, so these
//! files are never made again.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use flate2::read::GzDecoder;

pub struct PackedCache(&'static [u8]);

/// The same files, pinned from an ISO image, a writable directory and a mounted EROFS.
pub const FIRST_RELEASE: PackedCache =
    PackedCache(include_bytes!("../mount/fixtures/version-1.gz"));

impl PackedCache {
    pub fn unpack(&self, path: &Path) {
        io::copy(&mut GzDecoder::new(self.0), &mut File::create(path).unwrap()).unwrap();
    }
}

pub fn first_release_files() -> &'static BTreeMap<PathBuf, Vec<u8>> {
    static FILES: LazyLock<BTreeMap<PathBuf, Vec<u8>>> = LazyLock::new(|| {
        let numbers: String = (1..=60_000).map(|number| format!("{number}\n")).collect();
        let files = [("numbers", &*numbers), ("folder/deep/note", "kept for good\n")];
        files.map(|(path, text)| (path.into(), text.into())).into()
    });
    &FILES
}
