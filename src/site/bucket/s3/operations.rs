//! The four S3 actions that a site needs: GetObject, PutObject, DeleteObjects and ListObjectsV2.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use jiff::Timestamp;
use rusty_s3::actions::list_objects_v2::ListObjectsContent;
use rusty_s3::actions::{ListObjectsV2, ListObjectsV2Response, ObjectIdentifier};
use rusty_s3::{S3Action, UrlStyle};
use ureq::http::Method;
use url::Url;

use super::answer::{Answer, CLOCK_TOLERANCE_SECONDS, elements};
use super::client::{Client, Request};
use super::contest::Contests;
use crate::site::bucket::{Bucket, Credentials, Fault, Listed, Put, S3Address, name};
use crate::sys::workers::deadline_after;

const SIGNATURE_LIFE: Duration = Duration::from_secs(CLOCK_TOLERANCE_SECONDS);
const DELETE_BATCH: usize = 1000;
/// Room for 1,000 keys of 1,024 bytes, each of them escaped.
const XML_LIMIT_BYTES: u64 = 4 << 20;
/// S3 may send pages with nothing in them, but a listing has to end.
const EMPTY_PAGE_LIMIT: usize = 1000;
const PAGE_LIMIT: usize = 1 << 20;
const FOLDER_LIMIT: usize = 1 << 20;
const CREATE_ONLY: (&str, &str) = ("if-none-match", "*");

pub struct S3 {
    bucket: rusty_s3::Bucket,
    prefix: String,
    credentials: Credentials,
    signer: rusty_s3::Credentials,
    client: Arc<Client>,
    contests: Contests,
    has_conditional_writes: AtomicBool,
}

impl S3 {
    pub fn new(address: &S3Address) -> Result<Self, String> {
        let S3Address { bucket, prefix, credentials, .. } = address.clone();
        let endpoint = address.endpoint_url()?;
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
        if !bucket.starts_with(char::is_alphanumeric) || !bucket.bytes().all(is_allowed) {
            return Err("a bucket's name consists of letters, digits, `.` and `-`; give a \
                        server's address as the endpoint"
                .into());
        }
        let is_odd =
            |part: &str| matches!(part, "" | "." | "..") || part.contains(char::is_control);
        if !prefix.is_empty() && prefix.strip_suffix('/').is_none_or(|it| it.split('/').any(is_odd))
        {
            return Err(format!("{prefix:?} cannot be a prefix in a bucket"));
        }
        // Amazon's certificate covers one more label in the host's name, and no more.
        let is_label = !bucket.contains(|it: char| it == '.' || it == '_' || it.is_uppercase());
        let is_hosted = address.endpoint.is_none() && is_label;
        let style = if is_hosted { UrlStyle::VirtualHost } else { UrlStyle::Path };
        let (id, secret) = (&credentials.access_key_id, &credentials.secret_access_key);
        Ok(Self {
            bucket: rusty_s3::Bucket::new(endpoint, style, bucket, address.region.clone())
                .map_err(|error| format!("cannot make the bucket's URL: {error}"))?,
            prefix,
            signer: match &credentials.session_token {
                Some(token) => rusty_s3::Credentials::new_with_token(id, secret, token),
                None => rusty_s3::Credentials::new(id, secret),
            },
            credentials,
            client: Arc::new(Client::new(address)?),
            contests: Contests::new(),
            has_conditional_writes: AtomicBool::new(true),
        })
    }

    fn key(&self, name: &str) -> Result<String, Fault> {
        name::check(name).map(|()| format!("{}{name}", self.prefix))
    }

    fn get_key(
        &self,
        key: &str,
        limit_bytes: u64,
        deadline: Instant,
    ) -> Result<Option<Vec<u8>>, Fault> {
        let url = self.bucket.get_object(Some(&self.signer), key).sign(SIGNATURE_LIFE);
        let request = Request { method: Method::GET, url, header: None, body: None, limit_bytes };
        let (answer, _) = self.client.send(&request, deadline)?;
        match answer.status {
            200 => Ok(Some(answer.body)),
            404 if answer.code() == "NoSuchKey" => Ok(None),
            403 if answer.code() == "AccessDenied" && self.is_unlisted(key, deadline) => Ok(None),
            _ => Err(match answer.fault(&self.credentials) {
                // Without the second, Amazon refuses to say that an object is missing.
                Fault::Refused(text) if text.ends_with("AccessDenied") => {
                    Fault::Refused(format!("{text}; reading needs s3:GetObject and s3:ListBucket"))
                }
                fault => fault,
            }),
        }
    }

    /// Amazon promises a 404 only to those who may list the bucket, not to those who may list a part.
    fn is_unlisted(&self, key: &str, deadline: Instant) -> bool {
        let mut action = self.bucket.list_objects_v2(Some(&self.signer));
        action.with_prefix(key);
        self.page(&action, deadline).is_ok_and(|page| {
            page.next_continuation_token.is_none() && page.contents.iter().all(|it| it.key != key)
        })
    }

    fn put_key(&self, key: &str, data: &[u8], mode: Put, deadline: Instant) -> Result<bool, Fault> {
        let is_conditional = mode == Put::Create && self.has_conditional_writes.load(Relaxed);
        let header = is_conditional.then_some(CREATE_ONLY);
        let mut action = self.bucket.put_object(Some(&self.signer), key);
        if let Some((name, value)) = header {
            action.headers_mut().insert(name, value);
        }
        let url = action.sign(SIGNATURE_LIFE);
        let stored = |until| self.get_key(key, data.len() as u64 + 1, until);
        // Elsewhere it would gain nothing, and a server that ignores the condition would still write.
        let outcome = if is_conditional && self.client.has_met_seaweedfs() {
            let (client, copy) = (self.client.clone(), data.to_vec());
            let write = move || client.send(&put_request(url, header, &copy), deadline);
            let has_lost = |until| matches!(stored(until), Ok(Some(other)) if other != data);
            self.contests.enter(deadline, write, has_lost)?
        } else {
            Some(self.client.send(&put_request(url, header, data), deadline)?)
        };
        let Some((answer, may_have_acted)) = outcome else { return Ok(false) };
        match answer.status {
            // Any web server may say 200, and keep nothing.
            200 if answer.headers.contains_key("etag") => Ok(true),
            // The object in the way may be this one, from an attempt whose answer was lost.
            412 if is_conditional && may_have_acted => {
                Ok(stored(deadline)?.as_deref() == Some(data))
            }
            412 if is_conditional => Ok(false),
            501 if is_conditional => {
                self.put_key(key, data, Put::Replace, deadline)?;
                self.has_conditional_writes.store(false, Relaxed);
                Ok(true)
            }
            _ => Err(answer.fault(&self.credentials)),
        }
    }

    fn delete_batch(&self, names: &[String], deadline: Instant) -> Result<(), Fault> {
        let keys = names.iter().map(|name| self.key(name).map(ObjectIdentifier::new));
        let keys = keys.collect::<Result<Vec<_>, _>>()?;
        let mut action = self.bucket.delete_objects(Some(&self.signer), keys.iter());
        action.set_quiet(true);
        let (xml, checksum) = action.clone().body_with_md5();
        action.headers_mut().insert("content-md5", checksum.clone());
        let request = Request {
            method: Method::POST,
            url: action.sign(SIGNATURE_LIFE),
            header: Some(("content-md5", &checksum)),
            body: Some(xml.as_bytes()),
            limit_bytes: XML_LIMIT_BYTES,
        };
        let (answer, _) = self.client.send(&request, deadline)?;
        let result = str::from_utf8(&answer.body).unwrap_or_default();
        if answer.status != 200 || !result.contains("<DeleteResult") {
            return Err(answer.fault(&self.credentials));
        }
        // The status is 200 even if no key could be deleted.
        let is_missing = |error: &&str| elements(error, "Code").next() == Some("NoSuchKey");
        match elements(result, "Error").find(|error| !is_missing(error)) {
            Some(error) => Err(Answer { body: error.into(), ..answer }.fault(&self.credentials)),
            None => Ok(()),
        }
    }

    /// Gives each page to `visit`, until that returns false.
    fn pages(
        &self,
        prefix: &str,
        delimiter: Option<&str>,
        patience: Duration,
        mut visit: impl FnMut(ListObjectsV2Response) -> Result<bool, Fault>,
    ) -> Result<(), Fault> {
        name::check_prefix(prefix)?;
        let mut action = self.bucket.list_objects_v2(Some(&self.signer));
        action.with_prefix(format!("{}{prefix}", self.prefix));
        if let Some(delimiter) = delimiter {
            action.with_delimiter(delimiter);
        }
        let (mut tokens, mut empty_pages) = (HashSet::new(), 0);
        loop {
            let mut page = self.page(&action, deadline_after(patience))?;
            let is_empty = page.contents.is_empty() && page.common_prefixes.is_empty();
            empty_pages = if is_empty { empty_pages + 1 } else { 0 };
            let token = page.next_continuation_token.take();
            let (true, Some(token)) = (visit(page)?, token) else { return Ok(()) };
            let is_new = tokens.insert(blake3::hash(token.as_bytes()));
            if !is_new || empty_pages > EMPTY_PAGE_LIMIT || tokens.len() > PAGE_LIMIT {
                return Err(endless());
            }
            action.query_mut().remove("continuation-token");
            action.with_continuation_token(token);
        }
    }

    fn page(
        &self,
        action: &ListObjectsV2,
        deadline: Instant,
    ) -> Result<ListObjectsV2Response, Fault> {
        let (url, limit_bytes) = (action.sign(SIGNATURE_LIFE), XML_LIMIT_BYTES);
        let request = Request { method: Method::GET, url, header: None, body: None, limit_bytes };
        let (answer, _) = self.client.send(&request, deadline)?;
        if answer.status != 200 {
            return Err(answer.fault(&self.credentials));
        }
        let xml = str::from_utf8(&answer.body).map_err(|_| senseless())?;
        ListObjectsV2::parse_response(xml).map_err(|_| senseless())
    }

    /// `None` for an object that is not a site's.
    fn listed(&self, prefix: &str, object: ListObjectsContent) -> Option<Result<Listed, Fault>> {
        let name = object.key.strip_prefix(&self.prefix)?;
        (name.starts_with(prefix) && name::is_valid(name)).then(|| {
            let modified = object.last_modified.and_then(|time| time.parse::<Timestamp>().ok());
            Ok(Listed {
                name: name.to_owned(),
                size_bytes: object.size.ok_or_else(senseless)?,
                modified: modified
                    .and_then(|it| SystemTime::try_from(it).ok())
                    .ok_or_else(senseless)?,
            })
        })
    }
}

impl Bucket for S3 {
    fn get(
        &self,
        name: &str,
        limit_bytes: u64,
        patience: Duration,
    ) -> Result<Option<Vec<u8>>, Fault> {
        self.get_key(&self.key(name)?, limit_bytes, deadline_after(patience))
    }

    fn put(&self, name: &str, data: &[u8], mode: Put, patience: Duration) -> Result<bool, Fault> {
        self.put_key(&self.key(name)?, data, mode, deadline_after(patience))
    }

    fn delete(&self, names: &[String], patience: Duration) -> Result<(), Fault> {
        let mut batches = names.chunks(DELETE_BATCH);
        batches.try_for_each(|batch| self.delete_batch(batch, deadline_after(patience)))
    }

    fn list(
        &self,
        prefix: &str,
        patience: Duration,
        visit: &mut dyn FnMut(Vec<Listed>) -> bool,
    ) -> Result<(), Fault> {
        self.pages(prefix, None, patience, |page| {
            let objects = page.contents.into_iter().filter_map(|it| self.listed(prefix, it));
            let objects = objects.collect::<Result<Vec<_>, _>>()?;
            Ok(objects.is_empty() || visit(objects))
        })
    }

    fn folders(&self, folder: &str, patience: Duration) -> Result<Vec<String>, Fault> {
        let (start, mut folders) = (format!("{}{folder}", self.prefix), BTreeSet::new());
        self.pages(folder, Some("/"), patience, |page| {
            let whole = page.common_prefixes.iter();
            let parts = whole.filter_map(|it| it.prefix.strip_prefix(&start)?.strip_suffix('/'));
            let is_folder = |part: &&str| name::is_valid(part) && !part.contains('/');
            folders.extend(parts.filter(is_folder).map(str::to_owned));
            if folders.len() > FOLDER_LIMIT { Err(endless()) } else { Ok(true) }
        })?;
        Ok(folders.into_iter().collect())
    }
}

fn put_request<'a>(
    url: Url,
    header: Option<(&'static str, &'a str)>,
    data: &'a [u8],
) -> Request<'a> {
    Request { method: Method::PUT, url, header, body: Some(data), limit_bytes: XML_LIMIT_BYTES }
}

fn senseless() -> Fault {
    Fault::Failed("its listing makes no sense".into())
}

fn endless() -> Fault {
    Fault::Failed("its listing does not end".into())
}
