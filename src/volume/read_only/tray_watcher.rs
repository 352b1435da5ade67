//! The thread that polls a tray, and tells the changer what has come and gone.

use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::changer::{COMPARING, Changer};
use super::presence::Occupant;
use crate::cache::Cache;
use crate::formats;
use crate::library::disc::rewriting;
use crate::library::identity::Identity;
use crate::medium::{Absence, Disc, Drive, Rewritten, Tray};
use crate::sys::wakeup::Wakeup;
use crate::sys::workers::spawn;
use crate::volume::{Error, VolumeOptions};

const POLL_INTERVAL: Duration = Duration::from_millis(400);
/// While the drive gets ready, somebody is probably waiting for it.
const READY_INTERVAL: Duration = Duration::from_millis(50);
const SPIN_UP_LIMIT: Duration = Duration::from_secs(30);
/// A loop device announces a change just before it makes it.
const CHANGE_SETTLES_IN: Duration = Duration::from_millis(100);
/// After this `mount` returns, and whoever uses the mount waits for the disc instead.
const MOUNT_PATIENCE: Duration = Duration::from_secs(10);
/// Enough for a program that only asks the drive something. Nobody waits for a whole burn.
const TAKEN_PATIENCE: Duration = Duration::from_secs(3);
/// An image or a block device may be on a network that comes back. A disc is left alone until it
/// changes.
const RETRY_IMAGE_AFTER: Duration = Duration::from_secs(30);
/// A drive that resets itself over a disc would be made to do so for ever.
const INTERRUPTION_LIMIT: u32 = 5;

const NOT_READY: &str = "the drive is still getting ready; if that lasts, insert the disc again";
const TAKEN: &str = "another program, such as a burner, is using the device; wait until it is done";
const RESETTING: &str =
    "the drive keeps resetting itself over this disc; clean it, or try another drive";
const UNFINISHED: &str =
    "the disc is unfinished or badly written; --raw shows its sectors as they are";
const AUDIO_ADVICE: &str = "; `--raw -o tracks` shows its audio tracks";

struct Watcher {
    changer: Arc<Changer>,
    tray: Arc<dyn Tray>,
    /// What the last look found, whether or not it could be used.
    stay: Option<Arc<dyn Disc>>,
    retry_at: Option<Instant>,
    /// Why no disc could be loaded, and since when.
    absence: Option<(Absence, Instant)>,
    /// How often in a row a change has cut recognition short.
    interruptions: u32,
    /// Of the latest disc.
    is_rewritable: bool,
    is_rewritten: bool,
    /// The discs that were marked as perhaps rewritten when the drive was last taken.
    marked: Vec<Identity>,
}

/// An optical drive mounts whatever it holds; anything else must be usable now.
pub(in crate::volume) fn watch_tray(
    path: &Path,
    (tray, drive): (Arc<dyn Tray>, Option<Arc<Drive>>),
    options: &VolumeOptions,
    cache: Arc<Cache>,
    idle: Arc<Wakeup>,
) -> Result<Arc<Changer>, Error> {
    let is_optical = drive.as_ref().is_some_and(|drive| drive.is_optical());
    let (starting, started) = mpsc::channel();
    let changer = Arc::new(Changer::new((path, drive), options, cache, idle, starting));
    let mut watcher = Watcher {
        changer: Arc::clone(&changer),
        tray,
        stay: None,
        retry_at: None,
        absence: None,
        interruptions: 0,
        is_rewritable: false,
        is_rewritten: false,
        marked: Vec::new(),
    };
    let deadline = Instant::now() + MOUNT_PATIENCE.min(options.timeout / 2);
    let has_started = spawn("tray", move || {
        while !watcher.look(Duration::ZERO) && Instant::now() < deadline {
            sleep(watcher.interval());
        }
        watcher.changer.let_mount_return();
        watcher.run();
    });
    if has_started {
        let _ = started.recv();
    }
    if let Some(problem) = changer.problem().filter(|problem| !is_optical && problem != COMPARING) {
        changer.close();
        return Err(Error::Unusable(format!("{}: {problem}", path.display())));
    }
    Ok(changer)
}

impl Watcher {
    fn run(mut self) {
        let mut visits = 0;
        loop {
            self.tray.rest();
            let is_unidentified = match self.changer.presence.pause(self.interval()) {
                Occupant::Closed => return,
                occupant => matches!(occupant, Occupant::Unidentified),
            };
            let is_due = self.retry_at.is_some_and(|time| time <= Instant::now());
            let is_unchanged = || self.stay.as_ref().is_some_and(|disc| disc.is_present());
            if is_unidentified || is_due || !is_unchanged() {
                self.look(CHANGE_SETTLES_IN);
            } else if let Some(now) = self.changer.drive.as_ref().and_then(|drive| drive.visits())
                && std::mem::replace(&mut visits, now) != now
            {
                // It may have been a player, which has unlocked the drive for a CSS disc.
                self.changer.cache.forget_scrambled();
            }
        }
    }

    fn interval(&self) -> Duration {
        match self.absence {
            Some((Absence::NotReady, since)) if since.elapsed() < SPIN_UP_LIMIT => READY_INTERVAL,
            _ => POLL_INTERVAL,
        }
    }

    /// Shows what is in the tray now. False if that is still open.
    fn look(&mut self, settling_time: Duration) -> bool {
        (self.stay, self.retry_at) = (None, None);
        let disc = match Arc::clone(&self.tray).load() {
            Ok(disc) => disc,
            Err(absence) => return self.note_absence(absence),
        };
        (self.absence, self.is_rewritable) = (None, disc.is_rewritable());
        self.marked.clear();
        self.is_rewritten |= disc.rewritten() != Rewritten::No;
        if self.interruptions >= INTERRUPTION_LIMIT && disc.is_optical() {
            self.changer.show_nothing(Some(RESETTING.to_owned()));
        } else if !self.identify(&disc, settling_time) {
            self.interruptions += 1;
            return false;
        }
        (self.stay, self.interruptions) = (Some(disc), 0);
        true
    }

    /// False if the disc changed meanwhile.
    fn identify(&mut self, disc: &Arc<dyn Disc>, settling_time: Duration) -> bool {
        self.changer.presence.set(Occupant::Unidentified);
        if !disc.is_optical() {
            sleep(settling_time);
        }
        let problem = match self.changer.take_in(disc, self.is_rewritten) {
            Ok(()) => {
                self.is_rewritten = false;
                return true;
            }
            Err(_) if !disc.is_present() => {
                match disc.is_optical() {
                    true => self.changer.make_callers_wait(NOT_READY),
                    false => self.changer.show_nothing(None),
                }
                return false;
            }
            Err(formats::Error::CutOff { .. }) if disc.is_optical() => UNFINISHED.to_owned(),
            Err(error) => {
                let may_pass = matches!(error, formats::Error::Io(_)) && !disc.is_optical();
                self.retry_at = may_pass.then(|| Instant::now() + RETRY_IMAGE_AFTER);
                let has_audio = disc.toc().is_some_and(|toc| toc.has_audio());
                format!("{error}{}", if has_audio { AUDIO_ADVICE } else { "" })
            }
        };
        self.changer.show_nothing(Some(disc.defect().map_or(problem, str::to_owned)));
        true
    }

    /// False while it is worth waiting for a disc.
    fn note_absence(&mut self, absence: Absence) -> bool {
        self.track_burn(&absence);
        let earlier = self.absence.take().filter(|(earlier, _)| *earlier == absence);
        let since = earlier.map_or_else(Instant::now, |(_, since)| since);
        self.absence = Some((absence.clone(), since));
        let (problem, patience) = match absence {
            Absence::NotReady => (Some(NOT_READY.to_owned()), self.changer.options.timeout),
            Absence::Taken => (Some(TAKEN.to_owned()), TAKEN_PATIENCE),
            Absence::Unusable(problem) => (Some(problem), Duration::ZERO),
            Absence::Empty => {
                (self.is_rewritten, self.interruptions) = (false, 0);
                (None, Duration::ZERO)
            }
        };
        let is_final = since.elapsed() >= patience;
        match problem {
            Some(reason) if !is_final => self.changer.make_callers_wait(&reason),
            problem => self.changer.show_nothing(problem),
        }
        is_final
    }

    /// The burner may eject the disc, and the mount may end, before the disc can be looked at again.
    fn track_burn(&mut self, now: &Absence) {
        match (now, &self.absence) {
            (Absence::Taken, None) if self.is_rewritable => {
                self.marked = self.changer.mark_as_rewritten()
            }
            // `eject` takes the drive too, but not for long.
            (Absence::Empty, Some((Absence::Taken, since))) if since.elapsed() < TAKEN_PATIENCE => {
                self.marked.drain(..).for_each(|it| rewriting::unmark(&self.changer.cache, &it));
            }
            (Absence::Taken, _) => {}
            _ => self.marked.clear(),
        }
    }
}
