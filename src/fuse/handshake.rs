//! What is asked of the kernel when a mount begins.

use fuser::{InitFlags, KernelConfig};

use crate::volume::{Files, Switch};

/// Read-ahead shares this many places, and misses hold theirs for a long time.
const BACKGROUND_REQUESTS: u16 = 1024;
const LARGEST_REQUEST_BYTES: u32 = 1 << 20;

pub(super) fn negotiate(switch: &Switch, config: &mut KernelConfig) {
    let own = match switch.files() {
        Files::ReadOnly(catalog) if !catalog.has_xattrs => InitFlags::FUSE_CACHE_SYMLINKS,
        Files::ReadOnly(_) => InitFlags::FUSE_CACHE_SYMLINKS | InitFlags::FUSE_POSIX_ACL,
        Files::Writable(_) | Files::Away => {
            InitFlags::FUSE_POSIX_ACL
                | InitFlags::FUSE_DONT_MASK
                | InitFlags::FUSE_HANDLE_KILLPRIV_V2
                | InitFlags::FUSE_AUTO_INVAL_DATA
                | InitFlags::FUSE_POSIX_LOCKS
        }
    };
    let remembering = match switch.is_coherent {
        true => InitFlags::FUSE_DIRECT_IO_ALLOW_MMAP,
        false => InitFlags::FUSE_DO_READDIRPLUS,
    };
    let common = remembering | InitFlags::FUSE_PARALLEL_DIROPS | InitFlags::FUSE_EXPORT_SUPPORT;
    // Each is asked for by itself, since one that the kernel lacks would fail them all.
    for capability in own | common {
        let _ = config.add_capabilities(capability);
    }
    let _ = config.set_max_background(BACKGROUND_REQUESTS);
    let _ = config.set_congestion_threshold(BACKGROUND_REQUESTS);
    let _ = config.set_max_write(LARGEST_REQUEST_BYTES);
}
