//! A real etcd cluster on loopback, with TLS for its clients and with passwords. Its members can be
//! killed, stopped and cut off from each other. They end with the test's process, however that ends.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::{env, mem};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use parking_lot::Mutex;
use serde_json::Value;

use super::command::{PATIENCE, holds_within};
use super::s3::Environment;
use super::s3_seaweedfs::free_port;
pub use super::wire::Gate;
use super::wire::Wire;
use super::{Scratch, run, shell, wait_until};

/// May read and write the prefix `opticache/`, and nothing else.
pub const USER: &str = "machine";
pub const PASSWORD: &str = "test-machine:password";
const ROOT: &str = "root:test-root-password";

const CERTIFICATES: &str = "
    new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
    $new -subj /CN=authority -keyout authority.key -out authority.pem
    $new -subj /CN=etcd -keyout server.key -out server.pem -CA authority.pem -CAkey authority.key \
        -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE
";

pub struct Etcd {
    folder: PathBuf,
    members: Vec<Member>,
}

struct Member {
    client_port: u16,
    peer_port: u16,
    /// Its peers reach it through this, and know it by this one's port.
    peer_wire: Wire,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// With the thread that started it, and waits for it.
    process: Option<(Pid, JoinHandle<()>)>,
    is_stopped: bool,
    is_isolated: bool,
}

impl Etcd {
    pub fn start(scratch: &Scratch, members: usize) -> Self {
        let mut log = String::new();
        // Another process may take a port between our look and a member's start.
        for _ in 0..3 {
            let members = Vec::from_iter((0..members).map(|_| Member::new()));
            let folder = scratch.directory(&format!("etcd-{}", members[0].client_port));
            shell(&folder, CERTIFICATES);
            let etcd = Self { folder, members };
            etcd.indices().for_each(|index| etcd.restart(index));
            let ended = || etcd.indices().find(|&index| !etcd.members[index].is_in_service());
            let is_settled = holds_within(PATIENCE, || ended().is_some() || etcd.is_healthy());
            if is_settled && ended().is_none() {
                etcd.demand_passwords();
                return etcd;
            }
            log = fs::read_to_string(etcd.log(ended().unwrap_or(0))).unwrap_or_default();
        }
        panic!("etcd does not start; `tools/need etcd-server etcd-client` installs it\n{log}");
    }

    fn demand_passwords(&self) {
        for arguments in [
            &format!("user add {ROOT}"),
            "user grant-role root root",
            &format!("user add {USER} --new-user-password {PASSWORD}"),
            "role add opticache",
            "role grant-permission opticache --prefix readwrite opticache/",
            &format!("user grant-role {USER} opticache"),
            "auth enable",
        ] {
            run(self.etcdctl_at(0).args(arguments.split(' ')));
        }
    }

    pub fn urls(&self) -> Vec<String> {
        self.members.iter().map(Member::client_url).collect()
    }

    /// For `site create`, as the ordinary user.
    pub fn environment(&self) -> Environment {
        vec![
            ("ETCDCTL_USER", format!("{USER}:{PASSWORD}")),
            ("ETCDCTL_PASSWORD", String::new()),
            ("ETCDCTL_CACERT", self.authority().display().to_string()),
        ]
    }

    pub fn gate(&self) -> Gate {
        Gate(self.members.iter().map(|member| Wire::to(member.client_port, |_| None)).collect())
    }

    /// Waits until there is one among the members that are not killed, stopped or isolated.
    #[track_caller]
    pub fn leader(&self) -> usize {
        let leads = |&index: &usize| {
            let status = self.try_json(index, &["endpoint", "status"]).unwrap_or_default();
            let status = &status[0]["Status"];
            status["leader"].is_u64() && status["leader"] == status["header"]["member_id"]
        };
        let mut leader = None;
        wait_until("etcd has a leader", || {
            leader = self.in_service().find(leads);
            leader.is_some()
        });
        leader.unwrap()
    }

    /// Until every member that is not killed, stopped or isolated serves a linearizable read.
    #[track_caller]
    pub fn wait_until_healthy(&self) {
        wait_until("etcd is healthy", || self.is_healthy());
    }

    pub fn kill(&self, index: usize) {
        let mut state = self.members[index].state.lock();
        state.is_stopped = false;
        if let Some((pid, parent)) = mem::take(&mut state.process)
            && !parent.is_finished()
        {
            let _ = kill(pid, Signal::SIGKILL);
            let _ = parent.join();
        }
    }

    /// Kills it first if it runs. It keeps its data, and is not waited for.
    pub fn restart(&self, index: usize) {
        self.kill(index);
        let (mut command, (sender, receiver)) = (self.server_command(index), mpsc::channel());
        // The parent-death signal comes when the starting thread ends, so that one has to stay.
        let parent = thread::spawn(move || {
            let mut child = command.spawn().unwrap();
            sender.send(Pid::from_raw(child.id() as i32)).unwrap();
            child.wait().unwrap();
        });
        self.members[index].state.lock().process = Some((receiver.recv().unwrap(), parent));
    }

    pub fn stop(&self, index: usize) {
        self.members[index].set_stopped(true);
    }

    pub fn resume(&self, index: usize) {
        self.members[index].set_stopped(false);
    }

    /// Nothing passes between it and its peers, either way. Clients still reach it.
    pub fn isolate(&self, index: usize) {
        self.set_isolated(index, true);
    }

    pub fn rejoin(&self, index: usize) {
        self.set_isolated(index, false);
    }

    /// All of them, with their values.
    #[track_caller]
    pub fn keys(&self) -> BTreeMap<String, Vec<u8>> {
        let bytes = |text: &Value| STANDARD.decode(text.as_str().unwrap_or_default()).unwrap();
        let pair =
            |it: &Value| (String::from_utf8(bytes(&it["key"])).unwrap(), bytes(&it["value"]));
        self.json(&["get", "", "--prefix"])["kvs"]
            .as_array()
            .into_iter()
            .flatten()
            .map(pair)
            .collect()
    }

    #[track_caller]
    pub fn revision(&self) -> u64 {
        self.json(&["get", "any"])["header"]["revision"].as_u64().unwrap()
    }

    /// One member's file, which is what counts against the quota. Compaction does not shrink it.
    #[track_caller]
    pub fn database_bytes(&self) -> u64 {
        self.json(&["endpoint", "status"])[0]["Status"]["dbSize"].as_u64().unwrap()
    }

    /// As root, at a member that is in service.
    pub fn etcdctl(&self) -> Command {
        let mut command = self.etcdctl_at(self.in_service().next().expect("a member in service"));
        command.args(["--user", ROOT]);
        command
    }

    fn authority(&self) -> PathBuf {
        self.folder.join("authority.pem")
    }

    fn log(&self, index: usize) -> PathBuf {
        self.folder.join(format!("{index}.log"))
    }

    fn indices(&self) -> impl Iterator<Item = usize> {
        0..self.members.len()
    }

    fn in_service(&self) -> impl Iterator<Item = usize> {
        self.indices().filter(|&index| self.members[index].is_in_service())
    }

    fn is_healthy(&self) -> bool {
        self.in_service().all(|index| self.try_json(index, &["get", "any"]).is_some())
    }

    fn set_isolated(&self, index: usize, is_isolated: bool) {
        let Member { peer_wire, state, .. } = &self.members[index];
        state.lock().is_isolated = is_isolated;
        peer_wire.set_cut(is_isolated);
        self.members
            .iter()
            .for_each(|other| other.peer_wire.set_barred(peer_wire.port, is_isolated));
    }

    #[track_caller]
    fn json(&self, arguments: &[&str]) -> Value {
        let mut answer = None;
        wait_until("etcd answers", || {
            answer = self.in_service().find_map(|index| self.try_json(index, arguments));
            answer.is_some()
        });
        answer.unwrap()
    }

    fn try_json(&self, index: usize, arguments: &[&str]) -> Option<Value> {
        // Asked too early, etcdctl would pause for a second before it connects again.
        std::net::TcpStream::connect(("127.0.0.1", self.members[index].client_port)).ok()?;
        let mut command = self.etcdctl_at(index);
        command.args(["--user", ROOT, "--write-out=json", "--command-timeout=2s"]).args(arguments);
        let output = command.output().expect("etcdctl; `tools/need etcd-client` installs it");
        serde_json::from_slice(&output.stdout).ok().filter(|_| output.status.success())
    }

    fn etcdctl_at(&self, index: usize) -> Command {
        let mut command = without_variables("etcdctl");
        command.args(["--endpoints", &self.members[index].client_url()]);
        command.arg("--cacert").arg(self.authority());
        command
    }

    fn server_command(&self, index: usize) -> Command {
        let member = &self.members[index];
        let peer_url =
            |index: usize| format!("http://127.0.0.1:{}", self.members[index].peer_wire.port);
        let peers =
            Vec::from_iter(self.indices().map(|index| format!("{index}={}", peer_url(index))));
        let mut command = without_variables("setpriv");
        command.args(["--pdeathsig", "KILL", "etcd", "--bcrypt-cost=4"]);
        command.args(["--cert-file=server.pem", "--key-file=server.key"]).args([
            format!("--name={index}"),
            format!("--listen-client-urls={}", member.client_url()),
            format!("--advertise-client-urls={}", member.client_url()),
            format!("--listen-peer-urls=http://127.0.0.1:{}", member.peer_port),
            format!("--initial-advertise-peer-urls={}", peer_url(index)),
            format!("--initial-cluster={}", peers.join(",")),
        ]);
        let log = File::options().create(true).append(true).open(self.log(index)).unwrap();
        command.current_dir(&self.folder).stdin(Stdio::null()).stdout(Stdio::null()).stderr(log);
        command
    }
}

impl Drop for Etcd {
    fn drop(&mut self) {
        self.indices().for_each(|index| self.kill(index));
    }
}

impl Member {
    fn new() -> Self {
        let (client_port, peer_port) = (free_port(), free_port());
        Self {
            client_port,
            peer_port,
            peer_wire: Wire::to(peer_port, sending_peer),
            state: Mutex::default(),
        }
    }

    fn client_url(&self) -> String {
        format!("https://127.0.0.1:{}", self.client_port)
    }

    fn is_in_service(&self) -> bool {
        let State { process, is_stopped, is_isolated } = &*self.state.lock();
        !is_stopped && !is_isolated && process.as_ref().is_some_and(|it| !it.1.is_finished())
    }

    fn set_stopped(&self, is_stopped: bool) {
        let mut state = self.state.lock();
        let (pid, _) = state.process.as_ref().filter(|it| !it.1.is_finished()).expect("it runs");
        kill(*pid, if is_stopped { Signal::SIGSTOP } else { Signal::SIGCONT }).unwrap();
        state.is_stopped = is_stopped;
    }
}

/// A member names its own URL in the head of each request to a peer. This gives that URL's port.
fn sending_peer(bytes: &[u8]) -> Option<u16> {
    let text = String::from_utf8_lossy(bytes).to_ascii_lowercase();
    text.split_once("x-peerurls: http://127.0.0.1:")?.1.lines().next()?.parse().ok()
}

/// Whatever the developer has set must not lead a test to another cluster.
fn without_variables(program: &str) -> Command {
    let mut command = Command::new(program);
    command.env_clear().env("PATH", env::var_os("PATH").unwrap_or_default());
    command
}

#[cfg(feature = "site")]
impl Etcd {
    /// As the ordinary user, for a test that is a client in its own process.
    pub fn address(&self) -> opticache::site::etcd::Address {
        use opticache::site::etcd::{Address, Login};
        Address {
            urls: self.urls(),
            login: Some(Login { user: USER.into(), password: PASSWORD.into() }),
            authorities: Some(fs::read_to_string(self.authority()).unwrap()),
        }
    }
}
