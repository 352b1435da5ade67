//! Where a store is, and how to get in. It is part of a ticket's format.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Address {
    Directory { path: PathBuf },
    S3(S3Address),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct S3Address {
    /// Such as `https://nas.example:8333`. Without one, it is Amazon's for the region.
    pub endpoint: Option<String>,
    pub region: String,
    pub bucket: String,
    /// Empty, or with a `/` at its end.
    pub prefix: String,
    pub credentials: Credentials,
    /// In PEM: the certificate authorities to trust in place of the system's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub authorities: Option<String>,
}

/// It has no `Debug`, so that it cannot end up in a log.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Credentials {
    pub access_key_id: String,
    pub secret_access_key: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub session_token: Option<String>,
}
