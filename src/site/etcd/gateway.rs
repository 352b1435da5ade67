//! One request to one member.

use std::io::Read;
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use ureq::http::{HeaderValue, Request, Response, StatusCode, header};
use ureq::{Body, BodyReader};
use url::Url;

use super::fault::Setback;
use super::messages::{self, LoginAnswer};
use super::{Address, Fault, Login};
use crate::site::http::{Agent, IDLE_LIMIT, is_broken_off};

/// For one answer, or one message of a watch. It holds some hundred thousand small keys.
pub const ANSWER_LIMIT_BYTES: u64 = 64 << 20;
const ERROR_LIMIT_BYTES: u64 = 64 << 10;
const BUFFER_BYTES: usize = 32 << 10;
/// A signed one has about a thousand.
const CREDENTIAL_LIMIT_BYTES: usize = 8 << 10;
/// With it, a member that has no leader refuses requests at once, and ends its watches.
const REQUIRE_LEADER: (&str, &str) = ("grpc-metadata-hasleader", "true");

/// What a login gives, and etcd calls a token. `None` where no login is needed.
pub type Credential = Option<HeaderValue>;

pub struct Call<'a> {
    /// An index into the address's URLs.
    pub member: usize,
    pub credential: Credential,
    pub path: &'a str,
    pub body: &'a Value,
    /// For the answer to begin.
    pub deadline: Instant,
}

pub struct Gateways {
    urls: Vec<Url>,
    login: Option<Login>,
    agent: Agent,
}

impl Gateways {
    pub fn new(address: &Address) -> Result<Self, String> {
        let urls = address.parsed_urls()?;
        let agent = Agent::new(&urls[0], address.authorities.as_deref(), BUFFER_BYTES)?;
        Ok(Self { urls, login: address.login.clone(), agent })
    }

    pub fn has_login(&self) -> bool {
        self.login.is_some()
    }

    pub fn log_in(&self, member: usize, deadline: Instant) -> Result<Credential, Setback> {
        let Some(Login { user, password }) = &self.login else { return Ok(None) };
        let body = &json!({ "name": user, "password": password });
        let call = Call { member, credential: None, path: "auth/authenticate", body, deadline };
        let token = match self.ask(&call) {
            Err(Setback::LoginNeedless) => return Ok(None),
            answer => answer.map(|LoginAnswer { token }| token)?,
        };
        let value = HeaderValue::try_from(token).ok();
        let value = value.filter(|it| it.len() <= CREDENTIAL_LIMIT_BYTES);
        let mut value = value.ok_or_else(Fault::nonsense)?;
        value.set_sensitive(true);
        Ok(Some(value))
    }

    pub fn ask<T: DeserializeOwned>(&self, call: &Call) -> Result<T, Setback> {
        let bytes = read_up_to(self.open(call, call.deadline)?, ANSWER_LIMIT_BYTES)?;
        Ok(messages::parse(&bytes)?)
    }

    /// The body of a successful answer, which can be read until `end`.
    pub fn open(&self, call: &Call, end: Instant) -> Result<BodyReader<'static>, Setback> {
        let response = match self.send(call, end, IDLE_LIMIT) {
            // Most likely it had died in the pool, and so have the others there.
            Err(error) if is_broken_off(&error) => match self.send(call, end, Duration::ZERO) {
                // The first copy may have arrived, whatever became of the second.
                Err(error) => return Err(Setback::from(error).into_fault().into()),
                Ok(response) => response,
            },
            response => response?,
        };
        let (status, body) = (response.status(), response.into_body().into_reader());
        match status {
            StatusCode::OK => Ok(body),
            _ => Err(messages::refusal(&read_up_to(body, ERROR_LIMIT_BYTES)?)),
        }
    }

    fn send(
        &self,
        call: &Call,
        end: Instant,
        idle_limit: Duration,
    ) -> Result<Response<Body>, ureq::Error> {
        let mut head = Request::post(format!("{}v3/{}", self.urls[call.member], call.path))
            .header(header::CONTENT_TYPE, "application/json")
            .header(REQUIRE_LEADER.0, REQUIRE_LEADER.1);
        if let Some(credential) = &call.credential {
            head = head.header(header::AUTHORIZATION, credential);
        }
        let agent = self.agent.get();
        let left = |until: Instant| Some(until.saturating_duration_since(Instant::now()));
        let request = agent
            .configure_request(head.body(call.body.to_string())?)
            .timeout_connect(left(call.deadline))
            .timeout_recv_response(left(call.deadline))
            .timeout_global(left(end))
            .max_idle_age(idle_limit);
        agent.run(request.build())
    }
}

fn read_up_to(body: impl Read, limit_bytes: u64) -> Result<Vec<u8>, Setback> {
    let mut bytes = Vec::new();
    let length = body.take(limit_bytes).read_to_end(&mut bytes).map_err(ureq::Error::from)?;
    if length as u64 == limit_bytes { Err(too_long().into()) } else { Ok(bytes) }
}

pub fn too_long() -> Fault {
    Fault::Failed("its answer is too long; check the URL, and what else writes to it".into())
}
