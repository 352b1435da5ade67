//! Random operations on a cache that is too small for its files, against the plain bytes.

use crate::fake::{File, cache, pattern};
use opticache::cache::{Admit, CacheOptions, Region, Wait};
use opticache::units::{NameKey, Sector, Span};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const FILES: usize = 3;
const FILE_BYTES: usize = 1_500_000;

#[derive(Clone, Debug)]
enum Operation {
    Read { offset: usize, length: usize },
    Play { offset: usize, step: usize },
    Write { offset: usize, length: usize, seed: u64 },
    Truncate { size: usize },
    Rekey,
    Warm,
    Flush,
}

fn operation() -> impl Strategy<Value = Operation> {
    let length = || prop_oneof![1..5000_usize, 1..400_000_usize];
    prop_oneof![
        6 => (0..FILE_BYTES, length()).prop_map(|(offset, length)| Operation::Read { offset, length }),
        2 => (0..FILE_BYTES, 30_000..200_000_usize).prop_map(|(offset, step)| Operation::Play { offset, step }),
        4 => (0..FILE_BYTES, length(), any::<u64>()).prop_map(|(offset, length, seed)| Operation::Write { offset, length, seed }),
        1 => (0..FILE_BYTES).prop_map(|size| Operation::Truncate { size }),
        1 => Just(Operation::Rekey),
        1 => Just(Operation::Warm),
        1 => Just(Operation::Flush),
    ]
}

fn check(file: &File, offset: usize, length: usize) {
    let length = length.min((file.size() as usize).saturating_sub(offset));
    let data = file
        .read_with(offset as u64, length, Wait::Never)
        .or_else(|_| file.read(offset as u64, length))
        .unwrap();
    assert!(
        length == 0 || data == file.medium.bytes.lock()[offset..offset + length],
        "wrong bytes at {offset}, {length} long"
    );
}

fn apply(file: &mut File, operation: &Operation) {
    match *operation {
        Operation::Read { offset, length } => check(file, offset, length),
        Operation::Play { offset, step } => {
            (offset..FILE_BYTES).step_by(step).take(6).for_each(|offset| check(file, offset, step))
        }
        Operation::Write { offset, length, seed } => file.write(offset, &pattern(seed, length)),
        Operation::Truncate { size } => {
            let first = Sector::containing(file.size().min(size as u64));
            file.medium.bytes.lock().resize(size, 0);
            file.cache.withdraw(file.key, Span::new(first, Span::ALL.end));
        }
        Operation::Rekey => {
            let old = std::mem::replace(&mut file.key, NameKey::volatile());
            file.cache.rekey(old, file.key);
        }
        Operation::Warm => {
            // Warming waits for foreground reads to end, unless all that it wants is at hand.
            let region = Region::whole(file.size().min(4096));
            check(file, 0, 4096);
            if !file.cache.cached(file.key, region.span).is_empty() {
                file.cache.warm(&file.object(), region, region.span, true).unwrap();
            }
        }
        Operation::Flush => file.cache.flush().unwrap(),
    }
}

fn config() -> ProptestConfig {
    let cases = crate::campaign::quick_or_long(40, 1000);
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(127),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn torture_every_read_gives_the_bytes_of_the_medium(
        admit in prop::sample::select(vec![Admit::Auto, Admit::Always, Admit::Rate, Admit::Seek, Admit::SeekRate]),
        ram_bytes in prop::sample::select(vec![0_u64, 1 << 18, 1 << 24]),
        operations in prop::collection::vec((0..FILES, operation()), 1..120),
    ) {
        let cache = cache(4 << 20, CacheOptions { admit, ram_bytes, ..CacheOptions::default() });
        // Two files start out equal, so that they share content.
        let mut files: Vec<File> = (0..FILES).map(|index| File::new(&cache, pattern(index as u64 / 2, FILE_BYTES))).collect();
        for (index, operation) in &operations {
            apply(&mut files[*index], operation);
            prop_assert!(cache.stats().ram_used_bytes <= ram_bytes);
        }
        files.iter().for_each(|file| check(file, 0, 2 * FILE_BYTES));
    }
}
