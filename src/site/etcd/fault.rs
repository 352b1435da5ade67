//! Why a request failed. A server's own prose is only ever compared, and never passed on.

use std::io::ErrorKind;

use super::address::BUNDLE_VARIABLE;
use crate::site::http::Failure;

/// Each text is fit for a log. After `Late`, `Unreachable` or `Failed`, a transaction may have taken
/// effect, or may still do so.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("the token server no longer has that revision; list the keys again")]
    Compacted,
    #[error("the token server does not answer in time; check it and the network")]
    Late,
    #[error("the token server cannot be reached: {0}")]
    Unreachable(String),
    #[error("the token server has no leader; most members must run and reach each other")]
    NoLeader,
    #[error(
        "the token server refuses the login; check the user and the password in the ticket, or for \
         `site create` in ETCDCTL_USER"
    )]
    LoginRefused,
    #[error(
        "the token server does not permit this; give the user a role that may read and write the \
         prefix opticache/"
    )]
    NotPermitted,
    #[error("the token server is out of space; run `etcdctl compact`, `defrag` and `alarm disarm`")]
    OutOfSpace,
    #[error(
        "the token server takes no transaction so large; raise its --max-txn-ops or \
         --max-request-bytes"
    )]
    TooLarge,
    /// An error of its own, or an answer that makes no sense.
    #[error("the token server fails: {0}")]
    Failed(String),
}

impl Fault {
    pub(super) fn nonsense() -> Self {
        Self::Failed("its answer is not etcd's; check the URL, and --enable-grpc-gateway".into())
    }

    /// Whether another member might do better.
    pub(super) fn is_of_member(&self) -> bool {
        matches!(self, Self::Late | Self::Unreachable(_) | Self::NoLeader | Self::Failed(_))
    }
}

/// A fault, with what the client can do about it.
#[derive(Clone)]
pub(super) enum Setback {
    /// The request had no effect, and needs a new login.
    LoginLapsed,
    /// The cluster takes no logins, and serves anybody.
    LoginNeedless,
    /// The request had no effect, so another member may be asked.
    TurnedAway(Fault),
    Final(Fault),
}

impl Setback {
    /// From the text of one of etcd's errors. Their codes are too coarse to tell them apart.
    pub fn of_message(message: &str) -> Self {
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| message.contains(phrase));
        let failed = |text: &str| Fault::Failed(text.into());
        Self::Final(match () {
            () if says(&["invalid auth token", "revision of auth store", "user name is empty"]) => {
                return Self::LoginLapsed;
            }
            () if says(&["authentication is not enabled"]) => return Self::LoginNeedless,
            () if says(&["no leader"]) => return Self::TurnedAway(Fault::NoLeader),
            () if says(&["has been compacted"]) => Fault::Compacted,
            () if says(&["authentication failed"]) => Fault::LoginRefused,
            () if says(&["permission denied"]) => Fault::NotPermitted,
            () if says(&["database space exceeded"]) => Fault::OutOfSpace,
            () if says(&["too many operations", "too large", "larger than max"]) => Fault::TooLarge,
            () if says(&["timed out", "deadline exceeded"]) => Fault::Late,
            () if says(&["leader changed"]) => failed("its leader has changed; try again"),
            () if says(&["too many requests"]) => failed("it is overloaded; check its disk"),
            () if says(&["duplicate key"]) => failed("a transaction writes a key twice"),
            () if says(&["future revision"]) => failed("it has not reached that revision"),
            () if says(&["CommonName"]) => failed("it wants a client's certificate; use passwords"),
            () => failed("it reports an error; see its log"),
        })
    }

    pub fn into_fault(self) -> Fault {
        match self {
            Self::LoginLapsed | Self::LoginNeedless => Fault::LoginRefused,
            Self::TurnedAway(fault) | Self::Final(fault) => fault,
        }
    }
}

impl From<Fault> for Setback {
    fn from(fault: Fault) -> Self {
        Self::Final(fault)
    }
}

impl From<ureq::Error> for Setback {
    fn from(error: ureq::Error) -> Self {
        let fault = match Failure::of(&error, BUNDLE_VARIABLE) {
            Failure::Late => Fault::Late,
            Failure::Unreachable(reason) => Fault::Unreachable(reason),
            Failure::NotHttp => Fault::Failed("its answer is not valid HTTP; check the URL".into()),
        };
        match error {
            ureq::Error::HostNotFound => Self::TurnedAway(fault),
            ureq::Error::Io(error) if error.kind() == ErrorKind::ConnectionRefused => {
                Self::TurnedAway(fault)
            }
            _ => Self::Final(fault),
        }
    }
}
