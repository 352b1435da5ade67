//! The certificate authorities that a server's certificate is checked against.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ureq::tls::{Certificate, PemItem, RootCerts, TlsConfig, parse_pem};

pub type Authorities = Vec<Certificate<'static>>;

pub fn parse(pem: &[u8]) -> Result<Authorities, String> {
    let mut certificates = Vec::new();
    for item in parse_pem(pem) {
        if let PemItem::Certificate(certificate) = item.map_err(|_| "it is not valid PEM")? {
            certificates.push(certificate);
        }
    }
    if certificates.is_empty() { Err("it holds no certificate".into()) } else { Ok(certificates) }
}

/// A server's PEM file often holds its private key too, which must not get into a ticket.
pub fn certificates_only(pem: &[u8]) -> Result<String, String> {
    let mut text = String::new();
    for certificate in parse(pem)? {
        text += "-----BEGIN CERTIFICATE-----\n";
        for line in certificate.der().chunks(48) {
            STANDARD.encode_string(line, &mut text);
            text.push('\n');
        }
        text += "-----END CERTIFICATE-----\n";
    }
    Ok(text)
}

pub fn of_system() -> Authorities {
    let found = rustls_native_certs::load_native_certs().certs;
    found.iter().map(|certificate| Certificate::from_der(certificate).to_owned()).collect()
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange; objects are sealed anyway")]
pub fn trusting(authorities: &Authorities) -> TlsConfig {
    TlsConfig::builder()
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .root_certs(RootCerts::new_with_certs(authorities))
        .build()
}
