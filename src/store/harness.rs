//! The real store on disks that are not files, for tests and fuzzing.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;
use std::sync::Arc;

use super::disk::{Disk, MemoryDisk};
use super::format::group::FileId;
use super::format::header::{establish, identify};
use super::format::layout::{Layout, MIN_SIZE_BYTES};
use super::format::table::{FRAME_BYTES, Side};
use super::recovery::Tables;
use super::{OpenError, Store, StoreOptions, open, resize};
use crate::units::{NameKey, Span, random_bytes};

const NAME: &str = "memory";

fn failed(error: io::Error) -> OpenError {
    OpenError::Io { path: NAME.into(), error }
}

/// Makes an empty cache of all of a disk of zeros.
pub fn format(disk: &dyn Disk) -> io::Result<()> {
    establish(disk, Layout { id: FileId(random_bytes()), size_bytes: disk.size_bytes()? })
}

pub fn open(disks: &[Arc<dyn Disk>], options: &StoreOptions) -> Result<Store, OpenError> {
    let load = |disk: &Arc<dyn Disk>| {
        open::load(
            Path::new(NAME),
            Arc::clone(disk),
            identify(&**disk).map_err(failed)?,
            &mut Vec::new(),
        )
    };
    Store::writable(disks.iter().map(load).collect::<Result<_, _>>()?, options)
}

pub fn open_read_only(disk: Arc<dyn Disk>) -> Result<Store, OpenError> {
    Ok(Store::read_only(vec![open::disk_for_reading(Path::new(NAME), disk)?]))
}

/// Does what resizing does before the rename. `to` is a disk of zeros of the new size.
pub fn resize(from: Arc<dyn Disk>, to: Arc<dyn Disk>) -> Result<(), OpenError> {
    let old = Tables::read(open::disk_for_reading(Path::new(NAME), from)?, u64::MAX);
    let old = old.require_complete().map_err(failed)?;
    let layout = resize::resized_layout(&old, to.size_bytes().map_err(failed)?)?;
    resize::copy(&old, to, layout, failed)
}

/// Opens any bytes as a cache file, reads all that it names, and changes it. Returns how many bytes
/// were served.
pub fn exercise(image: Vec<u8>) -> Result<u64, OpenError> {
    let store = open(&[Arc::new(MemoryDisk::new(image))], &StoreOptions::default())?;
    let state = store.shared.state.lock();
    let groups = state.rings.iter().flat_map(|ring| ring.index.groups());
    let keys: BTreeSet<NameKey> =
        groups.flat_map(|(_, group)| group.entries.iter()).map(|entry| entry.key).collect();
    drop(state);
    let mut served_bytes = 0;
    for key in keys {
        let spans = store.cached(key, Span::ALL);
        spans.iter().for_each(|span| store.pin(key, Span::at(span.start.plus(1), 1)));
        served_bytes +=
            store.read(key, Span::ALL).iter().map(|piece| piece.span().bytes()).sum::<u64>();
        for span in spans {
            store.neighbours(key, span.start, u64::MAX);
            store.withdraw(key, Span::at(span.start, 1));
        }
    }
    if let Some(disc) = store.discs().first() {
        store.forget(disc.info.id).map_err(failed)?;
    }
    store.close().map_err(failed)?;
    Ok(served_bytes)
}

/// A small cache file whose records hold `input` under valid checksums.
/// Each record is a length of two bytes and a payload; the first is a disc's.
pub fn image_with_records(mut input: &[u8]) -> io::Result<Vec<u8>> {
    let disk = MemoryDisk::new(vec![0; MIN_SIZE_BYTES as usize]);
    let layout = Layout { id: FileId([0; 16]), size_bytes: MIN_SIZE_BYTES };
    establish(&disk, layout)?;
    let groups = (0..layout.groups()).map(|number| (layout.marker_table(), number));
    for (table, number) in [(layout.disc_directory(), 0)].into_iter().chain(groups) {
        let Some((length, rest)) = input.split_first_chunk() else { break };
        let payload;
        (payload, input) = rest.split_at(usize::from(u16::from_le_bytes(*length)).min(rest.len()));
        let payload = &payload[..payload.len().min(table.record_bytes - FRAME_BYTES)];
        table.write(&disk, Side::First, number, payload)?;
        table.write(&disk, Side::Second, number, payload)?;
    }
    Ok(disk.image())
}

impl Store {
    /// A store on a disk in RAM, of at least the least size.
    pub fn in_memory(size_bytes: u64) -> Self {
        let disk = Arc::new(MemoryDisk::new(vec![0; size_bytes.max(MIN_SIZE_BYTES) as usize]));
        let store =
            format(&*disk).map_err(failed).and_then(|()| open(&[disk], &StoreOptions::default()));
        store.unwrap_or_else(|_| Self::disabled())
    }
}
