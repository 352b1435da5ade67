//! Arguments and output, one file a command. The only place that prints or picks an exit status.

mod check;
mod discs;
mod eject;
mod failure;
mod forget;
pub mod fuzzing;
mod helper;
mod logging;
mod mount;
mod options;
mod output;
mod progress;
mod shelf;
mod site;
mod status;
mod unmount;
mod unpin;
mod warm;

use std::env;
use std::path::Path;
use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};

use failure::Failure;

const EXIT_FAILED: u8 = 1;
const EXIT_USAGE: u8 = 2;

/// Make a CD, DVD, Blu-ray or other slow medium feel like the local disk
#[derive(Parser)]
#[command(name = "opticache", version, after_help = EXAMPLES)]
enum Command {
    Mount(mount::Arguments),
    Unmount(unmount::Arguments),
    Eject(eject::Arguments),
    Status(status::Arguments),
    Discs(discs::Arguments),
    Warm(warm::Arguments),
    Unpin(unpin::Arguments),
    Shelf(shelf::Arguments),
    Forget(forget::Arguments),
    Check(check::Arguments),
    Site(site::Arguments),
}

const EXAMPLES: &str = "Examples:
  sudo opticache mount /dev/sr0 /media/cdrom
  opticache status /media/cdrom
  sudo opticache unmount /media/cdrom";

/// The command line, for the tests that pin it and keep the manuals and completions current.
pub fn definition() -> clap::Command {
    Command::command()
}

/// What `-o` takes besides the long flags, for the same tests.
pub fn option_definition() -> clap::Command {
    options::filesystem_definition()
}

pub fn main() -> ExitCode {
    let program = env::args_os().next().unwrap_or_default();
    if Path::new(&program).ends_with(helper::NAME) {
        return helper::main();
    }
    output::conclude(parse().and_then(run), EXIT_USAGE, EXIT_FAILED)
}

fn parse() -> Result<Command, Failure> {
    Command::try_parse().map_err(|error| match error.kind() {
        // The first line already says what would be right.
        ErrorKind::ValueValidation => {
            let text = error.to_string();
            Failure::Usage(text.trim_start_matches("error: ").lines().take(1).collect())
        }
        // clap's exit statuses are the same as ours.
        _ => error.exit(),
    })
}

fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Mount(arguments) => mount::run(arguments),
        Command::Unmount(arguments) => unmount::run(&arguments),
        Command::Eject(arguments) => eject::run(&arguments),
        Command::Status(arguments) => status::run(&arguments),
        Command::Discs(arguments) => discs::run(&arguments),
        Command::Warm(arguments) => warm::run(&arguments),
        Command::Unpin(arguments) => unpin::run(&arguments),
        Command::Shelf(arguments) => shelf::run(arguments),
        Command::Forget(arguments) => forget::run(&arguments),
        Command::Check(arguments) => check::run(&arguments),
        Command::Site(arguments) => site::run(arguments),
    }
}
