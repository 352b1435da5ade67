//! The manuals' lists of options and the shell completions, made from the program's definitions.
//!
//! After changing a flag: `OPTICACHE_REGENERATE=1 cargo test --test cli generated`.

use std::process::Command as Program;
use std::{env, fs};

use clap::{Arg, Command};
use clap_complete::Shell;
use opticache::cli::{definition, option_definition};

use crate::outcome::Outcome;
use crate::sandbox::PROJECT;

const BEGIN: &str = ".\\\" Generated from the program's definitions, up to the next comment.\n";
const END: &str = ".\\\" End of the generated part.\n";

#[track_caller]
fn assert_current(name: &str, text: &str) {
    let path = format!("{PROJECT}/{name}");
    if env::var_os("OPTICACHE_REGENERATE").is_some() {
        fs::write(&path, text).unwrap();
    }
    let is_current = fs::read_to_string(&path).unwrap() == text;
    assert!(is_current, "{name} is stale; run this test with OPTICACHE_REGENERATE=1");
}

#[track_caller]
fn assert_manual(name: &str, generated: &str) {
    let path = format!("{PROJECT}/{name}");
    let page = fs::read_to_string(&path).unwrap();
    let (before, after) = (page.split_once(BEGIN).unwrap().0, page.split_once(END).unwrap().1);
    assert_current(name, &[before, BEGIN, generated, END, after].concat());
    let lint = Outcome::of(Program::new("mandoc").args(["-Tlint", &path]));
    assert_eq!(lint.succeeded().stdout, "");
}

fn roff(text: &str) -> String {
    text.replace('\\', "\\e").replace('-', "\\-")
}

/// Sentences, each starting a line, with no line longer than mandoc likes.
fn paragraph(sentences: &[String]) -> String {
    let mut lines: Vec<String> = Vec::new();
    for sentence in sentences {
        for (index, word) in roff(&format!("{sentence}.")).split(' ').enumerate() {
            match lines.last_mut() {
                Some(line) if index > 0 && line.len() + word.len() < 78 => line.extend([" ", word]),
                // At the start of a line, a full stop would call a macro.
                _ if word.starts_with('.') => lines.push(format!("\\&{word}")),
                _ => lines.push(word.into()),
            }
        }
    }
    lines.join("\n") + "\n"
}

fn placeholder(argument: &Arg) -> Option<String> {
    let name = argument.get_value_names()?.first()?;
    argument.get_action().takes_values().then(|| format!("\\fI{name}\\fR"))
}

/// One entry of a list. Options are spelt `{dashes}name{joint}VALUE`.
fn entry(argument: &Arg, dashes: &str, joint: &str) -> String {
    let long = argument.get_long().map(|long| format!("{dashes}{long}"));
    let name = long.or(argument.get_short().map(|short| format!("-{short}")));
    let term: Vec<String> = name
        .map(|name| format!("\\fB{}\\fR", roff(&name)))
        .into_iter()
        .chain(placeholder(argument))
        .collect();
    let help = argument.get_help().unwrap().to_string();
    let (help, default) = help.split_once(" [default").unwrap_or((&help, ""));
    let mut sentences = vec![help.to_owned()];
    let choices = argument.get_possible_values();
    if argument.get_action().takes_values() && !choices.is_empty() {
        let names: Vec<&str> = choices.iter().map(|choice| choice.get_name()).collect();
        sentences.push(format!("One of {}", names.join(", ")));
    }
    match default.trim_end_matches(']') {
        "" if default.is_empty() => {}
        "" => sentences.push("This is the default".into()),
        value => sentences.push(format!("Default{value}")),
    }
    format!(".TP\n{}\n{}", term.join(joint), paragraph(&sentences))
}

/// `before` is what precedes the command's name.
fn section(before: &str, command: &Command) -> String {
    if command.has_subcommands() {
        let before = format!("{before} {}", command.get_name()).trim_start().to_owned();
        return command.get_subcommands().map(|command| section(&before, command)).collect();
    }
    let usage = command.clone().render_usage().to_string().replace("Usage:", before);
    let entries: String =
        command.get_arguments().map(|argument| entry(argument, "--", " ")).collect();
    let usage = roff(&usage.replace(['<', '>'], ""));
    format!(".SS {usage}\n{}{entries}", paragraph(&[command.get_about().unwrap().to_string()]))
}

#[test]
fn manual_of_the_commands_is_current_and_clean() {
    assert_manual("man/opticache.1", section("", &definition()).as_str());
}

#[test]
fn manual_of_the_mount_options_is_current_and_clean() {
    let (commands, options) = (definition(), option_definition());
    let flags = commands.find_subcommand("mount").unwrap().get_arguments();
    let all = flags.filter(|flag| flag.get_long().is_some()).chain(options.get_arguments());
    assert_manual("man/mount.opticache.8", &all.map(|it| entry(it, "", "=")).collect::<String>());
}

#[test]
fn completions_are_current() {
    for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut definition(), "opticache", &mut script);
        let name = format!("packaging/completions/opticache.{shell}");
        assert_current(&name, &String::from_utf8(script).unwrap());
    }
}
