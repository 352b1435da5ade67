//! The writer: one thread for each cache file, which empties the queue into the ring.

use std::io;
use std::time::Instant;

use super::commit::save_records;
use super::{Shared, share};
use crate::store::cache_file::CacheFile;
use crate::store::format::group::{PADDED_GROUP_BYTES, SLOT_BYTES, SLOTS, Seal, Slots};
use crate::store::index::packing::Step;
use crate::store::index::ring::Batch;

/// Returns when the store is closed.
pub fn run(shared: &Shared, home: usize, file: &CacheFile) {
    let mut buffer = Vec::new();
    loop {
        let writing = file.writing.lock();
        let mut state = shared.state.lock();
        if !state.is_writable {
            return;
        }
        match state.next_step(home, Instant::now()) {
            Step::Wait(until) => {
                drop(writing);
                match until {
                    Some(until) => _ = shared.wake_writers.wait_until(&mut state, until),
                    None => shared.wake_writers.wait(&mut state),
                }
                continue;
            }
            Step::Share(chunks) => {
                drop((state, writing));
                share::try_all(shared, &chunks);
            }
            Step::Write(strands) => {
                let batch = state.pack(home, &strands);
                let seal =
                    batch.as_ref().map(|batch| state.rings[home].index.group(batch.group).seal());
                drop(state);
                if let Some((batch, seal)) = batch.zip(seal) {
                    let result = write(shared, home, file, &batch, seal, &mut buffer);
                    finish(shared, home, &batch, result.is_ok());
                    file.restamp();
                } else {
                    // The runs may have gone to another file.
                    shared.wake_writers.notify_all();
                }
            }
        }
        shared.state.lock().wake_feeds();
        shared.progress.notify_all();
    }
}

/// A record that fails to be written stays dirty, and the next commit tries again.
fn write(
    shared: &Shared,
    home: usize,
    file: &CacheFile,
    batch: &Batch,
    mut seal: Seal,
    buffer: &mut Vec<u8>,
) -> io::Result<()> {
    buffer.clear();
    batch.parts.iter().for_each(|part| buffer.extend_from_slice(part));
    let slots = batch.first_slot..batch.first_slot + (buffer.len() / SLOT_BYTES) as u8;
    seal.cover(Slots::of(slots), buffer, batch.first_slot);
    let record = || {
        shared.change(|state| state.rings[home].edit(batch.group, |group| group.set_seal(seal)));
        let _ = save_records(shared, home, file);
    };
    if batch.first_slot == 0 {
        // The record goes first, so that no settled record describes data that is being overwritten.
        record();
        // The padding leaves nothing of the previous owner's data.
        buffer.resize(PADDED_GROUP_BYTES as usize, 0);
        file.write_data(batch.group, 0, buffer)
    } else {
        // Old and new slots share a checksum. Recorded ahead of the data, it could cost both.
        file.write_data(batch.group, usize::from(batch.first_slot) * SLOT_BYTES, buffer)?;
        file.sync()?;
        record();
        Ok(())
    }
}

fn finish(shared: &Shared, home: usize, batch: &Batch, succeeded: bool) {
    shared.change(|state| {
        let ring = &mut state.rings[home];
        ring.batch = None;
        ring.set_failing(!succeeded);
        if succeeded {
            ring.keep_active(batch.group);
            // Followers are told of the new entries only now that they can read them.
            ring.index.note_edited(batch.group);
        } else {
            ring.vacate(batch.group, Slots::of(batch.first_slot..SLOTS));
            ring.edit(batch.group, |group| group.needs_wipe = true);
        }
        for (sender, bytes) in batch.bytes_by_sender() {
            sender.count(&mut state.totals, |totals| match succeeded {
                true => totals.stored_bytes += bytes,
                false => totals.dropped_bytes += bytes,
            });
        }
    });
}
