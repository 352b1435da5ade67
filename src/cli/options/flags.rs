//! The long flags of `mount`. Their comments are the text of `--help` and of the manuals.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::PossibleValue;

use super::quantity;
use crate::cache::Admit;

#[derive(clap::Args, Default)]
pub struct CacheFiles {
    /// The cache file; repeat it for several disks [default: /var/cache/opticache/cache for root,
    /// else ~/.cache/opticache/cache]
    #[arg(long = "cache", value_name = "FILE")]
    pub files: Vec<PathBuf>,
}

#[derive(clap::Args, Default)]
pub struct Flags {
    #[command(flatten)]
    pub cache: CacheFiles,
    /// The size of each cache file; an existing one is resized [default: for a new one, 10G or a
    /// tenth of the free space, whichever is less]
    #[arg(long, value_name = "SIZE", value_parser = quantity::size)]
    pub size: Option<u64>,
    /// The size of the cache in memory; 0 turns it off [default: 64M]
    #[arg(long, value_name = "SIZE", value_parser = quantity::size)]
    pub ram: Option<u64>,
    /// Which reads the cache file stores; auto stores all but streams that would push out other data
    /// [default: auto]
    #[arg(long, value_name = "MODE", ignore_case = true)]
    pub admit: Option<Admit>,
    /// Sequential reading faster than this counts as a stream [default: 128K/s]
    #[arg(long, value_name = "RATE", value_parser = quantity::rate)]
    pub critical_rate: Option<u64>,
    /// How much of the start of a stream is always stored [default: 5s]
    #[arg(long, value_name = "TIME", value_parser = quantity::time)]
    pub critical_time: Option<Duration>,
    /// Read each medium whole into the cache while it is idle, even if that pushes out other data
    /// [default: only a slow disc, and only where that pushes out nothing in use]
    #[arg(long, overrides_with = "no_warm")]
    pub warm: bool,
    /// Do not read a slow disc into the cache while it is idle
    #[arg(long)]
    pub no_warm: bool,
    /// Show the whole disc as one file, disc.iso, and a CD with audio or XA tracks also as disc.cue
    /// and disc.bin (drives and images)
    #[arg(long)]
    pub raw: bool,
    /// Slow a noisy drive to N times the disc's single speed (drives)
    #[arg(long, value_name = "N", value_parser = quantity::speed)]
    pub speed: Option<u32>,
    /// Correct the drive's audio offset of N samples, as rippers do (drives) [default: 0, or what
    /// fits the audio that is cached]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = quantity::read_offset)]
    pub read_offset: Option<i32>,
    /// Promise that the source never changes, so that it is not asked again (directories)
    #[arg(long)]
    pub immutable: bool,
    /// How long names and attributes are reused without asking the source (directories) [default: 1s]
    #[arg(long, value_name = "TIME", value_parser = quantity::time)]
    pub revalidate: Option<Duration>,
    /// Open a cached file without asking the source, until TIME after it was last asked
    /// (directories) [default: 0s]
    #[arg(long, value_name = "TIME", value_parser = quantity::time)]
    pub trust: Option<Duration>,
    /// How long a caller waits for the source before it gets an error [default: 60s]
    #[arg(long, value_name = "TIME", value_parser = quantity::timeout)]
    pub timeout: Option<Duration>,
    /// Share a cache with other machines: read from the site that the file TICKET opens, and give it
    /// what is read here
    #[arg(long, value_name = "TICKET")]
    pub site: Option<PathBuf>,
    /// With --site: only read from it
    #[arg(long)]
    pub no_publish: bool,
    /// With --site: the name by which all machines know this network share (directories, and images
    /// on a share)
    #[arg(long, value_name = "NAME", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    pub share: Option<String>,
    /// Read more mount options from FILE, one a line
    #[arg(long, value_name = "FILE")]
    pub options_file: Option<PathBuf>,
    /// Stay in the foreground, and log to standard error
    #[arg(long)]
    pub foreground: bool,
}

impl Flags {
    /// These flags, with what they leave open taken from `other`.
    pub fn or(self, other: Self) -> Self {
        Self {
            cache: CacheFiles { files: [self.cache.files, other.cache.files].concat() },
            size: self.size.or(other.size),
            ram: self.ram.or(other.ram),
            admit: self.admit.or(other.admit),
            critical_rate: self.critical_rate.or(other.critical_rate),
            critical_time: self.critical_time.or(other.critical_time),
            warm: self.warm || other.warm && !self.no_warm,
            no_warm: self.no_warm || other.no_warm && !self.warm,
            raw: self.raw || other.raw,
            speed: self.speed.or(other.speed),
            read_offset: self.read_offset.or(other.read_offset),
            immutable: self.immutable || other.immutable,
            revalidate: self.revalidate.or(other.revalidate),
            trust: self.trust.or(other.trust),
            timeout: self.timeout.or(other.timeout),
            site: self.site.or(other.site),
            no_publish: self.no_publish || other.no_publish,
            share: self.share.or(other.share),
            options_file: self.options_file.or(other.options_file),
            foreground: self.foreground || other.foreground,
        }
    }
}

impl clap::ValueEnum for Admit {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Auto, Self::Always, Self::Rate, Self::Seek, Self::SeekRate]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(match self {
            Self::Auto => "auto",
            Self::Always => "always",
            Self::Rate => "rate",
            Self::Seek => "seek",
            Self::SeekRate => "seek-rate",
        }))
    }
}
