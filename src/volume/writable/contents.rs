//! Under which key a file's data is cached, and how far that key can be trusted.
//!
//! A key that outlasts the mount names one version of the file. It is used only while no change
//! could leave that version as it is. At all other times the data goes by a volatile key, which no
//! crash can bring back.
//!
//! | Trust   | Key      | Ends when                                                        |
//! | ------- | -------- | ---------------------------------------------------------------- |
//! | Settled | lasting  | the version changes, or we are about to change it                |
//! | Recent  | volatile | the source's clock has moved on; each open starts afresh         |
//! | Ours    | volatile | the upkeep has synced the file, and hands the data its new key   |

use std::fs::{File, Metadata};
use std::io;
use std::time::{Instant, SystemTime};

use super::Writable;
use super::node::Node;
use super::watcher::Watch;
use crate::library::directory::Version;
use crate::units::{NameKey, Span};

#[derive(Default)]
pub(super) struct Contents {
    /// `None` until the file is first opened or changed.
    pub cached: Option<Cached>,
    /// Odd during a change of ours. What the source says across one is no news of others' changes.
    pub edges: u64,
    /// Whether the kernel's pages of the file can stay at the next open.
    pub are_pages_good: bool,
}

pub(super) struct Cached {
    pub key: NameKey,
    pub size: u64,
    /// `None` after a write to a remote source, where asking would cost a round trip.
    pub version: Option<Version>,
    pub trust: Trust,
}

pub(super) enum Trust {
    Settled,
    /// Somebody else changed the file within a step of the source's clock.
    Recent {
        first_seen: Instant,
    },
    Ours(Ours),
}

pub(super) struct Ours {
    pub watch: Option<Watch>,
    pub last_change: Instant,
    pub is_written: bool,
    /// From the first sector that we wrote to the last.
    pub written: Span,
    /// Whether a change of ours left a version that a further change could have left too.
    pub was_recent: bool,
    /// A lasting key that the cache file may still hold the old data under.
    pub former_key: Option<NameKey>,
}

impl Contents {
    pub fn is_ours(&self) -> bool {
        matches!(self.cached, Some(Cached { trust: Trust::Ours(_), .. }))
    }
}

impl Cached {
    /// Whether the file is as we last knew it.
    fn matches(&mut self, version: Version) -> bool {
        !self.take_news()
            && version.size == self.size
            && *self.version.get_or_insert(version) == version
    }

    pub fn take_news(&mut self) -> bool {
        match &mut self.trust {
            Trust::Ours(Ours { watch: Some(watch), .. }) => watch.take_news(),
            _ => false,
        }
    }
}

impl Writable {
    /// Asks the source about an open file, and drops its cached data if somebody changed it.
    pub(super) fn observe(
        &self,
        node: &Node,
        file: &File,
        is_opening: bool,
    ) -> io::Result<Metadata> {
        let edges = node.contents.lock().edges;
        let metadata = file.metadata()?;
        let mut contents = node.contents.lock();
        if contents.edges == edges && edges.is_multiple_of(2) {
            node.note(&metadata);
            self.update(node, &mut contents, Version::of(&self.root, &metadata), is_opening);
        }
        Ok(metadata)
    }

    pub(super) fn update(
        &self,
        node: &Node,
        contents: &mut Contents,
        version: Version,
        is_opening: bool,
    ) {
        let mut first_seen = Instant::now();
        let mut is_settled = version.settles_in(SystemTime::now()).is_zero();
        if let Some(cached) = &mut contents.cached {
            match (cached.matches(version), &cached.trust) {
                (true, Trust::Settled | Trust::Ours(_)) => return,
                (true, Trust::Recent { first_seen: earlier }) => {
                    first_seen = *earlier;
                    is_settled |= first_seen.elapsed() >= version.clock_step;
                    if !is_settled && !is_opening {
                        return;
                    }
                }
                (false, _) => self.upkeep.note_change(self.path_of(node)),
            }
        }
        self.discard(contents);
        let lasting_key = self
            .path_of(node)
            .filter(|_| is_settled)
            .map(|path| version.key(self.identity(), &path));
        contents.cached = Some(Cached {
            key: lasting_key.unwrap_or_else(NameKey::volatile),
            size: version.size,
            version: Some(version),
            trust: if is_settled { Trust::Settled } else { Trust::Recent { first_seen } },
        });
    }

    /// Drops all that is cached of a file.
    pub(super) fn discard(&self, contents: &mut Contents) {
        contents.are_pages_good = false;
        if let Some(cached) = contents.cached.take() {
            self.cache.withdraw(cached.key, Span::ALL);
        }
    }
}
