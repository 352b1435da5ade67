//! Fields of varying length, in the blobs that the library stores.

use bytes::{Buf, BufMut, Bytes};

pub fn put_text(bytes: &mut Vec<u8>, text: &[u8]) {
    bytes.put_u32_le(text.len() as u32);
    bytes.put_slice(text);
}

pub fn get_text(bytes: &mut Bytes) -> Option<Vec<u8>> {
    let length = bytes.try_get_u32_le().ok()? as usize;
    let text = bytes.get(..length)?.to_vec();
    bytes.advance(length);
    Some(text)
}
