//! Real sshfs and a real SFTP server, joined by a simulated link that delays and counts what passes.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use parking_lot::Mutex;

use super::scratch::{detach, layers};
use super::{as_nobody, wait_until};

const SERVER: &str = "/usr/lib/openssh/sftp-server";

#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub round_trip: Duration,
    /// In each direction.
    pub bytes_per_s: f64,
}

impl Link {
    pub fn with_round_trip_ms(round_trip_ms: u64) -> Self {
        Self { round_trip: Duration::from_millis(round_trip_ms), bytes_per_s: 12e6 }
    }
}

/// How many requests of each kind the server got.
#[derive(Clone, Debug, Default)]
pub struct Requests(BTreeMap<&'static str, u64>);

impl Requests {
    pub fn of(&self, kind: &str) -> u64 {
        self.0.get(kind).copied().unwrap_or(0)
    }

    pub fn total(&self) -> u64 {
        self.0.values().sum()
    }
}

/// The numbers are those of SFTP version 3.
fn request_kind(number: u8) -> &'static str {
    match number {
        3 => "open",
        4 => "close",
        5 => "read",
        6 => "write",
        7 | 8 | 17 => "stat",
        9 | 10 => "setstat",
        11 => "opendir",
        12 => "readdir",
        19 => "readlink",
        _ => "other",
    }
}

pub struct Sshfs {
    pub point: PathBuf,
    requests: Arc<Mutex<Requests>>,
    programs: [Child; 2],
}

impl Sshfs {
    /// The server runs as `nobody`, so that it can refuse root's client.
    pub fn mount(backing: &Path, point: &Path, link: Link, options: &[&str]) -> Self {
        let start = |command: &mut Command| {
            let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
            child.expect("sshfs and openssh-sftp-server are installed")
        };
        let mut server = start(&mut as_nobody(SERVER));
        let mut command = Command::new("sshfs");
        command.arg(format!("server:{}", backing.display())).arg(point);
        command.args(["-f", "-o", "passive"]).args(options.iter().flat_map(|it| ["-o", it]));
        let mut client = start(&mut command);

        let requests = Arc::new(Mutex::new(Requests::default()));
        let counted = Arc::clone(&requests);
        let count = move |number| *counted.lock().0.entry(request_kind(number)).or_default() += 1;
        relay(client.stdout.take().unwrap(), server.stdin.take().unwrap(), link, count);
        relay(server.stdout.take().unwrap(), client.stdin.take().unwrap(), link, |_| {});
        let mut sshfs = Self { point: point.into(), requests, programs: [client, server] };
        wait_until("sshfs has mounted", || {
            assert!(sshfs.programs[0].try_wait().unwrap().is_none(), "{command:?} failed");
            !layers(point).is_empty() && point.is_dir()
        });
        sshfs.take_requests();
        sshfs
    }

    /// Ends the client, as when its connection drops. Its dead mount stays.
    pub fn cut(&mut self) {
        self.programs[0].kill().and_then(|()| self.programs[0].wait()).unwrap();
    }

    /// From now on nothing is answered.
    pub fn stop_server(&self) {
        kill(Pid::from_raw(self.programs[1].id() as i32), Signal::SIGSTOP).unwrap();
    }

    /// Returns the counts, and starts them afresh.
    pub fn take_requests(&self) -> Requests {
        std::mem::take(&mut self.requests.lock())
    }
}

impl Drop for Sshfs {
    fn drop(&mut self) {
        detach(&self.point);
        for program in &mut self.programs {
            let _ = program.kill().and_then(|()| program.wait());
        }
    }
}

/// Carries packets one way, until either end closes. `note` gets the type of each.
fn relay(
    mut from: impl Read + Send + 'static,
    mut to: impl Write + Send + 'static,
    link: Link,
    note: impl Fn(u8) + Send + 'static,
) {
    let (sender, under_way) = mpsc::channel::<(Instant, Vec<u8>)>();
    thread::spawn(move || {
        let (mut length, mut busy_until) = ([0; 4], Instant::now());
        while from.read_exact(&mut length).is_ok() {
            let mut packet = vec![0; 4 + u32::from_be_bytes(length) as usize];
            packet[..4].copy_from_slice(&length);
            from.read_exact(&mut packet[4..]).ok()?;
            note(*packet.get(4)?);
            busy_until = busy_until.max(Instant::now())
                + Duration::from_secs_f64(packet.len() as f64 / link.bytes_per_s);
            sender.send((busy_until + link.round_trip / 2, packet)).ok()?;
        }
        Some(())
    });
    thread::spawn(move || {
        under_way.into_iter().try_for_each(|(arrival, packet)| {
            thread::sleep(arrival.saturating_duration_since(Instant::now()));
            to.write_all(&packet)
        })
    });
}
