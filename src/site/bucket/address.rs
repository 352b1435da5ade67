//! Where a store is, and how to get in. It is part of a ticket's format.

use std::fmt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use url::Url;

use crate::site::http;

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

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Directory { path } => path.display().fmt(formatter),
            Self::S3(address) => {
                let place = format!("{}/{}", address.bucket, address.prefix);
                write!(formatter, "s3://{}", place.trim_end_matches('/'))?;
                match address.endpoint_url() {
                    Ok(url) => write!(formatter, " at {}", url.as_str().trim_end_matches('/')),
                    Err(_) => Ok(()),
                }
            }
        }
    }
}

impl Address {
    /// Whether requests cross a network without TLS.
    pub fn is_unprotected(&self) -> bool {
        let Self::S3(address) = self else { return false };
        address.endpoint_url().is_ok_and(|url| http::is_unprotected(&url))
    }
}

impl S3Address {
    /// The error does not repeat the endpoint, which may hold a password.
    pub(super) fn endpoint_url(&self) -> Result<Url, String> {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        let region = &self.region;
        if region.is_empty() || !region.bytes().all(is_allowed) {
            return Err(format!("{region:?} is not the name of a region"));
        }
        let country = if region.starts_with("cn-") { ".cn" } else { "" };
        let amazon = || format!("https://s3.{region}.amazonaws.com{country}");
        let url = Url::parse(&self.endpoint.clone().unwrap_or_else(amazon)).ok();
        let url = url
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .ok_or("the endpoint must be a URL such as https://nas.example:8333")?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err("the endpoint must not hold a user or a password; set AWS_ACCESS_KEY_ID \
                        and AWS_SECRET_ACCESS_KEY"
                .into());
        }
        if url.query().is_some() || url.fragment().is_some() {
            return Err("the endpoint must not hold `?` or `#`".into());
        }
        Ok(url)
    }
}
