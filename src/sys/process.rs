//! Process-wide settings for a daemon.

use nix::sys::resource::{Resource, getrlimit, setrlimit};

/// Call before the first thread starts. Large reads get up to `buffer_bytes` of huge pages.
pub fn prepare(buffer_bytes: usize) {
    // Each file that is open through a mount may be open on the source too.
    if let Ok((_, hard_limit)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard_limit, hard_limit);
    }
    tune_allocator();
    super::storage::start_pooling(buffer_bytes);
}

/// Buffers of about a megabyte pass between threads all the time. By default glibc would map and
/// fault in each afresh, or keep the freed ones in an arena per thread.
#[cfg(target_env = "gnu")]
fn tune_allocator() {
    let settings = [
        (libc::M_ARENA_MAX, 1),
        (libc::M_MMAP_THRESHOLD, 4 << 20),
        (libc::M_TRIM_THRESHOLD, 16 << 20),
    ];
    for (parameter, value) in settings {
        // SAFETY: mallopt takes two integers, and ignores values that it does not accept.
        unsafe { libc::mallopt(parameter, value) };
    }
}

#[cfg(not(target_env = "gnu"))]
fn tune_allocator() {}
