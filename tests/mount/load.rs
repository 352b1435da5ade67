//! 64 readers on a wrapping cache, with disc swaps, `warm` and `status` beside them.

use std::fs::File;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crate::fixture::*;
use crate::support::tree::{drop_pages, read_range};
use crate::support::*;

const READERS: u64 = 64;
const FILES: u64 = 24;
const FILE_BYTES: u64 = MIB;
const RAM_BYTES: u64 = 8 * MIB;

/// Reads parts of one file. While discs change any step may fail, but all that one descriptor
/// gives must come from one disc. Returns the bytes checked.
fn read_a_file(root: &Path, random: &mut Random) -> u64 {
    let number = random.below(FILES);
    let Ok(file) = File::open(root.join(number.to_string())) else { return 0 };
    let (mut possible_seeds, mut checked) = (vec![100 + number, 200 + number], 0);
    for _ in 0..4 {
        let (offset, length) = (random.below(FILE_BYTES - 256 * KIB), 16 + random.below(255 * KIB));
        match read_range(&file, offset, length) {
            Ok(bytes) => {
                possible_seeds.retain(|&seed| bytes == contents_at(seed, offset, length));
                assert!(!possible_seeds.is_empty(), "wrong bytes in file {number} at {offset}");
                checked += length;
            }
            Err(error) => assert!(error.raw_os_error().is_some(), "short read in file {number}"),
        }
    }
    drop_pages(&file);
    checked
}

#[test]
fn torture_by_64_readers_with_swaps_warm_and_status() {
    let scratch = Scratch::new();
    let discs = [(100, "FIRST"), (200, "OTHER")].map(|(first_seed, label)| {
        let tree = Tree::new(&scratch, label);
        for number in 0..FILES {
            tree.file(number.to_string(), first_seed + number, FILE_BYTES);
        }
        (tree.iso(label), label, tree)
    });
    let device = LoopDevice::new(&discs[0].0);
    let mounter = Mounter::new(&scratch).size("32M").flags(&["--ram", "8M", "--admit", "always"]);
    let mount = mounter.mount(&device.path);
    let wait_for =
        |label| wait_until("the disc is seen", || mount.status()["disc"]["label"] == label);

    let end = Instant::now() + Duration::from_secs(quick_or_long(5, 60));
    let (checked, root) = (&AtomicU64::new(0), &mount.point);
    let (mut swaps, mut peak_memory) = (0, 0);
    thread::scope(|scope| {
        for reader in 0..READERS {
            scope.spawn(move || {
                let mut random = Random(reader);
                while Instant::now() < end {
                    checked.fetch_add(read_a_file(root, &mut random), Ordering::Relaxed);
                }
            });
        }
        scope.spawn(|| {
            while Instant::now() < end {
                // It fails when the disc leaves; it must not hang or crash.
                let status = opticache().arg("warm").arg(root).output().unwrap().status;
                assert!(matches!(status.code(), Some(0 | 1)), "warm ended with {status}");
            }
        });
        while Instant::now() < end {
            thread::sleep(Duration::from_millis(Random(swaps as u64).below(1500)));
            peak_memory = peak_memory.max(mount.memory_bytes("RssAnon"));
            swaps += 1;
            device.swap(&discs[swaps % 2].0);
            wait_for(discs[swaps % 2].1);
        }
    });
    let checked = checked.load(Ordering::Relaxed);
    println!(
        "{} MiB checked over {swaps} swaps; peak memory {} MiB",
        checked / MIB,
        peak_memory / MIB
    );
    assert_at_least(checked, MIB, "bytes checked");
    assert_at_most(peak_memory, RAM_BYTES + 40 * MIB, "memory");
    mount.unmount();

    for (image, _, tree) in &discs {
        device.swap(image);
        let mount = mounter.mount(&device.path);
        assert_same_tree(&mount.point, &tree.root);
        mount.unmount();
    }
}
