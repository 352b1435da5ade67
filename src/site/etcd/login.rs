//! The login that all requests to a cluster share. Every member accepts one that another has given.
//!
//! Checking a password can take longer than a request may. So a login runs on a thread of its own:
//! a request waits for it only until its own deadline, and a later one finds it done.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::Fault;
use super::fault::Setback;
use super::gateway::{Credential, Gateways};

const LOGIN_PATIENCE: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct SharedLogin {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    current: Option<Credential>,
    /// By member: the login that is under way (`None`), or why the last one failed.
    attempts: BTreeMap<usize, Option<Setback>>,
}

impl SharedLogin {
    /// Logs in at `member`, if need be.
    pub fn credential(
        self: &Arc<Self>,
        gateways: &Arc<Gateways>,
        member: usize,
        deadline: Instant,
    ) -> Result<Credential, Setback> {
        if !gateways.has_login() {
            return Ok(None);
        }
        let (mut state, mut has_waited) = (self.state.lock(), false);
        loop {
            match (&state.current, state.attempts.get(&member)) {
                (Some(credential), _) => return Ok(credential.clone()),
                (None, Some(Some(setback))) if has_waited => return Err(setback.clone()),
                (None, Some(None)) => {}
                (None, _) => {
                    self.start(gateways, member)?;
                    state.attempts.insert(member, None);
                }
            }
            if self.changed.wait_until(&mut state, deadline).timed_out() {
                return Err(Fault::Late.into());
            }
            has_waited = true;
        }
    }

    /// Leaves a newer one alone, which another thread has got meanwhile.
    pub fn forget(&self, lapsed: &Credential) {
        self.state.lock().current.take_if(|current| current == lapsed);
    }

    fn start(self: &Arc<Self>, gateways: &Arc<Gateways>, member: usize) -> Result<(), Fault> {
        let (login, gateways) = (Arc::clone(self), Arc::clone(gateways));
        let log_in = move || {
            let outcome = gateways.log_in(member, Instant::now() + LOGIN_PATIENCE);
            let mut state = login.state.lock();
            match outcome {
                Ok(credential) => {
                    state.attempts.remove(&member);
                    state.current = Some(credential);
                }
                Err(setback) => _ = state.attempts.insert(member, Some(setback)),
            }
            login.changed.notify_all();
        };
        let started = thread::Builder::new().name("token-login".into()).spawn(log_in);
        started.map(drop).map_err(|_| Fault::Unreachable("no thread can be started here".into()))
    }
}
