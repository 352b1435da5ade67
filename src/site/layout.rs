//! The names of a site's objects in its store. `docs/site-format.md` describes them.

use super::ObjectId;
use crate::units::DiscId;

pub const HEADER: &str = "site";
pub const CATALOG: &str = "catalog/";
pub const LEDGER: &str = "ledger/";
pub const DATA: &str = "data/";
pub const NOTE: &str = "note";

pub fn record(medium: DiscId) -> String {
    format!("{CATALOG}{medium}")
}

/// An object in the ledger, where one listing tells the state of every medium.
pub fn mark(medium: DiscId, mark: &str) -> String {
    format!("{LEDGER}{medium}.{mark}")
}

pub fn withdrawal(medium: DiscId) -> String {
    mark(medium, "withdrawn")
}

/// What the names of all of a medium's fragments and listings start with.
pub fn data(medium: DiscId) -> String {
    format!("{DATA}{medium}/")
}

/// The same for one object. The folder between keeps those of a large share to a bearable size.
pub fn object(medium: DiscId, object: ObjectId) -> String {
    format!("{}{:02x}/{}.", data(medium), object.0[0], hex::encode(object.0))
}

pub fn fragment(medium: DiscId, (id, index): (ObjectId, u64)) -> String {
    format!("{}{index:08x}", object(medium, id))
}

/// An object that is written and read whole, such as a folder's listing.
pub fn note(medium: DiscId, id: ObjectId) -> String {
    format!("{}{NOTE}", object(medium, id))
}

/// The medium in a record's name.
pub fn parse_record(name: &str) -> Option<DiscId> {
    parse_id(name.strip_prefix(CATALOG)?).map(DiscId).filter(|id| record(*id) == name)
}

/// The object in the name of a fragment or a note.
pub fn parse_object(name: &str) -> Option<ObjectId> {
    parse_id(name.rsplit('/').next()?.split_once('.')?.0).map(ObjectId)
}

/// The object and the index in a fragment's name.
pub fn parse_fragment(name: &str) -> Option<(ObjectId, u64)> {
    let index = name.rsplit('/').next()?.split_once('.')?.1;
    Some((parse_object(name)?, u64::from_str_radix(index, 16).ok()?))
}

pub fn parse_id(digits: &str) -> Option<[u8; 16]> {
    hex::FromHex::from_hex(digits).ok()
}
