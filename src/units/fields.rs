//! Fields of on-disc structures. What lies outside the bytes at hand reads as zero or as empty, so
//! that a short structure fails its checks instead of panicking.

pub trait Fields {
    /// Up to `length` bytes at `at`.
    fn part(&self, at: usize, length: usize) -> &[u8];

    fn rest(&self, at: usize) -> &[u8] {
        self.part(at, usize::MAX)
    }

    fn array<const LENGTH: usize>(&self, at: usize) -> [u8; LENGTH] {
        self.part(at, LENGTH).try_into().unwrap_or([0; LENGTH])
    }

    fn has(&self, at: usize, expected: &[u8]) -> bool {
        self.part(at, expected.len()) == expected
    }

    fn byte(&self, at: usize) -> u8 {
        u8::from_le_bytes(self.array(at))
    }

    fn le16(&self, at: usize) -> u16 {
        u16::from_le_bytes(self.array(at))
    }

    fn le32(&self, at: usize) -> u32 {
        u32::from_le_bytes(self.array(at))
    }

    fn le64(&self, at: usize) -> u64 {
        u64::from_le_bytes(self.array(at))
    }

    fn be32(&self, at: usize) -> u32 {
        u32::from_be_bytes(self.array(at))
    }

    fn be64(&self, at: usize) -> u64 {
        u64::from_be_bytes(self.array(at))
    }
}

impl Fields for [u8] {
    fn part(&self, at: usize, length: usize) -> &[u8] {
        let rest = self.get(at..).unwrap_or_default();
        rest.get(..length).unwrap_or(rest)
    }
}

/// For a field of any width up to eight bytes.
pub fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}
