//! What a player waits on two evenings, as an SVG bar chart for the README.

use std::time::Duration;

const WIDTH: usize = 760;
const MARGIN: usize = 20;
/// Where the bars of the first and of the second evening start.
const COLUMNS: [(usize, &str); 2] = [(140, "First evening"), (450, "Second evening, other levels")];
const LONGEST_BAR: f64 = 240.0;
const BAR_HEIGHT: usize = 20;
const ROWS_TOP: usize = 130;
const ROW_HEIGHT: usize = 62;
const BARE_COLOUR: &str = "#9aa4af";
const OPTICACHE_COLOUR: &str = "#0969da";
const FAINT_TEXT: &str = r##"font-size="13" fill="#59636e""##;
const BOLD_TEXT: &str = r#"font-weight="bold""#;

pub struct Row {
    pub drive: &'static str,
    pub game_mb: u64,
    pub evenings: [Bars; 2],
}

pub struct Bars {
    pub bare: Duration,
    pub opticache: Duration,
}

/// All bars share one linear scale. The chart brings its own background, for dark pages.
pub fn draw(rows: &[Row]) -> String {
    let all_bars = rows.iter().flat_map(|row| &row.evenings);
    let longest = all_bars.map(|bars| bars.bare.max(bars.opticache)).max().unwrap_or_default();
    let mut shapes = heading();
    for (index, row) in rows.iter().enumerate() {
        let top = ROWS_TOP + index * ROW_HEIGHT;
        shapes.push(text(MARGIN, top + 16, BOLD_TEXT, row.drive));
        let size = format!("{} GB game", row.game_mb as f64 / 1000.0);
        shapes.push(text(MARGIN, top + 36, FAINT_TEXT, &size));
        for ((left, _), bars) in COLUMNS.into_iter().zip(&row.evenings) {
            for (top, wait, colour, style) in [
                (top, bars.bare, BARE_COLOUR, ""),
                (top + BAR_HEIGHT + 3, bars.opticache, OPTICACHE_COLOUR, BOLD_TEXT),
            ] {
                let length = (wait.div_duration_f64(longest) * LONGEST_BAR).ceil() as usize;
                shapes.push(bar(left, top, length, colour));
                let value = format!("{:.1} s", wait.as_secs_f64());
                shapes.push(text(left + length + 7, top + 15, style, &value));
            }
        }
    }
    let height = ROWS_TOP + rows.len() * ROW_HEIGHT;
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="15" fill="#1f2328">
<rect width="{WIDTH}" height="{height}" rx="8" fill="#f6f8fa"/>
{}
</svg>
"##,
        shapes.join("\n")
    )
}

fn heading() -> Vec<String> {
    let title = "Seconds spent waiting in an evening with a game";
    let method =
        "Simulated drives. Mounting is counted. The first evening starts with an empty cache.";
    let mut shapes = vec![
        text(MARGIN, 34, r#"font-size="18" font-weight="bold""#, title),
        text(MARGIN, 56, FAINT_TEXT, method),
    ];
    for (left, colour, name) in
        [(MARGIN, BARE_COLOUR, "bare drive"), (COLUMNS[0].0, OPTICACHE_COLOUR, "opticache")]
    {
        shapes.extend([bar(left, 69, BAR_HEIGHT, colour), text(left + 27, 84, "", name)]);
    }
    shapes.extend(COLUMNS.map(|(left, title)| text(left, ROWS_TOP - 11, BOLD_TEXT, title)));
    shapes
}

fn bar(left: usize, top: usize, length: usize, colour: &str) -> String {
    format!(
        r#"<rect x="{left}" y="{top}" width="{length}" height="{BAR_HEIGHT}" fill="{colour}"/>"#
    )
}

fn text(left: usize, baseline: usize, style: &str, words: &str) -> String {
    format!(r#"<text x="{left}" y="{baseline}" {style}>{words}</text>"#)
}
