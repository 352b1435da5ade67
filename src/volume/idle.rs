//! The thread that works for a mount's medium while nobody else needs it.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::Warm;
use crate::library::{IdleState, Medium};
use crate::medium::is_on_local_device;
use crate::sys::wakeup::Wakeup;
use crate::sys::workers::spawn;

/// Whoever has just mounted a medium probably wants the drive first.
const DELAY: Duration = Duration::from_secs(1);
/// A cache that keeps losing what it is given is not given the same again and again.
const LONGEST_DELAY: Duration = Duration::from_secs(3600);

/// Why the files of a source are never read in idle time, if that is so.
pub(super) fn exemption(
    warm: Warm,
    (source, can_change): (&Path, bool),
    cache_files: &[PathBuf],
) -> Option<IdleState> {
    // Device nodes all lie on one filesystem, which says nothing of their speed.
    let filesystem = |path: &Path| {
        let found = fs::metadata(path).ok().filter(|found| found.is_file() || found.is_dir());
        found.map(|found| found.dev())
    };
    match warm {
        Warm::Always => None,
        Warm::Never => Some(IdleState::Off),
        Warm::IfSlow if can_change => Some(IdleState::Changeable),
        Warm::IfSlow if !is_on_local_device(source) => Some(IdleState::Remote),
        Warm::IfSlow => filesystem(source)
            .filter(|own| cache_files.iter().all(|file| filesystem(file) == Some(*own)))
            .map(|_| IdleState::Fast),
    }
}

/// Each time that `wakeup` is woken, it fetches what is missing of the pins of the medium on show, and
/// crawls it if it is new. Then it reads the files, as far as it is given with a `Warm` that asks for that.
pub(super) fn start(
    wakeup: Arc<Wakeup>,
    medium: impl Fn() -> Option<(Arc<Medium>, Warm)> + Send + 'static,
    on_crawled: impl Fn() + Send + 'static,
) {
    wakeup.wake();
    spawn("idle", move || {
        let (mut delay, mut is_warming_due) = (DELAY, false);
        while wakeup.wait(delay) {
            let Some((medium, warm)) = medium() else { continue };
            let mut restored = medium.restore_pins(&|| true);
            if medium.crawl() {
                on_crawled();
                medium.verify_pins();
                restored = restored.and_then(|()| medium.restore_pins(&|| true));
                is_warming_due = warm == Warm::Always;
            }
            if is_warming_due {
                // What CSS has withheld is fetched once the drive is unlocked.
                is_warming_due = medium.warm_all();
            }
            // It also gets what it can of a disc that is too large to be warmed whole.
            let is_unfinished =
                matches!(medium.idle.report().state, IdleState::Full | IdleState::Waiting);
            if !medium.tree.can_change()
                && (warm == Warm::IfSlow || warm == Warm::Always && is_unfinished)
            {
                medium.read_idly(warm == Warm::IfSlow, &|| !wakeup.is_due());
            }
            delay = restored.map_or_else(
                |error| {
                    log::warn!("cannot fetch what is missing of the pins: {error}");
                    (delay * 4).min(LONGEST_DELAY)
                },
                |()| DELAY,
            );
        }
    });
}
