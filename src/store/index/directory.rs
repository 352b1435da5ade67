//! The disc directory. There is one in memory, and every cache file carries all of it.

use std::cmp::Reverse;

use super::groups::Usage;
use super::state::State;
use crate::store::format::group::DiscTag;
use crate::store::format::layout::{DISC_RECORDS, RecordId};
use crate::store::format::record::fit_disc;
use crate::store::{DiscInfo, DiscReport};
use crate::units::DiscId;

impl State {
    pub fn register(&mut self, info: DiscInfo) {
        let (tag, info) = (DiscTag::from(info.id), fit_disc(info));
        if self.discs.get(&tag) == Some(&info) {
            return;
        }
        if !self.discs.contains_key(&tag) && !self.make_room_for_disc() {
            return log::warn!("the cache cannot remember another disc: all have pins");
        }
        self.forgotten.remove(&info.id);
        self.discs.insert(tag, info);
        self.directory_edits += 1;
        for ring in &mut self.rings {
            let position = |wanted| ring.disc_records.iter().position(|&record| record == wanted);
            if let Some(number) = position(Some(tag)).or_else(|| position(None)) {
                ring.disc_records[number] = Some(tag);
                ring.ledger.mark(RecordId::Disc(number as u32));
                ring.ledger.hurry();
            }
        }
    }

    pub fn amend(&mut self, info: DiscInfo) {
        if self.discs.contains_key(&info.id.into()) && !self.forgotten.contains(&info.id) {
            self.register(info);
        }
    }

    /// Drops the longest unseen disc without pins from a full directory. False if there is none.
    fn make_room_for_disc(&mut self) -> bool {
        if self.discs.len() >= DISC_RECORDS as usize {
            let unpinned = self.reports(|_| true).into_iter().rfind(|disc| disc.pinned_bytes == 0);
            let Some(DiscReport { info, .. }) = unpinned else { return false };
            self.unregister(info.id);
        }
        true
    }

    /// Takes every name of the disc away, and refuses it new ones.
    pub fn drop_data(&mut self, disc: DiscId) {
        self.forgotten.insert(disc);
        self.directory_edits += 1;
        self.queue.retain(|waiting| waiting.run.disc != disc);
        self.rings.iter_mut().for_each(|ring| ring.drop_disc(disc.into()));
    }

    /// No data may be left without its record, since nothing could then list or wipe it.
    pub fn unregister(&mut self, disc: DiscId) {
        self.drop_data(disc);
        let tag = DiscTag::from(disc);
        self.discs.remove(&tag);
        for ring in &mut self.rings {
            for (number, record) in (0..).zip(&mut ring.disc_records) {
                if record.take_if(|held| *held == tag).is_some() {
                    ring.ledger.mark(RecordId::Disc(number));
                }
            }
        }
    }

    fn usage(&self, disc: DiscId) -> Usage {
        let usages = self.rings.iter().map(|ring| ring.index.usage(disc.into()));
        usages.fold(Usage::default(), |sum, usage| Usage {
            cached_bytes: sum.cached_bytes + usage.cached_bytes,
            pinned_bytes: sum.pinned_bytes + usage.pinned_bytes,
        })
    }

    /// The discs that pass `test`, most recently seen first. What waits in the queue counts.
    pub fn reports(&self, test: impl Fn(&DiscInfo) -> bool) -> Vec<DiscReport> {
        let report = |info: &DiscInfo| {
            let Usage { cached_bytes, pinned_bytes } = self.usage(info.id);
            DiscReport { info: info.clone(), cached_bytes, pinned_bytes }
        };
        let mut reports: Vec<_> =
            self.discs.values().filter(|info| test(info)).map(report).collect();
        reports.sort_unstable_by_key(|report| report.info.id);
        for run in self.queue.iter().map(|waiting| &waiting.run) {
            if let Ok(at) = reports.binary_search_by_key(&run.disc, |report| report.info.id) {
                reports[at].cached_bytes += run.piece.span().bytes();
                reports[at].pinned_bytes += if run.pinned { run.piece.span().bytes() } else { 0 };
            }
        }
        reports.sort_by_key(|report| Reverse(report.info.last_seen));
        reports
    }
}
