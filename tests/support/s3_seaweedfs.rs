//! A SeaweedFS process that ends with the test's own, however that ends, and leaves no file.

use std::hash::{BuildHasher, RandomState};
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;
use std::{env, fs};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::command::{PATIENCE, holds_within, wait_until};

/// It watches the test's process id. A pipe or a parent-death signal would belong to the thread
/// that happened to start the server. SeaweedFS puts sockets in /tmp whatever it is told.
const SUPERVISOR: &str = r#"
    clean_up() {
        kill -KILL $(jobs -p)
        wait
        for port in $GRPC_PORTS; do rm -f /tmp/seaweedfs-*-grpc-"$port".sock; done
        rm -rf "$HOME"
    }
    trap clean_up EXIT
    setpriv --pdeathsig KILL "$@" >log 2>&1 &
    echo $! >pid
    tail --pid="$OWNER" --sleep-interval=0.2 --follow /dev/null &
    wait $!
"#;
const OPTIONS: [&str; 14] = [
    "-dir=.",
    "-ip=127.0.0.1",
    "-ip.bind=127.0.0.1",
    "-master.telemetry=false",
    // Otherwise it waits a quarter of a minute for other masters.
    "-master.peers=none",
    "-volume.max=16",
    "-volume.minFreeSpace=0",
    "-filer",
    "-filer.localSocket=filer.socket",
    "-s3",
    "-s3.config=identities.json",
    "-s3.localSocket=s3.socket",
    "-s3.iam=false",
    "-s3.port.iceberg=0",
];
const SERVICES: [&str; 4] = ["master", "volume", "filer", "s3"];

pub struct Seaweedfs {
    pub s3_port: u16,
    filer_port: u16,
    folder: PathBuf,
    supervisor: Child,
}

impl Seaweedfs {
    pub fn start(identities: &str, bucket: &str, options: &[String]) -> Self {
        let mut log = String::new();
        // Another process may take a port between our look and the server's start.
        for _ in 0..3 {
            let ports = SERVICES.map(|_| (free_port(), free_port()));
            let server = Self::spawn(identities, ports, options);
            // The first write makes the bucket and a volume, which a test should not wait for.
            let is_ready = || {
                TcpStream::connect((Ipv4Addr::LOCALHOST, server.s3_port)).is_ok()
                    && is_stored(server.filer_port, &format!("/buckets/{bucket}/ready"))
            };
            if holds_within(PATIENCE, || server.has_ended() || is_ready()) && !server.has_ended() {
                return server;
            }
            log = fs::read_to_string(server.folder.join("log")).unwrap_or_default();
        }
        panic!("SeaweedFS does not start:\n{log}");
    }

    fn spawn(identities: &str, ports: [(u16, u16); 4], options: &[String]) -> Self {
        let program = program();
        let help = Command::new(&program).args(["server", "-h"]).output().unwrap_or_else(|error| {
            panic!("cannot start {program:?}: {error}; `tools/need own:seaweedfs` installs it")
        });
        let help = [help.stdout, help.stderr].concat();
        let has_lance = String::from_utf8_lossy(&help).contains("-s3.port.lance");
        let folder = TempDir::with_prefix("opticache-seaweedfs-").unwrap().keep();
        let folder = folder.canonicalize().unwrap();
        fs::write(folder.join("identities.json"), identities).unwrap();
        let mut command = Command::new("bash");
        command.args(["-c", SUPERVISOR, "supervisor"]).arg(program);
        command.args(["-logtostderr", "server"]).args(OPTIONS);
        for (service, (http, grpc)) in SERVICES.iter().zip(ports) {
            command
                .args([format!("-{service}.port={http}"), format!("-{service}.port.grpc={grpc}")]);
        }
        command.args(has_lance.then_some("-s3.port.lance=0")).args(options);
        // It would take the developer's AWS variables for one more identity.
        command.env_clear().env("PATH", env::var_os("PATH").unwrap_or_default());
        command.env("HOME", &folder).env("TMPDIR", &folder).current_dir(&folder);
        command.env("OWNER", std::process::id().to_string());
        command.env("GRPC_PORTS", ports.map(|(_, grpc)| grpc.to_string()).join(" "));
        command.env("WEED_MASTER_VOLUME_GROWTH_COPY_1", "1");
        // In a group of its own, it outlives a signal to the test's for long enough to clean up.
        command.process_group(0).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        Self {
            s3_port: ports[3].0,
            filer_port: ports[2].0,
            folder,
            supervisor: command.spawn().unwrap(),
        }
    }

    /// Once it has a volume, 4.18 holds writes back until it is 15 s old. No option shortens that.
    pub fn wait_until_writable(&self, bucket: &str) {
        let path = format!("/buckets/{bucket}/ready");
        wait_until("SeaweedFS takes writes", || is_stored(self.filer_port, &path));
    }

    pub fn pid(&self) -> u32 {
        self.written_pid().unwrap()
    }

    fn written_pid(&self) -> Option<u32> {
        fs::read_to_string(self.folder.join("pid")).ok()?.trim().parse().ok()
    }

    fn has_ended(&self) -> bool {
        self.written_pid().is_some_and(|pid| !Path::new(&format!("/proc/{pid}")).exists())
    }
}

impl Drop for Seaweedfs {
    fn drop(&mut self) {
        let _ = kill(Pid::from_raw(self.supervisor.id() as i32), Signal::SIGTERM);
        let _ = self.supervisor.wait();
    }
}

fn program() -> PathBuf {
    let installed = || concat!(env!("CARGO_MANIFEST_DIR"), "/.tools/seaweedfs/weed").into();
    let program = PathBuf::from(env::var_os("OPTICACHE_WEED").unwrap_or_else(installed));
    program.canonicalize().unwrap_or(program)
}

/// It lies below the ports that the kernel gives to outgoing connections, and no other caller in
/// this process gets it.
pub fn free_port() -> u16 {
    static NEXT: LazyLock<AtomicU64> =
        LazyLock::new(|| AtomicU64::new(RandomState::new().hash_one(()) >> 1));
    let ports = (0..1000).map(|_| 20_000 + (NEXT.fetch_add(1, Ordering::Relaxed) % 12_000) as u16);
    let is_free = |&port: &u16| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok();
    ports.into_iter().find(is_free).expect("a free port")
}

fn is_stored(filer_port: u16, path: &str) -> bool {
    let put = || {
        let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, filer_port))?;
        stream.set_read_timeout(Some(Duration::from_secs(20)))?;
        write!(stream, "PUT {path} HTTP/1.0\r\nContent-Length: 1\r\n\r\n1")?;
        let mut answer = String::new();
        stream.read_to_string(&mut answer).map(|_| answer)
    };
    put().is_ok_and(|answer| answer.starts_with("HTTP/1.0 201"))
}
