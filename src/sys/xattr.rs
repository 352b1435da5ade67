//! Extended attributes of a file that is known by a descriptor of any kind.

use std::ffi::{CString, OsStr};
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;

use nix::errno::Errno;

use super::beneath::path_of;

pub const ACL_NAME: &[u8] = b"system.posix_acl_access";
/// The kernel's limit for a value, and for the list of names.
const LIMIT_BYTES: usize = 1 << 16;

fn c_string(text: impl AsRef<OsStr>) -> io::Result<CString> {
    CString::new(text.as_ref().as_bytes()).map_err(|_| Errno::EINVAL.into())
}

/// Most answers are short, so a small buffer is tried first.
fn read_answer(call: impl Fn(&mut [u8]) -> isize) -> io::Result<Vec<u8>> {
    let mut buffer = vec![0; 256];
    let length = Errno::result(call(&mut buffer)).or_else(|errno| match errno {
        Errno::ERANGE => {
            buffer.resize(LIMIT_BYTES, 0);
            Errno::result(call(&mut buffer))
        }
        _ => Err(errno),
    })?;
    Ok(buffer[..length as usize].to_vec())
}

pub fn get(file: &File, name: &OsStr) -> io::Result<Vec<u8>> {
    let (path, name) = (c_string(path_of(file))?, c_string(name)?);
    // SAFETY: both strings end in NUL, and the kernel writes no more than the buffer's length.
    read_answer(|buffer| unsafe {
        libc::getxattr(path.as_ptr(), name.as_ptr(), buffer.as_mut_ptr().cast(), buffer.len())
    })
}

/// Each name is followed by a NUL.
pub fn list(file: &File) -> io::Result<Vec<u8>> {
    let path = c_string(path_of(file))?;
    // SAFETY: the path ends in NUL, and the kernel writes no more than the buffer's length.
    read_answer(|buffer| unsafe {
        libc::listxattr(path.as_ptr(), buffer.as_mut_ptr().cast(), buffer.len())
    })
}

/// Whether what bears `name` in `directory` has any. It takes a third of the time of [`list`], which
/// goes through `/proc`. Fails before Linux 6.13.
pub fn has_any_at(directory: &File, name: &OsStr) -> io::Result<bool> {
    // The C library has no name for it yet. New calls are numbered alike on all architectures,
    // from a base that differs.
    const LISTXATTRAT: libc::c_long = libc::SYS_openat2 + 28;
    let (name, list) = (c_string(name)?, std::ptr::null_mut::<libc::c_char>());
    // SAFETY: the name ends in NUL, and with a size of 0 the kernel writes nothing.
    let length = Errno::result(unsafe {
        let flags = libc::AT_SYMLINK_NOFOLLOW;
        libc::syscall(LISTXATTRAT, directory.as_raw_fd(), name.as_ptr(), flags, list, 0_usize)
    })?;
    Ok(length > 0)
}

pub fn set(file: &File, name: &OsStr, value: &[u8], flags: i32) -> io::Result<()> {
    let (path, name) = (c_string(path_of(file))?, c_string(name)?);
    // SAFETY: both strings end in NUL, and the kernel reads no more than the value's length.
    Errno::result(unsafe {
        libc::setxattr(path.as_ptr(), name.as_ptr(), value.as_ptr().cast(), value.len(), flags)
    })?;
    Ok(())
}

pub fn remove(file: &File, name: &OsStr) -> io::Result<()> {
    let (path, name) = (c_string(path_of(file))?, c_string(name)?);
    // SAFETY: both strings end in NUL.
    Errno::result(unsafe { libc::removexattr(path.as_ptr(), name.as_ptr()) })?;
    Ok(())
}
