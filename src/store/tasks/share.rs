//! Stores equal data once. A whole chunk whose bytes are in the cache already only adds its name
//! to the groups that hold them, in whichever cache file they are.

use super::Shared;
use super::commit::save_records;
use super::read::Plan;
use crate::store::Class;
use crate::store::format::group::{ContentKey, Entry, GroupNumber, MAX_ENTRIES, Marker, SLOTS};
use crate::store::index::queue::{Strand, Waiting};
use crate::store::index::ring::MAX_PACKED_ENTRIES;
use crate::store::index::state::State;
use crate::units::{NameKey, Piece, Span};

/// Content keys are easily made to collide, so the bytes read for one chunk must be bounded.
const MAX_CANDIDATES: usize = 3;
/// A damaged block cuts every name of a chunk in two, and both parts of the pinned ones must fit.
const MAX_PINNED_NAMES: usize = MAX_ENTRIES / 2;

/// Where one part of a stored chunk lies. The marker tells whether it still does.
#[derive(PartialEq, Eq)]
struct Fragment {
    home: usize,
    group: GroupNumber,
    marker: Marker,
    entry: Entry,
}

/// A stored chunk that may equal a waiting one.
struct Candidate {
    key: NameKey,
    span: Span,
    fragments: Vec<Fragment>,
}

impl Candidate {
    /// `None` unless all of it is there, in groups that can take the names of `strand`.
    fn locate(state: &State, key: NameKey, span: Span, strand: &Strand) -> Option<Self> {
        let mut fragments = Vec::new();
        for (home, ring) in state.rings.iter().enumerate() {
            for (group, entry) in ring.index.find(key, span) {
                fragments.push(Fragment {
                    home,
                    group,
                    marker: ring.index.group(group).marker,
                    entry,
                });
            }
        }
        fragments.sort_unstable_by_key(|fragment| fragment.entry.start);
        let pinned = is_pinned(state, strand);
        let end = fragments.iter().try_fold(span.start, |next, fragment| {
            let ring = &state.rings[fragment.home];
            let names = &ring.index.group(fragment.group).entries;
            let takes_pin = match names.iter().filter(|name| name.pinned).count() {
                // A pin holds the whole group, so for less than that a copy takes less pin room.
                0 => {
                    fragment.entry.sectors == SLOTS
                        && (ring.pin_room() > 0 || !state.has_pin_room())
                }
                pins => pins + fragments.len() <= MAX_PINNED_NAMES,
            };
            let fits = fragment.entry.start == next
                && names.len() + fragments.len() <= MAX_PACKED_ENTRIES
                && (takes_pin || !pinned);
            fits.then(|| fragment.entry.span().end)
        });
        (end == Some(span.end)).then_some(Self { key, span, fragments })
    }
}

/// A pin may have come since the strand was picked.
fn is_pinned(state: &State, strand: &Strand) -> bool {
    state.queue.find(strand.key, strand.span).any(|waiting| waiting.run.pinned)
}

/// Each chunk leaves the queue, or is settled so that it gets written, or waits for an equal one
/// that was settled.
pub fn try_all(shared: &Shared, chunks: &[(Strand, ContentKey)]) {
    let (mut homes, mut settled) = (Vec::new(), Vec::new());
    for (strand, content) in chunks {
        // Else a file of zeros would take a group for each waiting chunk whenever a record is full.
        if strand.fills_group() && settled.contains(content) {
            continue;
        }
        match try_one(shared, strand, *content) {
            Some(fragments) => homes.extend(fragments.iter().map(|fragment| fragment.home)),
            None => {
                shared.state.lock().queue.update(strand.key, strand.span, |run| run.settled = true);
                settled.push(*content);
            }
        }
    }
    for (home, file) in shared.files().iter().enumerate().filter(|(home, _)| homes.contains(home)) {
        // If the file is busy, its own writer or the next commit saves the records.
        if let Some(_writing) = file.writing.try_lock() {
            let _ = save_records(shared, home, file);
            file.restamp();
        }
    }
}

fn try_one(shared: &Shared, strand: &Strand, content: ContentKey) -> Option<Vec<Fragment>> {
    let state = shared.state.lock();
    let waiting: Vec<Piece> = state.queue.pieces(strand.key, strand.span).collect();
    let starts = state.rings.iter().flat_map(|ring| ring.index.find_content(content));
    let candidates: Vec<(Candidate, Plan)> = starts
        .filter_map(|entry| {
            Candidate::locate(
                &state,
                entry.key,
                Span::at(entry.start, content.sectors.into()),
                strand,
            )
        })
        .take(MAX_CANDIDATES)
        .map(|candidate| {
            let plan = Plan::for_span(&state, candidate.key, candidate.span);
            (candidate, plan)
        })
        .collect();
    drop(state);
    let bytes = concatenate(&waiting);
    if bytes.len() as u64 != strand.span.bytes() {
        return None;
    }
    let candidate = candidates.into_iter().find_map(|(candidate, plan)| {
        (concatenate(&plan.fetch_in_order(shared)) == bytes).then_some(candidate)
    })?;
    shared.change(|state| {
        // Either side may have been withdrawn and put again. `waiting` keeps its memory in use,
        // so the same address means the same bytes.
        let identity = |piece: &Piece| (piece.span(), piece.data.as_ptr());
        let still_waiting =
            state.queue.pieces(strand.key, strand.span).map(|piece| identity(&piece));
        let is_unchanged = still_waiting.eq(waiting.iter().map(identity))
            && Candidate::locate(state, candidate.key, candidate.span, strand)?.fragments
                == candidate.fragments;
        is_unchanged.then(|| {
            add_names(state, strand, &candidate);
            candidate.fragments
        })
    })
}

fn concatenate(pieces: &[Piece]) -> bytes::Bytes {
    match pieces {
        [piece] => piece.data.clone(),
        _ => pieces.iter().map(|piece| &piece.data[..]).collect::<Vec<_>>().concat().into(),
    }
}

fn add_names(state: &mut State, strand: &Strand, candidate: &Candidate) {
    let pinned = is_pinned(state, strand);
    let runs = state.queue.take(strand.key, strand.span);
    let class = runs.iter().fold(strand.class, |class, waiting| class.min(waiting.run.class));
    for fragment in &candidate.fragments {
        let ring = &mut state.rings[fragment.home];
        let name = Entry {
            key: strand.key,
            start: strand.span.start.plus(fragment.entry.start.0 - candidate.span.start.0),
            disc: strand.disc.into(),
            pinned: pinned && ring.may_pin(fragment.group),
            ..fragment.entry
        };
        ring.edit(fragment.group, |group| {
            group.add(&[name]);
            group.class = group.class.min(class);
            // The new owner is due a full turn of the ring.
            group.hit |= class <= Class::Data;
        });
    }
    for Waiting { run, sender, .. } in runs {
        sender.count(&mut state.totals, |totals| totals.shared_bytes += run.piece.span().bytes());
    }
}
