//! Which names an object can have. They need no escaping in a URL, in XML or on any filesystem.

use super::Fault;

/// S3's limit for a key.
const LIMIT_BYTES: usize = 1024;

pub fn is_valid(name: &str) -> bool {
    name.len() <= LIMIT_BYTES && name.split('/').all(is_valid_part)
}

fn is_valid_part(part: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'.' || byte == b'-';
    !part.is_empty() && !part.starts_with('.') && part.bytes().all(is_allowed)
}

pub fn check(name: &str) -> Result<(), Fault> {
    if is_valid(name) { Ok(()) } else { Err(Fault::Failed("no object can have that name".into())) }
}

/// Fails unless a name can start with `prefix`.
pub fn check_prefix(prefix: &str) -> Result<(), Fault> {
    check(&format!("{prefix}0"))
}
