//! A scratch directory in which command lines are typed as a user would, daemons detaching.

use std::path::PathBuf;
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::outcome::Outcome;
use crate::support::scratch::layers;
use crate::support::{Scratch, Tree, as_nobody, opticache, run, wait_until};

pub const OURS: &str = "fuse.opticache";

/// Holds the sample tree `disc` and the empty directory `mount`.
pub struct Workspace {
    pub disc: Tree,
    pub scratch: Scratch,
}

impl Workspace {
    pub fn new() -> Self {
        let scratch = Scratch::new();
        scratch.directory("mount");
        let disc = Tree::new(&scratch, "disc");
        disc.sample(1);
        Self { disc, scratch }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.scratch.path(name)
    }

    /// `opticache` with these words, in this directory and with no environment.
    pub fn command(&self, words: &str) -> Command {
        self.here(opticache(), words)
    }

    pub fn run(&self, words: &str) -> Outcome {
        Outcome::of(&mut self.command(words))
    }

    /// The same as an ordinary user, who may not be able to reach the build directory.
    pub fn run_as_nobody(&self, words: &str) -> Outcome {
        let copy = self.path("opticache");
        if !copy.exists() {
            run(Command::new("install").arg(opticache().get_program()).arg(&copy));
        }
        Outcome::of(&mut self.here(as_nobody(copy), words))
    }

    /// `mount` with these words, and the 32 MiB file `cache`.
    pub fn try_mount(&self, words: &str) -> Outcome {
        self.run(&format!("mount --cache cache --size 32M {words}"))
    }

    #[track_caller]
    pub fn mount(&self, words: &str) -> Outcome {
        self.try_mount(words).succeeded()
    }

    #[track_caller]
    pub fn json(&self, words: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{words} --json")).succeeded().stdout).unwrap()
    }

    #[track_caller]
    pub fn daemon(&self, mountpoint: &str) -> Daemon {
        let pid = self.json(&format!("status {mountpoint}"))["pid"].as_i64().unwrap();
        Daemon(Pid::from_raw(pid.try_into().unwrap()))
    }

    /// The types of what is mounted at `name`, lowest first.
    pub fn layers(&self, name: &str) -> Vec<String> {
        layers(&self.path(name))
    }

    fn here(&self, mut command: Command, words: &str) -> Command {
        command.args(words.split(' ')).current_dir(self.scratch.root()).env_clear();
        command
    }
}

/// A detached daemon. It ends by itself when the scratch directory's mounts are taken down.
pub struct Daemon(pub Pid);

impl Daemon {
    #[track_caller]
    pub fn stop(&self, signal: Signal) {
        kill(self.0, signal).unwrap();
        self.wait();
    }

    #[track_caller]
    pub fn wait(&self) {
        wait_until("the daemon ends", || self.has_ended());
    }

    /// It is not our child, so it may stay a zombie for a while.
    pub fn has_ended(&self) -> bool {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.0));
        status
            .map_or(true, |status| status.contains("(zombie)") && status.contains("Threads:\t1\n"))
    }
}
