//! Making the kernel forget what it has read.

use std::fs::{self, File};
use std::path::Path;
use std::sync::Once;

use crate::Bench;
use crate::support::tree::drop_pages;

/// Drops the whole page cache, or where that is not allowed, the benchmark's own files from it.
/// Call it with no contender mounted: a mount's pages end with the mount.
pub fn drop_all(bench: &Bench) {
    static WARNING: Once = Once::new();
    nix::unistd::sync();
    if let Err(error) = fs::write("/proc/sys/vm/drop_caches", "3") {
        WARNING.call_once(|| {
            println!(
                "The page cache is dropped file by file ({error}), so local listings stay warm.\n"
            );
        });
        for name in ["disc", "cache", "rclone", "server"] {
            drop_tree(&bench.scratch.path(name));
        }
    }
}

fn drop_tree(path: &Path) {
    if let Ok(entries) = fs::read_dir(path) {
        entries.for_each(|entry| drop_tree(&entry.unwrap().path()));
    } else if let Ok(file) = File::open(path) {
        drop_pages(&file);
    }
}

/// Reads a program back in, so that paging in its code is not counted as reading the disc.
pub fn load_program(name: &str) {
    let folders = std::env::var_os("PATH").unwrap_or_default();
    let program =
        std::env::split_paths(&folders).find_map(|folder| File::open(folder.join(name)).ok());
    std::io::copy(&mut program.expect("the program is installed"), &mut std::io::sink()).unwrap();
}
