//! Writing for people and for programs. Labels, names and other daemons' words are untrusted, so
//! no character that could steer a terminal gets past here.

use std::fmt::Write as _;
use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use bytesize::ByteSize;
use serde::Serialize;

use super::Failure;
use crate::units::can_disturb_terminal;

/// Enough to tell thousands of discs apart.
const SHORT_ID_DIGITS: usize = 8;

pub fn printable(text: &str) -> String {
    text.replace(can_disturb_terminal, "?")
}

/// One line on standard error. There is nowhere to report that this failed.
pub fn say(message: &str) {
    let _ = io::stderr().write_all(format!("opticache: {}\n", printable(message)).as_bytes());
}

/// Reports a failure, and picks the exit status.
pub fn conclude(outcome: Result<(), Failure>, usage_status: u8, failed_status: u8) -> ExitCode {
    match outcome {
        Ok(()) | Err(Failure::OutputClosed) => ExitCode::SUCCESS,
        Err(failure) => {
            say(&failure.to_string());
            let is_usage = matches!(failure, Failure::Usage(_));
            ExitCode::from(if is_usage { usage_status } else { failed_status })
        }
    }
}

/// Results, on standard output.
pub fn print(lines: &[String]) -> Result<(), Failure> {
    write(&lines.iter().map(|line| printable(line) + "\n").collect::<String>())
}

pub fn print_json(value: &impl Serialize) -> Result<(), Failure> {
    write(&(json(value).map_err(|error| Failure::Failed(error.to_string()))? + "\n"))
}

pub fn clear_screen() -> Result<(), Failure> {
    write("\x1b[H\x1b[J")
}

fn write(text: &str) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()).map_err(|error| {
        match error.kind() {
            ErrorKind::BrokenPipe => Failure::OutputClosed,
            _ => Failure::Failed(format!("cannot write the output: {error}")),
        }
    })
}

/// On one line. JSON itself escapes only the first 32 control characters.
fn json(value: &impl Serialize) -> serde_json::Result<String> {
    let mut text = String::new();
    for character in serde_json::to_string(value)?.chars() {
        if can_disturb_terminal(character) {
            let _ = write!(text, "\\u{:04x}", u32::from(character));
        } else {
            text.push(character);
        }
    }
    Ok(text)
}

pub fn size(bytes: u64) -> String {
    ByteSize(bytes).to_string()
}

/// Rounded down, so that 100% means all of it.
pub fn percent(part: u64, whole: u64) -> String {
    match (u128::from(part) * 100).checked_div(whole.into()) {
        Some(percent) => format!("{}%", percent.min(100)),
        None => "-".into(),
    }
}

/// `1 file`, `2 files`.
pub fn count(number: u64, noun: &str) -> String {
    let ending = match number {
        1 => "",
        _ if noun.ends_with('s') => "es",
        _ => "s",
    };
    format!("{number} {noun}{ending}")
}

pub fn short_id(id: &str) -> &str {
    id.get(..SHORT_ID_DIGITS).unwrap_or(id)
}

pub fn label(label: &str) -> &str {
    if label.is_empty() { "(no label)" } else { label }
}

/// `HOLIDAY (1a2b3c4d)`.
pub fn disc_name(own_label: &str, id: &str) -> String {
    format!("{} ({})", label(own_label), short_id(id))
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOSTILE: &str = "é\x1b[2J\n\x7f\u{9b}\u{202e}";

    #[test]
    fn text_loses_what_could_steer_a_terminal() {
        assert_eq!(printable(HOSTILE), "é?[2J????");
    }

    #[test]
    fn json_escapes_it_and_still_means_the_same() {
        let text = json(&HOSTILE).unwrap();
        assert_eq!(text, r#""é\u001b[2J\n\u007f\u009b\u202e""#);
        assert_eq!(serde_json::from_str::<String>(&text).unwrap(), HOSTILE);
    }

    #[test]
    fn nearly_all_is_not_a_hundred_percent() {
        assert_eq!(percent(u64::MAX - 1, u64::MAX), "99%");
        assert_eq!(percent(7, 5), "100%");
        assert_eq!(percent(7, 0), "-");
    }
}
