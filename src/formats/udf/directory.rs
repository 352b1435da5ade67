//! Listing a UDF directory: its file identifiers (ECMA-167 4/14.4), then the entries they point to.

use std::cell::OnceCell;

use bytes::Bytes;

use super::file_entry::FileEntry;
use super::names;
use super::partition::Partitions;
use super::tables::MetadataFile;
use super::tag::{self, Address};
use crate::formats::budget::Budget;
use crate::formats::error::Optional;
use crate::formats::listing::vet;
use crate::formats::reading::read_scattered;
use crate::formats::{Entry, Error, Fault, Image, Options, limits};
use crate::units::Kind;
use crate::units::fields::Fields;

const HIDDEN: u8 = 1;
const DIRECTORY: u8 = 2;
const DELETED: u8 = 4;
const PARENT: u8 = 8;
const FIXED_BYTES: usize = 38;
const GONE: Fault = Fault::Missing("entry of this deleted file");

/// The state of one listing.
pub struct Lister<'a> {
    image: &'a dyn Image,
    partitions: &'a Partitions,
    options: &'a Options,
    mirror_file: Option<MetadataFile>,
    mirror: OnceCell<Option<Partitions>>,
}

/// Far smaller than an [`Entry`], which matters while a huge directory's bytes are held too.
struct Identifier {
    name: Vec<u8>,
    kind: Kind,
    address: Address,
}

impl Identifier {
    /// It has its name, and as its identity the address of the file entry that is to complete it.
    fn into_entry(self) -> Entry {
        let identity = Some(self.address.identity());
        Entry { identity, ..Entry::broken(self.name, self.kind, Fault::Unreadable) }
    }
}

/// What `undelete` shows.
struct Deleted {
    identifier: Identifier,
    /// That of its file, unless the way there was erased.
    unique_id: Option<u32>,
}

struct Identifiers {
    /// `None` stands for what cannot be parsed.
    all: Vec<Option<Identifier>>,
    deleted: Vec<Deleted>,
    is_suspect: bool,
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
        let main = self.identifiers(directory);
        if main.as_ref().map_or_else(Error::is_damage, |main| main.is_suspect)
            && let Some(identity) = directory.identity
            && let Some(copy) = self.mirrored(identity, budget)?
            && let Some(copy) = self.identifiers(&copy).optional()?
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

    fn identifiers(&self, directory: &Entry) -> Result<Identifiers, Error> {
        let size = directory.attributes.size;
        let bytes = directory.directory()?.records.read(self.image, size, 0, size as usize)?;
        let mut found = Identifiers { all: Vec::new(), deleted: Vec::new(), is_suspect: false };
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let name_offset = FIXED_BYTES + usize::from(rest.le16(36));
            let length = name_offset + usize::from(rest.byte(19));
            // Linux does not check an identifier's checksums, so discs get away with wrong ones.
            // They are only a reason to consult the mirror.
            let padded = rest.part(0, length.next_multiple_of(4));
            found.is_suspect |= tag::kind_anywhere(padded) != Some(tag::FILE_IDENTIFIER);
            if rest.le16(0) == tag::FILE_IDENTIFIER && length <= rest.len() {
                self.add_identifier(rest.part(0, length), name_offset, &mut found);
                rest = rest.rest(padded.len());
            } else {
                found.is_suspect = true;
                // Pick up again at the next intact tag.
                let is_tag = |at: &usize| {
                    tag::kind_anywhere(rest.part(*at, 16)) == Some(tag::FILE_IDENTIFIER)
                };
                let next = (4..rest.len()).step_by(4).find(is_tag);
                found.all.push(None);
                rest = rest.rest(next.unwrap_or(rest.len()));
            }
            if found.all.len() + found.deleted.len() > limits::DIRECTORY_ENTRIES {
                return Err(Fault::DirectoryTooLarge.into());
            }
        }
        Ok(found)
    }

    /// Adds nothing for one that is not shown.
    fn add_identifier(&self, bytes: &[u8], name_offset: usize, found: &mut Identifiers) {
        let has = |flag: u8| bytes.byte(18) & flag != 0;
        if has(PARENT) || has(HIDDEN) && !self.options.unhide {
            return;
        }
        let identifier = |stored: &[u8]| {
            let name = names::file_name(stored, self.options.iocharset.unwrap_or_default()).ok()?;
            let kind = if has(DIRECTORY) { Kind::Directory } else { Kind::File };
            Some(Identifier { name, kind, address: Address::long(bytes, 20) })
        };
        if !has(DELETED) {
            found.all.push(identifier(bytes.rest(name_offset)));
        } else if self.options.undelete {
            let unique_id = (bytes.le32(20) > 0).then(|| bytes.le32(32));
            let identifier = identifier(&names::undeleted(bytes.rest(name_offset)));
            found.deleted.extend(identifier.map(|identifier| Deleted { identifier, unique_id }));
        }
    }
}
