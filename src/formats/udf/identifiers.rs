//! File identifiers (ECMA-167 4/14.4): the names in a directory, and where their file entries lie.

use super::names;
use super::tag::{self, Address};
use crate::formats::{Entry, Error, Fault, Image, Options, limits};
use crate::units::Kind;
use crate::units::fields::Fields;

const HIDDEN: u8 = 1;
const DIRECTORY: u8 = 2;
const DELETED: u8 = 4;
const PARENT: u8 = 8;
pub const FIXED_BYTES: usize = 38;

/// Far smaller than an [`Entry`], which matters while a huge directory's bytes are held too.
pub struct Identifier {
    pub name: Vec<u8>,
    pub kind: Kind,
    pub address: Address,
}

impl Identifier {
    /// It has its name, and as its identity the address of the file entry that is to complete it.
    pub fn into_entry(self) -> Entry {
        let identity = Some(self.address.identity());
        Entry { identity, ..Entry::broken(self.name, self.kind, Fault::Unreadable) }
    }
}

/// What `undelete` shows.
pub struct Deleted {
    pub identifier: Identifier,
    /// That of its file, unless the way there was erased.
    pub unique_id: Option<u32>,
}

pub struct Identifiers {
    /// `None` stands for what cannot be parsed.
    pub all: Vec<Option<Identifier>>,
    pub deleted: Vec<Deleted>,
    /// Something is wrong with them that the metadata mirror may have right.
    pub is_suspect: bool,
}

impl Identifiers {
    pub fn read(image: &dyn Image, directory: &Entry, options: &Options) -> Result<Self, Error> {
        let size = directory.attributes.size;
        let bytes = directory.directory()?.records.read(image, size, 0, size as usize)?;
        let mut found = Self { all: Vec::new(), deleted: Vec::new(), is_suspect: false };
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let name_offset = FIXED_BYTES + usize::from(rest.le16(36));
            let length = name_offset + usize::from(rest.byte(19));
            // Linux does not check an identifier's checksums, so discs get away with wrong ones.
            // They are only a reason to consult the mirror.
            let padded = rest.part(0, length.next_multiple_of(4));
            found.is_suspect |= tag::kind_anywhere(padded) != Some(tag::FILE_IDENTIFIER);
            if rest.le16(0) == tag::FILE_IDENTIFIER && length <= rest.len() {
                found.add(rest.part(0, length), name_offset, options);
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
    fn add(&mut self, bytes: &[u8], name_offset: usize, options: &Options) {
        let has = |flag: u8| bytes.byte(18) & flag != 0;
        if has(PARENT) || has(HIDDEN) && !options.unhide {
            return;
        }
        let identifier = |stored: &[u8]| {
            let name = names::file_name(stored, options.iocharset.unwrap_or_default()).ok()?;
            let kind = if has(DIRECTORY) { Kind::Directory } else { Kind::File };
            Some(Identifier { name, kind, address: Address::long(bytes, 20) })
        };
        if !has(DELETED) {
            self.all.push(identifier(bytes.rest(name_offset)));
        } else if options.undelete {
            let unique_id = (bytes.le32(20) > 0).then(|| bytes.le32(32));
            let identifier = identifier(&names::undeleted(bytes.rest(name_offset)));
            self.deleted.extend(identifier.map(|identifier| Deleted { identifier, unique_id }));
        }
    }
}
