//! What a user can set about how a source is shown.

use std::sync::Arc;
use std::time::Duration;

use crate::formats;
use crate::library::Membership;

/// Whether a medium's files are read while it is idle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Warm {
    /// Into spare room, if the medium is local and slow and cannot change.
    IfSlow,
    /// All of them, as `opticache warm` would.
    Always,
    Never,
}

#[derive(Clone)]
pub struct VolumeOptions {
    pub format: formats::Options,
    /// Show a disc as one file.
    pub raw: bool,
    /// Serve an image's raw sectors whatever their error-detection codes say.
    pub ignore_codes: bool,
    pub speed: Option<u32>,
    /// In samples, if the user has said how far the drive's audio is off.
    pub read_offset: Option<i32>,
    pub read_only: bool,
    /// The user promises that a directory does not change.
    pub immutable: bool,
    /// How long the kernel may trust the names and attributes of a directory that can change.
    pub revalidate: Duration,
    /// For how long a cached file of such a directory is opened without asking the source.
    pub trust: Duration,
    pub warm: Warm,
    /// The longest wait for the source.
    pub timeout: Duration,
    pub site: Option<Arc<dyn Membership>>,
}

impl VolumeOptions {
    /// Whether a directory that can change is kept coherent with other machines' mounts of it.
    pub fn has_tokens(&self) -> bool {
        self.site.as_ref().is_some_and(|site| site.has_tokens())
    }
}

impl Default for VolumeOptions {
    fn default() -> Self {
        Self {
            format: formats::Options::default(),
            raw: false,
            ignore_codes: false,
            speed: None,
            read_offset: None,
            read_only: false,
            immutable: false,
            revalidate: Duration::from_secs(1),
            trust: Duration::ZERO,
            warm: Warm::IfSlow,
            timeout: Duration::from_secs(60),
            site: None,
        }
    }
}
