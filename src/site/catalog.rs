//! The media that a site holds, as far as a ticket opens them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use super::bucket::Listed;
use super::{Error, Holding, Ledger, Mark, PATIENCE, Record, Site, Withdrawal, layout, parallel};
use crate::units::DiscId;

/// Stores keep times in steps of up to this, so two versions of an object can be listed alike.
const CLOCK_STEP: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Entry {
    pub holding: Holding,
    pub record: Record,
    /// With what its publishers are about to add.
    pub stored_bytes: u64,
    pub last_used: SystemTime,
    pub is_pinned: bool,
    pub withdrawal: Option<Withdrawal>,
}

/// It remembers what it has fetched, so a refresh that finds nothing new costs only the listings.
pub struct Catalog {
    site: Arc<Site>,
    records: BTreeMap<DiscId, Fetched<Record>>,
    withdrawals: BTreeMap<DiscId, Fetched<Withdrawal>>,
    /// Those that are pinned, and have no record.
    lost: Vec<DiscId>,
}

#[derive(Clone)]
struct Fetched<T> {
    listed: Listed,
    /// `None` if it is damaged.
    value: Option<T>,
    /// When it was first listed so, while a later version could still be listed alike.
    unsettled_since: Option<Instant>,
}

impl Catalog {
    pub fn new(site: Arc<Site>) -> Self {
        Self { site, records: BTreeMap::new(), withdrawals: BTreeMap::new(), lost: Vec::new() }
    }

    /// In the order of their ids. It leaves out those that [`Catalog::damaged`] then gives.
    pub fn refresh(&mut self) -> Result<Vec<Entry>, Error> {
        self.site.header(PATIENCE)?;
        let folders = [layout::CATALOG, layout::LEDGER];
        let mut listings = parallel::map(&folders, |folder| self.site.list_granted(folder))?;
        let latest = listings.iter().flatten().map(|listed| listed.modified).max();
        let mut ledger = Ledger::of(listings.pop().unwrap_or_default());

        let records = listings.iter().flatten();
        let records = records.filter_map(|it| Some((layout::parse_record(&it.name)?, it)));
        self.records = self.fetch(records, latest, &self.records, Holding::record)?;
        let withdrawals = ledger.media.iter();
        let withdrawals = withdrawals.filter_map(|(id, it)| Some((*id, it.find(Mark::Withdrawn)?)));
        self.withdrawals =
            self.fetch(withdrawals, latest, &self.withdrawals, Holding::withdrawal)?;

        let pinned = ledger.media.iter().filter(|(_, marks)| marks.is_pinned()).map(|(id, _)| *id);
        let is_lost = |id: &DiscId| {
            !self.records.contains_key(id) && self.site.ticket.grant.key_by_id(*id).is_some()
        };
        self.lost = pinned.filter(is_lost).collect();

        let entry = |(id, record): (&DiscId, &Fetched<Record>)| {
            let marks = ledger.take(*id);
            Some(Entry {
                holding: Holding::of(&self.site, *id)?,
                record: record.value.clone()?,
                stored_bytes: marks.stored_bytes(),
                last_used: marks.last_used().unwrap_or(record.listed.modified),
                is_pinned: marks.is_pinned(),
                withdrawal: match self.withdrawals.get(id) {
                    // One that cannot be read may well be in force.
                    Some(withdrawal) => Some(withdrawal.value.clone()?),
                    None => None,
                },
            })
        };
        Ok(self.records.iter().filter_map(entry).collect())
    }

    /// As of the last refresh, lifted or not, and also of media that have no record any more.
    pub fn withdrawals(&self) -> Vec<(DiscId, Withdrawal)> {
        self.withdrawals.iter().filter_map(|(id, it)| Some((*id, it.value.clone()?))).collect()
    }

    /// The media whose record or withdrawal did not open at the last refresh, or whose pin had no record.
    pub fn damaged(&self) -> Vec<DiscId> {
        let records = self.records.iter().filter(|(_, it)| it.value.is_none()).map(|(id, _)| *id);
        let withdrawals = self.withdrawals.iter().filter(|(_, it)| it.value.is_none());
        let mut damaged: Vec<_> = records.chain(withdrawals.map(|(id, _)| *id)).collect();
        damaged.extend(&self.lost);
        damaged.sort_unstable();
        damaged.dedup();
        damaged
    }

    /// `latest` is a time that the store's clock has reached.
    fn fetch<'a, T: Clone + Send + Sync>(
        &self,
        listing: impl Iterator<Item = (DiscId, &'a Listed)>,
        latest: Option<SystemTime>,
        known: &BTreeMap<DiscId, Fetched<T>>,
        get: fn(&Holding, Duration) -> Result<Option<T>, Error>,
    ) -> Result<BTreeMap<DiscId, Fetched<T>>, Error> {
        let (mut all, mut wanted) = (BTreeMap::new(), Vec::new());
        for (id, listed) in listing {
            match known.get(&id).filter(|known| known.listed == *listed) {
                Some(known) if known.unsettled_since.is_none() => _ = all.insert(id, known.clone()),
                known => {
                    let since =
                        known.and_then(|it| it.unsettled_since).unwrap_or_else(Instant::now);
                    let age = latest.and_then(|latest| latest.duration_since(listed.modified).ok());
                    let is_settled = age.unwrap_or_default().max(since.elapsed()) > CLOCK_STEP;
                    wanted.push((id, listed, (!is_settled).then_some(since)));
                }
            }
        }
        let fetched = parallel::map(&wanted, |&(id, listed, unsettled_since)| {
            let Some(holding) = Holding::of(&self.site, id) else { return Ok(None) };
            let value = match get(&holding, PATIENCE) {
                Ok(None) => return Ok(None),
                Err(Error::Damaged) => None,
                value => value?,
            };
            Ok(Some((id, Fetched { listed: listed.clone(), value, unsettled_since })))
        })?;
        all.extend(fetched.into_iter().flatten());
        Ok(all)
    }
}
