//! Figures as Markdown tables. Targets have a table of their own, so that the rest can be pasted.

use std::fs;
use std::process::Command;
use std::time::Duration;

use crate::Bench;
use crate::support::run;

#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    None,
}

impl Target {
    /// Like `5.31x (≥ 5x)`, with a miss marked.
    pub fn beside(self, value: f64, unit: &str) -> String {
        let shown = format!("{}{unit}", three_digits(value));
        let (sign, limit, met) = match self {
            Self::AtLeast(limit) => ('≥', limit, value >= limit),
            Self::AtMost(limit) => ('≤', limit, value <= limit),
            Self::None => return shown,
        };
        let limit = (limit * 1000.0).round() / 1000.0;
        format!("{shown} ({sign} {limit}{unit}){}", if met { "" } else { " **missed**" })
    }
}

/// What is printed after the last section.
#[derive(Default)]
pub struct Figures {
    /// The results that are in no section's own table.
    results: Vec<Vec<String>>,
    targets: Vec<Vec<String>>,
}

impl Figures {
    pub fn add(&mut self, what: &str, value: f64, unit: &str, target: Target) {
        eprintln!("{what}: {}", target.beside(value, unit));
        let figure = self.judge(what, value, unit, target);
        self.results.push(vec![what.into(), figure]);
    }

    /// Enters a figure in the table of targets, and returns it bare for a section's own table.
    pub fn judge(&mut self, what: &str, value: f64, unit: &str, target: Target) -> String {
        if !matches!(target, Target::None) {
            self.targets.push(vec![what.into(), target.beside(value, unit)]);
        }
        Target::None.beside(value, unit)
    }

    pub fn add_time(&mut self, what: &str, time: Duration, limit_ms: f64) {
        self.add(what, time.as_secs_f64() * 1000.0, " ms", Target::AtMost(limit_ms));
    }

    pub fn print(&self) {
        print_table(&["Measurement", "Result"], &self.results);
        print_table(&["Measurement with a target", "Result (target)"], &self.targets);
    }
}

pub fn median(mut samples: Vec<Duration>) -> Duration {
    samples.sort();
    (samples[(samples.len() - 1) / 2] + samples[samples.len() / 2]) / 2
}

fn three_digits(value: f64) -> String {
    let decimals = match value {
        _ if value >= 100.0 || value == 0.0 => 0,
        _ if value >= 10.0 => 1,
        _ if value >= 1.0 => 2,
        _ => 3,
    };
    format!("{value:.decimals$}")
}

pub fn time(duration: Duration) -> String {
    match duration.as_secs_f64() {
        seconds if seconds >= 1.0 => format!("{} s", three_digits(seconds)),
        seconds => format!("{} ms", three_digits(seconds * 1000.0)),
    }
}

pub fn print_table(header: &[&str], rows: &[Vec<String>]) {
    if rows.is_empty() {
        return;
    }
    let header: Vec<String> = header.iter().map(|&title| title.into()).collect();
    let width =
        |column: usize| rows.iter().chain([&header]).map(|row| row[column].chars().count()).max();
    let widths: Vec<usize> = (0..header.len()).filter_map(width).collect();
    let rule = widths.iter().map(|&width| "-".repeat(width)).collect();
    for row in [&header, &rule].into_iter().chain(rows) {
        let cells: Vec<_> =
            row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        println!("| {} |", cells.join(" | "));
    }
    println!();
}

pub fn describe_machine(bench: &Bench) {
    let processors = fs::read_to_string("/proc/cpuinfo").unwrap();
    let model =
        processors.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let model = model.map_or("unknown processor", |(_, name)| name);
    let cores = std::thread::available_parallelism().unwrap();
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let disk = run(Command::new("findmnt").args(["-no", "FSTYPE", "-T"]).arg(bench.scratch.root()));
    let options = &bench.options;
    println!("{model}, {cores} cores, Linux {}, caches on {}.", kernel.trim(), disk.trim());
    println!(
        "Simulated drives. The race: {} times life speed, {} MiB films, {} KiB calls, {} rounds.\n",
        options.drive_speed, options.film_mib, options.call_kib, options.rounds
    );
}
