//! A site as a user makes one, and machines on it, each with a cache of its own.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use serde_json::Value;

use super::s3::S3;
use super::{Etcd, Gate, Mount, Mounter, Scratch, opticache, run, wait_until};

static NAMES: AtomicU32 = AtomicU32::new(0);

fn fresh_name(kind: &str) -> String {
    format!("{kind}-{}", NAMES.fetch_add(1, Ordering::Relaxed))
}

fn add_tokens(command: &mut Command, etcd: &Etcd) {
    command.envs(etcd.environment()).args(["--tokens", &etcd.urls().join(",")]);
}

pub struct Site<'a> {
    pub ticket: PathBuf,
    /// A directory, or a bucket's URL.
    pub store: PathBuf,
    scratch: &'a Scratch,
}

impl<'a> Site<'a> {
    pub fn in_directory(scratch: &'a Scratch, size: &str) -> Self {
        Self::create(scratch, scratch.path(&fresh_name("store")), size, |_| {})
    }

    pub fn on_s3(scratch: &'a Scratch, size: &str) -> Self {
        Self::by_way_of(scratch, (S3::shared(), S3::shared().endpoint()), size)
    }

    /// On `server`, which its machines reach at `endpoint`.
    pub fn by_way_of(scratch: &'a Scratch, (server, endpoint): (&S3, &str), size: &str) -> Self {
        Self::create(scratch, server.new_store().into(), size, |command| {
            command.envs(server.environment()).args(["--endpoint", endpoint]);
        })
    }

    /// In a directory.
    pub fn with_tokens(scratch: &'a Scratch, etcd: &Etcd, size: &str) -> Self {
        Self::create(scratch, scratch.path(&fresh_name("store")), size, |it| add_tokens(it, etcd))
    }

    pub fn on_s3_with_tokens(scratch: &'a Scratch, etcd: &Etcd, size: &str) -> Self {
        Self::create(scratch, S3::shared().new_store().into(), size, |command| {
            add_tokens(command.envs(S3::shared().environment()), etcd);
        })
    }

    pub fn create(
        scratch: &'a Scratch,
        store: PathBuf,
        size: &str,
        amend: impl FnOnce(&mut Command),
    ) -> Self {
        let (ticket, mut command) = (scratch.path(&fresh_name("ticket")), opticache());
        command.args(["site", "create", "--size", size]).arg(&ticket).arg("--store").arg(&store);
        amend(&mut command);
        run(&mut command);
        Self { ticket, store, scratch }
    }

    /// One that exists already.
    pub fn of(scratch: &'a Scratch, ticket: &Path, store: &Path) -> Self {
        Self { ticket: ticket.into(), store: store.into(), scratch }
    }

    /// The same site through a narrower ticket.
    pub fn narrowed(&self, flags: &[&str]) -> Self {
        let ticket = self.scratch.path(&fresh_name("ticket"));
        run(opticache().args(["site", "ticket"]).arg(&self.ticket).arg(&ticket).args(flags));
        Self { ticket, store: self.store.clone(), scratch: self.scratch }
    }

    /// The same site through a ticket that reaches the token servers by way of `gate`.
    pub fn through(&self, gate: &Gate) -> Self {
        let ticket = self.scratch.path(&fresh_name("ticket"));
        let mut fields: Value = serde_json::from_slice(&fs::read(&self.ticket).unwrap()).unwrap();
        fields["tokens"]["servers"]["urls"] = gate.urls().into();
        // A copy is as private as its original.
        fs::copy(&self.ticket, &ticket)
            .and_then(|_| fs::write(&ticket, fields.to_string()))
            .unwrap();
        Self { ticket, store: self.store.clone(), scratch: self.scratch }
    }

    /// A machine that has never seen anything, and does not use the site.
    pub fn outsider(&self) -> Mounter {
        let name = fresh_name("machine");
        let cache = self.scratch.path(&format!("{name}.cache"));
        Mounter::new(self.scratch).at(&self.scratch.directory(&name)).with_caches(&[&cache])
    }

    pub fn join(&self, machine: &Mounter) -> Mounter {
        machine.flags(&["--site".as_ref(), self.ticket.as_os_str()])
    }

    /// A new machine that reads only what it is asked for.
    pub fn machine(&self) -> Mounter {
        self.join(&self.outsider()).flags(&["--no-warm"])
    }

    /// The site's shelf on `machine`.
    #[track_caller]
    pub fn shelf_on(&self, machine: &Mounter) -> Mount {
        let mut command = machine.command("shelf");
        command.args(machine.size_option()).arg("--site").arg(&self.ticket).arg(&machine.point);
        Mount::start(command, &machine.point)
    }

    /// The same on a new machine.
    #[track_caller]
    pub fn shelf(&self) -> Mount {
        self.shelf_on(&self.outsider())
    }

    /// `opticache NAME --site TICKET`.
    pub fn command(&self, name: &str) -> Command {
        let mut command = opticache();
        command.args([name, "--site"]).arg(&self.ticket);
        command
    }

    /// What `discs --json` lists.
    #[track_caller]
    pub fn discs(&self) -> Vec<Value> {
        serde_json::from_str(&run(self.command("discs").arg("--json"))).unwrap()
    }

    /// In order.
    #[track_caller]
    pub fn labels(&self) -> Vec<String> {
        let mut labels =
            Vec::from_iter(self.discs().iter().map(|it| it["label"].as_str().unwrap().to_owned()));
        labels.sort();
        labels
    }

    /// The files of a store that is a directory, in order.
    pub fn objects(&self) -> Vec<PathBuf> {
        let (mut folders, mut files) = (vec![self.store.clone()], Vec::new());
        while let Some(folder) = folders.pop() {
            for path in fs::read_dir(folder).into_iter().flatten().map(|it| it.unwrap().path()) {
                if path.is_dir() { folders.push(path) } else { files.push(path) }
            }
        }
        files.sort();
        files
    }

    /// Those of them that are fragments.
    pub fn fragments(&self) -> Vec<PathBuf> {
        let is_fragment = |path: &PathBuf| {
            path.starts_with(self.store.join("data"))
                && path.extension().is_some_and(|it| it != "note")
        };
        self.objects().into_iter().filter(is_fragment).collect()
    }
}

impl Mount {
    /// Runs `warm --publish` on a path within the mount; it must succeed.
    #[track_caller]
    pub fn publish(&self, path: impl AsRef<Path>) -> String {
        run(opticache().args(["warm", "--publish"]).arg(self.join(path)))
    }

    /// Waits until the background work has nothing left to publish.
    #[track_caller]
    pub fn finish_publishing(&self) {
        wait_until("all is published", || self.status()["site"]["is_publishing"] == false);
    }

    /// Empty if the site is used in full.
    pub fn site_problem(&self) -> String {
        self.status()["site"]["problem"].as_str().unwrap_or_default().to_owned()
    }
}
