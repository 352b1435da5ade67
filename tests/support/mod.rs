//! What the tests, the benchmark and the demo share: simulated slow media, discs with seeded
//! contents, and guards that run the real binary and always clean up after it.
//!
//! Include it with `#[path = "../support/mod.rs"] pub mod support;`. Helpers panic when they
//! cannot do their job, so a test that cannot mount fails.

pub mod campaign;
pub mod cd;
pub mod command;
pub mod contents;
pub mod drive;
pub mod etcd;
pub mod head;
pub mod kernel;
pub mod mount;
pub mod relay;
pub mod releases;
pub mod s3;
mod s3_seaweedfs;
pub mod scratch;
pub mod share;
pub mod site;
pub mod sshfs;
pub mod tree;
mod wire;

pub use campaign::quick_or_long;
pub use command::{NOBODY, acting_as_nobody, as_nobody, opticache, run, shell, wait_until};
pub use contents::{Random, assert_bytes, contents, contents_at};
pub use drive::Drive;
pub use etcd::{Etcd, Gate};
pub use head::{Loading, Model, Pace};
pub use kernel::{KernelMount, LoopDevice};
pub use mount::{Mount, Mounter};
pub use relay::{Condition, Relay};
pub use s3::S3;
pub use scratch::Scratch;
pub use share::Share;
pub use tree::{Tree, assert_same_tree};

pub const KIB: u64 = 1 << 10;
pub const MIB: u64 = 1 << 20;
pub const GIB: u64 = 1 << 30;
pub const SECTOR: u64 = 2048;
