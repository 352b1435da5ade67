//! ISO 9660 (ECMA-119), with Joliet, Rock Ridge and zisofs.

mod descriptor;
mod record;
mod rock_ridge;
mod tree;
mod volume;

pub use descriptor::next_session;
pub use volume::{fingerprint_part, open};
