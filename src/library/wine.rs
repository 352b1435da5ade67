//! The two files from which Wine takes a drive's label and serial number.

use bytes::Bytes;

use super::Item;
use super::recipe::Recipe;
use crate::formats::Content;
use crate::store::DiscInfo;
use crate::units::{Kind, Timestamp};

/// Adds them, unlisted, to a root directory that has none of its own.
pub fn add_wine_files(root: &mut Vec<Item>, label: &str, serial: u32) {
    for (name, text) in
        [(".windows-label", format!("{label}\n")), (".windows-serial", format!("{serial:08x}\n"))]
    {
        if !root.iter().any(|item| item.name().eq_ignore_ascii_case(name)) {
            let mut item =
                Item::made_up(name.as_bytes(), Kind::File, text.len() as u64, Timestamp::default());
            item.entry.content = Content::Embedded(Bytes::from(text));
            item.is_listed = false;
            root.push(item);
        }
    }
}

/// For a medium whose filesystem is not read here, so that only its record has the serial number.
pub(super) fn add_recorded_wine_files(root: &mut Vec<Item>, info: &DiscInfo) {
    if let Some(serial) = Recipe::decode(&info.recipe).and_then(|recipe| recipe.serial) {
        add_wine_files(root, &info.label, serial);
    }
}
