//! A publisher's account with the ledger: it claims room for one medium before it uploads.
//!
//! A claim is written first and checked against the ledger afterwards, so of two publishers that want
//! the same room, at least one sees the other. It includes a reserve, from which the next claims are
//! met without a request. Whatever fails, and wherever a publisher dies, too much is counted rather
//! than too little.

use std::mem;
use std::time::{Duration, Instant, SystemTime};

use super::ledger::Clock;
use super::{Error, Holding, Mark, Marks, PATIENCE, Writer};

/// A claim is renewed after this long, well before others take it for abandoned.
const RENEWAL_TIME: Duration = Duration::from_secs(60);
/// A reserve is at most this part of the free room, so that it seldom makes others evict.
const RESERVE_DIVISOR: u64 = 16;
/// Between these it grows with the burst, so that a publisher that dies leaves little claimed in vain.
const LEAST_RESERVE_BYTES: u64 = 4 << 20;
const MOST_RESERVE_BYTES: u64 = 256 << 20;
/// A medium with more figures than this is counted afresh, which keeps the ledger short.
const FIGURE_LIMIT: usize = 16;
/// So is one that may be overstated by more than this part.
const EXCESS_DIVISOR: u64 = 16;
/// How often victims are chosen, if some turn out to be wanted after all.
const EVICTION_ROUNDS: u32 = 4;

pub struct Account {
    holding: Holding,
    writer: Writer,
    /// What the mark from the last `close` says.
    added_bytes: u64,
    /// Since then.
    claimed_bytes: u64,
    refunded_bytes: u64,
    /// What the ledger is thought to count beyond what is there.
    excess_bytes: u64,
    /// The figure up to which claims need no request, and when that was checked.
    granted: Option<(u64, Instant)>,
    /// This account's marks that may be in the store, the latest last.
    written: Vec<Mark>,
    /// As of the last listing: the site's free room, and the medium's counts.
    free_bytes: u64,
    counts: Vec<Mark>,
}

impl Account {
    pub fn new(holding: Holding) -> Self {
        Self {
            holding,
            writer: Writer::random(),
            added_bytes: 0,
            claimed_bytes: 0,
            refunded_bytes: 0,
            excess_bytes: 0,
            granted: None,
            written: Vec::new(),
            free_bytes: 0,
            counts: Vec::new(),
        }
    }

    /// Makes room for `bytes`, evicting other media if it must. A claim that fails needs no refund.
    /// From now until `close`, or for five minutes, the medium is not evicted.
    pub fn claim(&mut self, bytes: u64) -> Result<(), Error> {
        self.holding.site.writing()?;
        let covers = |(granted_bytes, since): (u64, Instant)| {
            self.figure_with(bytes) <= granted_bytes && since.elapsed() < RENEWAL_TIME
        };
        if !self.granted.is_some_and(covers) {
            self.granted = None;
            let started = Instant::now();
            self.granted = Some((self.obtain(bytes, EVICTION_ROUNDS)?, started));
        }
        self.claimed_bytes = self.claimed_bytes.saturating_add(bytes);
        Ok(())
    }

    /// For what was claimed and not stored after all, and for what this publisher has deleted.
    pub fn refund(&mut self, bytes: u64) {
        self.refunded_bytes = self.refunded_bytes.saturating_add(bytes);
    }

    /// Gives back what is unused, once no upload is under way. More claims may follow.
    pub fn close(&mut self) -> Result<(), Error> {
        let is_claim = |mark: &Mark| matches!(mark, Mark::Claimed(..));
        if self.refunded_bytes == 0 && self.written.len() <= 1 && !self.written.iter().any(is_claim)
        {
            return Ok(());
        }
        self.granted = None;
        let (site, medium) = (self.holding.site.clone(), self.holding.id());
        let marks = site.marks(medium)?;
        self.reconcile(&marks);

        let bytes = self.figure_with(0);
        let mark = (bytes > 0).then_some(Mark::Added(bytes, self.writer));
        mark.map_or(Ok(()), |mark| self.write(mark))?;
        // What was deleted may have been another's to count.
        let own_bytes = self.added_bytes.saturating_add(self.claimed_bytes);
        self.overstate(self.refunded_bytes.saturating_sub(own_bytes));
        (self.added_bytes, self.claimed_bytes, self.refunded_bytes) = (bytes, 0, 0);
        self.delete_marks_but(mark.as_slice())?;

        if marks.figures().count() > FIGURE_LIMIT
            || self.excess_bytes > marks.stored_bytes() / EXCESS_DIVISOR
        {
            self.recount()?;
        }
        Ok(())
    }

    /// What this account's mark has to say if `bytes` more are stored.
    fn figure_with(&self, bytes: u64) -> u64 {
        let gross_bytes = self.added_bytes.saturating_add(self.claimed_bytes).saturating_add(bytes);
        gross_bytes.saturating_sub(self.refunded_bytes)
    }

    /// Gives the figure that now stands in the ledger.
    fn obtain(&mut self, bytes: u64, rounds: u32) -> Result<u64, Error> {
        let (site, medium) = (self.holding.site.clone(), self.holding.id());
        // Before anything is written: the store may be an empty mount point, or another site's.
        let size_bytes = site.header(PATIENCE)?.size_bytes;
        let reserve_bytes = self.claimed_bytes.clamp(LEAST_RESERVE_BYTES, MOST_RESERVE_BYTES);
        let reserve_bytes = reserve_bytes.min(self.free_bytes / RESERVE_DIVISOR);
        let (asked_bytes, others, mut marks) = loop {
            let asked_bytes = self.figure_with(bytes).saturating_add(reserve_bytes);
            self.write(Mark::Claimed(asked_bytes, self.writer))?;
            let mut others = site.ledger()?;
            let marks = others.take(medium);
            self.reconcile(&marks);
            // The figure rises only when the refunds are dropped, which cannot happen twice.
            if self.figure_with(bytes) <= asked_bytes {
                break (asked_bytes, others, marks);
            }
        };
        let written = marks.find(Mark::Claimed(asked_bytes, self.writer));
        let clock = Clock::starting_at(written.map(|listed| listed.modified));

        marks.0.retain(|(mark, _)| !self.written.contains(mark));
        let needed_bytes = self.figure_with(bytes);
        let taken_bytes = others.used_bytes().saturating_add(marks.used_bytes());
        let total_bytes = taken_bytes.saturating_add(needed_bytes);
        self.free_bytes = size_bytes.saturating_sub(total_bytes);
        let (victims, lacking_bytes) =
            others.victims(total_bytes.saturating_sub(size_bytes), clock.now());
        let may_evict = rounds > 0 && site.ticket.grant.is_whole_site();
        if lacking_bytes > 0 || !(victims.is_empty() || may_evict) {
            self.lower_claim((self.claimed_bytes > 0).then(|| self.figure_with(0)))?;
            return Err(Error::Full);
        }
        let reserve_bytes = reserve_bytes.min(self.free_bytes / RESERVE_DIVISOR);
        let granted_bytes = needed_bytes.saturating_add(reserve_bytes).min(asked_bytes);
        self.lower_claim(Some(granted_bytes))?;
        for (victim, _) in victims {
            if !site.evict_if_unwanted(victim, &clock)? {
                return self.obtain(bytes, rounds - 1);
            }
            log::info!("evicted {victim} from the site, to make room");
        }
        Ok(granted_bytes)
    }

    /// Takes in what others have done to the medium: evicted it, or counted it afresh.
    fn reconcile(&mut self, marks: &Marks) {
        let is_count = |mark: &Mark| matches!(mark, Mark::Counted(..));
        let before = mem::replace(&mut self.counts, marks.iter().filter(is_count).collect());
        let is_recounted = self.counts.iter().any(|count| !before.contains(count));
        let is_removed = self.added_bytes > 0
            && marks.find(Mark::Added(self.added_bytes, self.writer)).is_none();
        if is_removed {
            self.added_bytes = 0;
        }
        if is_removed || is_recounted {
            // The ledger may have lost the refunded bytes already, and must not lose them twice.
            let refunded_bytes = mem::take(&mut self.refunded_bytes);
            self.overstate(refunded_bytes.saturating_add(self.claimed_bytes));
        }
    }

    fn overstate(&mut self, bytes: u64) {
        self.excess_bytes = self.excess_bytes.saturating_add(bytes);
    }

    fn recount(&mut self) -> Result<(), Error> {
        let (site, medium) = (&self.holding.site, self.holding.id());
        // Publishing is a use, and its mark tells the store's time.
        self.holding.note_use()?;
        let marks = site.marks(medium)?;
        if !marks.is_being_published(marks.last_used().unwrap_or_else(SystemTime::now)) {
            site.recount(medium, &marks)?;
            self.excess_bytes = 0;
        }
        Ok(())
    }

    fn write(&mut self, mark: Mark) -> Result<(), Error> {
        // A request that fails may have arrived all the same.
        self.written.retain(|other| *other != mark);
        self.written.push(mark);
        self.holding.site.put_mark(self.holding.id(), mark)
    }

    /// Leaves a claim for `bytes` as the largest, or no claim.
    fn lower_claim(&mut self, bytes: Option<u64>) -> Result<(), Error> {
        let mut kept = vec![Mark::Added(self.added_bytes, self.writer)];
        if let Some(bytes) = bytes {
            let claim = Mark::Claimed(bytes, self.writer);
            if self.written.last() != Some(&claim) {
                self.write(claim)?;
            }
            // A listing is no snapshot: one that began before the new mark needs the last to find.
            let is_lower = |mark: &&Mark| matches!(mark, Mark::Claimed(other, _) if *other < bytes);
            kept.extend(self.written.iter().rfind(is_lower));
            kept.push(claim);
        }
        self.delete_marks_but(&kept)
    }

    fn delete_marks_but(&mut self, kept: &[Mark]) -> Result<(), Error> {
        let stale = self.written.iter().filter(|mark| !kept.contains(mark));
        self.holding.site.delete(stale.map(|mark| mark.name(self.holding.id())))?;
        self.written.retain(|mark| kept.contains(mark));
        Ok(())
    }
}
