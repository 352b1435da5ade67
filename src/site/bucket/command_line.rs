//! An address from what a user types, and from the variables that Amazon's own tools read.
//! Nothing else is consulted: no profile, and no metadata service.

use std::ffi::OsStr;
use std::path;

use super::s3::S3;
use super::{Address, Credentials, S3Address};
use crate::site::http::environment::{authorities_in, first_of};

const DEFAULT_REGION: &str = "us-east-1";

impl Address {
    /// `store` is `s3://BUCKET[/PREFIX]` or a directory. The store is not asked anything.
    pub fn from_command_line(store: &OsStr, endpoint: Option<&str>) -> Result<Self, String> {
        let store = store.to_str().ok_or("the store's name must be valid UTF-8")?;
        match store.split_once("://").filter(|(scheme, _)| !scheme.contains('/')) {
            Some((scheme, place)) if scheme.eq_ignore_ascii_case("s3") => {
                S3Address::from_command_line(place, endpoint).map(Self::S3)
            }
            Some((scheme, _)) => Err(format!(
                "a store is s3://BUCKET/PREFIX or a directory, not {scheme}://; give an S3 \
                 server's URL as the endpoint, and mount a share first"
            )),
            None if endpoint.is_some() => {
                Err("an endpoint is for a store that starts with s3://, not for a directory".into())
            }
            None => match path::absolute(store) {
                Ok(path) => Ok(Self::Directory { path }),
                Err(error) => Err(format!("cannot use {store:?} as a store: {error}")),
            },
        }
    }
}

impl S3Address {
    fn from_command_line(place: &str, endpoint: Option<&str>) -> Result<Self, String> {
        let (bucket, prefix) = place.split_once('/').unwrap_or((place, ""));
        let prefix = prefix.trim_end_matches('/');
        let region = first_of(&["AWS_REGION", "AWS_DEFAULT_REGION"])?;
        let address = Self {
            endpoint: match endpoint {
                Some(endpoint) => Some(endpoint.to_owned()),
                None => first_of(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"])?,
            },
            region: region.unwrap_or_else(|| DEFAULT_REGION.into()),
            bucket: bucket.to_owned(),
            prefix: if prefix.is_empty() { String::new() } else { format!("{prefix}/") },
            credentials: Credentials::from_environment()?,
            authorities: authorities_in("AWS_CA_BUNDLE")?,
        };
        S3::new(&address)?;
        Ok(address)
    }
}

impl Credentials {
    pub fn from_environment() -> Result<Self, String> {
        let required = |name: &str| {
            first_of(&[name])?.ok_or_else(|| format!("an S3 store needs {name} in the environment"))
        };
        Ok(Self {
            access_key_id: required("AWS_ACCESS_KEY_ID")?,
            secret_access_key: required("AWS_SECRET_ACCESS_KEY")?,
            session_token: first_of(&["AWS_SESSION_TOKEN"])?,
        })
    }
}
