//! What a machine keeps on the token server, and how it asks. The stored layouts are part of a site's
//! format.
//!
//! Each session has two values. Its *beat* is rewritten all the time, and read only by those who wait.
//! Its *post* is rewritten when its write tokens change, and everybody watches that.

use serde::{Deserialize, Serialize};

use crate::units::{Change, Scope};

/// Counts all writes to the server.
pub type Revision = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SessionId(pub u64);

/// A claim's session, and its number there.
pub type ClaimId = (SessionId, u64);

/// A read token for all of the share, but for the claims that it has yielded to.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Beat {
    /// Shows whether a write has arrived whose answer was lost.
    pub serial: u64,
    /// It has yielded to all claims up to this, but for those that were made at the `withheld` ones.
    pub seen: Revision,
    pub withheld: Vec<Revision>,
    /// Untrusted text.
    pub machine: String,
}

impl Beat {
    pub fn yields_to(&self, claim: Revision) -> bool {
        claim <= self.seen && !self.withheld.contains(&claim)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Post {
    /// Shows whether a post has been missed.
    pub serial: u64,
    pub claims: Vec<Claim>,
    /// Others' claims that keep a reader here waiting.
    pub wanted: Vec<ClaimId>,
    /// Since the last post, in order.
    pub changes: Vec<Change>,
}

impl Post {
    /// Stands for one that cannot be read, and so may say anything.
    pub fn unreadable() -> Self {
        let claim = Claim { number: u64::MAX, since: None, scopes: vec![Scope::ALL] };
        Self { claims: vec![claim], ..Self::default() }
    }
}

/// A write token, or a place in the queue for one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Claim {
    pub number: u64,
    /// Its place in the queue. `None` for the revision of this very post.
    pub since: Option<Revision>,
    pub scopes: Vec<Scope>,
}

/// One transaction. It acts only if the beat of `session` was last written at `modified`, which is 0
/// for none. Then it reads, whether it has acted or not.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub session: SessionId,
    pub modified: Revision,
    pub action: Action,
    /// They are listed in any case if it has not acted.
    pub lists_beats: bool,
    pub lists_posts: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    Look,
    Write(Beat, Option<Post>),
    /// Both of the session's values.
    Remove,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    pub revision: Revision,
    pub has_acted: bool,
    /// When a post was last written, or a session removed.
    pub latest_event: Revision,
    pub beats: Option<Vec<Stored<Beat>>>,
    pub posts: Option<Vec<Stored<Post>>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stored<T> {
    pub session: SessionId,
    pub created: Revision,
    pub modified: Revision,
    pub value: T,
}

/// What the watch tells. There is at most one for each revision.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    pub revision: Revision,
    /// The session, with its new post or with none if it was removed. `None` if it had no post.
    pub post: Option<(SessionId, Option<Post>)>,
}
