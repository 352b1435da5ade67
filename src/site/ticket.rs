//! A ticket: where a site is, and the keys to all or some of its media.

use serde::{Deserialize, Serialize};

use super::bucket::Address;
use super::{Digest, MediumKey, SiteId, SiteKey, etcd};
use crate::units::DiscId;

#[derive(Clone, Serialize, Deserialize)]
pub struct Ticket {
    pub site: SiteId,
    pub store: Address,
    pub is_read_only: bool,
    pub grant: Grant,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tokens: Option<TokenGrant>,
}

/// Where the site's machines keep their tokens, and the key that names and seals those.
#[derive(Clone, Serialize, Deserialize)]
pub struct TokenGrant {
    pub servers: etcd::Address,
    pub key: SiteKey,
}

impl TokenGrant {
    /// All of the site's keys in etcd start with this.
    pub fn prefix(&self) -> String {
        format!("opticache/{}/", hex::encode(self.key.site_id().0))
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Grant {
    Site(SiteKey),
    Media(Vec<GrantedMedium>),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct GrantedMedium {
    pub digest: Digest,
    #[serde(flatten)]
    pub key: MediumKey,
    #[serde(with = "hex")]
    check: [u8; 16],
}

impl GrantedMedium {
    pub fn new(digest: Digest, key: MediumKey) -> Self {
        Self { digest, check: key.check_value(digest), key }
    }
}

impl Grant {
    /// With a garbled key, every object would seem damaged, and be replaced or deleted.
    pub(super) fn is_intact(&self, site: SiteId) -> bool {
        match self {
            Self::Site(key) => key.site_id() == site,
            Self::Media(media) => media.iter().all(|it| it.key.check_value(it.digest) == it.check),
        }
    }

    pub fn is_whole_site(&self) -> bool {
        matches!(self, Self::Site(_))
    }

    /// For a medium that is at hand.
    pub fn key_by_digest(&self, digest: Digest) -> Option<MediumKey> {
        match self {
            Self::Site(key) => Some(key.medium_key(key.medium_id(digest))),
            Self::Media(media) => Some(media.iter().find(|it| it.digest == digest)?.key.clone()),
        }
    }

    /// For a medium that the store lists.
    pub fn key_by_id(&self, id: DiscId) -> Option<MediumKey> {
        match self {
            Self::Site(key) => Some(key.medium_key(id)),
            Self::Media(media) => Some(media.iter().find(|it| it.key.id() == id)?.key.clone()),
        }
    }
}
