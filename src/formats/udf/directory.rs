//! Listing a UDF directory: from its file identifiers to the file entries that they point to, with
//! the metadata mirror standing in for what is damaged.

use std::cell::OnceCell;

use bytes::Bytes;

use super::file_entry::FileEntry;
use super::identifiers::{Deleted, FIXED_BYTES, Identifier, Identifiers};
use super::partition::Partitions;
use super::tables::MetadataFile;
use super::tag::Address;
use crate::formats::budget::Budget;
use crate::formats::error::Optional;
use crate::formats::listing::vet;
use crate::formats::reading::read_scattered;
use crate::formats::{Entry, Error, Fault, Image, Options};
use crate::units::Kind;

const GONE: Fault = Fault::Missing("entry of this deleted file");

/// The state of one listing.
pub struct Lister<'a> {
    image: &'a dyn Image,
    partitions: &'a Partitions,
    options: &'a Options,
    mirror_file: Option<MetadataFile>,
    mirror: OnceCell<Option<Partitions>>,
}

impl<'a> Lister<'a> {
    pub fn new(
        image: &'a dyn Image,
        partitions: &'a Partitions,
        mirror_file: Option<MetadataFile>,
        options: &'a Options,
    ) -> Self {
        Self { image, partitions, options, mirror_file, mirror: OnceCell::new() }
    }

    pub fn list(&self, directory: &Entry) -> Result<Vec<Entry>, Error> {
        let budget = &mut Budget::new();
        let Identifiers { all, deleted, .. } = self.soundest_identifiers(directory, budget)?;
        let mut entries: Vec<_> = all
            .into_iter()
            .map(|found| found.map_or_else(Entry::damaged_records, Identifier::into_entry))
            .collect();
        let mut places = Vec::with_capacity(entries.len());
        for (index, entry) in entries.iter_mut().enumerate() {
            let Some(identity) = entry.identity else { continue };
            match self.partitions.offset(Address::from_identity(identity)) {
                Ok(offset) => places.push((offset, (index, identity))),
                Err(fault) => self.complete(entry, identity, Err(fault.into()), budget)?,
            }
        }
        let block_bytes = self.partitions.block_bytes as usize;
        read_scattered(self.image, places, block_bytes, |(index, identity), block| {
            self.complete(&mut entries[index], identity, block, budget)
        })?;
        let mut undeleted = Vec::new();
        for Deleted { identifier, unique_id } in deleted {
            let found =
                unique_id.map(|id| self.undelete(directory, identifier.address, id, budget));
            let found = found.map(Optional::optional).transpose()?.flatten();
            let gone = || Entry::broken(Vec::new(), identifier.kind, GONE);
            undeleted.push(Entry { name: identifier.name, ..found.unwrap_or_else(gone) });
            budget.check()?;
        }
        vet(self.image, directory, entries, undeleted)
    }

    /// A deleted name leads to a file only while its blocks have not been given up to others.
    fn undelete(
        &self,
        directory: &Entry,
        address: Address,
        unique_id: u32,
        budget: &mut Budget,
    ) -> Result<Entry, Error> {
        let Self { image, partitions, options, .. } = *self;
        let file = FileEntry::read(image, partitions, address, budget)?;
        if !file.is_still(unique_id) {
            return Err(GONE.into());
        }
        let mut entry = file.describe(image, partitions, options, budget)?;
        let is_directory = entry.attributes.kind == Kind::Directory;
        if is_directory {
            // One that was moved has another parent now, and must be met only there.
            let first =
                entry.directory()?.records.read(image, entry.attributes.size, 0, FIXED_BYTES)?;
            if Some(Address::long(&first, 20).identity()) != directory.identity {
                return Err(GONE.into());
            }
        }
        entry.identity = (is_directory || entry.attributes.links > 1).then(|| address.identity());
        Ok(entry)
    }

    /// Fills `entry` in from the block that holds its file entry, or failing that from the mirror.
    fn complete(
        &self,
        entry: &mut Entry,
        identity: u64,
        block: Result<Bytes, Error>,
        budget: &mut Budget,
    ) -> Result<(), Error> {
        let Self { image, partitions, options, .. } = *self;
        let address = Address::from_identity(identity);
        let described = block
            .and_then(|block| FileEntry::newest(image, partitions, address, block, budget))
            .and_then(|file| file.describe(image, partitions, options, budget));
        let mut found = match described {
            Ok(found) => found,
            Err(error) => Entry::broken(Vec::new(), entry.attributes.kind, error.into_fault()?),
        };
        if found.is_broken() {
            found = self.mirrored(identity, budget)?.unwrap_or(found);
        }
        if !found.is_broken()
            && (found.attributes.kind == Kind::Directory || found.attributes.links > 1)
        {
            found.identity = Some(identity);
        }
        found.name = std::mem::take(&mut entry.name);
        *entry = found;
        Ok(budget.check()?)
    }

    fn soundest_identifiers(
        &self,
        directory: &Entry,
        budget: &mut Budget,
    ) -> Result<Identifiers, Error> {
        let main = Identifiers::read(self.image, directory, self.options);
        if main.as_ref().map_or_else(Error::is_damage, |main| main.is_suspect)
            && let Some(identity) = directory.identity
            && let Some(copy) = self.mirrored(identity, budget)?
            && let Some(copy) = Identifiers::read(self.image, &copy, self.options).optional()?
            && (main.is_err() || !copy.is_suspect)
        {
            return Ok(copy);
        }
        main
    }

    /// The metadata mirror's version of a file, if it has a sound one.
    fn mirrored(&self, identity: u64, budget: &mut Budget) -> Result<Option<Entry>, Error> {
        let Some(file) = self.mirror_file else { return Ok(None) };
        let mirror = match self.mirror.get() {
            Some(mirror) => mirror,
            None => {
                let loaded = file.load(self.image, self.partitions).optional()?;
                self.mirror.get_or_init(|| loaded)
            }
        };
        let Some(mirror) = mirror else { return Ok(None) };
        let entry = FileEntry::read(self.image, mirror, Address::from_identity(identity), budget);
        let described =
            entry.and_then(|entry| entry.describe(self.image, mirror, self.options, budget));
        Ok(described.optional()?.filter(|entry| !entry.is_broken()))
    }
}
