//! Going into the background, while the parent stays to report how the start went.

use std::fs::File;
use std::io::{self, BufRead, BufReader, PipeReader, PipeWriter, Write};

use nix::unistd::{ForkResult, dup2_stderr, dup2_stdin, dup2_stdout, setsid};
use serde::{Deserialize, Serialize};

use super::{Error, Tell};
use crate::sys;

#[derive(Serialize, Deserialize)]
enum StartReport {
    Notice(String),
    Ready,
    Failed(String),
}

pub enum Side {
    Parent(Parent),
    Child(Child),
}

pub struct Parent(PipeReader);

pub struct Child(PipeWriter);

pub fn fork() -> io::Result<Side> {
    let (reader, writer) = io::pipe()?;
    let null = File::options().read(true).write(true).open("/dev/null")?;
    if let ForkResult::Parent { .. } = sys::daemon::fork()? {
        return Ok(Side::Parent(Parent(reader)));
    }
    // Whoever collects the command's output waits until every copy of these is closed.
    dup2_stdin(&null).and(dup2_stdout(&null)).and(dup2_stderr(&null))?;
    Ok(Side::Child(Child(writer)))
}

impl Parent {
    /// Passes on the child's notices until its mount is up or has failed.
    pub fn wait(self, tell: Tell) -> Result<(), Error> {
        for line in BufReader::new(self.0).lines().map_while(Result::ok) {
            match serde_json::from_str(&line) {
                Ok(StartReport::Notice(notice)) => tell(&notice),
                Ok(StartReport::Ready) => return Ok(()),
                Ok(StartReport::Failed(message)) => return Err(Error::Relayed(message)),
                Err(_) => break,
            }
        }
        Err(Error::DiedStarting)
    }
}

impl Child {
    pub fn tell(&mut self, notice: &str) {
        self.send(&StartReport::Notice(notice.to_owned()));
    }

    pub fn finish<T>(mut self, started: &Result<T, Error>) {
        // Only now, so that Ctrl-C during the start reaches both processes.
        let _ = setsid();
        self.send(&match started {
            Ok(_) => StartReport::Ready,
            Err(error) => StartReport::Failed(error.to_string()),
        });
    }

    /// A parent that has gone is no reason to stop.
    fn send(&mut self, report: &StartReport) {
        if let Ok(line) = serde_json::to_string(report) {
            let _ = writeln!(self.0, "{line}");
        }
    }
}
