//! Why a request got no answer. Some of `ureq`'s texts hold the URL or the server's bytes, so none
//! is passed on.

use std::io::ErrorKind;

use ureq::Error;

pub enum Failure {
    Late,
    Unreachable(String),
    NotHttp,
}

impl Failure {
    /// `bundle_variable` is where a user names the authorities for this kind of server.
    pub fn of(error: &Error, bundle_variable: &str) -> Self {
        Self::Unreachable(match error {
            Error::Timeout(_) => return Self::Late,
            Error::HostNotFound => "its host's name is not known".into(),
            _ if is_broken_off(error) => "it breaks the connection off".into(),
            Error::Rustls(error) => describe_tls(error, bundle_variable),
            Error::Tls(reason) => format!("TLS fails: {reason}"),
            Error::Io(error) => match error.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(error) => describe_tls(error, bundle_variable),
                None if error.kind() == ErrorKind::TimedOut => return Self::Late,
                None => error.kind().to_string(),
            },
            _ => return Self::NotHttp,
        })
    }
}

pub fn is_broken_off(error: &Error) -> bool {
    use ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
    matches!(error, Error::Io(error)
        if matches!(error.kind(), BrokenPipe | ConnectionAborted | ConnectionReset | UnexpectedEof))
}

fn describe_tls(error: &rustls::Error, bundle_variable: &str) -> String {
    use rustls::CertificateError::{NotValidForName, NotValidForNameContext, UnknownIssuer};
    match error {
        rustls::Error::InvalidCertificate(UnknownIssuer) => format!(
            "its certificate is from an unknown authority; name that in {bundle_variable} when the \
             site is created"
        ),
        rustls::Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. }) => {
            "its certificate is for another host".into()
        }
        rustls::Error::InvalidMessage(_) => "it does not speak TLS".into(),
        _ => format!("TLS fails: {error}"),
    }
}
