//! Running other programs, and waiting for things to happen.

use std::ffi::OsStr;
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::time::{Duration, Instant};

use nix::unistd::{Gid, Uid, geteuid, setfsgid, setfsuid};

/// The user and group id of an ordinary user that every system has.
pub const NOBODY: u32 = 65534;

/// Long enough that only a fault, and no busy machine, runs into it.
pub const PATIENCE: Duration = Duration::from_secs(90);
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);

/// The binary under test: the one just built, or the one that `OPTICACHE_BINARY` names.
pub fn opticache() -> Command {
    let built = || env!("CARGO_BIN_EXE_opticache").into();
    Command::new(std::env::var_os("OPTICACHE_BINARY").unwrap_or_else(built))
}

pub fn as_nobody(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("setpriv");
    command.args([format!("--reuid={NOBODY}"), format!("--regid={NOBODY}")]);
    command.arg("--clear-groups").arg(program);
    command
}

/// Runs `action` with the file permissions of [`NOBODY`], on this thread alone. The thread keeps its
/// supplementary groups, so give a file's group the same rights as others.
pub fn acting_as_nobody<T>(action: impl FnOnce() -> T) -> T {
    struct Own(Uid, Gid);
    impl Drop for Own {
        fn drop(&mut self) {
            setfsuid(self.0);
            setfsgid(self.1);
        }
    }
    assert!(geteuid().is_root(), "only root can act as another user");
    let _own = Own(setfsuid(NOBODY.into()), setfsgid(NOBODY.into()));
    action()
}

/// Runs a command that must succeed, and returns its standard output.
#[track_caller]
pub fn run(command: &mut Command) -> String {
    let output = match command.output() {
        Ok(output) => output,
        Err(error) => panic!("cannot start {command:?}: {error}; `make test` installs the tools"),
    };
    let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {}\n{stdout}{stderr}", output.status);
    stdout
}

/// Runs a command that prints little. If it has not ended within `limit`, kills it and gives `None`.
pub fn output_within(limit: Duration, command: &mut Command) -> Option<Output> {
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let has_ended = holds_within(limit, || child.try_wait().unwrap().is_some());
    child.kill().unwrap();
    Some(child.wait_with_output().unwrap()).filter(|_| has_ended)
}

/// Runs a command that must exit with `code` and mention `words`, and gives all that it prints.
#[track_caller]
pub fn says(command: &mut Command, code: i32, words: &str) -> String {
    let output = output_within(PATIENCE, command).expect("it never ends");
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(
        output.status.code() == Some(code) && said.contains(words),
        "{}: {said}",
        output.status
    );
    said
}

/// Runs a script in `directory`; each of its commands must succeed.
#[track_caller]
pub fn shell(directory: &Path, script: &str) -> String {
    run(Command::new("bash").args(["-euo", "pipefail", "-c", script]).current_dir(directory))
}

/// Polls until `condition` holds. `what` completes "gave up waiting until".
#[track_caller]
pub fn wait_until(what: &str, condition: impl FnMut() -> bool) {
    assert!(holds_within(PATIENCE, condition), "gave up waiting until {what}");
}

/// The same for a wait that may be timed: it ends at most a millisecond late.
#[track_caller]
pub fn wait_closely_until(what: &str, condition: impl FnMut() -> bool) {
    assert!(poll(PATIENCE, SHORTEST_PAUSE, condition), "gave up waiting until {what}");
}

pub fn holds_within(limit: Duration, condition: impl FnMut() -> bool) -> bool {
    poll(limit, Duration::from_millis(100), condition)
}

fn poll(limit: Duration, longest_pause: Duration, mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() > limit {
            return false;
        }
        let pause = start.elapsed() / 10;
        std::thread::sleep(pause.clamp(SHORTEST_PAUSE, longest_pause));
    }
    true
}
