//! What is asked of a cluster, and what it answers.

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pair {
    pub key: String,
    pub value: Vec<u8>,
    /// A revision, as is the next.
    pub created: u64,
    pub modified: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Operation {
    Put(String, Vec<u8>),
    Delete(String),
    Get(String),
    /// All keys with this prefix, in order.
    List(String),
}

/// Does `then` if `key` was last modified at revision `modified` (0: it does not exist), and else
/// `otherwise`. By default, etcd takes 128 operations in a branch. None may write a key twice.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transaction {
    pub key: String,
    pub modified: u64,
    pub then: Vec<Operation>,
    pub otherwise: Vec<Operation>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    /// The cluster's, after the transaction.
    pub revision: u64,
    pub has_succeeded: bool,
    /// One for each `Get` and `List` of the branch that was taken, in order.
    pub found: Vec<Vec<Pair>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    pub key: String,
    pub revision: u64,
    /// `None` if the key was deleted.
    pub value: Option<Vec<u8>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MemberStatus {
    pub url: String,
    pub is_leader: bool,
    pub problem: Option<String>,
    /// `None` if the member has not told it.
    pub(super) cluster_id: Option<u64>,
    /// It serves anybody, whatever login the address holds.
    pub(super) ignores_passwords: bool,
}
