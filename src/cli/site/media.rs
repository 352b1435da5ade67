//! Listing, forgetting and checking a site's media.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use crate::cli::Failure;
use crate::cli::output::{count, disc_name, print, say, size};
use crate::cli::progress::Progress;
use crate::daemon::{self, DiscName, KnownDisc};
use crate::library::disc::Cd;
use crate::site::{Catalog, Entry, Holding, Site, Withdrawal};
use crate::store::{DiscInfo, DiscReport};
use crate::units::DiscId;

pub(super) fn failed(error: impl ToString) -> Failure {
    Failure::Failed(error.to_string())
}

/// What a ticket opens of a site.
pub(super) struct Media {
    catalog: Catalog,
    pub entries: Vec<Entry>,
}

impl Media {
    pub fn of(site: &Arc<Site>) -> Result<Self, Failure> {
        let mut catalog = Catalog::new(Arc::clone(site));
        Ok(Self { entries: catalog.refresh().map_err(failed)?, catalog })
    }

    fn entry(&self, id: DiscId) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.holding.id() == id)
    }

    pub fn withdrawals_in_force(&self) -> impl Iterator<Item = (DiscId, Withdrawal)> {
        self.catalog.withdrawals().into_iter().filter(|(_, it)| !it.is_lifted)
    }

    pub fn label(&self, id: DiscId) -> String {
        self.entry(id).map(|entry| entry.record.label.clone()).unwrap_or_default()
    }

    pub fn name(&self, id: DiscId) -> String {
        disc_name(&self.label(id), &id.to_string())
    }

    /// Also among those whose record is damaged or gone, which have only their ids.
    fn choose(&self, names: &[String]) -> Result<BTreeSet<DiscId>, Failure> {
        let withdrawn = self.withdrawals_in_force().map(|(id, _)| id);
        let listed = self.entries.iter().map(|entry| entry.holding.id());
        let ids: BTreeSet<DiscId> = listed.chain(withdrawn).chain(self.catalog.damaged()).collect();
        let known: Vec<_> = ids.into_iter().map(|id| (id, self.label(id))).collect();
        let choose = |name: &String| match daemon::choose(&known, name, |(id, label)| (*id, label))
        {
            Err(daemon::Error::UnknownDisc(_)) => Err(failed(format!(
                "the ticket opens no disc \"{name}\"; `opticache discs --site` lists them"
            ))),
            chosen => Ok(chosen?.0),
        };
        names.iter().map(choose).collect()
    }

    pub fn choose_entries(&self, names: &[String]) -> Result<Vec<&Entry>, Failure> {
        let entry = |id| {
            // With another medium's digest, a ticket would publish that one under this one's key.
            let is_sound = |Entry { holding, record, .. }: &&Entry| {
                let key = holding.site.ticket.grant.key_by_digest(record.digest);
                key.is_some_and(|key| key.id() == id)
            };
            let found = self.entry(id).filter(is_sound);
            found.ok_or_else(|| failed(format!("the site has no sound record of {id}")))
        };
        self.choose(names)?.into_iter().map(entry).collect()
    }

    pub fn mention_damaged(&self) {
        for id in self.catalog.damaged() {
            say(&format!(
                "the record of {id} is damaged or gone; publish that disc again, or forget it by this id"
            ));
        }
    }
}

pub fn discs(ticket: &Path) -> Result<Vec<KnownDisc>, Failure> {
    let media = Media::of(&Site::open(ticket).map_err(failed)?)?;
    media.mention_damaged();
    let known = |entry: &Entry| {
        let Entry { holding, record, stored_bytes, .. } = entry;
        if entry.withdrawal.as_ref().is_some_and(|it| !it.is_lifted) {
            say(&format!(
                "{} is withdrawn; `opticache site status` says why",
                media.name(holding.id())
            ));
        }
        let last_seen =
            entry.last_used.duration_since(UNIX_EPOCH).map_or(0, |it| it.as_secs() as i64);
        let info = DiscInfo { last_seen, ..record.info(holding.id()) };
        let pinned_bytes = if entry.is_pinned { *stored_bytes } else { 0 };
        let report = DiscReport { info, cached_bytes: *stored_bytes, pinned_bytes };
        KnownDisc {
            report,
            missing_pinned_bytes: 0,
            toc: Cd::decode(&record.tracks).map(|cd| cd.toc),
        }
    };
    Ok(media.entries.iter().map(known).collect())
}

/// Forgets nothing unless every name fits exactly one.
pub fn forget(ticket: &Path, names: &[String]) -> Result<Vec<DiscName>, Failure> {
    let site = Site::open(ticket).map_err(failed)?;
    let media = Media::of(&site)?;
    let forget = |holding: Holding| {
        holding.forget().map_err(failed)?;
        Ok(DiscName { id: holding.id().to_string(), label: media.label(holding.id()) })
    };
    media.choose(names)?.into_iter().filter_map(|id| Holding::of(&site, id)).map(forget).collect()
}

pub fn check(ticket: &Path) -> Result<(), Failure> {
    let media = Media::of(&Site::open(ticket).map_err(failed)?)?;
    let total_bytes =
        media.entries.iter().fold(0_u64, |sum, it| sum.saturating_add(it.stored_bytes));
    let (mut progress, mut lines) = (Progress::new("checking"), Vec::new());
    let (mut objects, mut bytes, mut damaged) = (0, 0_u64, media.catalog.damaged().len() as u64);
    for Entry { holding, stored_bytes, .. } in &media.entries {
        let show = &mut |done_bytes| {
            progress.show(bytes.saturating_add(done_bytes).min(total_bytes), total_bytes)
        };
        let checked = holding.check(show).map_err(failed)?;
        (objects, bytes) = (objects + checked.objects, bytes.saturating_add(checked.bytes));
        damaged += checked.damaged;
        if checked.damaged > 0 {
            let fate = if checked.is_cleared { ", now deleted" } else { "" };
            lines.push(format!(
                "{}: {}{fate}",
                media.name(holding.id()),
                count(checked.damaged, "damaged object")
            ));
        }
        if checked.bytes > *stored_bytes
            && holding.is_undercounted(checked.bytes).map_err(failed)?
        {
            damaged += 1;
            lines.push(format!(
                "{}: the ledger has lost count of it, and perhaps its pins; run `opticache site trim`",
                media.name(holding.id())
            ));
        }
    }
    drop(progress);
    media.mention_damaged();
    let damage = if damaged == 0 { "no damage".into() } else { count(damaged, "damaged object") };
    lines.push(format!("checked {} in {}: {damage}", size(bytes), count(objects, "object")));
    let printed = print(&lines);
    let advice = "the site is damaged; `warm --publish` on a machine with the disc mends it. If this recurs, suspect the store";
    if damaged == 0 { printed } else { Err(failed(advice)) }
}
