//! Each limit is reached without complaint and passed with a refusal, and below the limits the cost
//! of a listing grows with its size alone.

use crate::build::iso9660::{self, DIRECTORY, continuation, entry, mode, name, record};
use crate::build::udf::{self, Data, Partitioning, long};
use crate::disc::Medium;
use crate::support::quick_or_long;
use opticache::formats::limits::{DEPTH, EXTENTS, LINK_BYTES, LISTING_BYTES, NAME_BYTES};
use opticache::formats::{Content, Error, Fault};

/// A directory of files whose names are too long for their records.
pub fn crowded_iso(files: usize) -> Vec<u8> {
    let mut builder = iso9660::Builder::new();
    let area = |number| [name(format!("a file with the number {number:08}")), vec![0; 28]].concat();
    let (first, _) = builder.data((0..files).flat_map(area).collect::<Vec<u8>>());
    let continued = |number: u32| continuation(first + number / 32, number % 32 * 64, 36);
    builder.finish(
        &(0..files as u32)
            .map(|number| record("X", (first, 1), 0, &continued(number)))
            .collect::<Vec<_>>(),
    )
}

fn crowded_udf(files: usize) -> Vec<u8> {
    let mut builder = udf::Builder::new(Partitioning::Physical, 512);
    let names: Vec<String> = (0..files).map(|number| number.to_string()).collect();
    let children: Vec<_> = names.iter().map(|name| (&name[..], builder.file(b"x"))).collect();
    builder.finish(&children)
}

/// A directory whose entries are all one file, of `extents` pieces that do not touch.
pub fn shredded_udf(extents: usize, links: usize) -> Vec<u8> {
    let mut builder = udf::Builder::new(Partitioning::Physical, 2048);
    let mut next = Vec::new();
    for batch in vec![long(0, 2048, 0, 0); extents].chunks(120) {
        next = builder.more_descriptors(&[batch.concat(), next].concat());
    }
    let file = builder.entry(udf::FILE, extents as u64 * 2048, Data::Long(&next));
    let directory = builder.directory(&vec![("file", file); links]);
    builder.finish(&[("links", directory)])
}

#[test]
fn torture_of_a_directory_ten_times_larger_costs_ten_times_the_bytes_in_few_reads() {
    let usual = quick_or_long(2000, 100_000);
    for make in [crowded_iso, crowded_udf] {
        let [small, large] = [usual, 10 * usual].map(|files| {
            let disc = Medium::new(&make(files)).open();
            disc.medium.cost();
            assert_eq!(disc.names("").len(), files);
            disc.medium.cost()
        });
        assert!(large.1 <= 11 * small.1, "{small:?} grew to {large:?}");
        assert!(large.0 <= 6 + large.1 / (256 << 10), "{large:?} are many small reads");
    }
}

#[test]
fn directories_nest_to_the_limit_and_no_further() {
    let mut builder = iso9660::Builder::new();
    let mut records = Vec::new();
    for _ in 0..=DEPTH {
        records = vec![record("D", builder.directory(&records), DIRECTORY, &[])];
    }
    let disc = Medium::new(&builder.finish(&records)).open();
    let mut deepest = disc.list(&disc.entry(&"d/".repeat(DEPTH))).unwrap();
    assert!(matches!(deepest.remove(0).content, Content::Broken(Fault::TooDeep)));
}

#[test]
fn names_and_link_targets_reach_their_limits_and_no_further() {
    let only_entry = |first: Vec<u8>, length: usize, piece: fn(&[u8]) -> Vec<u8>| {
        let mut builder = iso9660::Builder::new();
        let mut next = Vec::new();
        for text in vec![b'n'; length].chunks(200) {
            let (sector, length) = builder.data([piece(text), next].concat());
            next = continuation(sector, 0, length);
        }
        let disc =
            Medium::new(&builder.finish(&[record("X", (0, 0), 0, &[first, next].concat())])).open();
        disc.list(&disc.entry("")).unwrap().remove(0)
    };
    let named = |length| only_entry(vec![], length, |text| name(text));
    assert!(matches!(named(NAME_BYTES).content, Content::Extents(_)));
    assert!(matches!(named(NAME_BYTES + 1).content, Content::Broken(Fault::NameTooLong)));
    assert_eq!(named(NAME_BYTES + 1).name.len(), NAME_BYTES);

    let link = |length| {
        only_entry(mode(0o120_777), length, |text| {
            entry("SL", &[&[1, 1, text.len() as u8], text].concat())
        })
    };
    assert!(
        matches!(link(LINK_BYTES).content, Content::Link(target) if target.len() == LINK_BYTES)
    );
    assert!(matches!(link(LINK_BYTES + 1).content, Content::Broken(Fault::LinkTooLong)));
}

#[test]
fn file_has_extents_up_to_the_limit_and_no_more() {
    assert_eq!(
        Medium::new(&shredded_udf(EXTENTS, 1)).open().entry("links/file").content.extents().len(),
        EXTENTS
    );
    assert_eq!(
        Medium::new(&shredded_udf(EXTENTS + 1, 1)).open().fault("links/file"),
        Fault::TooManyExtents
    );
}

#[test]
fn directory_whose_entries_all_refer_to_much_is_refused_within_the_budget() {
    let mut builder = iso9660::Builder::new();
    let itself = continuation(builder.next_sector(), 0, 2048);
    builder.data(&itself);
    let disc = Medium::new(&builder.finish(&vec![record("X", (0, 0), 0, &itself); 10_000])).open();
    assert!(matches!(disc.list(&disc.entry("")), Err(Error::Malformed(Fault::ListingTooLarge))));
    assert!((disc.medium.cost().1 as u64) < LISTING_BYTES);
}

#[test]
fn torture_of_a_directory_of_more_than_a_million_entries_is_refused() {
    let image = iso9660::Builder::new().finish(&vec![record("X", (0, 0), 0, &[]); 1_000_001]);
    let disc = Medium::new(&image).open();
    assert!(matches!(disc.list(&disc.entry("")), Err(Error::Malformed(Fault::DirectoryTooLarge))));
}
