//! Seeded randomness, and file contents that can be checked at any offset without a copy.

use std::sync::LazyLock;

use super::SECTOR;

/// SplitMix64: the same seed gives the same test on every machine and with every release.
#[derive(Clone, Debug)]
pub struct Random(pub u64);

impl Random {
    pub fn number(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }

    pub fn below(&mut self, limit: u64) -> u64 {
        self.number() % limit
    }

    pub fn pick<'a, T>(&mut self, items: &'a [T]) -> &'a T {
        &items[self.below(items.len() as u64) as usize]
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last as u64 + 1) as usize);
        }
    }
}

const NOISE_BYTES: u64 = 1 << 20;

static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut random = Random(0);
    (0..(NOISE_BYTES + SECTOR) / 8).flat_map(|_| random.number().to_le_bytes()).collect()
});

/// The first `length` bytes of the endless file named by `seed`.
pub fn contents(seed: u64, length: u64) -> Vec<u8> {
    contents_at(seed, 0, length)
}

/// Each sector is a tag of its own, then a slice of shared noise: no two are equal, and copying
/// stays fast in an unoptimised build.
pub fn contents_at(seed: u64, offset: u64, length: u64) -> Vec<u8> {
    let file_tag = Random(seed).number();
    let skipped = offset % SECTOR;
    let mut bytes = Vec::with_capacity((skipped + length + SECTOR) as usize);
    for sector in offset / SECTOR..(offset + length).div_ceil(SECTOR) {
        let tag = Random(file_tag ^ sector).number();
        bytes.extend_from_slice(&tag.to_le_bytes());
        bytes.extend_from_slice(&NOISE[(tag % NOISE_BYTES) as usize..][..SECTOR as usize - 8]);
    }
    bytes.truncate((skipped + length) as usize);
    bytes.drain(..(skipped as usize).min(bytes.len()));
    bytes
}

/// Like `assert_eq!`, but names the first difference instead of printing megabytes.
#[track_caller]
pub fn assert_bytes(actual: &[u8], expected: &[u8], what: impl std::fmt::Debug) {
    if actual != expected {
        let same = actual.iter().zip(expected).take_while(|(left, right)| left == right).count();
        let (got, wanted) = (actual.len(), expected.len());
        panic!("{what:?}: wrong from byte {same} on; got {got} bytes, expected {wanted}");
    }
}
