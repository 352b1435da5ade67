//! A cluster: requests go to its current member, and to the next after that one has failed.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::fault::Setback;
use super::gateway::{Call, Gateways};
use super::login::SharedLogin;
use super::messages::{self, Status, TransactionAnswer};
use super::rotation::Rotation;
use super::{Address, Fault, MemberStatus, Outcome, Transaction, Watch};
use crate::sys::workers::{deadline_after, side_by_side};

/// For a member to confirm a watch, however long that is to live.
const CONFIRMATION_PATIENCE: Duration = Duration::from_secs(3);
/// A new login can lapse at once, if a role is changed just then.
const LOGINS_PER_REQUEST: usize = 2;
/// A cluster that was set up afresh does not refuse a login of the old one, but waits until its own
/// log is as long. So a login is given up after this many late answers in a row.
const LATE_ANSWERS_PER_LOGIN: usize = 3;

pub struct Cluster {
    urls: Vec<String>,
    gateways: Arc<Gateways>,
    login: Arc<SharedLogin>,
    rotation: Arc<Rotation>,
    late_answers: AtomicUsize,
}

impl Cluster {
    /// Asks nothing, and starts no thread, so the process may still fork.
    pub fn new(address: &Address) -> Result<Self, String> {
        let gateways = Arc::new(Gateways::new(address)?);
        Ok(Self {
            urls: address.urls.clone(),
            gateways,
            login: Arc::default(),
            rotation: Arc::new(Rotation::new(address.urls.len())),
            late_answers: AtomicUsize::new(0),
        })
    }

    /// One attempt, with linearizable reads. If the connection breaks, the transaction is sent once
    /// more, so its condition may fail because of its own first copy.
    pub fn transact(
        &self,
        transaction: &Transaction,
        patience: Duration,
    ) -> Result<Outcome, Fault> {
        let body = messages::transaction_request(transaction);
        self.request("kv/txn", &body, deadline_after(patience), |call| {
            Ok(self.gateways.ask::<TransactionAnswer>(call)?.into_outcome(transaction)?)
        })
    }

    /// Drops the history before `revision`, of all keys in the cluster, whoever has written them.
    pub fn compact(&self, revision: u64, patience: Duration) -> Result<(), Fault> {
        let (body, deadline) =
            (json!({ "revision": revision.to_string() }), deadline_after(patience));
        match self.request("kv/compaction", &body, deadline, |it| self.gateways.ask::<Status>(it)) {
            Ok(_) | Err(Fault::Compacted) => Ok(()),
            Err(fault) => Err(fault),
        }
    }

    /// The changes to all keys with `prefix`, from `first_revision` on.
    pub fn watch(
        &self,
        prefix: &str,
        first_revision: u64,
        lifetime: Duration,
    ) -> Result<Watch, Fault> {
        let (body, end) =
            (messages::watch_request(prefix, first_revision), deadline_after(lifetime));
        self.request("watch", &body, end.min(deadline_after(CONFIRMATION_PATIENCE)), |call| {
            Watch::confirmed(
                self.gateways.open(call, end)?,
                call.member,
                Arc::clone(&self.rotation),
            )
        })
    }

    /// In the order of the address's URLs.
    pub fn members(&self, patience: Duration) -> Vec<MemberStatus> {
        let (members, deadline) = (Vec::from_iter(0..self.urls.len()), deadline_after(patience));
        side_by_side(&members, members.len(), |&member| self.status_of(member, deadline))
    }

    fn request<T>(
        &self,
        path: &str,
        body: &Value,
        deadline: Instant,
        send: impl Fn(&Call) -> Result<T, Setback>,
    ) -> Result<T, Fault> {
        let (mut logins_left, mut others_left) = (LOGINS_PER_REQUEST, self.urls.len() - 1);
        loop {
            let member = self.rotation.current();
            let credential = self.login.credential(&self.gateways, member, deadline);
            let outcome = credential.and_then(|credential| {
                let call = Call { member, credential, path, body, deadline };
                let outcome = send(&call);
                if self.is_login_spent(outcome.as_ref().err()) {
                    self.login.forget(&call.credential);
                }
                outcome
            });
            match outcome {
                Ok(answer) => return Ok(answer),
                Err(Setback::LoginLapsed) if logins_left > 0 && self.gateways.has_login() => {
                    logins_left -= 1;
                }
                Err(Setback::TurnedAway(_)) if others_left > 0 => {
                    others_left -= 1;
                    self.rotation.move_on_from(member);
                }
                Err(setback) => {
                    let fault = setback.into_fault();
                    if fault.is_of_member() {
                        self.rotation.move_on_from(member);
                    }
                    return Err(fault);
                }
            }
        }
    }

    /// To be told of every answer, since it counts the late ones.
    fn is_login_spent(&self, setback: Option<&Setback>) -> bool {
        match setback {
            Some(Setback::Final(Fault::Late)) => {
                (self.late_answers.fetch_add(1, Relaxed) + 1).is_multiple_of(LATE_ANSWERS_PER_LOGIN)
            }
            Some(setback) => matches!(setback, Setback::LoginLapsed),
            None => {
                self.late_answers.store(0, Relaxed);
                false
            }
        }
    }

    /// With a login of its own, since the URL may be of another cluster than the rest.
    fn status_of(&self, member: usize, deadline: Instant) -> MemberStatus {
        let login = self.gateways.log_in(member, deadline).map_err(Setback::into_fault);
        let ask = |path| {
            let (credential, body) = (login.clone().unwrap_or_default(), &json!({}));
            let call = Call { member, credential, path, body, deadline };
            self.gateways.ask::<Status>(&call).map_err(Setback::into_fault)
        };
        let status = match ask("maintenance/status") {
            // Where the status is for root alone, this still shows that the member has a leader.
            Err(Fault::NotPermitted) => ask("cluster/member/list"),
            status => status,
        };
        let alarm = |status: &Status| match status.errors.first()? {
            text if text.contains("NOSPACE") => Some(Fault::OutOfSpace),
            _ => Some(Fault::Failed("it has raised an alarm; see `etcdctl alarm list`".into())),
        };
        let fault = status.as_ref().map_or_else(|fault| Some(fault.clone()), alarm);
        MemberStatus {
            url: self.urls[member].clone(),
            is_leader: status.as_ref().is_ok_and(|it| it.leader == Some(it.header.member_id)),
            cluster_id: status.ok().map(|it| it.header.cluster_id.0),
            ignores_passwords: self.gateways.has_login() && matches!(login, Ok(None)),
            problem: login.err().or(fault).map(|fault| fault.to_string()),
        }
    }
}
