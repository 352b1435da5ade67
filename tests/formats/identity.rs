//! Fingerprints, and the serial number that Wine shows.

use crate::build::udf::{self, Partitioning, tagged};
use crate::build::{find, put};
use crate::disc::Medium;
use crate::samples::{PARTITIONINGS, film, oddities};
use opticache::formats::fingerprint;
use opticache::units::Fingerprint;

fn of(image: &[u8]) -> Fingerprint {
    fingerprint(&Medium::new(image), Some(0)).unwrap()
}

fn with_letter_changed(image: &[u8], text: &str) -> Vec<u8> {
    let mut changed = image.to_vec();
    changed[find(image, text) + 1] ^= 1;
    changed
}

#[test]
fn label_and_root_directory_count() {
    let (iso, udf) = (oddities(), film(Partitioning::Physical, 2048));
    assert_eq!(of(&iso), of(&oddities()));
    for (image, text) in [(&iso, "BUILT"), (&iso, "OLD.TXT"), (&udf, "sparse")] {
        assert_ne!(of(image), of(&with_letter_changed(image, text)), "{text}");
    }
}

#[test]
fn rewritten_udf_volume_is_another_disc() {
    let image = film(Partitioning::Sparable, 2048);
    let mut rewritten = image.clone();
    let mut integrity = image[udf::INTEGRITY * 2048..][..134].to_vec();
    put(&mut integrity, 16, "another time");
    put(&mut rewritten, udf::INTEGRITY * 2048, tagged(9, udf::INTEGRITY as u32, integrity));
    assert_ne!(of(&image), of(&rewritten));
}

#[test]
fn write_once_disc_that_was_added_to_is_another_disc() {
    let image = film(Partitioning::Virtual, 2048);
    let newer = tagged(
        266,
        (image.len() / 2048 - udf::PARTITION_START) as u32,
        image[image.len() - 2048..][..224].to_vec(),
    );
    let added_to = [image.clone(), newer, vec![0; 2048 - 224]].concat();
    assert_eq!(Medium::new(&added_to).open().names("BDMV").len(), 3);
    assert_ne!(of(&image), of(&added_to));
}

#[test]
fn size_that_a_drive_reports_does_not_count() {
    for image in
        PARTITIONINGS.map(|partitioning| film(partitioning, 2048)).into_iter().chain([oddities()])
    {
        let (end, longer) =
            (image.len() as u64 / 2048, [image.clone(), vec![0; 75 * 2048]].concat());
        assert_eq!(
            fingerprint(&Medium::new(&longer).scratched(end..end + 75), Some(0)).unwrap(),
            of(&image)
        );
    }
}

#[test]
fn fingerprint_takes_few_and_small_reads() {
    for image in
        PARTITIONINGS.map(|partitioning| film(partitioning, 2048)).into_iter().chain([oddities()])
    {
        let medium = Medium::new(&image);
        fingerprint(&medium, Some(0)).unwrap();
        let (reads, bytes) = medium.cost();
        assert!(reads <= 10 && bytes < 100 << 10, "{reads} reads of {bytes} bytes");
    }
}

#[test]
fn serial_number_sums_the_descriptors_columns() {
    let image = oddities();
    let serial = |image: &[u8]| Medium::new(image).open().filesystem.summary().serial.to_be_bytes();
    let mut changed = image.clone();
    put(&mut changed, 16 * 2048 + 2000, [1, 2, 3, 200, 0, 0, 0, 200]);
    let growth =
        [0, 1, 2, 3].map(|column| serial(&changed)[column].wrapping_sub(serial(&image)[column]));
    assert_eq!(growth, [1, 2, 3, 144]);
}
