//! Machines on one share: each has its own sshfs, its own cache and its own way to the token servers.

use std::fs::{self, File};
use std::os::unix::fs::chown;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::{Duration, SystemTime};

use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::support::site::Site;
use crate::support::sshfs::{Link, Sshfs};
use crate::support::{Etcd, Gate, Mount, Mounter, NOBODY, Scratch, wait_until};

pub const SHARE_NAME: &str = "the-teams-share";
/// The callers of a daemon that hangs cannot be killed, so it is killed once it is this old.
const DAEMON_LIFETIME: Duration = Duration::from_secs(200);

pub struct Rig<'a> {
    pub etcd: Etcd,
    /// The server's folder. Whoever writes here bypasses opticache.
    pub backing: PathBuf,
    site: Site<'a>,
    scratch: &'a Scratch,
}

pub struct Machine {
    /// It ends first, since a daemon cannot end while it waits for a share that hangs.
    pub sshfs: Sshfs,
    pub gate: Gate,
    mounter: Mounter,
    /// With what keeps its watchdog waiting.
    daemon: Option<(Sender<()>, Mount)>,
}

impl<'a> Rig<'a> {
    pub fn new(scratch: &'a Scratch, etcd_members: usize) -> Self {
        let (etcd, backing) = (Etcd::start(scratch, etcd_members), scratch.directory("backing"));
        give_to_server(&backing);
        Self { site: Site::with_tokens(scratch, &etcd, "64M"), etcd, backing, scratch }
    }

    /// Puts a file on the share, old enough to be cached.
    pub fn add_file(&self, name: &str, bytes: &[u8]) {
        let path = self.backing.join(name);
        fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(&path, bytes)).unwrap();
        let long_ago = SystemTime::now() - Duration::from_secs(3600);
        for path in path.ancestors().take_while(|it| it.starts_with(&self.backing)) {
            give_to_server(path);
            File::open(path).and_then(|it| it.set_modified(long_ago)).unwrap();
        }
    }

    /// It has its session.
    pub fn machine(&self) -> Machine {
        let machine = self.machine_calling_the_share(SHARE_NAME);
        machine.wait_for_session();
        machine
    }

    /// It may have no session yet.
    pub fn machine_calling_the_share(&self, name: &str) -> Machine {
        let gate = self.etcd.gate();
        let mounter = self.site.through(&gate).machine().flags(&["--share", name]);
        let point = self.scratch.directory(&format!("{}.sshfs", mounter.point.display()));
        let link = Link::with_round_trip_ms(1);
        let sshfs = Sshfs::mount(&self.backing, &point, link, &["dir_cache=no"]);
        let mut machine = Machine { sshfs, gate, mounter, daemon: None };
        machine.remount();
        machine
    }
}

fn give_to_server(path: &Path) {
    chown(path, Some(NOBODY), Some(NOBODY)).unwrap();
}

impl Machine {
    pub fn mount(&self) -> &Mount {
        &self.daemon.as_ref().expect("it is mounted").1
    }

    pub fn join(&self, path: &str) -> PathBuf {
        self.mounter.point.join(path)
    }

    /// The part of the status about tokens.
    pub fn tokens(&self) -> Value {
        self.mount().status()["site"]["tokens"].take()
    }

    #[track_caller]
    pub fn count(&self, name: &str) -> u64 {
        self.mount().figure(&format!("site/tokens/{name}"))
    }

    pub fn has_session(&self) -> bool {
        self.tokens()["is_held"].as_bool().unwrap()
    }

    #[track_caller]
    pub fn wait_for_session(&self) {
        wait_until("the mount has a session", || self.has_session());
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.mount().pid() as i32), signal).unwrap();
    }

    /// Kills the daemon if there is one, and starts another on the same cache.
    pub fn remount(&mut self) {
        self.daemon = None;
        let mount = self.mounter.mount(&self.sshfs.point);
        let (pid, (watchdog, ending)) = (Pid::from_raw(mount.pid() as i32), mpsc::channel());
        thread::spawn(move || {
            if ending.recv_timeout(DAEMON_LIFETIME) == Err(RecvTimeoutError::Timeout) {
                eprintln!("daemon {pid} is killed, since its test seems to hang");
                let _ = kill(pid, Signal::SIGKILL);
            }
        });
        self.daemon = Some((watchdog, mount));
    }

    #[track_caller]
    pub fn unmount(&mut self) {
        let (_watchdog, mount) = self.daemon.take().expect("it is mounted");
        mount.unmount();
    }
}

/// Starts a thread whose files are kept from the programs that other threads start. Those would
/// close them, which waits for a daemon that is stopped.
pub fn spawn_apart<'scope, T: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl FnOnce() -> T + Send + 'scope,
) -> ScopedJoinHandle<'scope, T> {
    let (sender, is_apart) = mpsc::channel();
    let thread = scope.spawn(move || {
        unshare(CloneFlags::CLONE_FILES).unwrap();
        sender.send(()).unwrap();
        work()
    });
    // Or it might copy the pipe to a program that is started next, and keep that open.
    is_apart.recv().unwrap();
    thread
}

type Job = Box<dyn FnOnce(&File) + Send>;

/// An open file, kept apart as by [`spawn_apart`].
pub struct OpenFile(Sender<Job>);

impl OpenFile {
    pub fn new(path: PathBuf) -> Self {
        Self::open(path, true)
    }

    pub fn read_only(path: PathBuf) -> Self {
        Self::open(path, false)
    }

    fn open(path: PathBuf, is_writable: bool) -> Self {
        let (sender, jobs) = mpsc::channel::<Job>();
        thread::spawn(move || {
            unshare(CloneFlags::CLONE_FILES).unwrap();
            let file = File::options().read(true).write(is_writable).open(path).unwrap();
            jobs.into_iter().for_each(|job| job(&file));
        });
        let file = Self(sender);
        file.with(|_| ());
        file
    }

    pub fn with<T: Send + 'static>(&self, job: impl FnOnce(&File) -> T + Send + 'static) -> T {
        let (sender, outcome) = mpsc::channel();
        self.0.send(Box::new(move |file| sender.send(job(file)).unwrap())).unwrap();
        outcome.recv().unwrap()
    }
}
