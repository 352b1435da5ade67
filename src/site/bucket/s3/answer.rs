//! What a server's answer means: whether to ask again, and which fault it is.

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use ureq::http::{HeaderMap, Method};

use crate::site::bucket::{Credentials, Fault};

/// S3 refuses a request that was signed this long before or after its own time.
pub const CLOCK_TOLERANCE_SECONDS: u64 = 15 * 60;
const WORD_LIMIT_BYTES: usize = 40;

pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Answer {
    /// The text of the first XML element of that name. Errors are too simple to need a parser, and
    /// servers differ in their namespace.
    pub fn element(&self, name: &str) -> Option<&str> {
        elements(str::from_utf8(&self.body).ok()?, name).next()
    }

    pub fn code(&self) -> &str {
        self.element("Code").unwrap_or_default()
    }

    pub fn is_from_seaweedfs(&self) -> bool {
        self.header("server").is_some_and(|name| name.starts_with("SeaweedFS"))
    }

    pub fn is_worth_repeating(&self, method: &Method) -> bool {
        match self.status {
            // A deletion reports each key's error in its body.
            200 if method == Method::POST => {
                elements(str::from_utf8(&self.body).unwrap_or_default(), "Code")
                    .any(|code| matches!(code, "InternalError" | "SlowDown"))
            }
            429 | 500 | 502 | 503 | 504 => true,
            400 => self.code() == "RequestTimeout",
            409 => matches!(self.code(), "ConditionalRequestConflict" | "OperationAborted"),
            _ => false,
        }
    }

    /// For an answer that is not the expected one.
    pub fn fault(&self, credentials: &Credentials) -> Fault {
        let code = printable(self.code(), credentials).unwrap_or_default();
        let text = format!("HTTP {} {code}", self.status).trim_end().to_owned();
        let explained = |advice: &str| format!("{text}; {advice}");
        let region = self.header("x-amz-bucket-region").or_else(|| self.element("Region"));
        let region = region.and_then(|region| printable(region, credentials));
        // Garage tells of a quota only in the message of an AccessDenied.
        let is_over_quota = self.element("Message").is_some_and(|text| text.contains("quota"));
        match (self.status, code) {
            (507, _) | (_, "XMinioStorageFull") => Fault::Full(text),
            (400..500, _) if is_over_quota || code.contains("Quota") => {
                Fault::Full(explained("the bucket's quota is used up"))
            }
            (300..400, _)
            | (_, "AuthorizationHeaderMalformed" | "AuthorizationQueryParametersError") => {
                Fault::Refused(explained(&match region {
                    Some(region) => format!("the bucket is in the region {region}: set AWS_REGION"),
                    None => "the endpoint or the region is not the bucket's".into(),
                }))
            }
            (400 | 403, _) if self.is_clock_off() => {
                Fault::Refused(explained("this machine's clock is far from the store's"))
            }
            (_, "NoSuchBucket") => Fault::Refused(explained("the bucket does not exist")),
            (
                _,
                "InvalidAccessKeyId" | "SignatureDoesNotMatch" | "InvalidToken" | "ExpiredToken",
            ) => Fault::Refused(explained("the credentials are wrong or have expired")),
            (401 | 403, _) | (_, "AccessDenied") => Fault::Refused(text),
            (..500, "") => Fault::Failed(explained("that is not an S3 server's answer")),
            _ => Fault::Failed(text),
        }
    }

    fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    fn is_clock_off(&self) -> bool {
        let time = self.header("date").map(|date| DateTimeParser::new().parse_timestamp(date));
        time.and_then(Result::ok).is_some_and(|time| {
            time.as_second().abs_diff(Timestamp::now().as_second()) >= CLOCK_TOLERANCE_SECONDS
        })
    }
}

/// What lies between each `<name>` and its end.
pub fn elements<'a>(mut xml: &'a str, name: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    let (start, end) = (format!("<{name}>"), format!("</{name}>"));
    std::iter::from_fn(move || {
        let (text, rest) = xml.split_once(&start)?.1.split_once(&end)?;
        xml = rest;
        Some(text)
    })
}

/// A server's word, if it is fit for a log. A signature is too long to pass.
fn printable<'a>(word: &'a str, credentials: &Credentials) -> Option<&'a str> {
    let Credentials { access_key_id, secret_access_key, session_token } = credentials;
    let mut secrets = [access_key_id, secret_access_key].into_iter().chain(session_token);
    let is_plain = word.len() <= WORD_LIMIT_BYTES
        && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    (is_plain && !secrets.any(|secret| word.contains(secret) || secret.contains(word)))
        .then_some(word)
}
