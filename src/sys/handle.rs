//! Telling a file from an earlier one that had its inode number.

use std::fs::File;
use std::os::fd::AsRawFd;

const HANDLE_BYTES: usize = 128;

/// Calls `take` with the handle by which an NFS server would know the file. It holds the inode's
/// generation. `None` where the filesystem, or a container's rules, give out no handles.
pub fn with_handle<T>(file: &File, take: impl FnOnce(&[u8]) -> T) -> Option<T> {
    #[repr(C)]
    struct Handle {
        length: u32,
        kind: i32,
        bytes: [u8; HANDLE_BYTES],
    }
    let mut handle = Handle { length: HANDLE_BYTES as u32, kind: 0, bytes: [0; HANDLE_BYTES] };
    let mut mount_id: libc::c_int = 0;
    // SAFETY: `Handle` is a `file_handle` followed by the room that its length announces, the path
    // ends in NUL, and the kernel writes one integer to `mount_id`.
    let result = unsafe {
        libc::syscall(
            libc::SYS_name_to_handle_at,
            file.as_raw_fd(),
            c"".as_ptr(),
            &raw mut handle,
            &raw mut mount_id,
            libc::AT_EMPTY_PATH,
        )
    };
    handle.bytes.get(..handle.length as usize).filter(|_| result == 0).map(take)
}
