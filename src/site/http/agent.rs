//! A pool of connections that go to the host that a URL names, and to no other.

use std::sync::OnceLock;
use std::time::Duration;

use ureq::unversioned::transport::{Connector, RustlsConnector};
use url::{Host, Url};

use super::authorities::{self, Authorities};
use super::connection::{Dialler, NoLookup};

/// Shorter than Amazon's 20 s, and than any router takes to forget a connection.
pub const IDLE_LIMIT: Duration = Duration::from_secs(15);
const POOLED_CONNECTIONS: usize = 48;

pub struct Agent {
    /// `None` stands for the system's.
    authorities: Option<Authorities>,
    buffer_bytes: usize,
    /// Made by the first request, since it may have to read files.
    made: OnceLock<ureq::Agent>,
}

impl Agent {
    /// For servers with the scheme of `url`. It trusts the authorities in `pem`, or the system's.
    pub fn new(url: &Url, pem: Option<&str>, buffer_bytes: usize) -> Result<Self, String> {
        let authorities = match pem {
            Some(pem) => Some(authorities::parse(pem.as_bytes()).map_err(|reason| {
                format!("cannot use the list of certificate authorities: {reason}")
            })?),
            None => (url.scheme() == "http").then(Vec::new),
        };
        Ok(Self { authorities, buffer_bytes, made: OnceLock::new() })
    }

    pub fn get(&self) -> &ureq::Agent {
        self.made.get_or_init(|| self.make())
    }

    fn make(&self) -> ureq::Agent {
        let trusted = self.authorities.clone().unwrap_or_else(authorities::of_system);
        let config = ureq::Agent::config_builder()
            .tls_config(authorities::trusting(&trusted))
            .http_status_as_error(false)
            // Either would take a signed URL or a password to a host that the ticket does not name.
            .proxy(None)
            .max_redirects(0)
            .max_idle_connections(POOLED_CONNECTIONS)
            .max_idle_connections_per_host(POOLED_CONNECTIONS)
            .max_idle_age(IDLE_LIMIT)
            .input_buffer_size(self.buffer_bytes)
            .output_buffer_size(self.buffer_bytes)
            .user_agent(concat!("opticache/", env!("CARGO_PKG_VERSION")))
            .build();
        ureq::Agent::with_parts(config, Dialler::new().chain(RustlsConnector::default()), NoLookup)
    }
}

/// Whether requests to `url` cross a network without TLS.
pub fn is_unprotected(url: &Url) -> bool {
    let is_loopback = match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    };
    url.scheme() == "http" && !is_loopback
}
