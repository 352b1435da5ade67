//! The store's directory, and finding, reading and removing what lies beneath it.

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{OFlag, OpenHow, ResolveFlag, open, openat2};
use nix::sys::stat::Mode;
use nix::unistd::{UnlinkatFlags, unlinkat};

use crate::site::bucket::Fault;
use crate::site::bucket::interface::read_object;
use crate::site::layout::HEADER;
use crate::sys::beneath::locate;

/// It is opened anew for each call, since the share may have been mounted or unmounted meanwhile.
pub struct Root(pub File);

impl Root {
    pub fn open(path: &Path) -> Result<Self, Fault> {
        match open(path, OFlag::O_PATH | OFlag::O_DIRECTORY | OFlag::O_CLOEXEC, Mode::empty()) {
            Ok(folder) => Ok(Self(folder.into())),
            Err(Errno::ENOENT | Errno::ENOTDIR) => {
                Err(Fault::Unreachable(format!("{} is not a directory", path.display())))
            }
            Err(error) => Err(fault_of(error.into())),
        }
    }

    /// Without the header, this may be the bare mount point, on a disk that was never meant to fill.
    pub fn open_to_change(path: &Path) -> Result<Self, Fault> {
        let root = Self::open(path)?;
        match root.file(HEADER).map_err(fault_of)? {
            Some(_) => Ok(root),
            None => Err(Fault::Unreachable(format!(
                "{} holds no site; if it is on a share, mount that",
                path.display()
            ))),
        }
    }

    /// A descriptor that only names the folder.
    pub fn folder(&self, name: &str) -> io::Result<Option<File>> {
        Ok(self.find(name)?.filter(|(_, status)| status.is_dir()).map(|(folder, _)| folder))
    }

    pub fn file(&self, name: &str) -> io::Result<Option<(File, Metadata)>> {
        Ok(self.find(name)?.filter(|(_, status)| status.is_file()))
    }

    pub fn find(&self, name: &str) -> io::Result<Option<(File, Metadata)>> {
        let found = locate(&self.0, Path::new(name));
        unless_absent(found.and_then(|file| file.metadata().map(|status| (file, status))))
    }

    pub fn read(&self, name: &str, limit_bytes: u64) -> io::Result<Option<Vec<u8>>> {
        let read = || {
            // Opening a device can have effects, so look first. It may still be swapped for a FIFO.
            let Some((_, status)) = self.file(name)? else { return Ok(None) };
            let how = OpenHow::new()
                .flags(OFlag::O_RDONLY | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC)
                .resolve(ResolveFlag::RESOLVE_BENEATH | ResolveFlag::RESOLVE_NO_SYMLINKS);
            let file = unless_absent(openat2(&self.0, name, how).map_err(Into::into))?;
            let Some(file) = file.map(File::from) else { return Ok(None) };
            read_object(file, status.len(), limit_bytes).map(Some)
        };
        // On a share, an open file is lost when another machine replaces or deletes it.
        read().or_else(|error: io::Error| if has_vanished(&error) { read() } else { Err(error) })
    }

    /// A folder of that name is no object, and stays.
    pub fn remove(&self, name: &str) -> io::Result<()> {
        match self.unlink(name, UnlinkatFlags::NoRemoveDir) {
            Err(error) if error.raw_os_error() != Some(libc::EISDIR) => Err(error),
            _ => Ok(()),
        }
    }

    /// Removes `folder` and those above it, as far as they are empty.
    pub fn prune(&self, mut folder: &str) {
        while !folder.is_empty() && self.unlink(folder, UnlinkatFlags::RemoveDir).is_ok() {
            folder = split(folder).0;
        }
    }

    fn unlink(&self, name: &str, flags: UnlinkatFlags) -> io::Result<()> {
        let (folder, last) = split(name);
        let Some(folder) = self.folder(folder)? else { return Ok(()) };
        unless_absent(unlinkat(folder, last, flags).map_err(Into::into)).map(drop)
    }
}

/// A name's folder, which is empty for the root, and its last part.
pub fn split(name: &str) -> (&str, &str) {
    name.rsplit_once('/').unwrap_or(("", name))
}

pub fn has_vanished(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::ENOENT | libc::ESTALE))
}

/// What lies behind a symlink is absent too.
pub fn unless_absent<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error)
            if matches!(error.raw_os_error(), Some(libc::ENOENT | libc::ENOTDIR | libc::ELOOP)) =>
        {
            Ok(None)
        }
        result => result.map(Some),
    }
}

pub fn fault_of(error: io::Error) -> Fault {
    let Some(errno) = error.raw_os_error().map(Errno::from_raw) else {
        return Fault::Failed(error.to_string());
    };
    let text = errno.desc().to_owned();
    match errno {
        Errno::ENOSPC | Errno::EDQUOT => Fault::Full(text),
        Errno::EACCES | Errno::EPERM | Errno::EROFS => Fault::Refused(text),
        Errno::ETIMEDOUT => Fault::Late,
        Errno::ENOTCONN
        | Errno::ECONNABORTED
        | Errno::ECONNREFUSED
        | Errno::ECONNRESET
        | Errno::EHOSTDOWN
        | Errno::EHOSTUNREACH
        | Errno::ENETUNREACH
        | Errno::ENODEV
        | Errno::ESTALE => Fault::Unreachable(text),
        _ => Fault::Failed(text),
    }
}
