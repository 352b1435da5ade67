//! Removing media on request: forgetting some, or trimming the whole site to its size.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::bucket::Put;
use super::ledger::Clock;
use super::{Error, Header, Holding, Mark, Marks, PATIENCE, Site, Withdrawal, layout, parallel};
use crate::units::DiscId;

/// Progress is reported after so many media.
const COUNTED_AT_ONCE: usize = 32;

pub struct Trimmed {
    pub evicted: Vec<DiscId>,
    pub used_bytes: u64,
    pub size_bytes: u64,
}

impl Holding {
    /// Removes the medium with its pins. If it was withdrawn, it may then be published afresh.
    pub fn forget(&self) -> Result<(), Error> {
        self.site.evict(self.id(), &self.site.marks(self.id())?)?;
        let withdrawal = match self.withdrawal(PATIENCE) {
            Ok(Some(withdrawal)) if !withdrawal.is_lifted => withdrawal,
            // A new id makes every machine drop its copies once more.
            Err(Error::Damaged) => self.objection_to(""),
            other => return other.map(drop),
        };
        self.put_withdrawal(&Withdrawal { is_lifted: true, ..withdrawal })
    }
}

impl Site {
    /// Counts every medium afresh, clears away what is left over, and evicts down to the size.
    /// `progress` is told how much of what the ledger says has been counted.
    pub fn trim(
        self: &Arc<Self>,
        size_bytes: Option<u64>,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<Trimmed, Error> {
        if !self.ticket.grant.is_whole_site() {
            return Err(Error::NotWholeSite);
        }
        let header = self.header(PATIENCE)?;
        let size_bytes = size_bytes.unwrap_or(header.size_bytes);
        // Even if it stays as it is, since that tells the store's time.
        self.put_header(&Header { size_bytes, ..header }, Put::Replace)?;
        let clock =
            Clock::starting_at(self.list(layout::HEADER)?.iter().map(|it| it.modified).max());
        let started = clock.now();

        // In this order, since a medium's record is written before its data.
        let folders = self.reading().folders(layout::DATA, PATIENCE)?;
        let mut ledger = self.ledger()?;
        let records = self.list(layout::CATALOG)?;
        let recorded: BTreeSet<DiscId> =
            records.iter().filter_map(|it| layout::parse_record(&it.name)).collect();
        let mut ids: BTreeSet<DiscId> =
            folders.iter().filter_map(|it| layout::parse_id(it)).map(DiscId).collect();
        ids.extend(recorded.iter().chain(ledger.media.keys()));
        let (mut done_bytes, total_bytes) = (0_u64, ledger.used_bytes());
        let media: Vec<(DiscId, Marks)> = ids.into_iter().map(|id| (id, ledger.take(id))).collect();
        for some in media.chunks(COUNTED_AT_ONCE) {
            progress(done_bytes, total_bytes);
            parallel::map(some, |(id, marks)| match recorded.contains(id) {
                _ if marks.is_being_published(started) => Ok(()),
                true => self.tidy(*id, &clock),
                // A record that has been lost comes back with the medium, so pinned data waits.
                false if marks.is_pinned() => self.tidy(*id, &clock),
                false => self.clear_away(*id, &clock),
            })?;
            done_bytes =
                some.iter().fold(done_bytes, |sum, (_, it)| sum.saturating_add(it.used_bytes()));
        }

        let ledger = self.ledger()?;
        let (victims, _) =
            ledger.victims(ledger.used_bytes().saturating_sub(size_bytes), clock.now());
        let mut evicted = Vec::new();
        for (id, _) in victims {
            evicted.extend(self.evict_if_unwanted(id, &clock)?.then_some(id));
        }
        Ok(Trimmed { evicted, used_bytes: self.ledger()?.used_bytes(), size_bytes })
    }

    /// Nobody reads a withdrawn medium's data, but it is no machine's to destroy what another has pinned.
    fn tidy(self: &Arc<Self>, medium: DiscId, clock: &Clock) -> Result<(), Error> {
        // What a publisher has added since the trim began would otherwise count twice.
        let marks = self.marks(medium)?;
        if marks.is_being_published(clock.now()) {
            return Ok(());
        }
        let may_go = marks.find(Mark::Withdrawn).is_some() && !marks.is_pinned();
        if let Some(holding) = Holding::of(self, medium).filter(|_| may_go)
            && holding.withdrawal(PATIENCE).is_ok_and(|it| it.is_some_and(|it| !it.is_lifted))
        {
            self.delete_data(medium)?;
        }
        self.recount(medium, &marks)
    }

    /// For a medium that had no record when the trim began. It may have been published since.
    fn clear_away(&self, medium: DiscId, clock: &Clock) -> Result<(), Error> {
        if self.list(&layout::record(medium))?.is_empty() {
            self.evict_if_unwanted(medium, clock)?;
        }
        Ok(())
    }
}
