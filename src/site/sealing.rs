//! Encrypting an object for one place in the store. Anywhere else, or altered, it does not open.
//!
//! The cipher is ChaCha20-Poly1305. Its nonce is too short to be drawn at random for billions of
//! objects, so each has a key of its own, made from a random salt.

use bytes::Bytes;
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, MAX_TAG_LEN, NONCE_LEN, Nonce, UnboundKey};

use super::MediumKey;
use super::keys::random;

const SALT_BYTES: usize = 24;
/// The tag and the salt follow the encrypted bytes.
pub(super) const SEALING_BYTES: u64 = (MAX_TAG_LEN + SALT_BYTES) as u64;

impl MediumKey {
    fn cipher(&self, salt: &[u8]) -> Option<(LessSafeKey, Nonce)> {
        let key = UnboundKey::new(&CHACHA20_POLY1305, &self.cipher_key(salt)).ok()?;
        Some((LessSafeKey::new(key), Nonce::assume_unique_for_key([0; NONCE_LEN])))
    }

    /// `None` if the system has no random numbers to give.
    pub fn seal(&self, name: &str, mut data: Vec<u8>) -> Option<Vec<u8>> {
        let salt: [u8; SALT_BYTES] = random()?;
        let (cipher, nonce) = self.cipher(&salt)?;
        cipher.seal_in_place_append_tag(nonce, Aad::from(name), &mut data).ok()?;
        data.extend(salt);
        Some(data)
    }

    pub fn open(&self, name: &str, mut sealed: Vec<u8>) -> Option<Bytes> {
        let (data, salt) = sealed.split_last_chunk_mut::<SALT_BYTES>()?;
        let (cipher, nonce) = self.cipher(salt)?;
        let length = cipher.open_in_place(nonce, Aad::from(name), data).ok()?.len();
        sealed.truncate(length);
        Some(sealed.into())
    }
}

#[cfg(test)]
mod tests {
    use crate::site::SiteKey;
    use crate::units::DiscId;

    #[test]
    fn object_opens_only_whole_under_its_own_name_and_key() {
        let site = SiteKey::random().unwrap();
        let [key, other] = [1, 2].map(|id| site.medium_key(DiscId([id; 16])));
        let sealed = key.seal("here", b"some words".to_vec()).unwrap();
        assert_eq!(key.open("here", sealed.clone()).unwrap(), b"some words"[..]);
        assert!(!sealed.windows(5).any(|window| window == b"words"));
        assert_ne!(key.seal("here", b"some words".to_vec()).unwrap(), sealed);

        assert_eq!(key.open("there", sealed.clone()), None);
        assert_eq!(other.open("here", sealed.clone()), None);
        for place in 0..sealed.len() {
            assert_eq!(key.open("here", sealed[..place].to_vec()), None);
            let mut altered = sealed.clone();
            altered[place] ^= 1;
            assert_eq!(key.open("here", altered), None);
        }
    }
}
