//! Giving an input a shape that survives mutation.

use std::sync::LazyLock;

use memchr::memmem::Finder;

const SEPARATOR: &[u8] = b"|~|";
/// Keeps one run short.
const MOST_PARTS: usize = 64;
const BLOCK_BYTES: usize = 512;

/// What lies between the separators. Unlike a length, one stays right when bytes are inserted.
pub fn parts(input: &[u8]) -> Vec<&[u8]> {
    static FINDER: LazyLock<Finder> = LazyLock::new(|| Finder::new(SEPARATOR));
    let ends = FINDER.find_iter(input).chain([input.len()]).take(MOST_PARTS);
    let mut start = 0;
    ends.map(|end| &input[std::mem::replace(&mut start, end + SEPARATOR.len())..end]).collect()
}

/// The rest of each of the `parts` that starts with `letter`.
pub fn marked<'a>(parts: &[&'a [u8]], letter: u8) -> Vec<&'a [u8]> {
    parts.iter().filter_map(|part| part.strip_prefix(&[letter])).collect()
}

/// Mutates one block that is in use, in place, and returns it. Left to itself the fuzzer would
/// spend its time on empty sectors, and on shifting every structure from its address.
pub fn mutate_block(image: &mut [u8], seed: u32) -> &mut [u8] {
    let is_used = |block: &&mut [u8]| **block != [0; BLOCK_BYTES];
    let mut used: Vec<_> = image.chunks_exact_mut(BLOCK_BYTES).filter(is_used).collect();
    if used.is_empty() {
        return &mut [];
    }
    let block = used.swap_remove(seed as usize % used.len());
    let length = block.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    libfuzzer_sys::fuzzer_mutate(block, length, BLOCK_BYTES);
    block
}
