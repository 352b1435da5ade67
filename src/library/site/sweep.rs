//! Publishing what the cache has of a medium and the site lacks: what was written, what was cached
//! before, and what the outbox could not take.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io;
use std::sync::Arc;

use super::link::{Link, Place, bits, bits_of, readable};
use super::member::Member;
use super::outbox::Parcel;
use super::public_tree::for_each_public_object;
use crate::cache::{Cache, Object};
use crate::library::Medium;
use crate::site::{Error, FRAGMENT_SECTORS, Fragment, ObjectId, PATIENCE};
use crate::units::Span;

/// For fewer fragments than this, an upload in vain costs less than a listing.
const FEW_FRAGMENTS: usize = 4;
/// For more objects than this, the whole medium is listed at once.
const FEW_OBJECTS: usize = 32;
/// So many fragments are completed from the medium in one sweep, however little is cached of them.
/// Beyond that, scattered reads would have us read much that nobody wants.
const COMPLETION_LIMIT: usize = 64;
/// Each may take a drive many seconds.
const FAILURE_LIMIT: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum IfPartial {
    /// The medium is busy, and may yet deliver the rest.
    Wait,
    Complete,
    /// The medium has left, or is about to.
    PublishAsItIs,
}

/// Some sectors of one fragment, which the site should have.
pub(super) struct Due {
    /// A disc's sectors may be cached in two.
    pub objects: Vec<Arc<Object>>,
    pub sectors: u128,
}

/// In the order of each object's fragments.
#[derive(Default)]
pub(super) struct Dues(pub BTreeMap<Place, Due>);

impl Dues {
    /// Adds what the site is not known to have of `span`.
    pub fn add(&mut self, link: &Link, object: &Arc<Object>, span: Span) {
        let Some(subject) = object.subject.as_ref().filter(|it| !link.is_outdated(it)) else {
            return;
        };
        let (id, span) = (link.object_id(subject), span.intersection(subject.span()));
        for index in Fragment::indices(span).filter(|it| link.lacks((id, *it), bits(*it, [span]))) {
            let due = self.0.entry((id, index)).or_insert(Due { objects: Vec::new(), sectors: 0 });
            due.sectors |= bits(index, [span]);
            if due.objects.iter().all(|known| known.key != object.key) {
                due.objects.push(Arc::clone(object));
            }
        }
    }

    /// Asks the site about those of which nothing is known, and drops those that it has.
    pub fn compare_with_site(&mut self, link: &Link) -> Result<(), Error> {
        let unknown = self.0.keys().filter(|place| link.known(**place).is_none());
        let unknown: HashSet<Place> = unknown.copied().collect();
        if unknown.len() < FEW_FRAGMENTS {
            return Ok(());
        }
        let objects: HashSet<ObjectId> = unknown.iter().map(|place| place.0).collect();
        let mut note = |place: Place, sectors: u64| {
            let due = self.0.get(&place).filter(|_| unknown.contains(&place));
            let whole = due.map_or(0, |due| bits(place.1, due.whole()));
            // Its size does not say which sectors a fragment with holes has.
            if whole != 0 && sectors >= whole.count_ones().into() {
                link.note(place, |known| known.held = whole);
            }
        };
        match objects.len() {
            ..=FEW_OBJECTS => {
                objects.iter().try_for_each(|id| link.holding.list_fragments(Some(*id), &mut note))
            }
            _ => link.holding.list_fragments(None, &mut note),
        }?;
        self.0.retain(|place, due| link.lacks(*place, due.sectors));
        Ok(())
    }
}

impl Due {
    /// The object by which the medium is read, if any is.
    fn source(&self) -> Option<&Object> {
        self.objects.iter().max_by_key(|object| object.origin.is_some()).map(Arc::as_ref)
    }

    fn whole(&self) -> Option<Span> {
        Some(self.source()?.subject.as_ref()?.span())
    }

    /// Reads what `fragment` lacks from the medium. Gives the bytes that this has brought.
    pub fn complete(&self, cache: &Arc<Cache>, fragment: &mut Fragment) -> (u64, io::Result<()>) {
        let Some((object, whole)) = self.source().zip(self.whole()) else { return (0, Ok(())) };
        let Some(origin) = &object.origin else { return (0, Ok(())) };
        let (before_bytes, mut outcome) = (fragment.stored_bytes(), Ok(()));
        for gap in fragment.gaps(whole) {
            // What nobody has asked for may end in blocks that no drive reads.
            let is_asked_for =
                bits(fragment.index, [Span::new(gap.end.minus(1), gap.end)]) & self.sectors != 0;
            let gap = if is_asked_for { gap } else { origin.reader.safe_ahead(gap) };
            let (pieces, read) = cache.read_past_cache(object, gap);
            pieces.iter().for_each(|piece| fragment.add(piece));
            outcome = outcome.and(read);
        }
        (fragment.stored_bytes() - before_bytes, outcome)
    }
}

impl Member {
    /// False if some is left for later.
    pub fn sweep(
        &self,
        (medium, link): (&Medium, &Arc<Link>),
        if_partial: IfPartial,
        is_wanted: &dyn Fn() -> bool,
    ) -> Result<bool, Error> {
        let mut dues = self.find_dues(medium, link);
        dues.compare_with_site(link)?;
        let (mut completions, mut failures, mut is_done) = (0, 0, true);
        for (place, due) in dues.0 {
            if !is_wanted() || !self.may_publish(link) {
                return Ok(false);
            }
            let cached = due
                .objects
                .iter()
                .flat_map(|it| medium.cache.cached(it.key, Fragment::span_of(place.1)));
            let is_whole = bits(place.1, cached) == bits(place.1, due.whole());
            // Without its directories the shelf could show nothing of a disc, so they do not wait.
            if !is_whole
                && if_partial == IfPartial::Wait
                && due.objects.iter().all(|it| !it.is_structure)
            {
                is_done = false;
                continue;
            }
            let Some(mut fragment) = self.gather(&medium.cache, link, (place, &due))? else {
                continue;
            };
            let is_worth_it =
                completions < COMPLETION_LIMIT || fragment.sectors() >= FRAGMENT_SECTORS / 2;
            if !is_whole
                && if_partial == IfPartial::Complete
                && is_worth_it
                && failures < FAILURE_LIMIT
            {
                completions += 1;
                failures += usize::from(due.complete(&medium.cache, &mut fragment).1.is_err());
            }
            self.post(link, (place, &due), fragment);
        }
        Ok(is_done)
    }

    fn find_dues(&self, medium: &Medium, link: &Link) -> Dues {
        let mut put_aside: HashMap<ObjectId, Vec<Span>> = HashMap::new();
        for (id, spans) in self.outbox.partial_spans(link) {
            put_aside.entry(id).or_default().extend(spans);
        }
        let mut dues = Dues::default();
        for_each_public_object(medium, link, |object| {
            let mut spans = medium.cache.cached(object.key, Span::ALL);
            if spans.is_empty() && put_aside.is_empty()
                || object.subject.as_ref().is_some_and(|subject| link.holds_back(subject))
            {
                return;
            }
            if let Some(subject) = object.subject.as_ref().filter(|_| !put_aside.is_empty()) {
                spans.extend(put_aside.get(&link.object_id(subject)).into_iter().flatten());
            }
            let object = Arc::new(object);
            spans.into_iter().for_each(|span| dues.add(link, &object, span));
        });
        dues
    }

    /// All that this machine has of a fragment. `None` if the site has what is due of it.
    pub fn gather(
        &self,
        cache: &Cache,
        link: &Link,
        (place, due): (Place, &Due),
    ) -> Result<Option<Fragment>, Error> {
        let mut fragment = self.outbox.take_partial(link, place);
        for object in &due.objects {
            let wanted = fragment.gaps(due.whole().unwrap_or_default());
            let pieces = wanted.into_iter().flat_map(|gap| cache.peek_pieces(object.key, gap));
            Vec::from_iter(pieces).iter().for_each(|piece| fragment.add(piece));
        }
        // Before the medium is troubled for the rest.
        let is_partial = bits_of(&fragment) != bits(place.1, due.whole());
        if is_partial && link.known(place).is_none() {
            let stored = readable(link.holding.fragment(place, PATIENCE))?;
            link.note(place, |known| known.held = stored.as_ref().map_or(0, bits_of));
        }
        Ok(link.lacks(place, due.sectors).then_some(fragment))
    }

    pub fn post(&self, link: &Arc<Link>, (place, due): (Place, &Due), fragment: Fragment) {
        let subject = due.source().and_then(|object| object.subject.clone());
        if let Some(subject) = subject.filter(|_| fragment.sectors() > 0) {
            self.outbox.post(Parcel { link: Arc::clone(link), subject, place, fragment });
        }
    }
}
