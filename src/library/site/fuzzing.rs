//! A site's part of [`crate::library::fuzzing`].

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::listing::Listing;
use super::memory::Memory;
use crate::cache::Subject;

fn round_trip<T: DeserializeOwned + PartialEq + Serialize>(bytes: &[u8]) -> Option<T> {
    let value: T = postcard::from_bytes(bytes).ok()?;
    let written = postcard::to_stdvec(&value).expect("it cannot be written");
    assert!(postcard::from_bytes::<T>(&written).is_ok_and(|it| it == value), "it has changed");
    Some(value)
}

pub fn site_memory(bytes: &[u8]) {
    let Some(mut memory) = round_trip::<Memory>(bytes) else { return };
    for (path, mark) in memory.outdated() {
        memory.outdate(&path);
        memory.clear_outdated(&path, mark);
        assert!(memory.is_outdated(&path), "an old mark clears a path");
    }
}

pub fn site_listing(bytes: &[u8]) {
    let Some(listing) = round_trip::<Listing>(bytes) else { return };
    let folder = Path::new("folder");
    for subject in listing.0.iter().filter_map(|listed| listed.subject(folder)) {
        let is_within =
            matches!(&subject, Subject::File { path, .. } if path.parent() == Some(folder));
        assert!(is_within, "a file outside its folder");
    }
    let sorted = listing.with(Vec::new());
    let mut names = listing.differences(&sorted).into_iter();
    assert!(names.all(|name| sorted.find(name).is_some()), "a name is lost");
}
