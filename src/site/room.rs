//! The room that a medium takes up: noting its use and its pins, counting it, and removing it.

use super::bucket::{Fault, Listed, Put};
use super::ledger::Clock;
use super::{Error, Grant, Holding, Ledger, Mark, Marks, PATIENCE, Site, Writer, layout, parallel};
use crate::units::DiscId;

impl Site {
    /// The part of the catalog or the ledger that is about the ticket's media. The credentials in a
    /// ticket for single media may allow no more.
    pub(super) fn list_granted(&self, folder: &str) -> Result<Vec<Listed>, Error> {
        let Grant::Media(media) = &self.ticket.grant else { return self.list(folder) };
        Ok(parallel::map(media, |it| self.list(&format!("{folder}{}", it.key.id())))?.concat())
    }

    /// All of it, unless the credentials of a ticket for single media allow only their part.
    pub fn ledger(&self) -> Result<Ledger, Error> {
        match self.list(layout::LEDGER) {
            Err(Error::Store(Fault::Refused(_))) if !self.ticket.grant.is_whole_site() => {
                self.list_granted(layout::LEDGER)
            }
            listing => listing,
        }
        .map(Ledger::of)
    }

    pub(super) fn marks(&self, medium: DiscId) -> Result<Marks, Error> {
        Ok(Ledger::of(self.list(&layout::mark(medium, ""))?).take(medium))
    }

    pub(super) fn put_mark(&self, medium: DiscId, mark: Mark) -> Result<(), Error> {
        Ok(self.writing()?.put(&mark.name(medium), &[], Put::Replace, PATIENCE).map(drop)?)
    }

    pub(super) fn delete_data(&self, medium: DiscId) -> Result<(), Error> {
        self.delete(self.list(&layout::data(medium))?.into_iter().map(|listed| listed.name))
    }

    /// The record goes first, so that nobody is shown a medium that is half gone. The marks go last,
    /// so that what an interruption leaves is still counted. Marks written since `marks` stay.
    pub(super) fn evict(&self, medium: DiscId, marks: &Marks) -> Result<(), Error> {
        self.delete([layout::record(medium)])?;
        self.delete_data(medium)?;
        self.delete(marks.iter().filter(|mark| *mark != Mark::Withdrawn).map(|it| it.name(medium)))
    }

    /// False if it has been pinned or claimed since it was chosen, which may be many deletions ago.
    pub(super) fn evict_if_unwanted(&self, medium: DiscId, clock: &Clock) -> Result<bool, Error> {
        let marks = self.marks(medium)?;
        if marks.can_go(clock.now()) {
            self.evict(medium, &marks).map(|()| true)
        } else {
            Ok(false)
        }
    }

    /// Replaces the figures in `marks`, none of them a publisher's at work, with what is there now.
    /// Counts that run side by side each cover the marks that they delete, and only the largest holds.
    pub(super) fn recount(&self, medium: DiscId, marks: &Marks) -> Result<(), Error> {
        let record_bytes = self.total_bytes(&layout::record(medium))?;
        let bytes = record_bytes.saturating_add(self.total_bytes(&layout::data(medium))?);
        if marks.figures().count() <= 1 && marks.stored_bytes() == bytes {
            return Ok(());
        }
        self.put_mark(medium, Mark::Counted(bytes, Writer::random()))?;
        self.delete(marks.figures().map(|mark| mark.name(medium)))
    }
}

impl Holding {
    /// Makes the medium the last to be evicted.
    pub fn note_use(&self) -> Result<(), Error> {
        self.site.put_mark(self.id(), Mark::Used)
    }

    /// A medium is not evicted while any holder has it pinned.
    pub fn set_pin(&self, holder: &[u8], is_pinned: bool) -> Result<(), Error> {
        let mark = Mark::Pinned(self.key.holder_id(holder));
        if is_pinned {
            self.site.put_mark(self.id(), mark)
        } else {
            self.site.delete([mark.name(self.id())])
        }
    }

    /// The most that this medium could take up, were everything evicted that its ticket may evict.
    pub fn room_bytes(&self) -> Result<u64, Error> {
        let size_bytes = self.site.header(PATIENCE)?.size_bytes;
        let mut others = self.site.ledger()?;
        others.take(self.id());
        let may_evict = self.site.ticket.grant.is_whole_site();
        let taken_bytes = if may_evict { others.lasting_bytes() } else { others.used_bytes() };
        Ok(size_bytes.saturating_sub(taken_bytes))
    }
}
