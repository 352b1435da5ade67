//! Forgets a disc: takes its names away, then overwrites every slot that has no name.
//!
//! Nameless slots do not say whose they were, so all of them are wiped. Where they share a checksum
//! with named data, the checksum is first made to leave them out, durably. No crash can then cost
//! the neighbours anything.

use std::io;
use std::time::Duration;

use parking_lot::MutexGuard;

use super::Shared;
use super::commit::flush;
use crate::store::cache_file::CacheFile;
use crate::store::format::group::{
    BLOCKS, Group, GroupNumber, Marker, PADDED_GROUP_BYTES, SLOTS, Seal, Slots, byte_range,
};
use crate::units::DiscId;

const WRITER_DEADLINE: Duration = Duration::from_secs(60);

pub fn forget(shared: &Shared, disc: DiscId) -> io::Result<()> {
    shared.change(|state| state.drop_data(disc));
    shared.progress.notify_all();
    let files = shared.files();
    let wiped: Vec<_> =
        files.iter().enumerate().map(|(home, file)| wipe(shared, home, file)).collect();
    wiped.into_iter().collect::<io::Result<()>>()?;
    // The disc's record goes last, so that an interrupted wipe can be asked for again.
    shared.change(|state| state.unregister(disc));
    flush(shared)
}

fn hold_writer(file: &CacheFile) -> io::Result<MutexGuard<'_, ()>> {
    file.writing.try_lock_for(WRITER_DEADLINE).ok_or_else(|| io::ErrorKind::TimedOut.into())
}

fn group_now(shared: &Shared, home: usize, number: GroupNumber) -> Group {
    shared.state.lock().rings[home].index.group(number).clone()
}

fn has_remains(group: &Group) -> bool {
    group.needs_wipe || !group.seal().covered.without(group.named()).is_empty()
}

fn wipe(shared: &Shared, home: usize, file: &CacheFile) -> io::Result<()> {
    // A batch that is being written may hold data of the disc, in slots not yet counted as used.
    let writing = hold_writer(file)?;
    let state = shared.state.lock();
    let groups = state.rings[home].index.groups().filter(|(_, group)| has_remains(group));
    let numbers: Vec<GroupNumber> = groups.map(|(number, _)| number).collect();
    drop((state, writing));

    let mut uncovered = Vec::new();
    for number in numbers {
        uncovered.push((number, uncover(shared, home, file, number)?));
    }
    flush(shared)?;
    let zeros = vec![0; PADDED_GROUP_BYTES as usize];
    for &(number, marker) in &uncovered {
        let _writing = hold_writer(file)?;
        let seal = group_now(shared, home, number).seal();
        if seal.marker == marker {
            for slots in Slots::of(0..SLOTS).without(seal.covered).ranges() {
                let bytes = byte_range(slots, 0);
                file.write_data(number, bytes.start, &zeros[bytes])?;
            }
        }
    }
    file.sync()?;
    let _writing = hold_writer(file)?;
    shared.change(|state| {
        let ring = &mut state.rings[home];
        for (number, marker) in uncovered {
            if ring.index.group(number).marker == marker {
                ring.edit(number, |group| group.needs_wipe = false);
            }
        }
    });
    Ok(())
}

/// Makes the group's checksums cover only what has a name.
fn uncover(
    shared: &Shared,
    home: usize,
    file: &CacheFile,
    number: GroupNumber,
) -> io::Result<Marker> {
    let _writing = hold_writer(file)?;
    let group = group_now(shared, home, number);
    let mut seal = Seal::new(file.layout.id, number, group.marker);
    let mut failed = Slots::default();
    if !group.entries.is_empty() {
        let data = file.read_group(number).or_else(|error| match group.has_pins() {
            true => file.salvage(number, 0..BLOCKS, None),
            false => Err(error),
        });
        match data {
            Ok(data) => {
                // Damage must not be given a fresh checksum.
                failed = group.seal().failures(file.layout.id, number, group.named(), &data, 0);
                file.note_damage((!failed.is_empty()).into());
                seal.cover(group.named().without(failed), &data, 0);
            }
            Err(error) if group.has_pins() || error.kind() == io::ErrorKind::TimedOut => {
                return Err(error);
            }
            // A bad sector must not make a disc impossible to forget.
            Err(_) => failed = group.named(),
        }
    }
    shared.change(|state| {
        state.rings[home].vacate(number, failed);
        state.rings[home].edit(number, |group| {
            group.set_seal(seal);
            group.needs_wipe = true;
        });
    });
    Ok(group.marker)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::store::{Class, MemoryDisk, Run, StoreOptions, harness};
    use crate::units::{NameKey, Piece, SECTOR_BYTES, Sector};

    /// A leader may be wiping for a follower when it is unmounted.
    #[test]
    fn wipe_that_outlasts_the_store_leaves_the_file_to_its_next_writer() {
        let disk = Arc::new(MemoryDisk::new(vec![0; 4 << 20]));
        harness::format(&*disk).unwrap();
        let store = harness::open(&[Arc::clone(&disk) as _], &StoreOptions::default()).unwrap();
        for disc in [DiscId([1; 16]), DiscId([2; 16])] {
            let piece = Piece { start: Sector(0), data: vec![7; SECTOR_BYTES as usize].into() };
            let (key, class, pinned) = (NameKey::of(disc, &[]), Class::Data, true);
            store.put(Run {
                disc,
                key,
                piece,
                class,
                pinned,
                starts_chunk: false,
                ends_chunk: false,
            });
        }
        store.close().unwrap();

        let left = disk.image();
        let outcome = forget(&store.shared, DiscId([1; 16]));
        assert!(disk.image() == left && outcome.is_err());
    }
}
