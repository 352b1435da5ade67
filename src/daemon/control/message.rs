//! What is said on the control channel. Paths travel as bytes, since they need not be UTF-8.

use std::ffi::OsString;
use std::io::{self, ErrorKind};

use serde::{Deserialize, Serialize};

use crate::daemon::{Error, Status};
use crate::library::{Left, Published};
use crate::units::{DiscId, Fingerprint};

/// Holds the longest command line that Linux allows by default, at four characters a byte.
pub const MESSAGE_LIMIT_BYTES: usize = 16 << 20;
pub const OTHER_VERSION: &str =
    "the mount was made by another version of opticache; mount it again";

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Request {
    Status,
    Unmount {
        path: OsString,
    },
    Eject,
    /// The paths start at the mount's root.
    Warm {
        paths: Vec<OsString>,
        pin: bool,
    },
    /// No field of `Warm`, which an older daemon would ignore.
    Publish {
        paths: Vec<OsString>,
        pin: bool,
    },
    Unpin {
        paths: Vec<OsString>,
    },
    /// A name stays pinned when its file goes. For any other name this is an error.
    UnpinAbsent {
        path: OsString,
    },
    /// For a daemon of the first release, which has its cache to itself.
    Forget {
        names: Vec<String>,
    },
    /// This and the rest are for a mount whose cache has any of these real paths.
    Flush {
        cache_files: Vec<OsString>,
    },
    PrepareToForget {
        cache_files: Vec<OsString>,
        fingerprints: Vec<Fingerprint>,
    },
    Forgotten {
        cache_files: Vec<OsString>,
        disc: DiscId,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    /// The greeting of a daemon whose mount is alive.
    Serving,
    Progress {
        done_bytes: u64,
        total_bytes: u64,
    },
    Unreadable(OsString),

    // Each of these ends the conversation.
    Done,
    Denied,
    Failed(String),
    Status(Box<Status>),
    Warmed(WarmSummary),
    Forgotten(Vec<DiscName>),
    StillMounted(OsString),
    SourceIsDirectory,
    Unconfirmed(String),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct WarmSummary {
    pub files: u64,
    pub total_bytes: u64,
    pub fetched_bytes: u64,
    /// A daemon of the first release does not send it.
    #[serde(default)]
    pub left: Left,
    pub published: Option<Published>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct DiscName {
    pub id: String,
    pub label: String,
}

impl From<Error> for Reply {
    fn from(error: Error) -> Self {
        Self::Failed(error.to_string())
    }
}

/// Reads a request from bytes that anyone may have sent.
pub fn decode_request(message: &[u8]) -> io::Result<Request> {
    if message.len() > MESSAGE_LIMIT_BYTES {
        return Err(ErrorKind::InvalidData.into());
    }
    Ok(serde_json::from_slice(message)?)
}

#[cfg(test)]
mod tests {
    use std::os::unix::ffi::OsStringExt;

    use super::*;

    #[test]
    fn path_that_is_not_utf8_survives_on_one_line() {
        let request =
            Request::Warm { paths: vec![OsString::from_vec(b"a\n\xff".into())], pin: true };
        let message = serde_json::to_vec(&request).unwrap();
        assert!(!message.contains(&b'\n'));
        assert_eq!(decode_request(&message).unwrap(), request);
    }

    #[test]
    fn nonsense_is_an_error() {
        let nested = [br#"{"Unpin":{"other":"#.to_vec(), b"[".repeat(100_000)].concat();
        for message in [&b""[..], b"\xff", b"\"Reboot\"", b"{\"Warm\":{}}", &nested] {
            assert!(decode_request(message).is_err());
        }
    }
}
