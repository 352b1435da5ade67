//! How much a disc may ask for. Each limit lies well above what real discs bring, and
//! `docs/discs.md` states them.

/// Directories between the root and a file.
pub const DEPTH: usize = 1000;
/// Leaves room for a distinguishing suffix within the 1,024 bytes that FUSE carries.
pub const NAME_BYTES: usize = 1000;
/// The kernel keeps a link's target in one page.
pub const LINK_BYTES: usize = 4095;
pub const DIRECTORY_BYTES: u64 = 64 << 20;
pub const DIRECTORY_ENTRIES: usize = 1_000_000;
/// For one file, once adjacent extents are joined.
pub const EXTENTS: usize = 65_536;
/// Rock Ridge continuation areas of one entry.
pub const CONTINUATION_AREAS: usize = 32;
/// Links followed in one chain of UDF descriptors.
pub const CHAIN_LINKS: usize = 4096;
/// No zisofs block expands to more than 128 KiB, whatever it holds.
pub const ZISOFS_BLOCK_SHIFT: u8 = 17;
/// UDF's virtual allocation table, at four bytes for each file and directory.
pub const TABLE_BYTES: u64 = 64 << 20;
/// How much of a root directory goes into a fingerprint.
pub const FINGERPRINTED_BYTES: u64 = 32 << 10;
/// Sessions followed in an image.
pub const SESSIONS: usize = 1000;
/// What the entries of one directory may refer to, together.
pub const LISTING_BYTES: u64 = 256 << 20;
