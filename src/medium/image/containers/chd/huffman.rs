//! Checks of a CHD's two kinds of Huffman table. The `chd` crate trusts them, and panics on one
//! that has more codes than fit.

/// The table before a compressed map: the lengths of 16 codes, with runs.
pub fn is_sound_map_table(stored: &[u8]) -> bool {
    let mut bits = Bits { stored, position: 0 };
    let mut lengths = Vec::new();
    while lengths.len() < 16 {
        let (length, times) = match bits.take(4) {
            1 => match bits.take(4) {
                1 => (1, 1),
                length => (length, bits.take(4) + 3),
            },
            length => (length, 1),
        };
        lengths.extend(std::iter::repeat_n(length, times));
    }
    lengths.len() == 16 && fit(&lengths, 8)
}

/// The table before a hunk of the codec `huff`: the lengths of 256 codes, themselves in a small code.
pub fn is_sound_hunk_table(stored: &[u8]) -> bool {
    const SMALL_BITS: usize = 6;
    let mut bits = Bits { stored, position: 0 };
    let mut small = [0; 24];
    small[0] = bits.take(3);
    for length in &mut small[bits.take(3) + 1..] {
        match bits.take(3) {
            7 => break,
            given => *length = given,
        }
    }
    if !fit(&small, SMALL_BITS) {
        return false;
    }
    // What the next bits mean, and how many they are. The longest codes come first.
    let mut meanings = Vec::new();
    for length in (1..=SMALL_BITS).rev() {
        for symbol in (0..small.len()).filter(|&symbol| small[symbol] == length) {
            meanings.extend(std::iter::repeat_n((symbol, length), 1 << (SMALL_BITS - length)));
        }
    }
    let mut lengths = Vec::new();
    while lengths.len() < 256 {
        let Some(&(symbol, length)) = meanings.get(bits.peek(SMALL_BITS)) else { return false };
        bits.position += length;
        let (length, times) = match symbol {
            0 => {
                let times = bits.take(3) + 2;
                let more = if times == 9 { bits.take(8) } else { 0 };
                (lengths.last().copied().unwrap_or(0), times + more)
            }
            _ => (symbol - 1, 1),
        };
        lengths.extend(std::iter::repeat_n(length, times));
    }
    fit(&lengths[..256], 16)
}

/// Whether codes of these lengths can be told apart (Kraft's inequality). 0 means no code.
fn fit(lengths: &[usize], longest: usize) -> bool {
    let shares =
        lengths.iter().filter(|&&length| length > 0).map(|&length| longest.checked_sub(length));
    shares
        .map(|spare| Some(1 << spare?))
        .sum::<Option<u32>>()
        .is_some_and(|sum| sum <= 1 << longest)
}

/// The highest bit of each byte first, and zeros past the end.
struct Bits<'a> {
    stored: &'a [u8],
    position: usize,
}

impl Bits<'_> {
    fn peek(&self, count: usize) -> usize {
        let bit = |at: usize| self.stored.get(at / 8).map_or(0, |byte| byte >> (7 - at % 8) & 1);
        (self.position..self.position + count)
            .fold(0, |value, at| value << 1 | usize::from(bit(at)))
    }

    fn take(&mut self, count: usize) -> usize {
        let value = self.peek(count);
        self.position += count;
        value
    }
}
