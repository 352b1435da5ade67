//! The numbers in drives' answers and containers' headers, which come in any width.

/// The big-endian number in up to eight bytes.
pub fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}
