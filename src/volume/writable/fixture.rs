//! For tests: a volume with no mount, and a file of it that we have just changed.

use std::fs;
use std::sync::Arc;
use std::time::Duration;

use tempfile::TempDir;

use super::node::Node;
use super::validity::{Answer, Touches};
use super::{Entered, Writable};
use crate::cache::{Cache, CacheOptions, Wait};
use crate::library::directory::{Root, Version};
use crate::store::Store;
use crate::volume::{NodeId, VolumeOptions};

pub struct ChangedFile {
    pub volume: Arc<Writable>,
    /// Its clock does not move on during a test.
    pub version: Version,
    entered: Entered,
    _scratch: TempDir,
}

impl ChangedFile {
    pub fn new() -> Self {
        let scratch = tempfile::tempdir().unwrap();
        let path = scratch.path().join("file");
        fs::write(&path, "text").unwrap();
        let root = Arc::new(Root::open(scratch.path()).unwrap());
        let mut version = Version::of(&root, &path.metadata().unwrap());
        version.clock_step = Duration::from_secs(3600);
        let cache = Cache::new(Store::in_memory(4 << 20), CacheOptions::default());
        let volume =
            Writable::open(root, &VolumeOptions::default(), cache, Arc::default()).unwrap();
        let entered = volume.lookup(NodeId::ROOT, "file".as_ref(), 0, Wait::InBackground).unwrap();
        let mut validity = entered.node.validity.lock();
        let answer = Answer { question: validity.ask(), version, inode: entered.node.inode };
        validity.learn(&volume.cache, answer, true, || None);
        drop(validity);
        let file = Self { volume, version, entered, _scratch: scratch };
        file.change(Touches::Data, Some(version));
        file
    }

    pub fn node(&self) -> &Arc<Node> {
        &self.entered.node
    }

    /// `left` is the version that the source gives afterwards, if it answers.
    pub fn change(&self, touches: Touches, left: Option<Version>) {
        let mut validity = self.node().validity.lock();
        validity.begin_change(&self.volume.cache, touches, None);
        validity.end_change(&self.volume.cache, touches, Some(left));
    }

    /// Whether it still has its data, under a key that no version leads to.
    pub fn has_unsettled_data(&self) -> bool {
        self.node().validity.lock().unsettled().is_some()
    }
}

impl Drop for ChangedFile {
    fn drop(&mut self) {
        self.volume.close();
    }
}
