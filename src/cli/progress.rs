//! Progress on standard error: a bar on a terminal, otherwise a plain line now and then.

use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressStyle};

use super::output::{percent, say, size};

const BAR_TEMPLATE: &str =
    "[{wide_bar}] {binary_bytes} of {binary_total_bytes}, {binary_bytes_per_sec}, {eta} left";
const LINE_INTERVAL: Duration = Duration::from_secs(5);

/// Shows nothing until there is a total, and clears its bar when dropped.
pub struct Progress {
    bar: ProgressBar,
    activity: &'static str,
    last_line: Option<Instant>,
}

impl Progress {
    pub fn new(activity: &'static str) -> Self {
        let bar = ProgressBar::no_length().with_finish(ProgressFinish::AndClear);
        Self { bar, activity, last_line: None }
    }

    pub fn show(&mut self, done_bytes: u64, total_bytes: u64) {
        if total_bytes == 0 {
            return;
        }
        let is_first = self.bar.length().is_none();
        if is_first
            && let Ok(style) =
                ProgressStyle::with_template(&format!("{} {BAR_TEMPLATE}", self.activity))
        {
            self.bar.set_style(style.progress_chars("#>-"));
        }
        // Publishing goes through the same data in several stages.
        let is_first = is_first || done_bytes < self.bar.position();
        self.bar.update(|state| {
            state.set_len(total_bytes);
            state.set_pos(done_bytes);
        });
        if is_first {
            // What an earlier run did arrives at once, and says nothing about the rate.
            self.bar.reset_eta();
        }
        if self.bar.is_hidden() && self.last_line.is_none_or(|at| at.elapsed() >= LINE_INTERVAL) {
            self.last_line = Some(Instant::now());
            self.print_line(done_bytes, total_bytes, !is_first);
        }
    }

    fn print_line(&self, done_bytes: u64, total_bytes: u64, with_pace: bool) {
        let (done, total) = (size(done_bytes), size(total_bytes));
        let mut line =
            format!("{} {done} of {total} ({})", self.activity, percent(done_bytes, total_bytes));
        let bytes_per_second = self.bar.per_sec() as u64;
        if with_pace && bytes_per_second > 0 {
            let left = HumanDuration(self.bar.eta());
            line += &format!(", {}/s, {left} left", size(bytes_per_second));
        }
        say(&line);
    }
}
