//! An S3 server that demands signed requests: SeaweedFS on loopback, or the one that the
//! environment names. The Makefile's header lists the variables.

use std::env;
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

use super::s3_seaweedfs::Seaweedfs;
pub use super::s3_seaweedfs::free_port;

const BUCKET: &str = "opticache-tests";
/// An id and a secret.
const FULL_KEY: (&str, &str) = ("TESTWRITERKEYID00001", "test-writer-secret-0123456789abcdefghijk");
const READ_ONLY_KEY: (&str, &str) =
    ("TESTREADERKEYID00002", "test-reader-secret-0123456789abcdefghijk");

/// For `Command::envs`.
pub type Environment = Vec<(&'static str, String)>;

pub struct S3 {
    endpoint: String,
    region: String,
    bucket: String,
    full_key: (String, String),
    read_only_key: (String, String),
    server: Option<Seaweedfs>,
}

impl S3 {
    /// The one that all tests of this process use. Leave it running and healthy.
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<S3> = LazyLock::new(|| S3::external().unwrap_or_else(S3::start));
        &SHARED
    }

    /// A server for the caller alone. SeaweedFS 4.18 needs 16 s for it, and 4.48 less than 3 s.
    pub fn start() -> Self {
        let started = Self::start_for_empty_objects(&[]);
        started.server.as_ref().unwrap().wait_until_writable(BUCKET);
        started
    }

    /// Returns within 3 s, when a write with data may still wait. `options` go to `weed server`.
    pub fn start_for_empty_objects(options: &[String]) -> Self {
        let identity = |name, (id, secret), actions: &[&str]| {
            let credentials = [serde_json::json!({ "accessKey": id, "secretKey": secret })];
            serde_json::json!({ "name": name, "credentials": credentials, "actions": actions })
        };
        let identities = serde_json::json!({ "identities": [
            identity("writer", FULL_KEY, &["Read", "List", "Write"]),
            identity("reader", READ_ONLY_KEY, &["Read", "List"]),
        ] });
        let server = Seaweedfs::start(&identities.to_string(), BUCKET, options);
        Self {
            endpoint: format!("http://127.0.0.1:{}", server.s3_port),
            region: "us-east-1".into(),
            bucket: BUCKET.into(),
            full_key: (FULL_KEY.0.into(), FULL_KEY.1.into()),
            read_only_key: (READ_ONLY_KEY.0.into(), READ_ONLY_KEY.1.into()),
            server: Some(server),
        }
    }

    fn external() -> Option<Self> {
        let optional = |name: &str| env::var(format!("OPTICACHE_TEST_S3_{name}")).ok();
        let required =
            |name: &str| optional(name).unwrap_or_else(|| panic!("set OPTICACHE_TEST_S3_{name}"));
        let key = |name: &str| {
            let key = required(name);
            let (id, secret) = key.split_once(':').expect("a key is given as ID:SECRET");
            (id.to_owned(), secret.to_owned())
        };
        Some(Self {
            endpoint: optional("ENDPOINT")?,
            region: optional("REGION").unwrap_or_else(|| "us-east-1".into()),
            bucket: required("BUCKET"),
            full_key: key("KEY"),
            read_only_key: key("READ_ONLY_KEY"),
            server: None,
        })
    }

    /// Such as `http://127.0.0.1:20001`.
    pub fn endpoint(&self) -> &str {
        &self.endpoint
    }

    pub fn pid(&self) -> u32 {
        self.server.as_ref().expect("a server from `S3::start`").pid()
    }

    /// False only for an external server that is declared to ignore `If-None-Match`.
    pub fn has_conditional_writes(&self) -> bool {
        self.server.is_some() || env::var_os("OPTICACHE_TEST_S3_UNCONDITIONAL").is_none()
    }

    /// `s3://BUCKET/PREFIX`, with a prefix that nothing has used.
    pub fn new_store(&self) -> String {
        format!(
            "s3://{}/test-{:016x}",
            self.bucket,
            RandomState::new().hash_one(std::process::id())
        )
    }

    /// For an identity that reads, lists, writes and deletes. It names the endpoint too: set
    /// `AWS_ENDPOINT_URL` after it to go through a relay.
    pub fn environment(&self) -> Environment {
        self.environment_of(&self.full_key)
    }

    /// The same for one that only reads and lists.
    pub fn read_only_environment(&self) -> Environment {
        self.environment_of(&self.read_only_key)
    }

    fn environment_of(&self, (id, secret): &(String, String)) -> Environment {
        vec![
            ("AWS_ACCESS_KEY_ID", id.clone()),
            ("AWS_SECRET_ACCESS_KEY", secret.clone()),
            ("AWS_REGION", self.region.clone()),
            ("AWS_ENDPOINT_URL", self.endpoint.clone()),
            // Whatever the developer has set must not lead a test elsewhere.
            ("AWS_ENDPOINT_URL_S3", String::new()),
            ("AWS_SESSION_TOKEN", String::new()),
            ("AWS_CA_BUNDLE", String::new()),
        ]
    }
}

#[cfg(feature = "site")]
mod addresses {
    use opticache::site::bucket::{Credentials, S3Address};

    use super::S3;

    impl S3 {
        /// Of a store from `new_store`, for a test that opens it in its own process.
        pub fn address(&self, store: &str) -> S3Address {
            let (bucket, prefix) = store.trim_start_matches("s3://").split_once('/').unwrap();
            S3Address {
                endpoint: Some(self.endpoint.clone()),
                region: self.region.clone(),
                bucket: bucket.into(),
                prefix: format!("{prefix}/"),
                credentials: credentials(&self.full_key),
                authorities: None,
            }
        }

        pub fn read_only_credentials(&self) -> Credentials {
            credentials(&self.read_only_key)
        }
    }

    fn credentials(key: &(String, String)) -> Credentials {
        let (access_key_id, secret_access_key) = key.clone();
        Credentials { access_key_id, secret_access_key, session_token: None }
    }
}
