//! The gateway's JSON. Bytes are base64 and 64-bit numbers are strings. Whatever is zero, false or
//! empty is left out, so only the header shows that an answer is etcd's at all.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};

use super::fault::Setback;
use super::{Event, Fault, Operation, Outcome, Pair, Transaction};

pub fn transaction_request(transaction: &Transaction) -> Value {
    let branch = |operations: &[Operation]| Vec::from_iter(operations.iter().map(operation));
    json!({
        "compare": [{
            "key": STANDARD.encode(&transaction.key),
            "target": "MOD",
            "result": "EQUAL",
            "mod_revision": transaction.modified.to_string(),
        }],
        "success": branch(&transaction.then),
        "failure": branch(&transaction.otherwise),
    })
}

/// A range is linearizable unless it asks not to be.
fn operation(operation: &Operation) -> Value {
    match operation {
        Operation::Put(key, value) => {
            json!({ "request_put": { "key": STANDARD.encode(key), "value": STANDARD.encode(value) } })
        }
        Operation::Delete(key) => {
            json!({ "request_delete_range": { "key": STANDARD.encode(key) } })
        }
        Operation::Get(key) => json!({ "request_range": { "key": STANDARD.encode(key) } }),
        Operation::List(prefix) => json!({ "request_range": range(prefix) }),
    }
}

pub fn watch_request(prefix: &str, first_revision: u64) -> Value {
    let mut request = range(prefix);
    // etcd takes 0 for "from now on".
    request["start_revision"] = first_revision.max(1).to_string().into();
    json!({ "create_request": request })
}

fn range(prefix: &str) -> Value {
    let mut end = prefix.as_bytes().to_vec();
    // UTF-8 has no byte 0xff. From a zero byte to a zero byte is etcd's way to say "all keys".
    match end.last_mut() {
        Some(last) => *last += 1,
        None => end.push(0),
    }
    let start = if prefix.is_empty() { "\0" } else { prefix };
    json!({ "key": STANDARD.encode(start), "range_end": STANDARD.encode(end) })
}

pub fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Fault> {
    serde_json::from_slice(bytes).map_err(|_| Fault::nonsense())
}

/// For the body of an answer whose status is not 200.
pub fn refusal(bytes: &[u8]) -> Setback {
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Refusal {
        OfCall(Complaint),
        OfStream { error: Complaint },
    }
    match parse(bytes) {
        Ok(Refusal::OfCall(error) | Refusal::OfStream { error }) => {
            Setback::of_message(&error.message)
        }
        Err(fault) => fault.into(),
    }
}

#[derive(Deserialize)]
struct Complaint {
    message: String,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Number(pub u64);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        String::deserialize(source)?.parse().map(Self).map_err(D::Error::custom)
    }
}

/// It is signed in etcd, so a caller can add to one without overflow.
#[derive(Clone, Copy, Default)]
struct Revision(u64);

impl<'de> Deserialize<'de> for Revision {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let Number(number) = Number::deserialize(source)?;
        i64::try_from(number).map(|_| Self(number)).map_err(D::Error::custom)
    }
}

#[derive(Default)]
struct Bytes(Vec<u8>);

impl<'de> Deserialize<'de> for Bytes {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        STANDARD.decode(String::deserialize(source)?).map(Self).map_err(D::Error::custom)
    }
}

#[derive(Deserialize)]
struct KeyValue {
    key: Bytes,
    #[serde(default)]
    value: Bytes,
    #[serde(default)]
    create_revision: Revision,
    mod_revision: Revision,
}

impl KeyValue {
    /// `None` for a key that is not UTF-8. Another program wrote it, and it must not stop this one.
    fn into_pair(self) -> Option<Pair> {
        let (created, modified) = (self.create_revision.0, self.mod_revision.0);
        Some(Pair {
            key: String::from_utf8(self.key.0).ok()?,
            value: self.value.0,
            created,
            modified,
        })
    }
}

#[derive(Deserialize)]
pub struct Header {
    #[serde(default)]
    pub cluster_id: Number,
    #[serde(default)]
    pub member_id: Number,
    #[serde(default)]
    revision: Revision,
}

/// The answer about a member's status. Any other answer reads as one with a header alone.
#[derive(Deserialize)]
pub struct Status {
    pub header: Header,
    pub leader: Option<Number>,
    /// Its alarms.
    #[serde(default)]
    pub errors: Vec<String>,
}

#[derive(Deserialize)]
pub struct LoginAnswer {
    pub token: String,
}

#[derive(Deserialize)]
pub struct TransactionAnswer {
    header: Header,
    #[serde(default)]
    succeeded: bool,
    #[serde(default)]
    responses: Vec<Response>,
}

#[derive(Deserialize)]
struct Response {
    response_range: Option<Range>,
}

#[derive(Deserialize)]
struct Range {
    #[serde(default)]
    kvs: Vec<KeyValue>,
}

impl TransactionAnswer {
    pub fn into_outcome(self, asked: &Transaction) -> Result<Outcome, Fault> {
        let Self { header: Header { revision: Revision(revision), .. }, succeeded, responses } =
            self;
        let branch = if succeeded { &asked.then } else { &asked.otherwise };
        let reads = branch.iter().map(|it| matches!(it, Operation::Get(_) | Operation::List(_)));
        if revision == 0 || !reads.eq(responses.iter().map(|it| it.response_range.is_some())) {
            return Err(Fault::nonsense());
        }
        let ranges = responses.into_iter().filter_map(|it| it.response_range);
        let found = ranges.map(|it| it.kvs.into_iter().filter_map(KeyValue::into_pair).collect());
        Ok(Outcome { revision, has_succeeded: succeeded, found: found.collect() })
    }
}

/// One line of a watch's stream.
#[derive(Deserialize)]
pub struct WatchMessage {
    result: Option<WatchResult>,
    error: Option<Complaint>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct WatchResult {
    header: Option<Header>,
    canceled: bool,
    cancel_reason: String,
    compact_revision: Revision,
    events: Vec<Change>,
}

#[derive(Deserialize)]
struct Change {
    #[serde(default, rename = "type")]
    kind: ChangeKind,
    kv: KeyValue,
}

#[derive(Default, Deserialize, PartialEq)]
#[serde(rename_all = "UPPERCASE")]
enum ChangeKind {
    #[default]
    Put,
    Delete,
}

impl WatchMessage {
    /// There are none in the message that confirms the watch.
    pub fn into_events(self) -> Result<Vec<Event>, Setback> {
        if let Some(error) = self.error {
            return Err(Setback::of_message(&error.message));
        }
        let result = self.result.filter(|it| it.header.is_some()).ok_or_else(Fault::nonsense)?;
        if result.compact_revision.0 != 0 {
            return Err(Fault::Compacted.into());
        }
        if result.canceled {
            return Err(Setback::of_message(&result.cancel_reason));
        }
        let event = |Change { kind, kv }| {
            let Pair { key, value, modified, .. } = kv.into_pair()?;
            Some(Event {
                key,
                revision: modified,
                value: (kind == ChangeKind::Put).then_some(value),
            })
        };
        Ok(result.events.into_iter().filter_map(event).collect())
    }
}
