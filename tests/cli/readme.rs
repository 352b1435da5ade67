//! The README's commands, run as they are written.

use std::fs;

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
