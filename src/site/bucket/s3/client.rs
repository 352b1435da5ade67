//! Sends one request, repeats it where S3 asks for that, and keeps to the deadline.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use ureq::http::{self, Method};
use ureq::{AsSendBody, Body, Error};
use url::Url;

use super::answer::Answer;
use crate::site::bucket::interface::read_object;
use crate::site::bucket::{Fault, S3Address};
use crate::site::http::{Agent, Failure, IDLE_LIMIT, is_broken_off};
use crate::units::random_number;

const ATTEMPTS: u32 = 4;
/// The longest pause before the second attempt. It doubles for each later one.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const BUFFER_BYTES: usize = 128 << 10;
const ERROR_LIMIT_BYTES: u64 = 64 << 10;

pub struct Request<'a> {
    pub method: Method,
    pub url: Url,
    pub header: Option<(&'static str, &'a str)>,
    pub body: Option<&'a [u8]>,
    /// A successful answer's body is cut here.
    pub limit_bytes: u64,
}

pub struct Client {
    agent: Agent,
    has_met_seaweedfs: AtomicBool,
}

impl Client {
    pub fn new(address: &S3Address) -> Result<Self, String> {
        let agent =
            Agent::new(&address.endpoint_url()?, address.authorities.as_deref(), BUFFER_BYTES)?;
        Ok(Self { agent, has_met_seaweedfs: AtomicBool::new(false) })
    }

    pub fn has_met_seaweedfs(&self) -> bool {
        self.has_met_seaweedfs.load(Relaxed)
    }

    /// The last answer, whatever its status, and whether an earlier attempt may have taken effect.
    pub fn send(&self, request: &Request, deadline: Instant) -> Result<(Answer, bool), Fault> {
        let (mut attempts, mut idle_limit) = (0, IDLE_LIMIT);
        let mut may_have_acted = false;
        loop {
            let outcome = self.attempt(request, idle_limit, deadline);
            attempts += 1;
            let pause = match &outcome {
                Ok(answer) if answer.is_worth_repeating(&request.method) => {
                    Some(pause_after(attempts))
                }
                Err(error) if is_broken_off(error) => {
                    // Most likely it had died in the pool, and so have the others there.
                    idle_limit = Duration::ZERO;
                    Some(if attempts == 1 { Duration::ZERO } else { pause_after(attempts) })
                }
                _ => None,
            };
            match pause {
                Some(pause) if attempts < ATTEMPTS && Instant::now() + pause * 2 < deadline => {
                    may_have_acted |= outcome.map_or(true, |answer| answer.status >= 500);
                    thread::sleep(pause);
                }
                _ => return outcome.map(|answer| (answer, may_have_acted)).map_err(fault_of),
            }
        }
    }

    fn attempt(
        &self,
        request: &Request,
        idle_limit: Duration,
        deadline: Instant,
    ) -> Result<Answer, Error> {
        let mut head = http::Request::builder().method(&request.method).uri(request.url.as_str());
        if let Some((name, value)) = request.header {
            head = head.header(name, value);
        }
        let response = match request.body {
            Some(body) => self.run(head.body(body)?, idle_limit, deadline),
            None => self.run(head.body(())?, idle_limit, deadline),
        };
        let (head, mut source) = response?.into_parts();
        let limit_bytes =
            if head.status.is_success() { request.limit_bytes } else { ERROR_LIMIT_BYTES };
        let stated_bytes = source.content_length().unwrap_or(0);
        let body = read_object(source.as_reader(), stated_bytes, limit_bytes)?;
        let answer = Answer { status: head.status.as_u16(), headers: head.headers, body };
        self.has_met_seaweedfs.fetch_or(answer.is_from_seaweedfs(), Relaxed);
        Ok(answer)
    }

    fn run(
        &self,
        request: http::Request<impl AsSendBody>,
        idle_limit: Duration,
        deadline: Instant,
    ) -> Result<http::Response<Body>, Error> {
        let agent = self.agent.get();
        let left = deadline.saturating_duration_since(Instant::now());
        let request = agent.configure_request(request).timeout_global(Some(left));
        agent.run(request.max_idle_age(idle_limit).build())
    }
}

/// Random, so that the machines that were turned away together do not come back together.
fn pause_after(attempts: u32) -> Duration {
    let thousandths = (random_number() % 1000) as u32;
    FIRST_PAUSE * (1 << (attempts - 1)) * thousandths / 1000
}

fn fault_of(error: Error) -> Fault {
    match Failure::of(&error, "AWS_CA_BUNDLE") {
        Failure::Late => Fault::Late,
        Failure::Unreachable(reason) => Fault::Unreachable(reason),
        Failure::NotHttp => Fault::Failed("its answer is not valid HTTP".into()),
    }
}
