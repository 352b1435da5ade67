//! The cue sheet for one file that holds the frames of all tracks, end to end.

use crate::units::toc::{Text, Toc, Track, TrackKind, sheet_time};
use crate::units::{Sector, Span};

/// What CD-TEXT allows a field, and so what readers of cue sheets have room for.
const TEXT_LIMIT_CHARACTERS: usize = 80;

pub(super) fn cue_sheet(toc: &Toc, file_name: &str) -> String {
    let mut lines = text_lines(&toc.text, "");
    lines.push(format!("FILE \"{file_name}\" BINARY"));
    let has_sessions = toc.tracks.iter().any(|track| track.session > 1);
    let (mut stored_frames, mut before) = (0, None::<&Track>);
    for track in &toc.tracks {
        let starts_session = before.is_none_or(|before| before.session != track.session);
        if has_sessions && starts_session {
            lines.push(format!("  REM SESSION {:02}", track.session));
        }
        // Readers that know sessions put the gap between two of them there by themselves.
        let gap_start = match before {
            Some(_) if starts_session => track.frames.start,
            Some(before) => before.frames.end,
            None => Sector(0),
        };
        lines.extend(track_lines(track, Span::new(gap_start, track.frames.start), stored_frames));
        (stored_frames, before) = (stored_frames + track.frames.sectors(), Some(track));
    }
    lines.join("\r\n") + "\r\n"
}

/// `unstored` lies before the track on the disc, and `position` frames lie before it in the file.
fn track_lines(track: &Track, unstored: Span, position: u64) -> Vec<String> {
    let kind = match track.kind {
        TrackKind::Audio => "AUDIO",
        TrackKind::Mode1 => "MODE1/2352",
        TrackKind::Mode2 => "MODE2/2352",
    };
    let mut lines = vec![format!("  TRACK {:02} {kind}", track.number)];
    lines.extend(text_lines(&track.text, "    "));
    let flags = [
        (track.flags.may_be_copied, " DCP"),
        (track.flags.has_four_channels, " 4CH"),
        (track.flags.has_pre_emphasis, " PRE"),
    ];
    let flags: String = flags.iter().filter(|(is_set, _)| *is_set).map(|(_, it)| *it).collect();
    if !flags.is_empty() {
        lines.push(format!("    FLAGS{flags}"));
    }
    if !unstored.is_empty() {
        lines.push(format!("    PREGAP {}", sheet_time(unstored.sectors())));
    }
    let stored_pregap = Span::new(track.frames.start, track.start).sectors();
    if stored_pregap > 0 {
        lines.push(format!("    INDEX 00 {}", sheet_time(position)));
    }
    lines.push(format!("    INDEX 01 {}", sheet_time(position + stored_pregap)));
    lines
}

fn text_lines(text: &Text, indent: &str) -> Vec<String> {
    let line = |(command, text): (&str, &String)| {
        // A sheet has no way to escape a quotation mark, and some readers take a backslash for one.
        let text = one_line(text).replace('"', "'").replace('\\', "/");
        let text: String = text.chars().take(TEXT_LIMIT_CHARACTERS).collect();
        (!text.is_empty()).then(|| format!("{indent}{command} \"{text}\""))
    };
    [("TITLE", &text.title), ("PERFORMER", &text.performer)].into_iter().filter_map(line).collect()
}

/// Text from a disc, without what could end a line or a string.
pub(super) fn one_line(text: &str) -> String {
    let breaks = |letter: char| letter.is_control() || matches!(letter, '\u{2028}' | '\u{2029}');
    text.replace(breaks, " ").trim().to_owned()
}
