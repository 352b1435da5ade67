//! A few machines that mount one share with tokens, from a token server that never fails.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak, mpsc};
use std::thread;
use std::time::{Duration, SystemTime};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use parking_lot::Mutex;

use crate::support::site::Site;
use crate::support::sshfs::{Link, Sshfs};
use crate::support::*;

/// The callers of a deadlocked daemon cannot be killed, so it is after this long, or under torture that.
const LONGEST_LIFE: (Duration, Duration) = (Duration::from_secs(300), Duration::from_secs(3600));
/// After this long a file that was written goes by its version.
pub const SETTLING_TIME: Duration = Duration::from_millis(3300);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Source {
    Local,
    Sshfs,
}

/// One etcd for the tests that run at the same time. Each site has keys of its own.
pub struct Server {
    pub etcd: Etcd,
    _scratch: Scratch,
}

impl Server {
    pub fn shared() -> Arc<Self> {
        static RUNNING: Mutex<Weak<Server>> = Mutex::new(Weak::new());
        let start = || {
            let scratch = Scratch::new();
            Arc::new(Self { etcd: Etcd::start(&scratch, 1), _scratch: scratch })
        };
        let mut running = RUNNING.lock();
        // On a thread of its own, so that it keeps no test's descriptors open.
        let server = running.upgrade().unwrap_or_else(|| thread::spawn(start).join().unwrap());
        *running = Arc::downgrade(&server);
        server
    }
}

/// A share and its site.
pub struct Office {
    /// The share as its server has it.
    pub backing: PathBuf,
    ticket: PathBuf,
    store: PathBuf,
    source: Source,
    pub scratch: Scratch,
    server: Arc<Server>,
}

impl Office {
    pub fn new(source: Source) -> Self {
        let (server, scratch) = (Server::shared(), Scratch::new());
        let Site { ticket, store, .. } = Site::with_tokens(&scratch, &server.etcd, "1G");
        let backing = scratch.directory("backing");
        shell(&backing, "chown nobody .");
        Self { backing, ticket, store, source, scratch, server }
    }

    /// Puts a file on the server, as if long ago.
    pub fn old_file(&self, path: &str, bytes: &[u8]) {
        let path = self.backing.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, bytes).unwrap();
        shell(&self.backing, "chown -hR nobody .; find . -exec touch -h -d @1000000000 {} +");
    }

    pub fn site(&self) -> Site<'_> {
        Site::of(&self.scratch, &self.ticket, &self.store)
    }

    pub fn machines<const COUNT: usize>(&self) -> [Machine; COUNT] {
        [(); COUNT].map(|()| self.machine(&[]))
    }

    pub fn machine(&self, flags: &[&str]) -> Machine {
        let gate = self.server.etcd.gate();
        let mounter = self.site().through(&gate).machine().flags(&["--share", "it"]).flags(flags);
        let client = (self.source == Source::Sshfs).then(|| {
            let point = mounter.point.with_extension("sshfs");
            fs::create_dir(&point).unwrap();
            let link = Link { bytes_per_s: 1e9, ..Link::with_round_trip_ms(1) };
            Sshfs::mount(&self.backing, &point, link, &["dir_cache=no", "allow_other"])
        });
        let source = client.as_ref().map_or(&self.backing, |it| &it.point).clone();
        let mut machine = Machine { running: None, client, gate, mounter, source };
        machine.start();
        machine
    }
}

pub struct Machine {
    /// With what calls its watchdog off, by being dropped.
    running: Option<(mpsc::Sender<()>, Mount)>,
    client: Option<Sshfs>,
    pub gate: Gate,
    mounter: Mounter,
    source: PathBuf,
}

impl Machine {
    pub fn start(&mut self) {
        let (mount, (guard, ended)) = (self.mounter.mount(&self.source), mpsc::channel());
        let daemon = Pid::from_raw(mount.pid() as i32);
        thread::spawn(move || {
            if ended.recv_timeout(quick_or_long(LONGEST_LIFE.0, LONGEST_LIFE.1))
                == Err(mpsc::RecvTimeoutError::Timeout)
            {
                eprintln!("the daemon {daemon} seems to hang, and is killed");
                let _ = kill(daemon, Signal::SIGKILL);
            }
        });
        self.running = Some((guard, mount));
        wait_until("it has tokens", || self.status()["site"]["tokens"]["is_held"] == true);
    }

    pub fn stop(&mut self) {
        let (_guard, mount) = self.running.take().unwrap();
        mount.unmount();
    }

    pub fn client(&self) -> &Sshfs {
        self.client.as_ref().unwrap()
    }

    #[track_caller]
    pub fn assert_reads(&self, path: &str, expected: &[u8]) {
        assert_bytes(&fs::read(self.join(path)).unwrap(), expected, self.join(path));
    }
}

impl std::ops::Deref for Machine {
    type Target = Mount;

    fn deref(&self) -> &Mount {
        &self.running.as_ref().unwrap().1
    }
}

pub fn open_to_write(path: &Path) -> fs::File {
    fs::File::options().read(true).write(true).open(path).unwrap()
}

/// All that a descriptor gives, without asking for its size.
pub fn read_whole(file: &fs::File) -> std::io::Result<Vec<u8>> {
    let (mut bytes, mut piece) = (Vec::new(), vec![0; MIB as usize]);
    loop {
        match std::os::unix::fs::FileExt::read_at(file, &mut piece, bytes.len() as u64)? {
            0 => return Ok(bytes),
            length => bytes.extend_from_slice(&piece[..length]),
        }
    }
}

pub fn time(seconds: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(seconds)
}
