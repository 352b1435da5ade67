//! The two headers: telling a cache from anything else, and making one.

use std::io;

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::group::FileId;
use super::layout::{Layout, MIN_SIZE_BYTES, PAGE_BYTES, second_header_offset};
use crate::store::disk::readers::read_patiently;
use crate::store::disk::{Access, Disk};

const MAGIC: [u8; 16] = *b"opticache cache\n";
const VERSION: u32 = 1;
const SAMPLE_BYTES: u64 = 1 << 20;
const SAMPLES: u64 = 256;

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Header {
    magic: [u8; 16],
    version: U32,
    size_bytes: U64,
    id: [u8; 16],
    checksum: U32,
}

impl Header {
    fn read(disk: &dyn Disk, offset: u64) -> io::Result<Option<Self>> {
        match read_patiently(disk, offset, size_of::<Self>(), Access::Buffered) {
            Ok(bytes) => {
                Ok(Self::read_from_bytes(&bytes).ok().filter(|header| header.magic == MAGIC))
            }
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn computed_checksum(&self) -> u32 {
        crc32fast::hash(&self.as_bytes()[..size_of::<Self>() - size_of::<U32>()])
    }

    fn is_intact(&self) -> bool {
        self.checksum.get() == self.computed_checksum()
    }

    fn layout(&self) -> Option<Layout> {
        let layout = Layout { id: FileId(self.id), size_bytes: self.size_bytes.get() };
        (self.is_intact() && self.version.get() == VERSION && layout.size_bytes >= MIN_SIZE_BYTES)
            .then_some(layout)
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Identity {
    /// `intact` if both headers are, and nothing is cut off.
    Ours {
        layout: Layout,
        intact: bool,
    },
    /// Ours by its first bytes, but neither header is usable.
    Wrecked,
    Newer {
        version: u32,
    },
    /// An empty file, or a partition of zeros.
    Blank,
    Foreign,
}

pub fn identify(disk: &dyn Disk) -> io::Result<Identity> {
    let length = disk.size_bytes()?;
    let first = Header::read(disk, 0);
    let second = Header::read(disk, second_header_offset(length)).ok().flatten();
    let second = second.as_ref().and_then(Header::layout);
    let marked = first.as_ref().ok().and_then(Option::as_ref);
    if let Some(layout) = marked.and_then(Header::layout) {
        let intact = second == Some(layout) && length >= layout.size_bytes;
        return Ok(Identity::Ours { layout, intact });
    }
    // The end of an archive or of a reformatted partition can hold a header that is not its own.
    let second = second.filter(|layout| match disk.is_partition() {
        true => marked.is_some() && layout.size_bytes <= length,
        false => layout.size_bytes == length,
    });
    Ok(match (first, second) {
        (Ok(Some(header)), _)
            if header.version.get() > VERSION && (header.is_intact() || second.is_none()) =>
        {
            Identity::Newer { version: header.version.get() }
        }
        (_, Some(layout)) => Identity::Ours { layout, intact: false },
        (Err(error), None) => return Err(error),
        (Ok(Some(_)), None) => Identity::Wrecked,
        (Ok(None), None) if length == 0 || disk.is_partition() && is_blank(disk, length)? => {
            Identity::Blank
        }
        (Ok(None), None) => Identity::Foreign,
    })
}

/// Looks at both ends, where signatures are kept, and at even steps between: all of a small partition.
fn is_blank(disk: &dyn Disk, length: u64) -> io::Result<bool> {
    let sample_bytes = SAMPLE_BYTES.min(length);
    let zeros = vec![0; sample_bytes as usize];
    let last = length - sample_bytes;
    let step = (length / SAMPLES).max(SAMPLE_BYTES);
    for offset in
        (0..=SAMPLES).map(|sample| sample * step).filter(|&offset| offset < last).chain([last])
    {
        if disk.read(offset, zeros.len(), Access::Buffered)? != zeros {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Writes both headers and gives the disk its full length.
///
/// The first header is durable before the file grows, so a crash leaves an empty file or one that
/// is recognised, and at no time are both headers being written.
pub fn establish(disk: &dyn Disk, layout: Layout) -> io::Result<()> {
    let mut header = Header {
        magic: MAGIC,
        version: VERSION.into(),
        size_bytes: layout.size_bytes.into(),
        id: layout.id.0,
        checksum: 0.into(),
    };
    header.checksum = header.computed_checksum().into();
    let mut page = header.as_bytes().to_vec();
    page.resize(PAGE_BYTES as usize, 0);
    if Header::read(disk, 0).ok().flatten().and_then(|first| first.layout()) != Some(layout) {
        disk.write(0, &page)?;
        disk.sync()?;
    }
    disk.allocate(layout.size_bytes)?;
    disk.write(second_header_offset(disk.size_bytes()?), &page)?;
    disk.sync()
}
