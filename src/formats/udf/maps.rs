//! The logical volume's partition maps, which say of what kind each partition is.

use bytes::Bytes;

use super::layout::Layout;
use crate::formats::Fault;
use crate::units::fields::Fields;

pub const INVALID: Fault = Fault::Invalid("UDF partition map");
/// UDF has a use for two on one disc. Each may bring a table, so there cannot be many.
const MOST_MAPS: u32 = 4;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Physical,
    Sparable,
    Virtual,
    Metadata,
}

pub struct Map<'a> {
    pub kind: Kind,
    pub bytes: &'a [u8],
    pub descriptor: &'a Bytes,
}

/// The descriptor of the partition that has a VAT, if one does.
pub fn virtual_partition(layout: &Layout) -> Result<Option<&Bytes>, Fault> {
    Ok(parse(layout)?.iter().find(|map| map.kind == Kind::Virtual).map(|map| map.descriptor))
}

pub fn parse(layout: &Layout) -> Result<Vec<Map<'_>>, Fault> {
    let count = layout.logical_volume.le32(268);
    if count > MOST_MAPS {
        return Err(Fault::Unsupported("a UDF volume of more than four partitions"));
    }
    let mut rest = layout.logical_volume.rest(440);
    let next = |_| {
        let bytes;
        (bytes, rest) = rest.split_at_checked(rest.byte(1).into()).ok_or(INVALID)?;
        let (kind, number) = match (bytes.byte(0), bytes.len()) {
            (1, 6) => (Kind::Physical, bytes.le16(4)),
            (2, 64) if bytes.has(5, b"*UDF Sparable Partition") => (Kind::Sparable, bytes.le16(38)),
            (2, 64) if bytes.has(5, b"*UDF Virtual Partition") => (Kind::Virtual, bytes.le16(38)),
            (2, 64) if bytes.has(5, b"*UDF Metadata Partition") => (Kind::Metadata, bytes.le16(38)),
            _ => return Err(INVALID),
        };
        Ok(Map { kind, bytes, descriptor: layout.partitions.get(&number).ok_or(INVALID)? })
    };
    (0..count).map(next).collect()
}
