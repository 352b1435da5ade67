//! The manual: the README's commands, run as they are written, and the links between the pages.

use std::fs;
use std::path::Path;

use crate::outcome::assert_holds;
use crate::sandbox::{PROJECT, Sandbox};

/// Every line of the `sh` blocks, but for those that build: the sandbox has opticache installed.
fn commands(markdown: &str) -> String {
    let blocks = markdown.split("```sh\n").skip(1).filter_map(|rest| rest.split("```").next());
    let builds = |line: &str| {
        matches!(line.trim_start_matches("sudo ").split(' ').next(), Some("make" | "cargo"))
    };
    blocks.flat_map(str::lines).filter(|line| !builds(line)).collect::<Vec<_>>().join("\n")
}

#[test]
fn readme_gets_a_newcomer_to_a_cached_disc() {
    let readme = fs::read_to_string(format!("{PROJECT}/README.md")).unwrap();
    let outcome = Sandbox::new().run(&format!(
        "cp disc.iso game.iso
         {}
         opticache discs",
        commands(&readme)
    ));
    assert_holds(&outcome.stdout, &["/media/cdrom from /dev/sr0", "cached 43 files", "  SAMPLE\n"]);
}

/// The names by which a link can lead to the page's headings.
fn anchors(page: &str) -> Vec<String> {
    let headings = page.lines().filter_map(|line| line.strip_prefix('#'));
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
        words.replace(|letter: char| !letter.is_alphanumeric() && letter != '-', "")
    };
    headings.map(anchor).collect()
}

#[test]
fn every_link_between_the_pages_leads_somewhere() {
    let pages = fs::read_dir(format!("{PROJECT}/docs")).unwrap().map(|it| it.unwrap().path());
    let pages = pages.filter(|path| path.extension().is_some_and(|it| it == "md"));
    let mut links = 0;
    for page in pages.chain([Path::new(PROJECT).join("README.md")]) {
        let text = fs::read_to_string(&page).unwrap();
        let targets = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for target in targets.filter(|it| !it.contains([':', '`'])) {
            let (name, anchor) = target.split_once('#').unwrap_or((target, ""));
            let path = if name.is_empty() { page.clone() } else { page.with_file_name(name) };
            let found = fs::read_to_string(path).map(|text| anchors(&text));
            let leads =
                found.is_ok_and(|all| anchor.is_empty() || all.iter().any(|it| it == anchor));
            assert!(leads, "{page:?} has a link to {target}");
            links += 1;
        }
    }
    assert!(links > 50);
}
