//! One of an ISO 9660 volume's directory trees, primary or Joliet: records to entries.

use std::sync::Arc;

use bytes::Bytes;

use super::descriptor::Descriptor;
use super::record::{Record, in_iocharset, records};
use super::rock_ridge::{Reader, RockRidge};
use crate::formats::budget::Budget;
use crate::formats::cd::XaField;
use crate::formats::extent::ExtentList;
use crate::formats::listing::{enterable, vet};
use crate::formats::reading::read;
use crate::formats::{
    Content, Directory, Entry, Error, Extent, Fault, Image, LetterCase, Options, Zisofs, limits,
};
use crate::units::fields::Fields;
use crate::units::toc::Toc;
use crate::units::{Attributes, Kind, SECTOR_BYTES};

/// The CD-ROM XA field that may precede Rock Ridge's entries.
const XA_BYTES: usize = 14;

pub(super) struct Tree {
    block_bytes: u64,
    is_high_sierra: bool,
    is_joliet: bool,
    /// How far into a record's system use area Rock Ridge's entries start, if it has any.
    rock_ridge_skip: Option<usize>,
    options: Options,
}

/// A tree's root, and what its first sector tells about the tree.
pub(super) struct Root {
    pub entry: Entry,
    pub declares_rock_ridge: bool,
    pub has_unix_attributes: bool,
    pub has_unix_names: bool,
    pub is_empty: bool,
}

/// The state of one call: where it reads, and how much more it may.
struct Parser<'a> {
    tree: &'a Tree,
    image: &'a dyn Image,
    toc: Option<Arc<Toc>>,
    system_use: Reader<'a>,
    budget: Budget,
    case: LetterCase,
    entries: Vec<Entry>,
    associated: Vec<Entry>,
}

impl Tree {
    pub fn open(
        image: &dyn Image,
        descriptor: &Descriptor,
        options: &Options,
    ) -> Result<(Self, Root), Error> {
        let is_high_sierra = descriptor.is_high_sierra();
        let sector = read(image, descriptor.root()?, SECTOR_BYTES as usize)?;
        let own = own_record(&sector, is_high_sierra)?.with_cruft(options.cruft);
        let area = own.system_use();
        let start = [0, XA_BYTES]
            .into_iter()
            .find(|&at| area.has(at, b"SP") && area.has(at + 4, b"\xbe\xef"));
        // Linux looks for Rock Ridge in the primary tree even if it is not announced.
        let start = start.or((!is_high_sierra && !descriptor.is_joliet()).then_some(0));
        let start = start.filter(|_| !options.no_rock_ridge);
        let skip =
            |at: usize| if area.has(at, b"SP") { at.max(area.byte(at + 6).into()) } else { at };
        let tree = Self {
            block_bytes: descriptor.block_bytes()?,
            is_high_sierra,
            is_joliet: descriptor.is_joliet(),
            rock_ridge_skip: start.map(skip),
            options: options.clone(),
        };

        let mut parser = tree.parser(image);
        let mut rock_ridge = RockRidge::default();
        // The root's own record is the one to which the skip does not apply.
        let area = start.map_or(&[][..], |at| area.rest(at));
        if let Err(error) = parser.system_use.read(area, &mut rock_ridge, &mut parser.budget) {
            error.into_fault()?;
            rock_ridge.is_declared = true;
        }
        let children: Vec<_> =
            records(&sector, is_high_sierra).flatten().filter(|r| !r.is_self_or_parent()).collect();
        let mut has_unix_names = false;
        for &child in &children {
            has_unix_names = has_unix_names || !parser.read_rock_ridge(child)?.0.name.is_empty();
        }
        let root = Root {
            entry: tree.directory(Vec::new(), descriptor.root()?, own, &rock_ridge),
            declares_rock_ridge: rock_ridge.is_declared,
            has_unix_attributes: rock_ridge.has_attributes(),
            has_unix_names,
            is_empty: children.is_empty(),
        };
        Ok((tree, root))
    }

    pub fn list(&self, image: &dyn Image, directory: &Entry) -> Result<Vec<Entry>, Error> {
        let bytes = self.read_directory(image, directory)?;
        let mut parser = self.parser(image);
        let names = records(&bytes, self.is_high_sierra).flatten().map(Record::identifier);
        parser.case = LetterCase::of_recorded(&self.options, names.take_while(|_| !self.is_joliet));
        let mut sections = Vec::new();
        for record in records(&bytes, self.is_high_sierra) {
            let record = record.map(|record| record.with_cruft(self.options.cruft));
            let same_file =
                |first: &Record| record.is_some_and(|next| next.identifier() == first.identifier());
            if sections.first().is_some_and(|first| !same_file(first)) {
                parser.add_entry(sections.drain(..).as_slice())?;
            }
            sections.extend(record);
            match record {
                Some(record) if record.continues() => {}
                Some(_) => parser.add_entry(sections.drain(..).as_slice())?,
                None => parser.entries.push(Entry::damaged_records()),
            }
            parser.budget.check()?;
            if parser.entries.len() + parser.associated.len() > limits::DIRECTORY_ENTRIES {
                return Err(Fault::DirectoryTooLarge.into());
            }
        }
        parser.add_entry(&sections)?;
        vet(image, directory, parser.entries, parser.associated)
    }

    /// Where a directory's own record and its parent's differ on its size, Linux believes its own.
    fn read_directory(&self, image: &dyn Image, directory: &Entry) -> Result<Bytes, Error> {
        let &[Extent { offset: Some(offset), length }] = directory.directory()?.records.extents()
        else {
            return Err(Fault::Invalid("directory").into());
        };
        let bytes = read(image, offset, length as usize)?;
        match own_record(&bytes, self.is_high_sierra)?.with_cruft(self.options.cruft).size() {
            size if size > limits::DIRECTORY_BYTES => Err(Fault::DirectoryTooLarge.into()),
            size if size > length => read(image, offset, size as usize),
            _ => Ok(bytes),
        }
    }

    fn parser<'a>(&'a self, image: &'a dyn Image) -> Parser<'a> {
        Parser {
            tree: self,
            image,
            toc: image.toc(),
            system_use: Reader::new(image, self.block_bytes),
            budget: Budget::new(),
            case: LetterCase::default(),
            entries: Vec::new(),
            associated: Vec::new(),
        }
    }

    /// Rock Ridge's modes prevail over `mode=` and `dmode=` unless they are overridden, but its owners
    /// never over `uid=` and `gid=`.
    fn attributes(
        &self,
        kind: Kind,
        size: u64,
        record: Record,
        rock_ridge: &RockRidge,
    ) -> Attributes {
        let chosen = if kind == Kind::Directory { self.options.dmode } else { self.options.mode };
        let mut attributes = Attributes {
            permissions: chosen.map_or(0o555, |mode| mode & 0o777),
            size,
            blocks: size.div_ceil(512),
            ..Attributes::owned_by_root(kind, record.time())
        };
        rock_ridge.apply(&mut attributes);
        if kind == Kind::Directory && rock_ridge.has_attributes() {
            attributes.permissions = enterable(attributes.permissions);
        }
        if let Some(mode) = chosen.filter(|_| self.options.override_rock_permissions)
            && attributes.kind == kind
        {
            attributes.permissions = mode & 0o777;
        }
        if attributes.kind != Kind::Symlink {
            attributes.permissions = self.options.masked(attributes.permissions);
        }
        attributes.uid = self.options.uid.unwrap_or(attributes.uid);
        attributes.gid = self.options.gid.unwrap_or(attributes.gid);
        attributes
    }

    fn directory(
        &self,
        name: Vec<u8>,
        offset: u64,
        record: Record,
        rock_ridge: &RockRidge,
    ) -> Entry {
        let length = record.size().next_multiple_of(self.block_bytes).max(self.block_bytes);
        let extent = Extent { offset: Some(offset), length };
        Entry {
            name,
            identity: Some(offset / self.block_bytes),
            attributes: self.attributes(Kind::Directory, record.size(), record, rock_ridge),
            content: Directory::content(Content::Extents([extent].into())),
        }
    }
}

/// The record with which every directory starts.
fn own_record(directory: &[u8], is_high_sierra: bool) -> Result<Record<'_>, Fault> {
    let first = records(directory.part(0, 255), is_high_sierra).next().flatten();
    first.filter(|record| record.is_directory()).ok_or(Fault::Invalid("ISO 9660 directory"))
}

impl Parser<'_> {
    /// As much of a record's Rock Ridge entries as can be read, and what kept the rest away.
    fn read_rock_ridge(&mut self, record: Record) -> Result<(RockRidge, Option<Fault>), Error> {
        let mut rock_ridge = RockRidge::default();
        let area = self.tree.rock_ridge_skip.map_or(&[][..], |skip| record.system_use().rest(skip));
        let failure = self.system_use.read(area, &mut rock_ridge, &mut self.budget).err();
        Ok((rock_ridge, failure.map(Error::into_fault).transpose()?))
    }

    /// `sections` are the records of one file. Nothing is added for one that is not shown.
    fn add_entry(&mut self, sections: &[Record]) -> Result<(), Error> {
        let options = &self.tree.options;
        let is_shown = |record: &&Record| {
            let is_hidden = options.hide && record.is_hidden()
                || record.is_associated() && !options.show_associated && !options.unhide;
            !is_hidden && !record.is_self_or_parent()
        };
        let Some(&record) = sections.first().filter(is_shown) else { return Ok(()) };
        let (mut rock_ridge, fault) = self.read_rock_ridge(record)?;
        if rock_ridge.is_moved {
            return Ok(());
        }
        rock_ridge.compression = rock_ridge.compression.filter(|_| !options.no_decompression);
        let name = match std::mem::take(&mut rock_ridge.name) {
            name if !name.is_empty() => in_iocharset(name, options),
            _ if self.tree.is_joliet => record.joliet_name(options.iocharset.unwrap_or_default()),
            _ => record.plain_name(options, self.case),
        };
        let mut entry = match rock_ridge.moved_child {
            Some(block) => match self.moved_directory(block * self.tree.block_bytes) {
                Ok(entry) => Entry { name, ..entry },
                Err(error) => Entry::broken(name, Kind::Directory, error.into_fault()?),
            },
            None if record.is_directory() => self.tree.directory(
                name,
                record.first_block() * self.tree.block_bytes,
                record,
                &rock_ridge,
            ),
            None => self.file(name, record, sections, rock_ridge),
        };
        if let Some(fault) = fault {
            entry.fail(fault);
        }
        let list = if record.is_associated() { &mut self.associated } else { &mut self.entries };
        list.push(entry);
        Ok(())
    }

    fn moved_directory(&mut self, offset: u64) -> Result<Entry, Error> {
        self.budget.spend(SECTOR_BYTES as usize)?;
        let sector = read(self.image, offset, self.tree.block_bytes as usize)?;
        let own =
            own_record(&sector, self.tree.is_high_sierra)?.with_cruft(self.tree.options.cruft);
        Ok(self.tree.directory(Vec::new(), offset, own, &self.read_rock_ridge(own)?.0))
    }

    fn file(
        &mut self,
        name: Vec<u8>,
        first: Record,
        sections: &[Record],
        rock_ridge: RockRidge,
    ) -> Entry {
        let stored_bytes = sections.iter().map(|section| section.size()).sum();
        let mut attributes = self.tree.attributes(Kind::File, stored_bytes, first, &rock_ridge);
        let content = match attributes.kind {
            Kind::File => {
                let content =
                    self.data(first, sections, &rock_ridge).unwrap_or_else(Content::Broken);
                attributes.size = rock_ridge.compression.map_or(stored_bytes, |with| with.size);
                if let Content::Frames(frames) = &content {
                    attributes.size = frames.size_bytes();
                    attributes.blocks = attributes.size.div_ceil(512);
                }
                content
            }
            Kind::Symlink => {
                let target = in_iocharset(rock_ridge.link, &self.tree.options);
                attributes.size = target.len() as u64;
                Content::Link(target)
            }
            _ => Content::None,
        };
        // Hard links share their extent. Empty files have none, and so cannot be told apart.
        let linked = attributes.links > 1 && first.size() > 0 && !content.extents().is_empty();
        Entry {
            name,
            identity: linked.then(|| first.size() << 32 | first.first_block()),
            attributes,
            content,
        }
    }

    fn data(
        &mut self,
        first: Record,
        sections: &[Record],
        rock_ridge: &RockRidge,
    ) -> Result<Content, Fault> {
        if sections.last().is_some_and(|last| last.continues()) {
            return Err(Fault::Missing("last extent of a file"));
        }
        let mut extents = ExtentList::default();
        for section in sections {
            section.add_extents(self.tree.block_bytes, &mut extents, &mut self.budget)?;
        }
        let extents = extents.finish();
        if let Some((xa_field, toc)) = first.xa_field().zip(self.toc.as_deref())
            && let Some(frames) = xa_field.frames(first.identifier(), &extents, toc)
            && !extents
                .iter()
                .filter_map(Extent::span)
                .all(|it| self.image.is_pinned_as_sectors(it))
        {
            self.budget.spend(size_of_val(frames.extents()))?;
            return Ok(Content::Frames(frames.into()));
        } else if sections.iter().filter_map(|section| section.xa_field()).any(XaField::is_audio) {
            return Err(Fault::Unsupported("reading an audio track"));
        }
        match rock_ridge.compression {
            None => Ok(Content::Extents(extents)),
            Some(with) if with.is_zisofs => Ok(Content::Zisofs(
                Zisofs::new(extents, with.header_words, with.block_shift, with.size)?.into(),
            )),
            Some(_) => Err(Fault::Unsupported("compression other than zisofs version 1")),
        }
    }
}
