//! A medium's record on the site, and its account in the site's ledger. Both come before any upload.

use std::time::{Duration, Instant};

use super::link::{Link, Registration};
use super::member::{ANSWER_LIFE, Member};
use crate::library::recipe::{Recipe, View};
use crate::site::{Error, Holding, PATIENCE, Record};

/// Trimming goes by when media were last used, which need be no more exact than this.
const USE_INTERVAL: Duration = Duration::from_secs(600);

impl Member {
    /// Makes room for so many more bytes of the medium. False if the site is not to get them.
    pub fn claim(&self, link: &Link, bytes: u64) -> Result<bool, Error> {
        self.check_withdrawal(link, ANSWER_LIFE, PATIENCE)?;
        let mut registration = link.registration.lock();
        if link.state.lock().withdrawal().is_some() || !self.register(link, &mut registration)? {
            return Ok(false);
        }
        if bytes > 0 {
            registration.is_open = true;
            registration.account.claim(bytes)?;
        }
        Ok(true)
    }

    /// Sees to the medium's record. False if that has been taken away.
    fn register(&self, link: &Link, registration: &mut Registration) -> Result<bool, Error> {
        if link.state.lock().is_removed {
            return Ok(false);
        } else if registration.seen_at.is_some_and(|at| at.elapsed() < ANSWER_LIFE) {
            return Ok(true);
        }
        self.site.header(PATIENCE)?;
        let due = match link.holding.record(PATIENCE) {
            Ok(None) if registration.seen_at.take().is_some() => {
                let mut state = link.state.lock();
                state.is_removed = true;
                state.forget_holdings();
                return Ok(false);
            }
            Ok(Some(stored)) => with_views_of(&stored, &link.record),
            Ok(None) | Err(Error::Damaged) => Some(link.record.clone()),
            Err(error) => return Err(error),
        };
        if let Some(record) = due {
            registration.is_open = true;
            registration.account.claim(Holding::stored_bytes(&record))?;
            link.holding.put_record(&record)?;
            link.state.lock().was_used = true;
        }
        registration.seen_at = Some(Instant::now());
        Ok(true)
    }

    /// Gives back the room that was claimed and not used.
    pub fn close_account(&self, link: &Link) -> Result<(), Error> {
        let mut registration = link.registration.lock();
        if registration.is_open {
            registration.account.close()?;
            registration.is_open = false;
        }
        Ok(())
    }

    /// Tells the site that the medium is in use, if it has been since the last time. `at_once` cuts
    /// the interval short.
    pub fn note_use(&self, link: &Link, at_once: bool) -> Result<(), Error> {
        let state = link.state.lock();
        let is_due = state.was_used
            && (at_once || state.use_noted_at.is_none_or(|at| at.elapsed() >= USE_INTERVAL));
        drop(state);
        if is_due && self.may_publish(link) {
            link.holding.note_use()?;
            let mut state = link.state.lock();
            (state.was_used, state.use_noted_at) = (false, Some(Instant::now()));
        }
        Ok(())
    }

    /// Tells the site that the medium is in use, and if it `is_done` how much room it has taken.
    pub fn update_account(&self, link: &Link, is_done: bool, is_last: bool) {
        if self.publishes && self.reading.is_up() && self.writing.is_up() {
            let close = |()| if is_done { self.close_account(link) } else { Ok(()) };
            let outcome = self.note_use(link, is_last).and_then(close);
            outcome.unwrap_or_else(|error| self.note_write_error(&error));
        }
    }
}

/// A site's shelf shows one view of a disc for each set of options that it was published under.
///
/// The `stored` record with the views of `own` too. `None` if that changes nothing, or has no room.
fn with_views_of(stored: &Record, own: &Record) -> Option<Record> {
    let own_recipe = Recipe::decode(&own.recipe)?;
    let Some(stored_recipe) = Recipe::decode(&stored.recipe) else { return Some(own.clone()) };
    let mut namings = stored_recipe.namings();
    let known_count = namings.len();
    namings.extend(
        own_recipe.namings().into_iter().filter(|it| !stored_recipe.namings().contains(it)),
    );
    let views = [stored_recipe.view, own_recipe.view];
    if namings.len() == known_count
        || views.contains(&View::Directory)
        || !Recipe::has_room_for(&namings)
    {
        return None;
    }
    // A disc's files are better to browse than one image of it, and only they give its label.
    namings.sort_by_key(|naming| naming.raw);
    let (record, mut recipe) = if views == [View::Raw, View::Parsed] {
        (own, own_recipe)
    } else {
        (stored, stored_recipe)
    };
    recipe.set_namings(namings);
    let content_bytes = stored.content_bytes.max(own.content_bytes);
    Some(Record { recipe: recipe.encode(), content_bytes, ..record.clone() })
}
