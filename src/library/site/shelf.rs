//! The media of a site, for a shelf. What is read of them is cached like any other data.
//!
//! Each gets a record of its own in the cache, so it can still be shown while the site is down.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::link::Link;
use super::member::{Linkage, Member, SHELF_DEADLINE};
use super::memory::Memory;
use super::shelved::published;
use crate::cache::{Cache, Wait};
use crate::library::{Collection, Item, Tree, shelved};
use crate::site::{Catalog, Entry, Withdrawal};
use crate::store::DiscInfo;
use crate::sys::workers::spawn;
use crate::units::{DiscId, Fingerprint};

const SHORTEST_CATALOG_LIFE: Duration = Duration::from_secs(2);
/// A catalog lasts this many times what it took to get.
const CATALOG_LIFE_FACTOR: u32 = 50;
/// Whoever lists the shelf waits this long for a newer catalog.
const RENEWAL_PATIENCE: Duration = Duration::from_millis(250);
/// A withdrawal reaches a shelf that nobody lists within this time.
const UNASKED_LIFE: Duration = Duration::from_secs(300);
const TICK: Duration = Duration::from_millis(500);

pub(super) struct SiteShelf {
    member: Arc<Member>,
    cache: Arc<Cache>,
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    /// By their ids in the cache. `None` until the site has answered.
    media: Option<HashMap<DiscId, DiscInfo>>,
    asked_at: Option<Instant>,
    life: Duration,
    is_wanted: bool,
    /// When the shelf last forgot its listings.
    expired_at: Instant,
    has_changed: bool,
}

/// After a withdrawal, nothing that was cached before must come back.
fn local_id(medium: DiscId, withdrawal: Option<&Withdrawal>) -> DiscId {
    withdrawal.map_or(medium, |it| DiscId(Fingerprint::of(&[&medium.0, &it.id]).0))
}

impl SiteShelf {
    pub fn start(member: Arc<Member>, cache: Arc<Cache>) -> Arc<Self> {
        let (life, expired_at) = (SHORTEST_CATALOG_LIFE, Instant::now());
        let state = State {
            media: None,
            asked_at: None,
            life,
            is_wanted: true,
            expired_at,
            has_changed: false,
        };
        let shelf =
            Arc::new(Self { member, cache, state: Mutex::new(state), changed: Condvar::new() });
        let own = Arc::clone(&shelf);
        spawn("site-catalog", move || own.follow());
        shelf
    }

    fn follow(&self) {
        let mut catalog = Catalog::new(Arc::clone(&self.member.site));
        while !self.member.running.is_due() {
            let mut state = self.state.lock();
            self.changed.wait_while_for(&mut state, |state| !state.is_wanted, TICK);
            let is_due = state.is_wanted
                || state.media.is_none()
                || state.asked_at.is_some_and(|at| at.elapsed() > UNASKED_LIFE);
            drop(state);
            if is_due || self.has_heard_of_withdrawal() {
                self.renew(&mut catalog);
            }
        }
    }

    /// A reader hears of it before the catalog does.
    fn has_heard_of_withdrawal(&self) -> bool {
        let ids = Vec::from_iter(self.state.lock().media.iter().flat_map(HashMap::keys).copied());
        let is_superseded = |id: &DiscId, link: Arc<Link>| {
            let state = link.state.lock();
            let heard = state.site_withdrawal.as_ref();
            heard.is_some_and(|it| !it.is_lifted || local_id(link.holding.id(), Some(it)) != *id)
        };
        ids.iter().any(|id| self.member.link(*id).is_some_and(|link| is_superseded(id, link)))
    }

    fn renew(&self, catalog: &mut Catalog) {
        let started = Instant::now();
        let entries = self.member.reading.is_up().then(|| catalog.refresh());
        let entries =
            entries.and_then(|it| it.inspect_err(|error| self.member.note_outage(error)).ok());
        let is_shown = |entry: &Entry| entry.withdrawal.as_ref().is_none_or(|it| it.is_lifted);
        let media = entries.map(|entries| {
            entries
                .into_iter()
                .filter(is_shown)
                .map(|entry| self.adopt(entry))
                .map(|it| (it.id, it))
                .collect()
        });
        let mut state = self.state.lock();
        if media.is_some() && media != state.media {
            (state.media, state.has_changed) = (media, true);
        }
        state.life = (started.elapsed() * CATALOG_LIFE_FACTOR)
            .clamp(SHORTEST_CATALOG_LIFE, UNASKED_LIFE / 10);
        (state.asked_at, state.is_wanted) = (Some(Instant::now()), false);
        self.changed.notify_all();
        drop(state);
        self.forget_withdrawn(&catalog.withdrawals());
    }

    /// Half says which site a record is of, and half which medium. No disc has such a fingerprint.
    fn fingerprint(&self, medium: DiscId) -> Fingerprint {
        let site = self.member.site.ticket.site.0;
        Fingerprint(std::array::from_fn(
            |index| if index < 8 { site[index] } else { medium.0[index] },
        ))
    }

    fn cached_media(&self) -> impl Iterator<Item = DiscInfo> {
        let own = self.fingerprint(DiscId([0; 16])).short();
        self.cache
            .discs()
            .into_iter()
            .map(|it| it.info)
            .filter(move |it| it.fingerprint.short() == own)
    }

    fn adopt(&self, Entry { holding, record, withdrawal, .. }: Entry) -> DiscInfo {
        let id = local_id(holding.id(), withdrawal.as_ref());
        let info = DiscInfo { fingerprint: self.fingerprint(holding.id()), ..record.info(id) };
        if self.member.link(info.id).is_none_or(|link| link.record != record) {
            let link =
                Link::new((holding, record), Default::default(), Memory::default(), Duration::ZERO);
            self.member.media.lock().put(info.id, Linkage::Linked(link));
        }
        info
    }

    fn forget_withdrawn(&self, withdrawals: &[(DiscId, Withdrawal)]) {
        for (medium, withdrawal) in withdrawals {
            let current = withdrawal.is_lifted.then(|| local_id(*medium, Some(withdrawal)));
            for stale in self
                .cache
                .known(self.fingerprint(*medium))
                .iter()
                .filter(|it| Some(it.id) != current)
            {
                log::warn!(
                    "{:?} has been withdrawn from the site, and its cached copy is dropped",
                    stale.label
                );
                self.member.media.lock().pop(&stale.id);
                let _ = self
                    .cache
                    .forget(stale.id)
                    .inspect_err(|error| log::warn!("cannot wipe it: {error}"));
            }
        }
    }
}

impl Collection for SiteShelf {
    fn discs(&self, wait: Wait) -> io::Result<Vec<DiscInfo>> {
        let mut state = self.state.lock();
        if state.asked_at.is_none_or(|at| at.elapsed() > state.life) && self.member.reading.is_up()
        {
            let patience = if state.asked_at.is_none() { SHELF_DEADLINE } else { RENEWAL_PATIENCE };
            let deadline = wait.deadline()?.min(Instant::now() + patience);
            // Only the first who asks waits for a renewal that takes long.
            if !std::mem::replace(&mut state.is_wanted, true) || state.asked_at.is_none() {
                self.changed.notify_all();
                self.changed.wait_while_until(&mut state, |state| state.is_wanted, deadline);
            }
        }
        Ok(state
            .media
            .as_ref()
            .map_or_else(|| self.cached_media().collect(), |it| it.values().cloned().collect()))
    }

    fn trees(&self, disc: DiscInfo) -> Vec<(Arc<dyn Tree>, Item)> {
        match self.member.link(disc.id) {
            Some(link) => published(&disc, (&self.member, &link), &self.cache),
            None => shelved(disc, &self.cache),
        }
    }

    /// A share's folders may change at any time, and nothing says so.
    fn refresh(&self) -> bool {
        let mut state = self.state.lock();
        let is_due =
            std::mem::take(&mut state.has_changed) || state.expired_at.elapsed() >= state.life;
        if is_due {
            state.expired_at = Instant::now();
        }
        is_due
    }
}
