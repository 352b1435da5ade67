//! The check of the dependencies' licences and the notices, on small made-up crates.

use std::fs;
use std::process::Command;

use crate::outcome::{Outcome, assert_holds};
use crate::sandbox::PROJECT;
use crate::support::{Scratch, shell};

/// A crate, in `program`, whose dependencies lie beside it.
struct Project(Scratch);

impl Project {
    /// Each dependency is a name and a licence, and has a licence file.
    fn linking(dependencies: &[(&str, &str)]) -> Self {
        let project = Self(Scratch::new());
        let mut list = "[dependencies]\n".to_owned();
        for (name, licence) in dependencies {
            project.add_crate(name, &format!("license = '{licence}'\nrepository = '{name}'"));
            project.write(&format!("{name}/LICENSE"), &format!("The terms of {name}."));
            list += &format!("{name}.path = '../{name}'\n");
        }
        project.add_crate("program", &list);
        project
    }

    fn add_crate(&self, name: &str, manifest: &str) {
        let head = format!("[package]\nname = '{name}'\nversion = '1.0.0'\nedition = '2024'");
        self.write(&format!("{name}/Cargo.toml"), &format!("{head}\n{manifest}"));
        self.write(&format!("{name}/src/lib.rs"), "");
    }

    fn write(&self, name: &str, text: &str) {
        let path = self.0.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    fn licences(&self, arguments: &[&str]) -> Outcome {
        let program = self.0.path("program");
        shell(&program, "cargo generate-lockfile --offline");
        let mut python = Command::new("python3");
        python.env("PYTHONPATH", format!("{PROJECT}/packaging")).current_dir(program);
        Outcome::of(python.args(["-B", "-m", "licences"]).args(arguments))
    }

    fn notices(&self) -> String {
        self.licences(&["notices", "."]).succeeded();
        fs::read_to_string(self.0.path("program/crate-notices")).unwrap()
    }
}

#[test]
fn check_refuses_exactly_the_licences_that_are_not_allowed() {
    let allowed = [
        ("plain", "MIT"),
        ("choice", "GPL-3.0-only OR MIT"),
        ("slash", "Unlicense/MIT"),
        ("both", "(MPL-2.0 OR MIT) AND Unicode-3.0"),
        ("precedence", "MIT OR ISC AND GPL-2.0-only"),
    ];
    let refused = [
        ("copyleft", "GPL-3.0-only"),
        ("exception", "MIT WITH Other-exception"),
        ("half", "MIT AND LGPL-2.1-only"),
        ("nested", "(MIT OR ISC) AND GPL-2.0-only"),
        ("prose", "MIT but not for sale"),
        ("unclosed", "(MIT"),
        ("unnamed", ""),
    ];
    Project::linking(&allowed).licences(&["check"]).succeeded();
    let outcome = Project::linking(&[&allowed[..], &refused].concat()).licences(&["check"]);
    let names: Vec<_> = outcome.stderr.lines().filter_map(|line| line.split(' ').next()).collect();
    assert_eq!((outcome.status, names), (Some(1), refused.map(|(name, _)| name).to_vec()));
}

#[test]
fn crate_without_a_licence_file_is_refused_unless_its_repository_has_one() {
    let project = Project::linking(&[("bare", "MIT"), ("whole", "MIT")]);
    fs::remove_file(project.0.path("bare/LICENSE")).unwrap();
    project.write("bare/AUTHORS", "This is no licence.");
    project.write("bare/vendor/COPYING", "This is for the vendor alone.");
    project.licences(&["check"]).refused(1, &["bare 1.0.0 has no licence file"]);
    project.licences(&["notices", "."]).refused(1, &["bare 1.0.0 has no licence file"]);

    project.add_crate("bare", "license = 'MIT'\nrepository = 'whole'");
    let borrowed = "LICENSE of whole 1.0.0, from the same repository\nThe terms of whole.";
    assert_holds(&project.notices(), &[borrowed]);
}

#[test]
fn notices_include_those_of_bundled_code() {
    let project = Project::linking(&[("bundle", "Apache-2.0")]);
    project.write("bundle/NOTICE.txt", "Made at the foundry.");
    project.write("bundle/vendor/COPYING", "The vendor's terms.");
    project.write("bundle/vendor/sum.c", "/* Copyright 1999 A. Vendor */\nint sum;\n");
    let expected = ["The terms of bundle.", "the foundry", "vendor's terms", "1999 A. Vendor\n"];
    assert_holds(&project.notices(), &expected);
}
