//! A damaged cache file or a failing cache disk costs hits, never a read.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::fixture::*;
use crate::support::share::Conditions;
use crate::support::tree::{assert_file, read_range};
use crate::support::*;

const FILM_SEED: u64 = 1100;
const GROUP_BYTES: u64 = 256 * KIB;

/// A disc that is cached whole.
struct Cached {
    disc: Disc,
    tree: Tree,
    mounter: Mounter,
    cache: File,
    /// Where the film starts in the cache file.
    film: u64,
}

impl Cached {
    fn new(scratch: &Scratch) -> Self {
        let (tree, path) = (Tree::new(scratch, "disc"), scratch.directory("disk").join("cache"));
        let disc = Disc::new(scratch, tree.sample(1).file("pack", 1, 3 * MIB), Kind::Image);
        let mounter = Mounter::new(scratch).size("16M").with_caches(&[&path]);
        disc.visit(&mounter, Mount::warm);
        let cache = File::options().read(true).write(true).open(&path).unwrap();
        Self { disc, tree, mounter, cache, film: position_in(&path, FILM_SEED).unwrap() }
    }

    fn write(&self, offset: u64, bytes: &[u8]) {
        self.cache.write_all_at(bytes, offset).unwrap();
        self.cache.sync_all().unwrap();
    }

    fn flip(&self, offset: u64, bit: u64) {
        self.write(offset, &[read_range(&self.cache, offset, 1).unwrap()[0] ^ 1 << bit]);
    }

    /// The offsets of the 512-byte blocks for which `wanted` holds.
    fn blocks(&self, wanted: impl Fn(&[u8]) -> bool) -> Vec<u64> {
        let bytes = fs::read(&self.mounter.caches[0]).unwrap();
        (0..)
            .step_by(512)
            .zip(bytes.chunks(512))
            .filter(|(_, block)| wanted(block))
            .map(|(offset, _)| offset)
            .collect()
    }

    fn headers(&self) -> Vec<u64> {
        let magic = read_range(&self.cache, 0, 8).unwrap();
        self.blocks(|block| block.starts_with(&magic))
    }

    fn check(&self) -> Option<i32> {
        self.mounter.command("check").output().unwrap().status.code()
    }

    /// Every byte is right now, and all of it is cached again afterwards.
    #[track_caller]
    fn assert_right_and_healing(&self) {
        self.disc.read_all(&self.mounter, &self.tree);
        // Damaged data can make a disc look like its own twin, which is then known too.
        let fetched = self.disc.read_all(&self.mounter, &self.tree);
        assert_at_most(fetched, 2 * RECOGNITION_BYTES, "bytes fetched after healing");
    }
}

#[test]
fn damaged_data_is_found_by_check_counted_logged_once_and_healed() {
    let scratch = Scratch::new();
    let cached = Cached::new(&scratch);
    assert_eq!(cached.check(), Some(0));
    for group in 1..5 {
        cached.flip(cached.film + group * GROUP_BYTES + 5000, 3);
    }
    assert_eq!(cached.check(), Some(1));

    let fetched = cached.disc.visit(&cached.mounter, |mount| {
        assert_same_tree(&mount.point, &cached.tree.root);
        assert_at_least(mount.figure("errors/cache_damage"), 1, "damage counted");
        let log = mount.log();
        assert_eq!(log.lines().filter(|line| line.contains("damage")).count(), 1, "{log}");
    });
    assert_at_most(fetched, 4 * GROUP_BYTES + RECOGNITION_BYTES, "bytes fetched again");
    cached.assert_right_and_healing();
    assert_eq!(cached.check(), Some(0));
}

#[test]
fn either_header_can_be_lost() {
    let scratch = Scratch::new();
    let cached = Cached::new(&scratch);
    let headers = cached.headers();
    assert_eq!(headers.len(), 2);
    for header in headers {
        cached.write(header, &[0; 512]);
        let fetched = cached.disc.read_all(&cached.mounter, &cached.tree);
        assert_at_most(fetched, RECOGNITION_BYTES, "bytes fetched with one header");
    }
}

#[test]
fn group_written_in_anothers_place_is_not_served() {
    let scratch = Scratch::new();
    let cached = Cached::new(&scratch);
    let group = read_range(&cached.cache, cached.film, GROUP_BYTES).unwrap();
    cached.write(cached.film + 2 * GROUP_BYTES, &group);
    cached.assert_right_and_healing();
}

#[test]
fn cut_tail_is_a_miss() {
    let scratch = Scratch::new();
    let cached = Cached::new(&scratch);
    cached.cache.set_len(cached.film + GROUP_BYTES + 777).unwrap();
    cached.assert_right_and_healing();
}

#[test]
fn torture_by_flipped_bits_and_zeroed_spans_in_every_part() {
    for seed in 0..quick_or_long(4, 150) {
        let scratch = Scratch::new();
        let (cached, mut random) = (Cached::new(&scratch), Random(seed));
        // One header is spared: with neither, the file is rightly refused as someone else's.
        let spared = *random.pick(&cached.headers());
        let mut used = cached.blocks(|block| block != [0; 512]);
        used.retain(|offset| !(spared.saturating_sub(64 * KIB)..spared + 512).contains(offset));
        // Tables lie ahead of the data and are small, so aim at the front as often as at the whole.
        for limit in [16, 64, 256, used.len()].map(|blocks| blocks.min(used.len())) {
            for _ in 0..1 + random.below(3) {
                cached.flip(random.pick(&used[..limit]) + random.below(512), random.below(8));
            }
            if random.below(3) == 0 {
                cached.write(*random.pick(&used[..limit]), &vec![0; 1 << random.below(17)]);
            }
        }
        println!("seed {seed}");
        cached.assert_right_and_healing();
    }
}

fn assert_reads_survive(mishap: fn(&Path)) {
    let scratch = Scratch::new();
    let cached = Cached::new(&scratch);
    cached.disc.visit(&cached.mounter, |mount| {
        assert_file(&mount.join("readme.txt"), 1101, 300);
        mishap(&cached.mounter.caches[0]);
        assert_same_tree(&mount.point, &cached.tree.root);
    });
    assert_at_most(cached.cache.metadata().unwrap().len(), 16 * MIB, "size");
}

#[test]
fn cache_deleted_while_mounted_fails_no_read() {
    assert_reads_survive(|cache| fs::remove_file(cache).unwrap());
}

#[test]
fn cache_cut_while_mounted_fails_no_read() {
    assert_reads_survive(|cache| drop(File::create(cache).unwrap()));
}

/// Reads a cached disc and a new one while the cache's disk misbehaves.
fn assert_reads_survive_a_disk_that_is(trouble: fn(&mut Conditions)) {
    let scratch = Scratch::new();
    let cached = Cached::new(&scratch);
    let disk = Share::new(&scratch, &scratch.path("disk"));
    let mounter = cached.mounter.with_caches(&[&disk.point.join("cache")]).without_size();
    let new_tree = Tree::new(&scratch, "new");
    let new_disc = Disc::new(&scratch, new_tree.sample(2).file("pack", 2, 6 * MIB), Kind::Image);

    for (disc, tree) in [(&cached.disc, &cached.tree), (&new_disc, &new_tree)] {
        let mount = disc.mount(&mounter);
        assert!(mount.join("film.bin").exists());
        disk.set(trouble);
        assert_same_tree(&mount.point, &tree.root);
        if std::ptr::eq(disc, &new_disc) {
            let mut is_hanging = false;
            disk.set(|now| is_hanging = now.hanging);
            wait_until("the trouble is counted", || {
                is_hanging || mount.figure("errors/cache_io") > 0
            });
        }
        disk.set(|now| *now = Conditions::default());
        run(opticache().arg("status").arg(&mount.point));
    }
    cached.assert_right_and_healing();
    new_disc.read_all(&cached.mounter, &new_tree);
}

#[test]
fn full_cache_disk_fails_no_read() {
    assert_reads_survive_a_disk_that_is(|now| now.write_error = Some(libc::ENOSPC));
}

#[test]
fn read_only_cache_disk_fails_no_read() {
    assert_reads_survive_a_disk_that_is(|now| now.write_error = Some(libc::EROFS));
}

#[test]
fn cache_disk_that_fails_one_request_in_ten_fails_no_read() {
    assert_reads_survive_a_disk_that_is(|now| now.failing_one_in = Some(10));
}

#[test]
fn stalled_cache_disk_stops_no_read() {
    assert_reads_survive_a_disk_that_is(|now| now.hanging = true);
}
