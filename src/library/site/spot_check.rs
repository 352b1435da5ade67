//! Comparing a few of the site's fragments with the medium, while nobody needs that.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::access::Inspector;
use super::link::{Link, Place, is_alike_on_all_drives, readable};
use super::member::Member;
use super::public_tree::for_each_public_object;
use crate::cache::{Object, Subject};
use crate::library::Medium;
use crate::site::{Error, Fragment, ObjectId};
use crate::units::{Span, random_number};

const FIRST_PAUSE: Duration = Duration::from_secs(5);
/// The pauses double, so a drive comes to rest. This many rounds take almost two days.
const ROUND_LIMIT: u32 = 15;
/// A round takes one fragment in this many, within the limits after it.
const SHARE: u64 = 64;
const FEWEST_ROUND_FRAGMENTS: u64 = 2;
const MOST_ROUND_FRAGMENTS: u64 = 8;

/// A mount that has just put one file in the place of another deletes the old one within this time.
const MENDING_TIME: Duration = Duration::from_secs(2);
const UNKNOWN_PUBLISHER: &str = "another machine";

/// When the next round of one stay is due.
pub(super) struct Rounds {
    done: u32,
    since: Instant,
}

impl Rounds {
    pub fn new() -> Self {
        Self { done: 0, since: Instant::now() }
    }

    pub fn take_due(&mut self) -> bool {
        let is_due =
            self.done < ROUND_LIMIT && self.since.elapsed() >= FIRST_PAUSE * (1 << self.done);
        if is_due {
            (self.done, self.since) = (self.done + 1, Instant::now());
        }
        is_due
    }
}

impl Member {
    pub fn spot_check(
        &self,
        (medium, link): (&Medium, &Link),
        is_wanted: &dyn Fn() -> bool,
    ) -> Result<(), Error> {
        for (place, object) in choose(medium, link) {
            if !is_wanted() || !self.may_read(link) {
                break;
            }
            self.check_fragment((medium, link), place, &object)?;
            link.note(place, |known| known.is_checked = true);
        }
        Ok(())
    }

    fn check_fragment(
        &self,
        (medium, link): (&Medium, &Link),
        place: Place,
        object: &Object,
    ) -> Result<(), Error> {
        let Some(subject) = &object.subject else { return Ok(()) };
        let fetch = || {
            let stored = readable(link.holding.fragment(place, self.deadline()))?;
            Ok::<_, Error>(stored.unwrap_or_else(|| Fragment::empty(place.1)))
        };
        // The site may have been mended since it served us.
        let (mut stored, mut served) = (fetch()?, Fragment::empty(place.1));
        if link.known(place).is_some_and(|known| known.was_taken) {
            let pieces = medium.cache.peek_pieces(object.key, Fragment::span_of(place.1));
            pieces.iter().for_each(|piece| served.add(piece));
        }
        let mut both = stored.clone();
        served.pieces().iter().for_each(|piece| both.add(piece));
        let own = read_counterpart(medium, object, &both);
        self.counts.lock().spot_checks += u64::from(own.sectors() > 0);
        if link.record.is_share && own.contradicts(&stored) {
            self.running.sleep(MENDING_TIME);
            stored = fetch()?;
        }
        let is_as_read = |root| Inspector::new(root).vouches_for(subject);
        if !own.contradicts(&stored) && !own.contradicts(&served)
            || link.is_outdated(subject)
            || !link.root.as_deref().is_none_or(is_as_read)
        {
            return Ok(());
        }
        if own.contradicts(&stored) {
            if let Subject::File { path, .. } = &**subject {
                log::warn!("the site has other bytes for {path:?} than the source");
            }
            self.withdraw_medium(link, &stored.publisher);
        } else if link.record.is_share {
            // A file has taken another's version, and whoever did that has seen to the site.
            self.recent_downloads.lock().clear();
            medium.cache.withdraw(object.key, Span::ALL);
            medium.cache.drop_from_ram(object.key);
            self.host.get().inspect(|host| host.disown(medium));
        } else {
            self.withdraw_medium(link, UNKNOWN_PUBLISHER);
        }
        Ok(())
    }
}

/// What the medium itself has for the sectors of `fragment`, as far as it can be read.
fn read_counterpart(medium: &Medium, object: &Object, fragment: &Fragment) -> Fragment {
    let mut own = Fragment::empty(fragment.index);
    let source = object.origin.as_ref().zip(object.subject.as_ref());
    let Some((origin, subject)) = source.filter(|_| fragment.sectors() > 0) else { return own };
    origin.reader.drop_pages();
    let spans = fragment.pieces().iter().map(|it| it.span().intersection(subject.span()));
    for span in spans.map(|span| origin.reader.safe_ahead(span)) {
        let (pieces, outcome) = medium.cache.read_past_cache(object, span);
        pieces.iter().for_each(|piece| own.add(piece));
        if outcome.is_err() {
            break;
        }
    }
    own
}

/// Those that were served come first, then those that the site is known to have, then any.
fn choose(medium: &Medium, link: &Link) -> Vec<(Place, Object)> {
    let state = link.state.lock();
    let unchecked = state.known.iter().filter(|(_, known)| known.held != 0 && !known.is_checked);
    let mut known: Vec<(bool, Place)> =
        unchecked.map(|(place, it)| (!it.was_taken, *place)).collect();
    drop(state);
    // The map's own order is random.
    known.sort_by_key(|(is_untaken, _)| *is_untaken);
    let mut ranks: HashMap<ObjectId, Vec<(u64, u64)>> = HashMap::new();
    for ((_, (id, index)), rank) in known.into_iter().zip(0..8 * MOST_ROUND_FRAGMENTS) {
        ranks.entry(id).or_default().push((rank, index));
    }
    let (mut chosen, mut total) = (Vec::<(u64, Place, Object)>::new(), 0_u64);
    for_each_public_object(medium, link, |object| {
        let Some(subject) = object.subject.as_ref().filter(|_| object.origin.is_some()) else {
            return;
        };
        let (id, count) = (link.object_id(subject), Fragment::indices(subject.span()).end);
        total = total.saturating_add(count);
        let draw = |_| {
            let chance = random_number();
            (chance | 1 << 63, chance % count)
        };
        let drawn = (0..count.min(MOST_ROUND_FRAGMENTS)).map(draw);
        for (rank, index) in ranks.remove(&id).into_iter().flatten().chain(drawn) {
            let is_new = chosen.iter().all(|(_, place, _)| *place != (id, index));
            let is_checked = || link.known((id, index)).is_some_and(|known| known.is_checked);
            if is_new && is_alike_on_all_drives(subject, index) && !is_checked() {
                chosen.push((rank, (id, index), object.clone()));
            }
        }
        chosen.sort_by_key(|(rank, ..)| *rank);
        chosen.truncate(MOST_ROUND_FRAGMENTS as usize);
    });
    chosen.truncate((total / SHARE).clamp(FEWEST_ROUND_FRAGMENTS, MOST_ROUND_FRAGMENTS) as usize);
    chosen.into_iter().map(|(_, place, object)| (place, object)).collect()
}
