//! Verifies every checksum, from the disk alone.
//!
//! A writer may be at work, in this process or another. So a failure counts only if the record is
//! settled, and still the same when it is read again.

use std::thread;
use std::time::Duration;

use super::Shared;
use crate::store::CheckReport;
use crate::store::cache_file::CacheFile;
use crate::store::format::group::{GroupNumber, SLOT_BYTES};
use crate::store::format::header::{Identity, identify};
use crate::store::format::layout::RecordId;
use crate::store::format::record::decode_group;
use crate::store::format::table::{Pair, Table};

/// Long enough for a writer to finish a record that was caught half written.
const SECOND_LOOK_DELAY: Duration = Duration::from_millis(250);

/// A writable store also drops or rewrites what is damaged. `progress` is given bytes.
pub fn check(shared: &Shared, progress: &mut dyn FnMut(u64, u64)) -> CheckReport {
    let files = shared.files();
    let records = |file: &CacheFile| {
        let length = file.disk.size_bytes().unwrap_or(0);
        (file.layout.marker_table(), 0..file.layout.groups_within(length))
    };
    let named_bytes = |pair: &Pair| {
        let group = pair.payload().and_then(decode_group);
        group.map_or(0, |group| u64::from(group.named().0.count_ones()) * SLOT_BYTES as u64)
    };
    let mut total_bytes = 0;
    for file in &files {
        let (table, numbers) = records(file);
        total_bytes +=
            table.scan(&*file.disk, numbers).map(|(_, pair)| named_bytes(&pair)).sum::<u64>();
    }

    let mut report = CheckReport::default();
    for (home, file) in files.iter().enumerate() {
        if !matches!(identify(&*file.disk), Ok(Identity::Ours { intact: true, .. })) {
            report.damaged_records += 1;
        }
        let (table, numbers) = records(file);
        let directory = file.layout.disc_directory();
        let mut damaged: Vec<_> =
            damaged_records(file, directory, directory.records).map(RecordId::Disc).collect();
        damaged.extend(
            damaged_records(file, table, numbers.end)
                .map(|number| RecordId::Group(GroupNumber(number))),
        );
        report.damaged_records += damaged.len() as u64;
        shared.change(|state| {
            damaged.into_iter().for_each(|record| state.rings[home].ledger.mark(record))
        });

        for (number, pair) in
            table.scan(&*file.disk, numbers).filter(|(_, pair)| named_bytes(pair) > 0)
        {
            report.groups += 1;
            report.checked_bytes += named_bytes(&pair);
            report.damaged_groups +=
                u64::from(is_damaged(shared, home, file, GroupNumber(number), &pair));
            progress(report.checked_bytes.min(total_bytes), total_bytes);
        }
    }
    progress(total_bytes, total_bytes);
    report
}

fn damaged_records(file: &CacheFile, table: Table, records: u32) -> impl Iterator<Item = u32> {
    let pairs = table.scan(&*file.disk, 0..records);
    let suspects: Vec<u32> =
        pairs.filter(|(_, pair)| pair.is_damaged()).map(|(number, _)| number).collect();
    if !suspects.is_empty() {
        thread::sleep(SECOND_LOOK_DELAY);
    }
    suspects.into_iter().filter(move |&number| table.read(&*file.disk, number).is_damaged())
}

fn is_damaged(
    shared: &Shared,
    home: usize,
    file: &CacheFile,
    number: GroupNumber,
    pair: &Pair,
) -> bool {
    let Some(group) = pair.payload().and_then(decode_group) else { return false };
    let (seal, named) = (group.seal(), group.named());
    let data = file.read_group(number);
    let failed =
        data.as_ref().map_or(named, |data| seal.failures(file.layout.id, number, named, data, 0));
    if failed.is_empty()
        || !pair.is_settled()
        || file.layout.marker_table().read(&*file.disk, number.0) != *pair
    {
        return false;
    }
    if data.is_ok()
        && shared
            .change(|state| state.is_writable && state.rings[home].discard(number, &seal, failed))
    {
        file.note_damage(1);
    }
    true
}
