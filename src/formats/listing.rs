//! Directory entries, and the checks that every format's listing goes through: safe and distinct
//! names, no loops, nothing outside the image.

use std::collections::{HashMap, HashSet};
use std::iter::successors;
use std::sync::Arc;

use super::content::Ancestor;
use super::{Content, Directory, Error, Fault, Frames, Image, NameIndex, Options, limits};
use crate::units::{Attributes, Kind, Timestamp};

#[derive(Clone, Debug)]
pub struct Entry {
    pub name: Vec<u8>,
    /// Equal for the hard links of one file. Every directory has one: a malformed disc can lead to
    /// a directory by countless paths, so a walk should visit each identity once.
    pub identity: Option<u64>,
    pub attributes: Attributes,
    pub content: Content,
}

impl Entry {
    /// An entry of which nothing is known but its name and kind.
    pub(super) fn broken(name: Vec<u8>, kind: Kind, fault: Fault) -> Self {
        let attributes = Attributes::owned_by_root(kind, Timestamp::default());
        Self { name, identity: None, attributes, content: Content::Broken(fault) }
    }

    /// A file that no directory of the disc describes.
    pub(super) fn made_up(name: &str, size: u64, content: Content, options: &Options) -> Self {
        let blank = Attributes::blank(Kind::File, Timestamp::default());
        let mut attributes = Attributes { size, blocks: size.div_ceil(512), ..blank };
        options.impose_access(&mut attributes);
        Self { name: name.into(), identity: None, attributes, content }
    }

    pub(super) fn of_frames(name: &str, frames: Frames, options: &Options) -> Self {
        Self::made_up(name, frames.size_bytes(), Content::Frames(frames.into()), options)
    }

    /// Stands for records that cannot be parsed, so that their files do not vanish unnoticed.
    pub(super) fn damaged_records() -> Self {
        Self::broken(b"#damaged".to_vec(), Kind::File, Fault::Invalid("directory record"))
    }

    pub(super) fn directory(&self) -> Result<&Directory, Fault> {
        match &self.content {
            Content::Directory(_) if self.attributes.size > limits::DIRECTORY_BYTES => {
                Err(Fault::DirectoryTooLarge)
            }
            Content::Directory(directory) => Ok(directory),
            Content::Broken(fault) => Err(*fault),
            _ => Err(Fault::Invalid("directory")),
        }
    }

    pub(super) fn is_broken(&self) -> bool {
        matches!(self.content, Content::Broken(_))
    }

    pub(super) fn fail(&mut self, fault: Fault) {
        self.identity = None;
        self.content = Content::Broken(fault);
    }
}

/// Some recorders leave out every search bit. Then whoever may read a directory may enter it, and
/// everyone if nobody may.
pub(super) fn enterable(permissions: u16) -> u16 {
    match (permissions & 0o111, permissions & 0o444) {
        (0, 0) => permissions | 0o555,
        (0, readers) => permissions | readers >> 2,
        _ => permissions,
    }
}

/// The kernel's 32-bit encoding of a device number.
pub(super) fn device_number(major: u32, minor: u32) -> u32 {
    (minor & 0xff) | (major & 0xfff) << 8 | (minor & 0xfff00) << 12
}

/// Makes the entries of `directory` safe to serve. One that is not is kept, but broken. The `extras`,
/// which only an option shows, come last and take no name from the others.
pub(super) fn vet(
    image: &dyn Image,
    directory: &Entry,
    mut entries: Vec<Entry>,
    mut extras: Vec<Entry>,
) -> Result<Vec<Entry>, Error> {
    let first_extra = entries.len();
    entries.append(&mut extras);
    let this = Arc::new(Ancestor {
        identity: directory.identity,
        parent: directory.directory()?.parent.clone(),
    });
    let mut met: HashSet<_> =
        successors(Some(&this), |a| a.parent.as_ref()).map(|a| a.identity).collect();
    let depth = met.len();
    for entry in &mut entries {
        let ends = entry
            .content
            .extents()
            .iter()
            .filter_map(|extent| Some(extent.offset? + extent.length));
        let past_end = ends.max().is_some_and(|end| end > image.size_bytes());
        match &mut entry.content {
            Content::Directory(_) if entry.attributes.size > limits::DIRECTORY_BYTES => {
                entry.fail(Fault::DirectoryTooLarge);
            }
            _ if past_end => entry.fail(Fault::PastEnd),
            Content::Directory(_) if !met.insert(entry.identity) => entry.fail(Fault::Loop),
            Content::Directory(_) if depth > limits::DEPTH => entry.fail(Fault::TooDeep),
            Content::Directory(child) => child.parent = Some(this.clone()),
            Content::Link(target) if target.len() > limits::LINK_BYTES => {
                entry.fail(Fault::LinkTooLong)
            }
            Content::Link(target) if target.is_empty() || target.contains(&0) => {
                entry.fail(Fault::Invalid("link target"));
            }
            _ => {}
        }
        if let Err(fault) = make_safe(&mut entry.name) {
            entry.fail(fault);
        }
    }
    make_distinct(&mut entries, first_extra);
    entries.shrink_to_fit();
    Ok(entries)
}

/// Adds made-up entries to a vetted listing. They take no name from the disc's own.
pub(super) fn add_extras(entries: &mut Vec<Entry>, extras: &[Entry]) {
    let first_extra = entries.len();
    entries.extend_from_slice(extras);
    make_distinct(entries, first_extra);
}

fn make_safe(name: &mut Vec<u8>) -> Result<(), Fault> {
    let mut verdict = Ok(());
    if name.len() > limits::NAME_BYTES {
        *name = name[..limits::NAME_BYTES].to_vec();
        verdict = Err(Fault::NameTooLong);
    }
    if matches!(&name[..], b"" | b"." | b"..") {
        name.push(b'_');
        verdict = Err(Fault::UnsafeName);
    }
    for byte in name.iter_mut().filter(|byte| matches!(byte, b'/' | 0)) {
        *byte = b'_';
        verdict = Err(Fault::UnsafeName);
    }
    verdict
}

/// The first sound holder of a name keeps it, and the others become `name#2`, `name#3` and so on.
fn make_distinct(entries: &mut [Entry], first_extra: usize) {
    let names = NameIndex::new(entries.iter().map(|entry| &entry.name[..]));
    let is_taken = |name: &[u8]| names.candidates(name).any(|index| entries[index].name == name);
    let mut repeats: Vec<usize> = names.possible_repeats().collect();
    repeats.sort_by_key(|index| (*index >= first_extra, entries[*index].is_broken()));
    let (mut last_numbers, mut renamed) = (HashMap::new(), Vec::new());
    for index in repeats {
        let name = &entries[index].name[..];
        let number = last_numbers.entry(name).and_modify(|last| *last += 1).or_insert(1_usize);
        while *number > 1 {
            let numbered = [name, format!("#{number}").as_bytes()].concat();
            if !is_taken(&numbered) {
                renamed.push((index, numbered));
                break;
            }
            *number += 1;
        }
    }
    for (index, name) in renamed {
        entries[index].name = name;
    }
}
