//! The real binary on a real mount, behind a guard that leaves nothing running or mounted.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde_json::Value;

use super::command::{PATIENCE, holds_within, wait_closely_until};
use super::scratch::{detach, layers};
use super::{MIB, Scratch, opticache, run, wait_until};

const FILESYSTEM_TYPE: &str = "fuse.opticache";

/// A command line to mount with, again and again. It never uses the default cache.
#[derive(Clone)]
pub struct Mounter {
    pub point: PathBuf,
    pub caches: Vec<PathBuf>,
    size: Option<String>,
    flags: Vec<OsString>,
}

impl Mounter {
    /// Mounts at `mount` in the scratch directory, with a 64 MiB `cache` beside it.
    pub fn new(scratch: &Scratch) -> Self {
        let (point, caches) = (scratch.directory("mount"), vec![scratch.path("cache")]);
        Self { point, caches, size: Some("64M".into()), flags: Vec::new() }
    }

    pub fn at(&self, point: &Path) -> Self {
        Self { point: point.into(), ..self.clone() }
    }

    pub fn with_caches(&self, caches: &[&Path]) -> Self {
        Self { caches: caches.iter().map(PathBuf::from).collect(), ..self.clone() }
    }

    pub fn size(&self, size: &str) -> Self {
        Self { size: Some(size.into()), ..self.clone() }
    }

    pub fn without_size(&self) -> Self {
        Self { size: None, ..self.clone() }
    }

    /// For a site's shelf, which makes a cache too.
    pub fn size_option(&self) -> Vec<String> {
        self.size.iter().flat_map(|size| ["-o".into(), format!("size={size}")]).collect()
    }

    pub fn flags(&self, flags: &[impl AsRef<OsStr>]) -> Self {
        let mut mounter = self.clone();
        mounter.flags.extend(flags.iter().map(OsString::from));
        mounter
    }

    /// `opticache NAME --cache ...`, for the commands that work on the cache file.
    pub fn command(&self, name: &str) -> Command {
        let mut command = opticache();
        command.arg(name);
        for cache in &self.caches {
            command.arg("--cache").arg(cache);
        }
        command
    }

    /// The whole command line. A source that is the mount point is covered.
    pub fn mount_command(&self, source: &Path) -> Command {
        let mut command = self.command("mount");
        command.args(self.size.iter().flat_map(|size| ["--size", size]));
        command.args(&self.flags).arg(source);
        command.args((source != self.point).then_some(&self.point));
        command
    }

    #[track_caller]
    pub fn mount(&self, source: &Path) -> Mount {
        Mount::start(self.mount_command(source), &self.point)
    }

    #[track_caller]
    pub fn shelf(&self, point: &Path) -> Mount {
        let mut command = self.command("shelf");
        command.arg(point);
        Mount::start(command, point)
    }

    /// A shelf that other users may enter.
    #[track_caller]
    pub fn public_shelf(&self, point: &Path) -> Mount {
        let mut command = self.command("shelf");
        command.args(["-o", "allow_other"]).arg(point);
        Mount::start(command, point)
    }

    /// What `discs --json` lists.
    #[track_caller]
    pub fn discs(&self) -> Vec<Value> {
        serde_json::from_str(&run(self.command("discs").arg("--json"))).unwrap()
    }
}

/// A daemon in the foreground. Dropping it kills that process and detaches its layer.
pub struct Mount {
    pub point: PathBuf,
    daemon: Child,
    log: tempfile::NamedTempFile,
    layers_beneath: usize,
}

impl Mount {
    /// Runs a `mount` or `shelf` command with `--foreground`, and returns once `point` answers.
    #[track_caller]
    pub fn start(mut command: Command, point: &Path) -> Self {
        let log = tempfile::NamedTempFile::with_prefix("opticache-log-").unwrap();
        let layers_beneath = layers(point).len();
        command.arg("--foreground").stdin(Stdio::null()).stdout(Stdio::null());
        command.stderr(File::options().append(true).open(&log).unwrap());
        let daemon = command.spawn().unwrap();
        let mut mount = Self { point: point.into(), daemon, log, layers_beneath };
        wait_closely_until("the mount answers", || {
            let exit = mount.daemon.try_wait().unwrap();
            assert!(exit.is_none(), "{command:?} ended: {exit:?}");
            mount.is_mounted() && fs::metadata(point).is_ok()
        });
        mount
    }

    pub fn join(&self, path: impl AsRef<Path>) -> PathBuf {
        self.point.join(path)
    }

    pub fn pid(&self) -> u32 {
        self.daemon.id()
    }

    /// All that the daemon has printed.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()).into_owned()
    }

    pub fn is_mounted(&self) -> bool {
        layers(&self.point).get(self.layers_beneath).is_some_and(|kind| kind == FILESYSTEM_TYPE)
    }

    /// What `status --json` prints.
    #[track_caller]
    pub fn status(&self) -> Value {
        let mut status = None;
        wait_until("`status` answers", || {
            let output = opticache().args(["status", "--json"]).arg(&self.point).output().unwrap();
            status = serde_json::from_slice(&output.stdout).ok();
            status.is_some()
        });
        status.unwrap()
    }

    /// One number from the status, named like `reads/miss_bytes`.
    #[track_caller]
    pub fn figure(&self, name: &str) -> u64 {
        let status = self.status();
        let figure = status.pointer(&format!("/{name}")).and_then(Value::as_u64);
        figure.unwrap_or_else(|| panic!("no {name} in {status}"))
    }

    /// A line of the daemon's `/proc/PID/status` that is given in kB, such as `VmRSS`.
    pub fn memory_bytes(&self, name: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        let line = status.lines().find(|line| line.starts_with(name)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() * 1024
    }

    /// Waits until the cache's writer has caught up. Reads never wait for it, so without this a
    /// busy machine would drop some of what a test means to have cached.
    pub fn drain(&self) {
        wait_until("the queue is short", || self.figure("cache/queued_bytes") <= MIB);
    }

    /// Runs `warm` on the whole mount; it must succeed.
    #[track_caller]
    pub fn warm(&self) {
        run(opticache().arg("warm").arg(&self.point));
    }

    /// Runs `warm --pin` on a path within the mount; it must succeed.
    #[track_caller]
    pub fn pin(&self, path: impl AsRef<Path>) {
        run(opticache().args(["warm", "--pin"]).arg(self.join(path)));
    }

    #[track_caller]
    pub fn unpin(&self, path: impl AsRef<Path>) {
        run(opticache().arg("unpin").arg(self.join(path)));
    }

    /// Unmounts as a user would, and checks that the daemon ends well.
    #[track_caller]
    pub fn unmount(mut self) {
        run(opticache().arg("unmount").arg(&self.point));
        assert!(!self.is_mounted(), "`unmount` left {:?} mounted", self.point);
        wait_until("the daemon ends", || self.daemon.try_wait().unwrap().is_some());
        let exit = self.daemon.wait().unwrap();
        assert!(exit.success(), "the daemon ended with {exit}");
        assert!(!self.log().contains("panicked"), "the daemon panicked");
    }

    /// `kill -9`. The dead mount stays until the guard is dropped.
    pub fn kill(&mut self) {
        self.daemon.kill().unwrap();
        // A thread that waits for a stalled simulated medium keeps the process from ending.
        let limit = if std::thread::panicking() { Duration::from_secs(2) } else { PATIENCE };
        holds_within(limit, || self.daemon.try_wait().unwrap().is_some());
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        self.kill();
        if self.is_mounted() {
            detach(&self.point);
        }
        if std::thread::panicking() {
            eprintln!("the daemon for {:?} printed:\n{}", self.point, self.log());
        }
    }
}
