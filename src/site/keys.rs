//! A site's key, and the keys and names that follow from it. All of this is part of its format.

use ring::rand::{SecureRandom, SystemRandom};
use serde::{Deserialize, Serialize};

use crate::units::DiscId;

/// What tells one medium from all others, on every machine and for every site. It is no secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digest(#[serde(with = "hex")] pub [u8; 32]);

/// Hashes a list of parts. Each is preceded by its length, so no two lists hash the same bytes.
#[derive(Default)]
pub struct Hasher(blake3::Hasher);

impl Hasher {
    pub fn add(&mut self, part: &[u8]) -> &mut Self {
        self.0.update(&(part.len() as u64).to_le_bytes()).update(part);
        self
    }

    pub fn finish(&self) -> Digest {
        Digest(self.0.finalize().into())
    }
}

impl Digest {
    pub fn of(parts: &[&[u8]]) -> Self {
        parts.iter().fold(&mut Hasher::default(), |hasher, part| hasher.add(part)).finish()
    }
}

/// It has no `Debug`, so that it cannot end up in a log.
#[derive(Clone, Serialize, Deserialize)]
struct Secret(#[serde(with = "hex")] [u8; 32]);

impl Secret {
    fn derive(&self, purpose: &str, subject: &[u8]) -> [u8; 32] {
        let mut hasher = Hasher(blake3::Hasher::new_keyed(&self.0));
        hasher.add(purpose.as_bytes()).add(subject).finish().0
    }

    fn name(&self, purpose: &str, subject: &[u8]) -> [u8; 16] {
        let whole = self.derive(purpose, subject);
        std::array::from_fn(|index| whole[index])
    }
}

/// Opens every medium of a site.
#[derive(Clone, Serialize, Deserialize)]
pub struct SiteKey(Secret);

/// Opens one medium, and says nothing about any other.
#[derive(Clone, Serialize, Deserialize)]
pub struct MediumKey {
    /// The medium's id on the site.
    #[serde(with = "hex")]
    id: [u8; 16],
    key: Secret,
}

/// Tells a site from the others. It is no secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SiteId(#[serde(with = "hex")] pub [u8; 16]);

/// Stands for the name of one of a medium's objects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectId(pub [u8; 16]);

impl SiteKey {
    /// `None` if the system has no random numbers to give.
    pub fn random() -> Option<Self> {
        Some(Self(Secret(random()?)))
    }

    pub fn site_id(&self) -> SiteId {
        SiteId(self.0.name("site id", b""))
    }

    pub fn medium_id(&self, digest: Digest) -> DiscId {
        DiscId(self.0.name("medium id", &digest.0))
    }

    pub fn medium_key(&self, DiscId(id): DiscId) -> MediumKey {
        MediumKey { id, key: Secret(self.0.derive("medium key", &id)) }
    }

    /// Stands in for this key on the token servers, and opens nothing in the store.
    pub fn token_key(&self) -> Self {
        Self(Secret(self.0.derive("token key", b"")))
    }

    /// Shows whether a ticket has this token key as it was written, and for that site.
    pub(super) fn check_value(&self, site: SiteId) -> [u8; 16] {
        self.0.name("ticket check", &site.0)
    }
}

impl MediumKey {
    pub fn id(&self) -> DiscId {
        DiscId(self.id)
    }

    pub fn object_id(&self, name: &[u8]) -> ObjectId {
        ObjectId(self.key.name("object id", name))
    }

    /// Stands for whoever pins the medium.
    pub(super) fn holder_id(&self, holder: &[u8]) -> [u8; 16] {
        self.key.name("pin holder", holder)
    }

    /// Shows whether a ticket has this key, its id and the medium's digest as they were written.
    pub(super) fn check_value(&self, digest: Digest) -> [u8; 16] {
        self.key.name("ticket check", &[&self.id[..], &digest.0].concat())
    }

    pub(super) fn cipher_key(&self, salt: &[u8]) -> [u8; 32] {
        self.key.derive("cipher key", salt)
    }
}

pub(super) fn random<const BYTES: usize>() -> Option<[u8; BYTES]> {
    let mut bytes = [0; BYTES];
    SystemRandom::new().fill(&mut bytes).ok().map(|()| bytes)
}
