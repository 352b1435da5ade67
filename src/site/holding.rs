//! What a site holds of one medium, read and written under that medium's key.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::bucket::{Fault, Put};
use super::fragment::FRAGMENT_LIMIT_BYTES;
use super::ledger::saturating_sum;
use super::sealing::SEALING_BYTES;
use super::{
    Error, Fragment, MediumKey, ObjectId, PATIENCE, Record, Site, Withdrawal, layout, record,
};
use crate::units::{DiscId, random_bytes};

pub const RECORD_LIMIT_BYTES: u64 = 1 << 20;
/// Holds the listing of a folder with a million files.
pub const NOTE_LIMIT_BYTES: u64 = 128 << 20;

/// Whatever does not open is [`Error::Damaged`].
#[derive(Clone)]
pub struct Holding {
    pub site: Arc<Site>,
    pub key: MediumKey,
}

impl Holding {
    /// `None` unless the site's ticket opens `medium`.
    pub fn of(site: &Arc<Site>, medium: DiscId) -> Option<Self> {
        Some(Self { site: Arc::clone(site), key: site.ticket.grant.key_by_id(medium)? })
    }

    pub fn id(&self) -> DiscId {
        self.key.id()
    }

    pub fn record(&self, patience: Duration) -> Result<Option<Record>, Error> {
        self.get_value(&layout::record(self.id()), RECORD_LIMIT_BYTES, patience)
    }

    /// It comes before any of the medium's data, which would otherwise pass for left over.
    pub fn put_record(&self, record: &Record) -> Result<(), Error> {
        self.put_value(&layout::record(self.id()), record)
    }

    pub fn withdrawal(&self, patience: Duration) -> Result<Option<Withdrawal>, Error> {
        self.get_value(&layout::withdrawal(self.id()), RECORD_LIMIT_BYTES, patience)
    }

    pub fn put_withdrawal(&self, withdrawal: &Withdrawal) -> Result<(), Error> {
        self.put_value(&layout::withdrawal(self.id()), withdrawal)
    }

    /// This machine's word that what `publisher` has stored is not what the medium holds.
    pub fn objection_to(&self, publisher: &str) -> Withdrawal {
        let (reporter, publisher) = (self.site.machine.clone(), publisher.to_owned());
        Withdrawal { id: random_bytes(), reporter, publisher, is_lifted: false }
    }

    pub fn fragment(
        &self,
        place @ (_, index): (ObjectId, u64),
        patience: Duration,
    ) -> Result<Option<Fragment>, Error> {
        let bytes =
            self.get(&layout::fragment(self.id(), place), FRAGMENT_LIMIT_BYTES, patience)?;
        bytes.map(|bytes| Fragment::decode(index, &bytes).ok_or(Error::Damaged)).transpose()
    }

    pub fn put_fragment(
        &self,
        of: ObjectId,
        fragment: &Fragment,
        mode: Put,
    ) -> Result<bool, Error> {
        let name = layout::fragment(self.id(), (of, fragment.index));
        self.put(&name, fragment.encode(&self.site.machine), mode)
    }

    /// Tells `visit` how many sectors each fragment has, of one object or of all.
    pub fn list_fragments(
        &self,
        of: Option<ObjectId>,
        visit: &mut dyn FnMut((ObjectId, u64), u64),
    ) -> Result<(), Error> {
        let prefix = of.map_or(layout::data(self.id()), |id| layout::object(self.id(), id));
        self.site.visit_each(&prefix, |listed| {
            let place = layout::parse_fragment(&listed.name);
            if let Some((place, sectors)) = place.zip(Fragment::sectors_in(listed.size_bytes)) {
                visit(place, sectors);
            }
        })
    }

    /// All that have a fragment or a note.
    pub fn objects(&self) -> Result<HashSet<ObjectId>, Error> {
        let mut objects = HashSet::new();
        self.site.visit_each(&layout::data(self.id()), |listed| {
            objects.extend(layout::parse_object(&listed.name))
        })?;
        Ok(objects)
    }

    /// Gives the bytes that this has freed.
    pub fn delete_object(&self, id: ObjectId) -> Result<u64, Error> {
        let all = self.site.list(&layout::object(self.id(), id))?;
        let bytes = saturating_sum(all.iter().map(|listed| listed.size_bytes));
        self.site.delete(all.into_iter().map(|listed| listed.name)).map(|()| bytes)
    }

    /// The note with a digest of all of a directory's listings, which spares a mount comparing each.
    pub fn summary_id(&self) -> ObjectId {
        self.key.object_id(b"tree:")
    }

    pub fn note<T: DeserializeOwned>(
        &self,
        id: ObjectId,
        patience: Duration,
    ) -> Result<Option<T>, Error> {
        self.get_value(&layout::note(self.id(), id), NOTE_LIMIT_BYTES, patience)
    }

    pub fn put_note(&self, id: ObjectId, note: &impl Serialize) -> Result<(), Error> {
        self.put_value(&layout::note(self.id(), id), note)
    }

    /// The size of a note or a record in the store.
    pub fn stored_bytes(value: &impl Serialize) -> u64 {
        record::encode(value).len() as u64 + SEALING_BYTES
    }

    pub(super) fn get(
        &self,
        name: &str,
        limit_bytes: u64,
        patience: Duration,
    ) -> Result<Option<Bytes>, Error> {
        // One byte more, so that an object with something appended does not pass for whole.
        let sealed = self.site.reading().get(name, limit_bytes + 1, patience)?;
        sealed.map(|sealed| self.key.open(name, sealed).ok_or(Error::Damaged)).transpose()
    }

    fn get_value<T: DeserializeOwned>(
        &self,
        name: &str,
        limit_bytes: u64,
        patience: Duration,
    ) -> Result<Option<T>, Error> {
        let bytes = self.get(name, limit_bytes, patience)?;
        bytes.map(|bytes| record::decode(&bytes).ok_or(Error::Damaged)).transpose()
    }

    fn put_value(&self, name: &str, value: &impl Serialize) -> Result<(), Error> {
        self.put(name, record::encode(value), Put::Replace).map(drop)
    }

    fn put(&self, name: &str, data: Vec<u8>, mode: Put) -> Result<bool, Error> {
        let no_salt = || Fault::Failed("this system gives no random numbers".to_owned());
        let sealed = self.key.seal(name, data).ok_or_else(no_salt)?;
        Ok(self.site.writing()?.put(name, &sealed, mode, PATIENCE)?)
    }
}
