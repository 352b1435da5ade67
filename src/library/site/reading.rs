//! The site as a tier of the cache: taking fragments from it, and handing it what the medium gives.

use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::link::{Link, Place, bits, bits_of};
use super::member::{ANSWER_LIFE, Download, Member};
use super::outbox::Parcel;
use crate::cache::{Subject, Tier};
use crate::site::bucket::Fault;
use crate::site::{Error, Fragment};
use crate::units::{DiscId, Piece, Span};

/// After this long, another machine may have published what was missing.
const MISS_TIME: Duration = Duration::from_secs(1);
/// It leaves the last attempt time enough.
const OFFER_PATIENCE: Duration = Duration::from_millis(400);
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
/// After an offer has been waited for in vain, none is for this long.
const OFFER_BACKOFF: Duration = Duration::from_secs(10);

impl Tier for Member {
    fn is_worth_asking(&self, disc: DiscId, subject: &Subject) -> bool {
        // However often it has had nothing, it has this.
        let is_offer = matches!(subject, Subject::Offer(_));
        let is_usable = |link: Arc<Link>| {
            let state = link.state.lock();
            state.withdrawal().is_none()
                && (is_offer || self.is_shelf() || state.pace.favours_site(Instant::now()))
        };
        self.reading.is_up() && self.link(disc).is_some_and(is_usable)
    }

    fn read(&self, disc: DiscId, subject: &Subject, span: Span) -> Vec<Piece> {
        let deadline = Instant::now() + self.deadline();
        let Some(link) = self.link(disc).filter(|it| self.may_read(it) && !it.is_outdated(subject))
        else {
            return Vec::new();
        };
        let (id, mut pieces) = (link.object_id(subject), Vec::new());
        let offered = if let Subject::Offer(offer) = subject { Some(offer.span()) } else { None };
        let fetch = if offered.is_some() { Self::await_download } else { Self::download };
        let is_there = |index: &u64| offered.is_none_or(|it| Fragment::indices(it).contains(index));
        for index in Fragment::indices(span).filter(is_there) {
            let download = self.join_download(&link, (id, index), span);
            let fragment =
                download.fragment.get_or_init(|| fetch(self, &link, (id, index), deadline));
            let found = fragment.iter().flat_map(Fragment::pieces);
            pieces.extend(found.filter(|it| it.span().overlaps(span)).map(|it| it.within(span)));
        }
        // A withdrawal may have been noticed, and the cache purged, meanwhile.
        if link.state.lock().withdrawal().is_none() { pieces } else { Vec::new() }
    }

    fn offer(&self, disc: DiscId, subject: &Arc<Subject>, pieces: &[Piece], took: Duration) {
        let (Some(link), Some(first), Some(last)) =
            (self.link(disc), pieces.first(), pieces.last())
        else {
            return;
        };
        let mut state = link.state.lock();
        state.pace.note_medium(pieces.iter().map(|piece| piece.span().bytes()).sum(), took);
        state.sweep_due_since.get_or_insert_with(Instant::now);
        state.last_delivery = Some(Instant::now());
        drop(state);
        if self.may_publish(&link) && !matches!(**subject, Subject::Offer(_)) {
            let id = link.object_id(subject);
            for index in Fragment::indices(Span::new(first.start, last.span().end)) {
                self.offer_parts(&link, subject, (id, index), pieces);
            }
        }
    }
}

impl Member {
    /// It may wait for the site's word on that, for one deadline.
    pub fn may_read(&self, link: &Link) -> bool {
        let check = || self.check_withdrawal(link, ANSWER_LIFE, self.deadline());
        self.reading.is_up()
            && check().inspect_err(|error| self.note_read_error(error)).is_ok()
            && link.state.lock().withdrawal().is_none()
    }

    /// Neighbouring reads share fragments, as do a disc's structure and its files.
    fn join_download(&self, link: &Link, place: Place, wanted: Span) -> Arc<Download> {
        let serves = |download: &&Arc<Download>| match download.fragment.get() {
            Some(Some(fragment)) if fragment.gaps(wanted).is_empty() => true,
            Some(_) => download.asked_at.elapsed() < MISS_TIME,
            None => true,
        };
        let (key, mut recent_downloads) =
            ((link.holding.id(), place), self.recent_downloads.lock());
        let known = recent_downloads.get(&key).filter(serves).cloned();
        known.unwrap_or_else(|| {
            let download =
                Arc::new(Download { asked_at: Instant::now(), fragment: OnceLock::new() });
            recent_downloads.put(key, Arc::clone(&download));
            download
        })
    }

    /// For a fragment that its writer may still be uploading.
    fn await_download(
        &self,
        link: &Arc<Link>,
        place: Place,
        deadline: Instant,
    ) -> Option<Fragment> {
        let started = Instant::now();
        let is_patient =
            link.state.lock().offer_timed_out_at.is_none_or(|at| at.elapsed() >= OFFER_BACKOFF);
        loop {
            let fragment = self.download(link, place, deadline);
            if fragment.is_some() || !is_patient || !self.reading.is_up() {
                return fragment;
            } else if started.elapsed() >= OFFER_PATIENCE {
                link.state.lock().offer_timed_out_at = Some(Instant::now());
                return None;
            }
            std::thread::sleep((started.elapsed() / 4).max(SHORTEST_PAUSE));
        }
    }

    fn download(&self, link: &Arc<Link>, place: Place, deadline: Instant) -> Option<Fragment> {
        let started = Instant::now();
        let patience = deadline.checked_duration_since(started).filter(|_| self.reading.is_up())?;
        let before = self.downloads_under_way.fetch_add(1, Ordering::Relaxed) + 1;
        let outcome = link.holding.fragment(place, patience);
        let after = self.downloads_under_way.fetch_sub(1, Ordering::Relaxed);
        // Requests side by side share the link, and together say how fast that is.
        let (took, is_hit) =
            (started.elapsed() / before.max(after), matches!(outcome, Ok(Some(_))));
        link.state.lock().pace.note_site(took, is_hit, Instant::now());
        let fragment = outcome.unwrap_or_else(|error| {
            if error == Error::Store(Fault::Late) {
                *self.late_fragment.lock() = Some((Arc::clone(link), place));
            }
            self.note_read_error(&error);
            None
        });
        link.note(place, |known| {
            known.held = fragment.as_ref().map_or(0, bits_of);
            known.was_taken |= is_hit;
        });
        link.state.lock().was_used |= is_hit;
        let mut counts = self.counts.lock();
        counts.downloads += u64::from(is_hit);
        counts.download_bytes += fragment.as_ref().map_or(0, Fragment::stored_bytes);
        fragment
    }

    fn offer_parts(
        &self,
        link: &Arc<Link>,
        subject: &Arc<Subject>,
        place: Place,
        pieces: &[Piece],
    ) {
        if !link.lacks(place, bits(place.1, pieces.iter().map(Piece::span))) {
            return;
        }
        let mut parts = Fragment::empty(place.1);
        for Piece { start, data } in pieces.iter().map(|it| it.within(Fragment::span_of(place.1))) {
            // The medium's buffers are few, and a slice would hold on to one.
            parts.add(&Piece { start, data: Bytes::copy_from_slice(&data) });
        }
        if let Some(fragment) = self.outbox.assemble(link, (place, subject), &parts) {
            let (link, subject, bytes) =
                (Arc::clone(link), Arc::clone(subject), fragment.stored_bytes());
            if !self.outbox.offer(Parcel { link, subject, place, fragment }) {
                self.counts.lock().dropped_bytes += bytes;
            }
        }
    }
}
