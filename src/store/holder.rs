//! The name that a cache file's writer leaves in it, for the errors of those who find it locked.

use super::cache_file::CacheFile;
use super::disk::{Access, Disk};
use super::format::header::{Identity, identify};
use super::format::layout::{HOLDER_BYTES, HOLDER_OFFSET};
use super::options::Address;

/// A holder's name as errors and notices give it.
pub fn shown_holder(name: &str) -> String {
    name.replace(char::is_control, "")
}

pub fn holder(disk: &dyn Disk) -> String {
    let is_ours = matches!(identify(disk), Ok(Identity::Ours { .. }));
    let bytes = disk.read(HOLDER_OFFSET, HOLDER_BYTES, Access::Buffered).unwrap_or_default();
    let name = shown_holder(&String::from_utf8_lossy(&bytes));
    if is_ours && !name.is_empty() { name } else { "another process".into() }
}

/// After a failure the next opener is refused, with a vaguer message.
pub fn name_holder(file: &CacheFile, (name, address): (&str, Address)) {
    let mut bytes = name.as_bytes().to_vec();
    bytes.resize(HOLDER_BYTES, 0);
    bytes.extend(address.0);
    let _ = file.write_with(|disk| disk.write(HOLDER_OFFSET, &bytes));
}
