//! The pins' part of [`crate::library::fuzzing`].

use bytes::Bytes;

use super::rules::{Move, Rules};
use super::stored::Record;

pub fn pin_record(bytes: Bytes) {
    let Some(Record { mut rules, .. }) = Record::decode(bytes) else { return };
    assert_round_trip(&rules);
    let paths = Vec::from_iter(rules.iter().map(|(path, _)| path.clone()));
    if let [from, .., to] = &paths[..] {
        rules.rename(from, to, [Move::ToFreeName, Move::Replace, Move::Exchange][paths.len() % 3]);
        rules.set(from, false);
        assert!(!rules.concerns(from), "a released path is pinned");
        assert_round_trip(&rules);
    }
}

fn assert_round_trip(rules: &Rules) {
    let mut bytes = Vec::new();
    rules.encode(&mut bytes);
    let again = Rules::decode(bytes.into()).expect("rules cannot be read back");
    assert!(again.iter().eq(rules.iter()), "{rules:?} became {again:?}");
}
