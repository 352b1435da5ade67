//! A directory's listing as the cache file holds it. The layout is part of the file's format.

use bytes::{Buf, BufMut, Bytes};

use crate::formats::{Content, Entry};
use crate::library::fields::{get_text, put_text};
use crate::library::{Details, Item};
use crate::units::{Attributes, Kind, NameKey, Timestamp};

const KINDS: [Kind; 7] = [
    Kind::File,
    Kind::Directory,
    Kind::Symlink,
    Kind::Fifo,
    Kind::Socket,
    Kind::CharDevice,
    Kind::BlockDevice,
];

/// In place of a kind: a directory whose item is stored under its own key. Nothing else follows.
const STUB: u8 = 7;

pub fn encode<'a>(items: impl IntoIterator<Item = &'a Item>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for item in items {
        let (entry, attributes) = (&item.entry, &item.entry.attributes);
        put_text(&mut bytes, &entry.name);
        if item.is_stub {
            bytes.put_u8(STUB);
            continue;
        }
        bytes.put_u8(KINDS.iter().position(|kind| *kind == attributes.kind).unwrap_or(0) as u8);
        bytes.put_u16_le(attributes.permissions);
        [attributes.links, attributes.uid, attributes.gid, attributes.device]
            .into_iter()
            .for_each(|value| bytes.put_u32_le(value));
        [attributes.size, attributes.blocks, entry.identity.unwrap_or(0), item.position()]
            .into_iter()
            .for_each(|value| bytes.put_u64_le(value));
        for time in [attributes.accessed, attributes.modified, attributes.changed] {
            bytes.put_i64_le(time.seconds);
            bytes.put_u32_le(time.nanoseconds);
        }
        match (&entry.content, item.key()) {
            (Content::Link(target), _) => put_text(&mut bytes, target),
            (_, Some(key)) => put_text(&mut bytes, &key.0),
            _ => put_text(&mut bytes, b""),
        }
        bytes.put_u16_le(item.xattrs().len() as u16);
        for (name, value) in item.xattrs() {
            put_text(&mut bytes, name);
            put_text(&mut bytes, value);
        }
    }
    bytes
}

pub fn decode(mut bytes: Bytes) -> Option<Vec<Item>> {
    let mut items = Vec::new();
    while bytes.has_remaining() {
        items.push(decode_item(&mut bytes)?);
    }
    Some(items)
}

pub fn decode_item(bytes: &mut Bytes) -> Option<Item> {
    let is_name = |name: &Vec<u8>| {
        !matches!(&name[..], b"" | b"." | b"..") && !name.contains(&b'/') && !name.contains(&0)
    };
    let name = get_text(bytes).filter(is_name)?;
    let kind = match bytes.try_get_u8().ok()? {
        STUB => return Some(Item::stub(&name)),
        kind => *KINDS.get(usize::from(kind))?,
    };
    let permissions = bytes.try_get_u16_le().ok()?;
    let [links, uid, gid, device] = [(); 4].map(|()| bytes.try_get_u32_le().ok());
    let [size, blocks, identity, position] = [(); 4].map(|()| bytes.try_get_u64_le().ok());
    let [accessed, modified, changed] = [(); 3].map(|()| {
        Some(Timestamp {
            seconds: bytes.try_get_i64_le().ok()?,
            nanoseconds: bytes.try_get_u32_le().ok()?,
        })
    });
    let attributes = Attributes {
        kind,
        permissions,
        links: links?,
        uid: uid?,
        gid: gid?,
        device: device?,
        size: size?,
        blocks: blocks?,
        accessed: accessed?,
        modified: modified?,
        changed: changed?,
    };
    let (content, key) = match (kind, get_text(bytes)?) {
        (Kind::Symlink, target) => (Content::Link(target), None),
        (_, key) => (Content::None, key.try_into().ok().map(NameKey)),
    };
    let xattrs = (0..bytes.try_get_u16_le().ok()?)
        .map(|_| get_text(bytes).zip(get_text(bytes)))
        .collect::<Option<_>>()?;
    let entry =
        Entry { name, identity: identity.filter(|identity| *identity != 0), attributes, content };
    Some(Item::from(entry).with_details(Details { key, position: position?, xattrs, medium: None }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> Vec<u8> {
        let mut item = Item::made_up(
            b"caf\xe9",
            Kind::File,
            70_000,
            Timestamp { seconds: -5, nanoseconds: 6 },
        );
        (item.entry.attributes.uid, item.entry.attributes.gid, item.entry.identity) =
            (1000, 100, Some(12));
        encode(&[item.with_details(Details {
            key: Some(NameKey([8; 16])),
            position: 4096,
            xattrs: [(b"user.a".to_vec(), b"b".to_vec())].into(),
            medium: None,
        })])
    }

    #[test]
    fn layout_is_frozen() {
        let time = [&(-5_i64).to_le_bytes()[..], &[6, 0, 0, 0]].concat();
        let expected = [
            &b"\x04\0\0\0caf\xe9\0\x24\x01"[..],
            [1_u32, 1000, 100, 0].map(u32::to_le_bytes).as_flattened(),
            [70_000_u64, 137, 12, 4096].map(u64::to_le_bytes).as_flattened(),
            &time.repeat(3),
            &[16, 0, 0, 0],
            &[8; 16],
            b"\x01\0\x06\0\0\0user.a\x01\0\0\0b",
        ]
        .concat();
        assert_eq!(encode(&[Item::stub(b"d")]), b"\x01\0\0\0d\x07");
        assert_eq!(sample(), expected);
        assert_eq!(encode(&decode(expected.clone().into()).unwrap()), expected);
    }

    #[test]
    fn cut_listing_is_refused() {
        let whole = Bytes::from(sample());
        assert!((1..whole.len()).all(|length| decode(whole.slice(..length)).is_none()));
    }
}
