//! The race as an SVG bar chart, for the README.

use clap::ValueEnum;

use crate::contender::Contender;
use crate::race::{Results, State};
use crate::report::time;
use crate::workload::Workload;

const BARS: [(&str, Contender, State, &str); 5] = [
    ("bare drive", Contender::Bare, State::Cold, "#8c959f"),
    ("opticache, first read", Contender::Image, State::Cold, "#80b9f5"),
    ("rclone, cached", Contender::Rclone, State::Remount, "#d4a72c"),
    ("opticache, cached", Contender::Image, State::Remount, "#0969da"),
    ("local disk", Contender::Local, State::Remount, "#2da44e"),
];
const WIDTH: usize = 760;
const BARS_LEFT: f64 = 330.0;
const LONGEST_BAR: f64 = 350.0;
const ROW_HEIGHT: usize = 16;

pub fn draw(results: &Results, drive_speed: f64) -> String {
    let mut shapes = vec![
        r#"<text x="16" y="26" font-size="15" font-weight="bold">Time to read a disc (shorter is better)</text>"#.into(),
        format!(
            r#"<text x="16" y="44">Simulated 8x DVD drive at {drive_speed} times life speed. "Cached" is after a remount. Each workload has its own scale.</text>"#
        ),
    ];
    let mut top = 62;
    for &workload in Workload::value_variants() {
        let times = BARS.map(|(_, contender, state, _)| results.median(workload, contender, state));
        let longest = times.iter().flatten().max().copied().unwrap_or_default();
        shapes.push(format!(
            r#"<text x="16" y="{}" font-weight="bold">{}</text>"#,
            top + 11,
            workload.title()
        ));
        for ((name, _, _, colour), elapsed) in BARS.into_iter().zip(times) {
            let Some(elapsed) = elapsed else { continue };
            let length = (elapsed.div_duration_f64(longest) * LONGEST_BAR).max(1.0);
            let (baseline, left, right) = (top + 11, BARS_LEFT - 6.0, BARS_LEFT + length + 6.0);
            shapes.extend([
                format!(r#"<text x="{left}" y="{baseline}" text-anchor="end">{name}</text>"#),
                format!(r#"<rect x="{BARS_LEFT}" y="{top}" width="{length:.1}" height="13" fill="{colour}"/>"#),
                format!(r#"<text x="{right:.1}" y="{baseline}">{}</text>"#, time(elapsed)),
            ]);
            top += ROW_HEIGHT;
        }
        top += ROW_HEIGHT;
    }
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{top}" viewBox="0 0 {WIDTH} {top}" font-family="sans-serif" font-size="12" fill="#1f2328">
<rect width="{WIDTH}" height="{top}" rx="6" fill="#fff"/>
{}
</svg>
"##,
        shapes.join("\n")
    )
}
