//! Rock Ridge (IEEE P1282): Unix names and attributes, kept as System Use Sharing Protocol
//! (IEEE P1281) entries after a record's name and in continuation areas.

use super::record::{long_time, short_time};
use crate::formats::budget::Budget;
use crate::formats::listing::device_number;
use crate::formats::reading::Window;
use crate::formats::{Error, Fault, Image, limits};
use crate::units::fields::Fields;
use crate::units::{Attributes, Kind, SECTOR_BYTES, Timestamp};

/// What one record's entries say.
#[derive(Default)]
pub(super) struct RockRidge {
    pub name: Vec<u8>,
    pub link: Vec<u8>,
    /// The block of the directory that belongs here, but was moved for lying too deep.
    pub moved_child: Option<u64>,
    /// Whether this is such a directory, in the place to which it was moved.
    pub is_moved: bool,
    pub compression: Option<Compression>,
    /// Whether the disc declares an extension, as the root's own record should.
    pub is_declared: bool,
    posix: Option<Posix>,
    device: u32,
    modified: Option<Timestamp>,
    accessed: Option<Timestamp>,
    changed: Option<Timestamp>,
    link_needs_slash: bool,
}

#[derive(Clone, Copy)]
struct Posix {
    mode: u32,
    links: u32,
    uid: u32,
    gid: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Compression {
    pub is_zisofs: bool,
    pub header_words: u8,
    pub block_shift: u8,
    pub size: u64,
}

#[derive(Clone, Copy)]
struct Continuation {
    block: u64,
    offset: u64,
    length: u64,
}

impl Continuation {
    fn parse(entry: &[u8]) -> Self {
        let standard = Self::new([4, 12, 20].map(|at| entry.le32(at)));
        // macOS writes three big-endian numbers in a row instead, and rubbish after them.
        let packed = Self::new([4, 8, 12].map(|at| entry.le32(at).swap_bytes()));
        let is_standard = entry.le32(4) == entry.le32(8).swap_bytes();
        if !is_standard && packed.is_plausible() && packed.length > 0 { packed } else { standard }
    }

    fn new(numbers: [u32; 3]) -> Self {
        let [block, offset, length] = numbers.map(u64::from);
        Self { block, offset, length }
    }

    fn is_plausible(&self) -> bool {
        self.offset + self.length <= SECTOR_BYTES
    }
}

/// Reads the entries of one directory's records, whose continuation areas tend to be neighbours.
pub(super) struct Reader<'a> {
    image: &'a dyn Image,
    block_bytes: u64,
    window: Window,
}

impl<'a> Reader<'a> {
    pub fn new(image: &'a dyn Image, block_bytes: u64) -> Self {
        Self { image, block_bytes, window: Window::default() }
    }

    /// Adds to `found`, which after an error still holds what came before it.
    pub fn read(
        &mut self,
        area: &[u8],
        found: &mut RockRidge,
        budget: &mut Budget,
    ) -> Result<(), Error> {
        let mut next = found.take_area(area);
        for _ in 0..limits::CONTINUATION_AREAS {
            let Some(continuation @ Continuation { block, offset, length }) = next else { break };
            if !continuation.is_plausible() {
                return Err(Fault::Invalid("Rock Ridge continuation area").into());
            }
            budget.spend(length as usize)?;
            next = found.take_area(&self.window.read(
                self.image,
                block * self.block_bytes + offset,
                length as usize,
                budget,
            )?);
        }
        next.map_or(Ok(()), |_| Err(Fault::ChainTooLong("Rock Ridge continuation areas").into()))
    }
}

impl RockRidge {
    fn take_area(&mut self, mut area: &[u8]) -> Option<Continuation> {
        let mut next = None;
        while let Some((entry, rest)) =
            area.split_at_checked(area.byte(2).into()).filter(|(entry, _)| entry.len() > 3)
        {
            area = rest;
            let [first, second, third, fourth] = [4, 12, 20, 28].map(|at| entry.le32(at));
            match entry.part(0, 2) {
                b"CE" => next = Some(Continuation::parse(entry)),
                b"ST" => break,
                b"ER" => self.is_declared = true,
                b"PX" => {
                    self.posix = Some(Posix { mode: first, links: second, uid: third, gid: fourth })
                }
                // Some recorders put a whole 16-bit device number into the low half.
                b"PN" if first == 0 && second > 0xff => {
                    self.device = device_number(second >> 8, second & 0xff)
                }
                b"PN" => self.device = device_number(first, second),
                // Any flag but "continued" stands for a special name, such as the parent's.
                b"NM" if entry.byte(4) <= 1 => self.name.extend(entry.rest(5).iter()),
                b"SL" => self.take_link_components(entry.rest(5)),
                b"TF" => self.take_times(entry.byte(4), entry.rest(5)),
                b"CL" => self.moved_child = Some(first.into()),
                b"RE" => self.is_moved = true,
                b"ZF" | b"Z2" => {
                    self.compression = Some(Compression {
                        is_zisofs: entry.has(4, b"pz"),
                        header_words: entry.byte(6),
                        block_shift: entry.byte(7),
                        size: entry.le32(8).into(),
                    });
                }
                _ => {}
            }
        }
        next
    }

    fn take_link_components(&mut self, mut components: &[u8]) {
        const CONTINUED: u8 = 1;
        const CURRENT: u8 = 2;
        const PARENT: u8 = 4;
        const ROOT: u8 = 8;
        while let &[flags, length, ..] = components {
            if self.link_needs_slash {
                self.link.push(b'/');
            }
            self.link.extend(match flags & !CONTINUED {
                CURRENT => b".",
                PARENT => &b".."[..],
                ROOT => b"/",
                _ => components.part(2, length.into()),
            });
            self.link_needs_slash = flags & (CONTINUED | ROOT) == 0;
            components = components.rest(2 + usize::from(length));
        }
    }

    fn take_times(&mut self, flags: u8, stamps: &[u8]) {
        let long_form = flags & 0x80 != 0;
        let mut stamps = stamps.chunks_exact(if long_form { 17 } else { 7 });
        let [created, modified, accessed, changed] = [1, 2, 4, 8].map(|flag| {
            let stamp = if flags & flag == 0 { None } else { stamps.next() };
            stamp.map(if long_form { long_time } else { short_time })
        });
        self.modified = modified.or(self.modified);
        self.accessed = accessed.or(self.accessed);
        // Some recorders put the time of the last change where that of creation belongs.
        self.changed = changed.or(created).or(self.changed);
    }

    pub fn has_attributes(&self) -> bool {
        self.posix.is_some()
    }

    pub fn apply(&self, attributes: &mut Attributes) {
        attributes.modified = self.modified.unwrap_or(attributes.modified);
        attributes.accessed = self.accessed.unwrap_or(attributes.accessed);
        attributes.changed = self.changed.unwrap_or(attributes.changed);
        let Some(Posix { mode, links, uid, gid }) = self.posix else { return };
        // The record, not the mode, says whether this is a directory.
        let kind = match (attributes.kind, Kind::from_mode(mode)) {
            (Kind::Directory, _) | (_, Kind::Directory) => attributes.kind,
            (_, kind) => kind,
        };
        let device =
            if matches!(kind, Kind::CharDevice | Kind::BlockDevice) { self.device } else { 0 };
        let permissions = (mode & 0o7777) as u16;
        *attributes =
            Attributes { kind, permissions, links: links.max(1), uid, gid, device, ..*attributes };
    }
}
