//! From a path to a cache file's tables: locking, creating, mending and resizing on the way.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use nix::fcntl::OFlag;
use nix::unistd::geteuid;

use super::cache_file::CacheFile;
use super::disk::path::{Resolved, open_resolved, resolve, sync_name};
use super::disk::{Access, Disk, FileDisk};
use super::format::group::FileId;
use super::format::header::{Identity, establish, identify};
use super::format::layout::{ADDRESS_OFFSET, Layout, MIN_SIZE_BYTES};
use super::holder::{holder, name_holder};
use super::options::{Address, failed, require_least_size};
use super::recovery::Tables;
use super::{FileSet, Notice, OpenError, StoreOptions, resize};
use crate::units::random_bytes;

const DEFAULT_SIZE_BYTES: u64 = 10 << 30;
const LOCK_POLL: Duration = Duration::from_millis(10);
/// udev takes the lock of a partition for a moment whenever it has been written.
const PARTITION_LOCK_WAIT: Duration = Duration::from_millis(100);
/// A process that was killed lets go of its files one after the other.
const INHERITED_LOCK_WAIT: Duration = Duration::from_secs(1);

/// Opens each path. One that fails costs only its share, as long as another opens.
pub fn each<T>(
    paths: &[PathBuf],
    mut open: impl FnMut(&Path, &mut Vec<Notice>) -> Result<Option<T>, OpenError>,
) -> Result<(Vec<T>, Vec<Notice>), OpenError> {
    let (mut opened, mut notices, mut refusal) = (Vec::new(), Vec::new(), None);
    for path in paths {
        match open(path, &mut notices) {
            Ok(file) => opened.extend(file),
            Err(
                error @ (OpenError::InUse { .. }
                | OpenError::PinsDoNotFit { .. }
                | OpenError::CannotResize { .. }),
            ) => {
                return Err(error);
            }
            Err(error) => {
                notices.push(Notice::Skipped { path: path.clone(), reason: error.to_string() });
                // A cache whose disk has gone bad is no reason to refuse a mount.
                let has_gone_bad = matches!(&error, OpenError::Io { error, .. }
                    if matches!(error.raw_os_error(), Some(libc::EROFS | libc::EIO | libc::ENOSPC)));
                if !(has_gone_bad && path.exists()) {
                    refusal.get_or_insert(error);
                }
            }
        }
    }
    refusal.filter(|_| opened.is_empty()).map_or(Ok((opened, notices)), Err)
}

pub fn for_reading(path: &Path) -> Result<Arc<CacheFile>, OpenError> {
    let file = match File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            return Err(OpenError::Missing { path: path.into() });
        }
        result => result.map_err(failed(path))?,
    };
    let disk = FileDisk::new(path, file).map_err(failed(path))?;
    if !disk.metadata().is_file() && !disk.is_partition() {
        return Err(OpenError::NotOurs { path: path.into() });
    }
    disk_for_reading(path, Arc::new(disk))
}

pub fn disk_for_reading(path: &Path, disk: Arc<dyn Disk>) -> Result<Arc<CacheFile>, OpenError> {
    match identify(&*disk).map_err(failed(path))? {
        Identity::Ours { layout, .. } => Ok(CacheFile::new(path.into(), disk, layout)),
        Identity::Newer { version } => Err(OpenError::Newer { path: path.into(), version }),
        Identity::Blank => Err(OpenError::Missing { path: path.into() }),
        Identity::Wrecked => Err(failed(path)(io::Error::other("both its headers are damaged"))),
        Identity::Foreign => Err(OpenError::NotOurs { path: path.into() }),
    }
}

/// Locks the files, creating or resizing them as needed, and leaves `address` in each.
pub fn all_for_writing(
    set: &FileSet,
    options: &StoreOptions,
    address: Address,
) -> Result<(Vec<Tables>, Vec<Notice>), OpenError> {
    let (mut seen, mut has_one) = (Vec::new(), false);
    each(&set.paths(), |path, notices| {
        let is_inherited = !set.named.iter().any(|named| named == path);
        let mut options = options.clone();
        if is_inherited {
            options.size_bytes = None;
            options.lock_wait = if has_one { INHERITED_LOCK_WAIT } else { options.lock_wait };
        }
        match for_writing(path, (&options, address), &mut seen, notices) {
            Err(error @ OpenError::InUse { .. }) if is_inherited && has_one => {
                notices.push(Notice::Skipped { path: path.into(), reason: error.to_string() });
                Ok(None)
            }
            opened => opened.inspect(|_| has_one = true),
        }
    })
}

/// `None` if the file is one of `seen` under another name.
fn for_writing(
    path: &Path,
    (options, address): (&StoreOptions, Address),
    seen: &mut Vec<PathBuf>,
    notices: &mut Vec<Notice>,
) -> Result<Option<Tables>, OpenError> {
    if let Some(size_bytes) = options.size_bytes {
        require_least_size(path, size_bytes)?;
    }
    let resolved = resolve(path)?;
    if seen.contains(&resolved.path) {
        return Ok(None);
    }
    seen.push(resolved.path.clone());
    let (disk, is_new) = lock(path, &resolved, options.lock_wait)?;
    let mut tables = match identify(&*disk).map_err(failed(path))? {
        Identity::Blank if resolved.through_link && !disk.is_partition() => {
            return Err(OpenError::Symlink { path: path.into() });
        }
        Identity::Blank | Identity::Wrecked => {
            let layout = create(path, &disk, options.size_bytes).inspect_err(|_| {
                // Nothing half made is left. There is no better error to give if this fails too.
                let _ = if is_new { fs::remove_file(&resolved.path) } else { Ok(()) };
            })?;
            // A folder that cannot be synced can still hold a cache.
            let _ = sync_name(&resolved.path);
            notices.push(Notice::Created { path: path.into(), size_bytes: layout.size_bytes });
            Tables::read(CacheFile::new(path.into(), disk.clone(), layout), layout.size_bytes)
        }
        identity @ Identity::Ours { layout, .. }
            if !disk.is_partition()
                && options.size_bytes.is_some_and(|size| size != layout.size_bytes) =>
        {
            load(path, disk.clone(), identity, notices).map_err(|error| match error {
                OpenError::Io { path, error } => OpenError::CannotResize { path, error },
                other => other,
            })?
        }
        identity => load(path, disk.clone(), identity, notices)?,
    };
    let holder = (&*options.holder, address);
    name_holder(&tables.file, holder);

    let from_bytes = tables.file.layout.size_bytes;
    let scratch = resolved.path.with_added_extension("resizing");
    resize::remove_leftover(&scratch, tables.file.layout.id);
    if let Some(size_bytes) = options.size_bytes.filter(|&size_bytes| size_bytes != from_bytes) {
        if disk.is_partition() {
            notices.push(Notice::KeptSize { path: path.into(), size_bytes: from_bytes });
        } else {
            tables = resize::replace(&tables, &resolved.path, &scratch, size_bytes, holder)?;
            notices.push(Notice::Resized { path: path.into(), from_bytes, size_bytes });
        }
    }
    Ok(Some(tables))
}

/// Reads the tables of a cache that is open for writing, after mending its headers and length.
pub fn load(
    path: &Path,
    disk: Arc<dyn Disk>,
    identity: Identity,
    notices: &mut Vec<Notice>,
) -> Result<Tables, OpenError> {
    let (layout, intact) = match identity {
        Identity::Ours { layout, intact } => (layout, intact),
        Identity::Newer { version } => return Err(OpenError::Newer { path: path.into(), version }),
        _ => return Err(OpenError::NotOurs { path: path.into() }),
    };
    let found_bytes = disk.size_bytes().map_err(failed(path))?;
    if !intact {
        establish(&*disk, layout).map_err(failed(path))?;
    }
    let tables = Tables::read(CacheFile::new(path.into(), disk, layout), found_bytes);
    let tables = tables.require_complete().map_err(failed(path))?;
    let damaged = tables.damaged_records + u64::from(!intact);
    tables.file.note_damage(damaged);
    if damaged > 0 {
        notices.push(Notice::Repaired { path: path.into() });
    }
    Ok(tables)
}

/// Also says whether the file was made by this call.
fn lock(
    path: &Path,
    resolved: &Resolved,
    wait: Duration,
) -> Result<(Arc<FileDisk>, bool), OpenError> {
    let began = Instant::now();
    loop {
        let (file, is_new) =
            match open_resolved(&resolved.path, OFlag::O_RDWR | OFlag::O_CREAT | OFlag::O_EXCL) {
                Err(_) if resolved.path.exists() => {
                    (open_resolved(&resolved.path, OFlag::O_RDWR), false)
                }
                result => (result, true),
            };
        let disk =
            file.and_then(|file| FileDisk::new(&resolved.path, file)).map_err(failed(path))?;
        if !disk.is_partition() {
            if !disk.metadata().is_file() {
                return Err(OpenError::NotOurs { path: path.into() });
            }
            if !is_new && ![0, geteuid().as_raw()].contains(&disk.metadata().uid()) {
                return Err(OpenError::OtherOwner { path: path.into() });
            }
        }
        // The last holder may have put a resized file in this one's place before it let go.
        if disk.try_lock().map_err(failed(path))? && !disk.is_replaced() {
            return Ok((Arc::new(disk), is_new));
        }
        if began.elapsed() >= if disk.is_partition() { wait.max(PARTITION_LOCK_WAIT) } else { wait }
        {
            return Err(OpenError::InUse { path: path.into(), holder: holder(&disk) });
        }
        thread::sleep(LOCK_POLL);
    }
}

/// That of the file's last writer, which may be gone.
pub fn address(path: &Path) -> io::Result<Address> {
    let file = for_reading(path).map_err(io::Error::other)?;
    let mut address = Address::default();
    address.0.copy_from_slice(&file.disk.read(
        ADDRESS_OFFSET,
        size_of::<Address>(),
        Access::Buffered,
    )?);
    Ok(address)
}

fn require_room(path: &Path, disk: &FileDisk, size_bytes: u64) -> Result<(), OpenError> {
    let free_bytes = if disk.is_partition() { disk.size_bytes() } else { disk.free_bytes() }
        .map_err(failed(path))?;
    if size_bytes > free_bytes {
        return Err(OpenError::NoRoom { path: path.into(), size_bytes, free_bytes });
    }
    Ok(())
}

fn create(path: &Path, disk: &FileDisk, size_bytes: Option<u64>) -> Result<Layout, OpenError> {
    let default_bytes = if disk.is_partition() {
        disk.size_bytes().map_err(failed(path))?
    } else {
        disk.truncate().map_err(failed(path))?;
        disk.prepare_empty();
        let tenth_mebibytes = (disk.free_bytes().map_err(failed(path))? / 10) >> 20;
        DEFAULT_SIZE_BYTES.min(tenth_mebibytes << 20)
    };
    let size_bytes = size_bytes.unwrap_or(default_bytes.max(MIN_SIZE_BYTES));
    require_room(path, disk, size_bytes)?;
    let layout = Layout { id: FileId(random_bytes()), size_bytes };
    let mut result = establish(disk, layout);
    if disk.is_partition() {
        result = result.and_then(|()| layout.disc_directory().clear(disk));
        result = result.and_then(|()| layout.marker_table().clear(disk));
    } else if result.is_err() {
        // Gives back what was allocated.
        let _ = disk.truncate();
    }
    result.map(|()| layout).map_err(failed(path))
}
