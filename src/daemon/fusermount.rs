//! Mounting and unmounting as an ordinary user, through the setuid program `fusermount3`.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use super::Error;
use super::mount_table::SUBTYPE;
use crate::sys::daemon::receive_descriptor;

/// Searched after `PATH`, of which a mount helper has none.
const PROGRAM_DIRECTORIES: [&str; 4] = ["/usr/bin", "/bin", "/usr/local/bin", "/run/wrappers/bin"];

pub fn find_program(name: &str) -> Option<PathBuf> {
    env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .filter(|directory| directory.is_absolute())
        .chain(PROGRAM_DIRECTORIES.map(PathBuf::from))
        .map(|directory| directory.join(name))
        .find(|program| program.is_file())
}

pub fn program() -> Result<PathBuf, Error> {
    find_program("fusermount3").ok_or(Error::NoFusermount)
}

/// Mounts, and returns the connection to the kernel.
pub fn mount(source_name: &OsStr, path: &Path, options: &[&str]) -> Result<OwnedFd, Error> {
    let (ours, theirs) = UnixStream::pair().map_err(Error::io("mount on", path))?;
    // The socket goes in as standard input, the one descriptor that is simple to pass on.
    let output = run(Command::new(program()?)
        .env("_FUSE_COMMFD", "0")
        .stdin(OwnedFd::from(theirs))
        .arg("-o")
        .arg(option_list(source_name, options))
        .arg("--")
        .arg(path))?;
    match receive_descriptor(&ours).map_err(Error::io("mount on", path))? {
        Some(device) => Ok(device),
        None if complaint(&output).contains("user_allow_other") => Err(Error::AllowOtherDenied),
        None => Err(Error::Relayed(format!(
            "{}; use sudo, or a mount point in your home directory",
            complaint(&output)
        ))),
    }
}

/// Runs a program that speaks English, so that its complaints can be told apart.
pub fn run(command: &mut Command) -> Result<Output, Error> {
    let program = PathBuf::from(command.get_program());
    command.env("LC_ALL", "C").stdout(Stdio::null()).output().map_err(Error::io("run", &program))
}

/// The first line of what a program wrote to standard error.
pub fn complaint(output: &Output) -> String {
    let text = String::from_utf8_lossy(&output.stderr);
    text.lines().next().map_or_else(|| format!("a helper failed ({})", output.status), Into::into)
}

fn option_list(source_name: &OsStr, options: &[&str]) -> OsString {
    let mut list = format!("{},subtype={SUBTYPE},fsname=", options.join(",")).into_bytes();
    for &byte in source_name.as_bytes() {
        if matches!(byte, b',' | b'\\') {
            list.push(b'\\');
        }
        list.push(byte);
    }
    OsString::from_vec(list)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn source_name_cannot_add_options() {
        let list = option_list(OsStr::new(r"a,allow_other\"), &["ro", "nosuid"]);
        assert_eq!(list, r"ro,nosuid,subtype=opticache,fsname=a\,allow_other\\");
    }
}
