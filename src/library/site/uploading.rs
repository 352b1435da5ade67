//! Putting fragments on the site, and merging them with those that it already has.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use super::access::{INSPECTIONS_AT_ONCE, Inspector};
use super::link::{Link, bits_of, is_alike_on_all_drives};
use super::member::Member;
use super::outbox::Parcel;
use crate::cache::Subject;
use crate::site::bucket::Put;
use crate::site::{Error, Fragment, PATIENCE};
use crate::sys::workers::side_by_side;

const UPLOADS_AT_ONCE: usize = 6;

impl Member {
    /// The parcels are of one medium. What fails is left to a later sweep.
    pub fn upload(&self, parcels: &[Parcel]) {
        let Some(link) = parcels.first().map(|parcel| &parcel.link) else { return };
        if !self.writing.is_up() {
            return link.call_for_sweep();
        }
        if let Err(error) = self.upload_all(link, &vouched_for(link, parcels)) {
            self.note_write_error(&error);
            link.call_for_sweep();
        }
    }

    fn upload_all(&self, link: &Link, parcels: &[&Parcel]) -> Result<(), Error> {
        let claimed_bytes = parcels.iter().map(|parcel| parcel.fragment.stored_bytes()).sum();
        if parcels.is_empty() || !self.claim(link, claimed_bytes)? {
            return Ok(());
        }
        let unused_bytes = AtomicU64::new(0);
        side_by_side(parcels, UPLOADS_AT_ONCE, |parcel| {
            let bytes = parcel.fragment.stored_bytes();
            let is_wanted = self.writing.is_up() && link.state.lock().withdrawal().is_none();
            match if is_wanted { self.upload_one(parcel) } else { Ok(0) } {
                Ok(added_bytes) => {
                    _ = unused_bytes.fetch_add(bytes - added_bytes, Ordering::Relaxed)
                }
                // It may have arrived all the same, and so keeps its room.
                Err(error) => self.note_write_error(&error),
            }
            // Whoever has outdated it meanwhile may have cleared the site before it arrived.
            if is_wanted && link.is_outdated(&parcel.subject) {
                self.delete(link, parcel.place.0).unwrap_or_else(|it| self.note_write_error(&it));
            }
        });
        link.registration.lock().account.refund(unused_bytes.into_inner());
        if !self.writing.is_up() {
            link.call_for_sweep();
        }
        Ok(())
    }

    /// Gives the bytes by which the site has grown. A fragment is replaced only if it is damaged, or
    /// by one that has all its sectors and more.
    fn upload_one(&self, Parcel { link, subject, place, fragment }: &Parcel) -> Result<u64, Error> {
        let put = |fragment: &Fragment, mode| {
            let is_stored = link.holding.put_fragment(place.0, fragment, mode)?;
            if is_stored {
                link.note(*place, |known| {
                    (known.held, known.is_checked) = (bits_of(fragment), true)
                });
                link.state.lock().was_used = true;
                self.counts.lock().problem = None;
                self.count_upload(fragment);
            }
            Ok::<_, Error>(is_stored)
        };
        // A store without conditional writes would let a part take the place of the whole.
        let is_whole = fragment.gaps(subject.span()).is_empty();
        if is_whole && put(fragment, Put::Create)? {
            return Ok(fragment.stored_bytes());
        }
        let mut stored = match link.holding.fragment(*place, PATIENCE) {
            Ok(Some(stored)) => stored,
            Ok(None) => return Ok(u64::from(put(fragment, Put::Create)?) * fragment.stored_bytes()),
            Err(Error::Damaged) => {
                return put(fragment, Put::Replace).map(|_| fragment.stored_bytes());
            }
            Err(error) => return Err(error),
        };
        link.note(*place, |known| known.held = bits_of(&stored));
        if stored.contradicts(fragment) && is_alike_on_all_drives(subject, place.1) {
            if !link.is_outdated(subject) {
                self.withdraw_medium(link, &stored.publisher);
            }
            return Ok(0);
        }
        let before_bytes = stored.stored_bytes();
        fragment.pieces().iter().for_each(|piece| stored.add(piece));
        if stored.stored_bytes() > before_bytes {
            put(&stored, Put::Replace)?;
        }
        Ok(stored.stored_bytes() - before_bytes)
    }
}

fn vouched_for<'a>(link: &Link, parcels: &'a [Parcel]) -> Vec<&'a Parcel> {
    let Some(root) = &link.root else { return parcels.iter().collect() };
    let files: Vec<&[Parcel]> =
        parcels.chunk_by(|one, other| one.place.0 == other.place.0).collect();
    let inspector = Inspector::new(root);
    let is_fit = |subject: &Subject| {
        let Subject::File { path, .. } = subject else { return false };
        if link.is_outdated(subject) || link.holds_back(subject) {
            return false;
        }
        let is_fit = inspector.vouches_for(subject);
        let lag = &mut link.state.lock().lag;
        match path.parent().filter(|_| is_fit) {
            Some(folder) => lag.recheck_folder_later(folder, Instant::now()),
            None => lag.look_now(path, Instant::now()),
        }
        is_fit
    };
    let verdicts = side_by_side(&files, INSPECTIONS_AT_ONCE, |file| is_fit(&file[0].subject));
    files.into_iter().zip(verdicts).filter(|(_, is_fit)| *is_fit).flat_map(|(it, _)| it).collect()
}
