//! The committer: one thread for each cache file, which makes changes durable.
//!
//! A commit writes the first copy of each changed record, syncs, writes the second copy, and syncs
//! again. It has a thread of its own so that the writer goes on meanwhile.

use std::io;
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;

use super::Shared;
use crate::store::cache_file::CacheFile;
use crate::store::format::group::{GroupNumber, Marker, SLOTS, Slots};
use crate::store::format::header::establish;
use crate::store::format::layout::RecordId;
use crate::store::format::record::{encode_disc, encode_group};
use crate::store::format::table::Side;
use crate::store::index::ring::Ring;
use crate::store::index::state::State;
use crate::units::NameKey;

/// How many commits a caller sits through before it takes failure for an answer.
const ATTEMPTS: u64 = 3;
pub const FLUSH_DEADLINE: Duration = Duration::from_secs(60);

/// Returns when the store is closed.
pub fn run(shared: &Shared, home: usize, file: &CacheFile) {
    let mut state = shared.state.lock();
    while state.is_writable {
        match state.rings[home].ledger.due() {
            None => shared.wake_committers.wait(&mut state),
            Some(due) if due > Instant::now() => {
                _ = shared.wake_committers.wait_until(&mut state, due)
            }
            Some(_) => {
                let result = MutexGuard::unlocked(&mut state, || commit(shared, home, file));
                state.rings[home].ledger.end_commit(result.is_ok());
                state.report_pin_loss();
                state.wake_feeds();
                shared.progress.notify_all();
            }
        }
    }
}

fn commit(shared: &Shared, home: usize, file: &CacheFile) -> io::Result<()> {
    confirm(shared, home, file);
    let writing = file.writing.lock();
    let restored = restore_length(shared, home, file);
    shared.state.lock().rings[home].ledger.begin_commit();
    let saved = save_records(shared, home, file);
    let records = shared.state.lock().rings[home].ledger.begin_copying();
    drop(writing);

    let mut failed = Vec::new();
    let mut copied = Ok(());
    let synced = file.sync().and_then(|()| {
        for (&record, payload) in &records {
            if let Err(error) = file.write_record(Side::Second, record, payload) {
                failed.push(record);
                copied = Err(error);
            }
        }
        if records.is_empty() {
            return Ok(());
        }
        file.restamp();
        file.sync()
    });
    if synced.is_err() {
        // After a failed sync the kernel may have dropped the pages, so they are written afresh.
        failed = records.into_keys().collect();
    }
    let mut state = shared.state.lock();
    failed.into_iter().for_each(|record| state.rings[home].ledger.mark(record));
    drop(state);
    file.disk.uncache(file.layout.ring_offset());
    restored.and(saved).and(synced).and(copied)
}

/// Writes the first copy of the dirty records. The caller holds `file.writing`.
pub fn save_records(shared: &Shared, home: usize, file: &CacheFile) -> io::Result<()> {
    let mut state = shared.state.lock();
    let dirty = state.rings[home].ledger.take_dirty();
    let records: Vec<_> =
        dirty.into_iter().map(|record| (record, encode(&state, home, record))).collect();
    drop(state);
    let results: Vec<_> = records
        .iter()
        .map(|(record, payload)| file.write_record(Side::First, *record, payload))
        .collect();
    shared.change(|state| {
        let ledger = &mut state.rings[home].ledger;
        for ((record, payload), result) in records.into_iter().zip(&results) {
            match result {
                Ok(()) => ledger.note_saved(record, payload),
                Err(_) => ledger.note_unsaved(record),
            }
        }
    });
    results.into_iter().collect()
}

fn encode(state: &State, home: usize, record: RecordId) -> Vec<u8> {
    let ring = &state.rings[home];
    match record {
        RecordId::Group(number) => encode_group(ring.index.group(number)),
        RecordId::Disc(number) => ring.disc_records[number as usize]
            .and_then(|tag| state.discs.get(&tag))
            .map_or(Vec::new(), encode_disc),
    }
}

/// Drops what was recorded but not written before a crash. That is a torn tail, not damage.
fn confirm(shared: &Shared, home: usize, file: &CacheFile) {
    let unconfirmed = std::mem::take(&mut shared.state.lock().rings[home].unconfirmed);
    for (number, seal) in unconfirmed {
        let Ok(data) = file.read_group(number) else { continue };
        let failed = seal.failures(file.layout.id, number, seal.covered, &data, 0);
        shared.state.lock().rings[home].discard(number, &seal, failed);
    }
}

/// Mends a file that was cut while in use. Its tables may be gone too, so all is written again.
fn restore_length(shared: &Shared, home: usize, file: &CacheFile) -> io::Result<()> {
    let length = file.noted(file.disk.size_bytes())?;
    if length >= file.layout.size_bytes {
        return Ok(());
    }
    file.write_with(|disk| establish(disk, file.layout))?;
    file.note_damage(1);
    let ring = &mut shared.state.lock().rings[home];
    for number in (0..ring.index.group_count()).map(GroupNumber) {
        if ring.index.group(number).marker > Marker(0) {
            let is_cut = number.0 >= file.layout.groups_within(length);
            ring.vacate(number, Slots::of(0..if is_cut { SLOTS } else { 0 }));
        }
    }
    for (number, _) in (0..).zip(&ring.disc_records).filter(|(_, disc)| disc.is_some()) {
        ring.ledger.mark(RecordId::Disc(number));
    }
    Ok(())
}

/// Returns once all changes made so far are durable, in the rings that pass `test`.
fn make_durable(
    shared: &Shared,
    deadline: Instant,
    test: impl Fn(&Ring) -> bool,
) -> io::Result<()> {
    let mut state = shared.state.lock();
    // Only a commit that begins from now on is sure to hold everything.
    let chosen = state.rings.iter().enumerate().filter(|(_, ring)| test(ring));
    let mut awaited: Vec<(usize, u64)> =
        chosen.map(|(home, ring)| (home, ring.ledger.commits_begun + 1)).collect();
    let mut result = Ok(());
    loop {
        awaited.retain(|&(home, first)| {
            let ring = &mut state.rings[home];
            if ring.ledger.last_success >= first {
                return false;
            }
            if ring.ledger.commits_ended + 1 >= first + ATTEMPTS {
                result =
                    Err(io::Error::other(format!("cannot write to {}", ring.file.path.display())));
                return false;
            }
            if ring.ledger.commits_begun < first
                || ring.ledger.commits_begun == ring.ledger.commits_ended
            {
                ring.ledger.hurry();
            }
            true
        });
        if awaited.is_empty() {
            return result;
        }
        shared.wake_committers.notify_all();
        wait_for_progress(shared, &mut state, deadline)?;
    }
}

pub fn make_withdrawn_durable(shared: &Shared, key: NameKey, deadline: Instant) -> bool {
    make_durable(shared, deadline, |ring| ring.ledger.could_restore(key)).is_ok()
}

/// Writes what is queued now, and makes everything durable.
pub fn flush(shared: &Shared) -> io::Result<()> {
    let deadline = Instant::now() + FLUSH_DEADLINE;
    let mut state = shared.state.lock();
    if !state.is_writable {
        return Ok(());
    }
    let before = state.queue.arrivals;
    state.flush_before = before;
    shared.wake_writers.notify_all();
    while state.queue.iter().any(|waiting| waiting.arrival < before) {
        wait_for_progress(shared, &mut state, deadline)?;
    }
    drop(state);
    // A batch that is still being written holds `writing`, so the commit comes after it.
    make_durable(shared, deadline, |ring| !ring.ledger.is_clean())
}

fn wait_for_progress(
    shared: &Shared,
    state: &mut MutexGuard<'_, State>,
    deadline: Instant,
) -> io::Result<()> {
    if !state.is_writable {
        return Err(io::Error::other("the cache is not open for writing"));
    }
    if shared.progress.wait_until(state, deadline).timed_out() {
        return Err(io::Error::new(io::ErrorKind::TimedOut, "the cache disk does not answer"));
    }
    Ok(())
}
