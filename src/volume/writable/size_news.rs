//! Telling the kernel that somebody else has changed a file's size.
//!
//! All that we can do is void its attributes, and that also voids the answers that are on their way
//! to it. A reader whose answer is voided goes on with the old size. So the kernel is told once for
//! each change, and not again before a reader has shown that it got the last news.

use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

/// Whoever opened the file may never read it.
const PATIENCE: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct SizeNews {
    state: Mutex<State>,
    received: Condvar,
}

#[derive(Default)]
struct State {
    is_due: bool,
    times_told: u64,
    /// Until when the last news is waited for.
    on_its_way: Option<Instant>,
}

impl SizeNews {
    pub fn note_change(&self) {
        self.state.lock().is_due = true;
    }

    pub fn is_due(&self) -> bool {
        self.state.lock().is_due
    }

    /// Calls `tell` if there is news, and returns the number of the latest.
    pub fn deliver(&self, tell: impl FnOnce()) -> u64 {
        let mut state = self.state.lock();
        while let Some(until) =
            state.on_its_way.filter(|until| state.is_due && *until > Instant::now())
        {
            self.received.wait_until(&mut state, until);
        }
        if std::mem::take(&mut state.is_due) {
            tell();
            state.times_told += 1;
            state.on_its_way = Some(Instant::now() + PATIENCE);
            self.received.notify_all();
        }
        state.times_told
    }

    /// A file that was opened after news `number` has been read or closed.
    pub fn confirm(&self, number: u64) {
        let mut state = self.state.lock();
        if state.times_told == number && state.on_its_way.take().is_some() {
            self.received.notify_all();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn kernel_is_told_once_for_each_change_and_not_while_the_last_news_is_on_its_way() {
        let news = SizeNews::default();
        news.note_change();
        assert_eq!(news.deliver(|| {}), 1);
        assert_eq!(news.deliver(|| unreachable!("there is no news")), 1);

        news.state.lock().on_its_way = Some(Instant::now() + Duration::from_secs(600));
        news.note_change();
        std::thread::scope(|scope| {
            let opening = scope.spawn(|| news.deliver(|| {}));
            // It wakes only a thread that waits, and that one waits on.
            while !news.received.notify_one() && !opening.is_finished() {
                std::thread::yield_now();
            }
            let times_told = news.state.lock().times_told;
            news.confirm(1);
            assert_eq!((times_told, opening.join().unwrap()), (1, 2));
        });
    }
}
