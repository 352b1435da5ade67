//! Whose a queued run is: its bytes count for that process, and a follower hears when it is done with.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::store::StoreStats;

/// One of the processes that use a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Member(pub u64);

impl Member {
    pub const LEADER: Self = Self(0);
}

/// What a follower has yet to hear of its runs.
#[derive(Default)]
pub struct Account {
    pub receipts: Vec<u64>,
    pub counts: StoreStats,
}

/// Every part of a run has a copy. However the last of them leaves the queue, the receipt goes back.
#[derive(Clone)]
pub struct Sender(Option<Arc<Receipt>>);

struct Receipt {
    account: Arc<Mutex<Account>>,
    receipt: u64,
}

impl Drop for Receipt {
    fn drop(&mut self) {
        self.account.lock().receipts.push(self.receipt);
    }
}

impl Sender {
    pub const OWN: Self = Self(None);

    pub fn follower(account: &Arc<Mutex<Account>>, receipt: u64) -> Self {
        Self(Some(Arc::new(Receipt { account: Arc::clone(account), receipt })))
    }

    pub fn is_own(&self) -> bool {
        self.0.is_none()
    }

    /// Changes the follower's counts, or our `own`.
    pub fn count(&self, own: &mut StoreStats, change: impl FnOnce(&mut StoreStats)) {
        match &self.0 {
            Some(receipt) => change(&mut receipt.account.lock().counts),
            None => change(own),
        }
    }
}
