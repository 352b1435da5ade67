//! The new data that other machines have offered on the site, by the path of its file.

use std::collections::HashMap;
use std::time::Instant;

use super::known::LIFETIME;
use crate::units::{HashedPath, Offer, Scope};

/// Beyond this many, the share is read instead.
const OFFER_LIMIT: usize = 1 << 14;

#[derive(Clone, Copy)]
pub(super) struct HeardOffer {
    pub offer: Offer,
    heard_at: Instant,
}

impl HeardOffer {
    pub fn is_fresh(&self) -> bool {
        self.heard_at.elapsed() < LIFETIME
    }
}

#[derive(Default)]
pub(super) struct HeardOffers(HashMap<HashedPath, HeardOffer>);

impl HeardOffers {
    pub fn add(&mut self, path: &HashedPath, offer: Offer) {
        if self.0.len() < OFFER_LIMIT {
            self.0.insert(path.clone(), HeardOffer { offer, heard_at: Instant::now() });
        }
    }

    pub fn get(&self, path: &HashedPath) -> Option<HeardOffer> {
        self.0.get(path).copied()
    }

    pub fn void(&mut self, scope: &Scope) {
        match scope.is_deep {
            true => self.0.retain(|path, _| !scope.contains(path)),
            false => _ = self.0.remove(&scope.path),
        }
    }

    pub fn drop_old(&mut self) {
        self.0.retain(|_, heard| heard.is_fresh());
    }
}
