//! Opening a UDF volume: from its descriptors to its root directory.

use bytes::Bytes;

use super::directory::Lister;
use super::file_entry::FileEntry;
use super::layout::{Layout, partition_blocks};
use super::partition::Partitions;
use super::tables::{self, MetadataFile};
use super::tag::{self, Address};
use super::{maps, names, session};
use crate::formats::budget::Budget;
use crate::formats::error::Optional;
use crate::formats::filesystem::column_sums;
use crate::formats::recognition::Recognition;
use crate::formats::{
    Entry, Error, Fault, Filesystem, Format, Image, Options, Summary, limits, truncation,
};
use crate::units::Sector;
use crate::units::fields::Fields;

struct Udf {
    summary: Summary,
    partitions: Partitions,
    mirror: Option<MetadataFile>,
    root: Entry,
    options: Options,
    /// The file set descriptor and the root's file entry, as recorded.
    fingerprint_parts: [Bytes; 2],
}

pub fn open(
    image: &dyn Image,
    recognition: &Recognition,
    options: &Options,
) -> Result<Box<dyn Filesystem>, Error> {
    let layout = Layout::find_as_told(image, recognition, options)?;
    truncation::check(image, expected_bytes(&layout)?, Udf::open(image, &layout, options))
}

/// For `novrs`: the volume that an anchor leads to, whatever the recognition area says.
pub fn open_unannounced(
    image: &dyn Image,
    options: &Options,
) -> Result<Option<Box<dyn Filesystem>>, Error> {
    let recognition = Recognition::empty(Sector(options.session_start.unwrap_or(0)));
    match open(image, &recognition, options) {
        // An image that is too short for an anchor may yet hold ISO 9660.
        Err(Error::CutOff { .. }) => Ok(None),
        opened => opened.optional(),
    }
}

/// What tells this volume from others, and from what it was before it was last written to.
pub fn fingerprint_parts(
    image: &dyn Image,
    recognition: &Recognition,
) -> Result<Vec<Bytes>, Error> {
    let layout = Layout::find(image, recognition)?;
    let mut fingerprint_parts = vec![
        layout.primary_volume.clone(),
        layout.logical_volume.clone(),
        layout.integrity(image)?,
    ];
    fingerprint_parts.extend(layout.partitions.values().cloned());
    if let Some(descriptor) = maps::virtual_partition(&layout)? {
        // Every change ends with a new table, whose entry has its own place and time.
        fingerprint_parts
            .push(session::find_vat(image, &layout, partition_blocks(descriptor).start)?.bytes);
        return Ok(fingerprint_parts);
    }
    let (size_bytes, expected_bytes) = (image.size_bytes(), expected_bytes(&layout)?);
    let start_of_root = |udf: Udf| {
        let (records, size) = (&udf.root.directory()?.records, udf.root.attributes.size);
        let start = match records.read(image, size, 0, limits::FINGERPRINTED_BYTES as usize) {
            // The mirror may yet make the disc usable.
            Err(error) if error.is_damage() && udf.mirror.is_some() => Bytes::new(),
            start => start?,
        };
        Ok(udf.fingerprint_parts.into_iter().chain([start]))
    };
    match Udf::open(image, &layout, &Options::default()).and_then(start_of_root) {
        Ok(more) => fingerprint_parts.extend(more),
        Err(Error::Malformed(_)) if size_bytes < expected_bytes => {
            return Err(Error::CutOff { size_bytes, expected_bytes });
        }
        Err(error) => return Err(error),
    }
    Ok(fingerprint_parts)
}

/// A write-once partition spans the whole disc, however little of that has been written.
fn expected_bytes(layout: &Layout) -> Result<u64, Fault> {
    Ok(if maps::virtual_partition(layout)?.is_some() {
        0
    } else {
        layout.end_block() * layout.block_bytes
    })
}

impl Udf {
    fn open(image: &dyn Image, layout: &Layout, options: &Options) -> Result<Self, Error> {
        let (partitions, mirror) = tables::load(image, layout)?;
        let (fingerprint_parts, root) =
            match (find_root(image, layout, &partitions, options), mirror) {
                (Err(error), Some(mirror)) if error.is_damage() => {
                    let again = mirror
                        .load(image, &partitions)
                        .and_then(|copy| find_root(image, layout, &copy, options));
                    again.optional()?.ok_or(error)?
                }
                (found, _) => found?,
            };
        let labels = [layout.logical_volume.part(84, 128), layout.primary_volume.part(24, 32)]
            .map(names::label);
        let summary = Summary {
            label: labels.into_iter().find(|label| !label.is_empty()).unwrap_or_default(),
            format: Format::Udf.to_string(),
            serial: u32::from_le_bytes(column_sums(&fingerprint_parts[0])),
            unix_names: false,
            size_bytes: (layout.end_block() * layout.block_bytes).min(image.size_bytes()),
        };
        Ok(Self { summary, partitions, mirror, root, options: options.clone(), fingerprint_parts })
    }
}

fn find_root(
    image: &dyn Image,
    layout: &Layout,
    partitions: &Partitions,
    options: &Options,
) -> Result<([Bytes; 2], Entry), Error> {
    let address = Address::long(&layout.logical_volume, 248);
    let file_set = partitions.read_block(image, address)?;
    if tag::kind(&file_set, address.block.into()) != Some(tag::FILE_SET) {
        return Err(Fault::Invalid("UDF file set descriptor").into());
    }
    let (address, budget) = (Address::long(&file_set, 400), &mut Budget::new());
    let entry = FileEntry::read(image, partitions, address, budget)?;
    let root = Entry {
        identity: Some(address.identity()),
        ..entry.describe(image, partitions, options, budget)?
    };
    root.directory()?;
    Ok(([file_set, entry.bytes().clone()], root))
}

impl Filesystem for Udf {
    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn root(&self) -> Entry {
        self.root.clone()
    }

    fn list(&self, image: &dyn Image, directory: &Entry) -> Result<Vec<Entry>, Error> {
        Lister::new(image, &self.partitions, self.mirror, &self.options).list(directory)
    }
}
