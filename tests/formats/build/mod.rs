//! Small writers of disc structures, for what no mastering tool will make. They share no code with
//! the readers, and the virtual machine's kernel reads their discs too.

pub mod ccd;
pub mod cd;
pub mod chd;
pub mod iso9660;
pub mod mds;
pub mod nrg;
pub mod raw;
pub mod sound;
pub mod udf;

/// Writes `value` at `at`, growing `bytes` with zeros if need be.
pub fn put(bytes: &mut Vec<u8>, at: usize, value: impl AsRef<[u8]>) {
    let value = value.as_ref();
    bytes.resize(bytes.len().max(at + value.len()), 0);
    bytes[at..at + value.len()].copy_from_slice(value);
}

/// Appends `value`, padded to whole blocks, and returns the number of its first block.
pub fn append(bytes: &mut Vec<u8>, block_bytes: usize, value: &[u8]) -> u32 {
    let block = bytes.len() / block_bytes;
    bytes.extend_from_slice(value);
    bytes.extend_from_slice(&vec![0; bytes.len().next_multiple_of(block_bytes) - bytes.len()]);
    block as u32
}

/// The offset at which `mark` first occurs.
#[track_caller]
pub fn find(bytes: &[u8], mark: impl AsRef<[u8]>) -> usize {
    let mark = mark.as_ref();
    bytes.windows(mark.len()).position(|window| window == mark).expect("the mark is on the disc")
}
