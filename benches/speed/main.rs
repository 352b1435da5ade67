//! The benchmark behind `make bench`. Progress goes to stderr, and Markdown tables to stdout.

#[path = "../../tests/support/mod.rs"]
pub mod support;

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/formats/build/mod.rs"]
mod build;

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/audio/drive.rs"]
mod audio_drive;

mod admit;
mod audio;
mod chart;
mod chd;
mod contender;
mod crowd;
mod disc;
mod evening;
mod game;
mod insertion;
mod latency;
mod music;
mod page_cache;
mod player;
mod race;
mod report;
mod scale;
mod second;
mod setup;
mod share;
#[cfg(feature = "site")]
mod site;
#[cfg(feature = "site")]
mod tokens;
mod transfer;
mod workload;

use std::path::{Path, PathBuf};

use clap::{Parser, ValueEnum};

use contender::Contender;
use disc::Disc;
use game::Medium;
use report::Figures;
use setup::Setup;
use support::{Mounter, Pace, Scratch};
use workload::Workload;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Section {
    /// What a player waits on two evenings with a game
    Evening,
    /// From inserting a known disc to its listed root
    Insertion,
    /// Every contender on every workload: cold, after a remount, and hot
    Race,
    /// Hits and small misses beside eight cold readers
    Latency,
    /// Hits, `warm` and writes on a second mount of a cache, against the first
    Second,
    /// A player beside a copy
    Player,
    /// A player of an audio CD beside `warm`
    Music,
    /// Start-up time and memory with 0.8 and 8 GiB of large files cached
    Large,
    /// The same with 30,000 and 300,000 small files
    Small,
    /// Processor time while nothing happens
    Idle,
    /// Drive time of a mixed trace in each --admit mode
    Admit,
    /// A large write to a slow medium
    Write,
    /// `warm` of a whole disc
    Warm,
    /// A cold CHD read whole, against `chdman extractcd`
    Chd,
    /// Drive time for a whole audio CD, with and without C2 and jitter
    Audio,
    /// A shelf of 1,000 discs
    Shelf,
    /// Processor time and memory for a disc's directory of 100,000 and 1,000,000 entries
    Directory,
    /// `ls -l` of 100,000 files in a writable folder, against the same on its source
    Folder,
    /// Small files, a large one and writes on real sshfs, against rclone and the local disk
    Share,
    /// Several machines on a site, and a site's shelf
    #[cfg(feature = "site")]
    Site,
    /// Machines that write one share: cached reads, a lone writer, and hand-overs
    #[cfg(feature = "site")]
    Tokens,
}

/// Measures opticache on simulated drives, an 8x DVD unless a part says otherwise. Needs root.
#[derive(Parser)]
#[command(after_help = "Examples:
  make bench ARGS='race -w small,list -c local,image -r 1'
  make bench ARGS='evening -m cd -s bare,drive --seeds 1,2,3'
  OPTICACHE_BINARY=/usr/local/bin/opticache make bench ARGS=insertion")]
pub struct Options {
    /// The parts to run [default: all]
    sections: Vec<Section>,
    /// The race's workloads [default: all]
    #[arg(short, long, value_delimiter = ',')]
    workloads: Vec<Workload>,
    /// The race's contenders [default: all]
    #[arg(short, long, value_delimiter = ',')]
    contenders: Vec<Contender>,
    /// The media for `evening` and `insertion` [default: all]
    #[arg(short, long, value_delimiter = ',')]
    media: Vec<Medium>,
    /// The contenders for `evening` [default: all]
    #[arg(short, long, value_delimiter = ',')]
    setups: Vec<Setup>,
    /// One player each for `evening`: they choose the levels, the speech and the pauses
    #[arg(long, value_delimiter = ',', default_value = "1")]
    seeds: Vec<u64>,
    /// The size of the game for `evening` [default: 600, 1500 and 3000, by medium]
    #[arg(long, value_parser = clap::value_parser!(u64).range(60..))]
    game_mb: Option<u64>,
    /// The disk space for the caches of evenings that are played side by side
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u64).range(1..))]
    caches_gb: u64,
    /// Cold runs of each measurement
    #[arg(short, long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// Remounts after each cold run of the race
    #[arg(long, default_value_t = 3)]
    remounts: u32,
    /// How many times faster than life the drive runs in the race and for `warm`
    #[arg(long, default_value_t = 4.0)]
    drive_speed: f64,
    /// The share's workloads [default: all]
    #[arg(long, value_delimiter = ',')]
    share_workloads: Vec<share::Workload>,
    /// The share's contenders [default: all]
    #[arg(long, value_delimiter = ',')]
    share_contenders: Vec<share::Contender>,
    /// The share's round trips
    #[arg(long, value_delimiter = ',', default_values_t = [10, 40])]
    round_trips_ms: Vec<u64>,
    /// The size of each read and write call
    #[arg(long, default_value_t = 128)]
    call_kib: u64,
    /// The size of each film; the pack is twice as large
    #[arg(long, default_value_t = 48)]
    film_mib: u64,
    /// Chooses the small files and the random reads
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// More flags for `opticache mount`, as in --flags='--ram 0'
    #[arg(long, default_value = "")]
    flags: String,
    /// Print each request that reaches the drive in the race, and each wait of an evening
    #[arg(long)]
    trace: bool,
    /// Where `evening` on all media, with `bare` and `drive`, draws its chart
    #[arg(long, default_value = "docs/benchmark.svg")]
    chart: PathBuf,
    /// A directory on the disk that is to hold the caches
    #[arg(long, default_value = env!("CARGO_TARGET_TMPDIR"))]
    directory: PathBuf,
    /// Passed by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

/// What every section works with.
pub struct Bench<'a> {
    options: Options,
    scratch: &'a Scratch,
    disc: Disc,
}

impl Bench<'_> {
    fn pace(&self) -> Pace {
        Pace::TimesLife(self.options.drive_speed)
    }

    fn call_bytes(&self) -> u64 {
        self.options.call_kib * support::KIB
    }

    /// A command line whose cache does not exist yet.
    fn empty_cache(&self) -> Mounter {
        self.empty_cache_in(self.scratch)
    }

    fn empty_cache_in(&self, scratch: &Scratch) -> Mounter {
        let flags: Vec<&str> = self.options.flags.split_whitespace().collect();
        let mounter = Mounter::new(scratch).size("1G").flags(&flags);
        remove_if_present(&mounter.caches[0]);
        mounter
    }
}

fn remove_if_present(path: &Path) {
    if path.is_dir() {
        std::fs::remove_dir_all(path).unwrap();
    } else if path.exists() {
        std::fs::remove_file(path).unwrap();
    }
}

/// What was chosen, or everything if nothing was.
fn chosen<T: ValueEnum>(choice: &[T]) -> Vec<T> {
    if choice.is_empty() { T::value_variants() } else { choice }.to_vec()
}

fn main() {
    let options = Options::parse();
    let scratch = Scratch::within(&options.directory);
    let disc = Disc::new(&scratch, options.film_mib * support::MIB);
    let bench = Bench { options, scratch: &scratch, disc };
    report::describe_machine(&bench);

    let mut figures = Figures::default();
    for section in chosen(&bench.options.sections) {
        let run = match section {
            Section::Evening => evening::run,
            Section::Insertion => insertion::run,
            Section::Race => race::run,
            Section::Latency => latency::beside_cold_readers,
            Section::Second => second::run,
            Section::Player => latency::player_beside_a_copy,
            Section::Music => music::run,
            Section::Large => scale::large_files,
            Section::Small => scale::small_files,
            Section::Idle => scale::idle,
            Section::Admit => admit::run,
            Section::Write => transfer::large_write,
            Section::Warm => transfer::warm,
            Section::Chd => chd::run,
            Section::Audio => audio::run,
            Section::Shelf => scale::shelf,
            Section::Directory => crowd::on_a_disc,
            Section::Folder => crowd::in_a_writable_folder,
            Section::Share => share::run,
            #[cfg(feature = "site")]
            Section::Site => site::run,
            #[cfg(feature = "site")]
            Section::Tokens => tokens::run,
        };
        run(&bench, &mut figures);
    }
    figures.print();
}
