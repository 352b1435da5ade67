//! Where a cluster is, and how to get in. It is part of a ticket's format.

use std::fmt;

use serde::{Deserialize, Serialize};
use url::Url;

use crate::site::http::environment::{authorities_in, first_of};

pub(super) const BUNDLE_VARIABLE: &str = "ETCDCTL_CACERT";
/// Each may hold a thread. etcd advises against more than seven members.
const URL_LIMIT: usize = 16;

/// It has no `Debug`, so that its password cannot end up in a log.
#[derive(Clone, Serialize, Deserialize)]
pub struct Address {
    /// One for each member, such as `https://nas.example:2379`.
    pub urls: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub login: Option<Login>,
    /// In PEM: the certificate authorities to trust in place of the system's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub authorities: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Login {
    pub user: String,
    pub password: String,
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.urls.join(", "))
    }
}

impl Address {
    /// `urls` has commas between them. The rest comes from the variables that `etcdctl` reads.
    pub fn from_command_line(urls: &str) -> Result<Self, String> {
        let address = Self {
            urls: urls.split(',').map(|url| url.trim().to_owned()).collect(),
            login: Login::from_environment()?,
            authorities: authorities_in(BUNDLE_VARIABLE)?,
        };
        address.parsed_urls()?;
        Ok(address)
    }

    /// At least one. The error repeats none of them, since they may hold a password.
    pub(super) fn parsed_urls(&self) -> Result<Vec<Url>, String> {
        if !(1..=URL_LIMIT).contains(&self.urls.len()) {
            return Err(format!("there must be 1 to {URL_LIMIT} token servers"));
        }
        let mut urls: Vec<Url> = Vec::new();
        for (text, number) in self.urls.iter().zip(1..) {
            let url = parse(text, &urls);
            urls.push(url.map_err(|why| format!("the URL of token server {number} {why}"))?);
        }
        Ok(urls)
    }
}

fn parse(text: &str, earlier: &[Url]) -> Result<Url, &'static str> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    // The parser drops tabs and line ends, which would then be printed with the URL.
    let url = url
        .filter(|_| !text.contains(char::is_control))
        .ok_or("must be such as https://nas.example:2379")?;
    if text.contains('@') {
        Err("must not hold a user or a password; set ETCDCTL_USER")
    } else if url.path() != "/" || url.query().is_some() || url.fragment().is_some() {
        Err("must end after its port")
    } else if earlier.contains(&url) {
        Err("is given twice; name each member once")
    } else if earlier.iter().any(|other| other.scheme() != url.scheme()) {
        Err("mixes http and https; use one of them for all")
    } else {
        Ok(url)
    }
}

impl Login {
    fn from_environment() -> Result<Option<Self>, String> {
        let (user, password) = (first_of(&["ETCDCTL_USER"])?, first_of(&["ETCDCTL_PASSWORD"])?);
        let (user, password) = match (user.as_deref(), password.as_deref()) {
            (None, None) => return Ok(None),
            (Some(both), None) => both.split_once(':').unwrap_or_default(),
            (user, Some(password)) => (user.unwrap_or_default(), password),
        };
        if user.is_empty() || password.is_empty() {
            return Err("set ETCDCTL_USER to NAME:PASSWORD, or to NAME with the password in \
                        ETCDCTL_PASSWORD"
                .into());
        }
        Ok(Some(Self { user: user.into(), password: password.into() }))
    }
}
