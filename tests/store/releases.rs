//! Cache files written by each released version of the format. They are never written again: a
//! change that fails here needs a new version, and a new file beside the old ones.

use std::io::Read;

use crate::fake_disk::FakeDisk;
use crate::objects::{CHUNK, CHUNK_BYTES, Object, check, disc, span};
use crate::support::SECTOR;
use flate2::read::GzDecoder;
use opticache::store::{Class, harness};
use opticache::units::{NameKey, Span};

fn key(number: u64, name: &str) -> NameKey {
    NameKey::of(disc(number).id, &[name.as_bytes()])
}

/// Text, so that the fixture compresses.
fn sector(name: &str, number: u64) -> Vec<u8> {
    let mut bytes = format!("sector {number} of {name}").into_bytes();
    bytes.resize(SECTOR as usize, b'.');
    bytes
}

/// Two discs, and the gaps that forgetting a third left between the small files. The film is on
/// both discs at different sectors and pinned on the second; some of the notes were withdrawn.
#[test]
fn version_1_opens_whole() {
    let mut image = Vec::new();
    GzDecoder::new(&include_bytes!("fixtures/version-1.gz")[..]).read_to_end(&mut image).unwrap();
    let disk = FakeDisk::holding(image.clone());
    let store = disk.open();
    let discs: Vec<_> = store.discs().into_iter().map(|report| report.info).collect();
    assert_eq!(discs, [disc(2), disc(1)]);

    let far = 1 << 40;
    let mut files = vec![
        (1, "film".to_owned(), 0, vec![span(0, CHUNK + 3)]),
        (2, "film".to_owned(), far, vec![span(far, far + CHUNK + 3)]),
        (1, "notes".to_owned(), 0, vec![span(0, 4), span(6, 10)]),
        (1, "listing".to_owned(), 0, vec![span(0, 2)]),
        (2, "stream".to_owned(), 0, vec![span(0, 5)]),
    ];
    files.extend((0..60).map(|file| (1, format!("small {file}"), 0, vec![span(0, 1)])));
    let mut total_bytes = 0;
    for (number, name, start, spans) in files {
        let pieces = store.read(key(number, &name), Span::ALL);
        let read: Vec<&[u8]> = pieces.iter().map(|piece| &piece.data[..]).collect();
        let sectors = spans.iter().flat_map(|span| span.start.0..span.end.0);
        let expected: Vec<_> = sectors.map(|at| sector(&name, at - start)).collect();
        assert!(read.concat() == expected.concat(), "{name}");
        assert_eq!(store.cached(key(number, &name), Span::ALL), spans);
        total_bytes += expected.len() as u64 * SECTOR;
    }
    assert_eq!(store.pinned(key(2, "film"), Span::ALL), [span(far, far + CHUNK + 3)]);
    assert_eq!(store.pinned(key(1, "film"), Span::ALL), []);
    assert!(check(&store).is_clean());
    drop(store);
    assert!(disk.image() == image);

    // A new stream gets only the free groups, and the one that holds the old stream.
    let store = disk.open();
    let groups = store.room().free_bytes / CHUNK_BYTES + 1;
    let stream = Object::chunks(1, 2 * groups).class(Class::Stream).store(&store);
    assert_eq!(stream.readable(&store), groups * CHUNK);
    assert_eq!(store.cached(key(2, "stream"), Span::ALL), []);
    assert_eq!(harness::exercise(image).unwrap(), total_bytes);
}
