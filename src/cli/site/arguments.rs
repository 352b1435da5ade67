//! The command line of a site's commands. Its comments are the text of `--help` and of the manual.

use std::ffi::OsString;
use std::path::PathBuf;

use crate::cli::options::{CacheFiles, quantity};

/// Set up and look after a cache that several machines share
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

const EXAMPLES: &str = "Examples:
  opticache site create home.ticket --store /mnt/nas/opticache
  opticache mount /dev/sr0 ~/disc --site home.ticket
  opticache shelf ~/shelf --site home.ticket";

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a site in an empty store, and write the ticket that opens all of it
    #[command(
        after_help = "Example:\n  opticache site create home.ticket --store s3://discs/home --endpoint https://nas:8333"
    )]
    Create {
        /// The private file to write; copy it to each machine
        ticket: PathBuf,
        /// s3://BUCKET/PREFIX, with credentials in the AWS_* variables, or a directory
        #[arg(long, value_name = "STORE")]
        store: OsString,
        /// The S3 server [default: AWS_ENDPOINT_URL, or else Amazon's]
        #[arg(long, value_name = "URL")]
        endpoint: Option<String>,
        /// The members of an etcd cluster that hands out tokens for shares, with commas between
        /// them; the login is in ETCDCTL_USER, and the certificate authority in ETCDCTL_CACERT
        #[arg(long, value_name = "URLS")]
        tokens: Option<String>,
        /// How much the site may hold [default: 500G]
        #[arg(long, value_name = "SIZE", value_parser = quantity::size)]
        size: Option<u64>,
    },
    /// Write a ticket that grants less than another
    #[command(
        after_help = "Example:\n  opticache site ticket home.ticket guest.ticket --disc HOLIDAY_2009 --read-only"
    )]
    Ticket {
        /// The ticket to start from
        ticket: PathBuf,
        /// The private file to write
        new: PathBuf,
        /// Open only this disc, named by its label or id; repeat it for several
        #[arg(long = "disc", value_name = "DISC")]
        discs: Vec<String>,
        /// Publish nothing, and remove nothing
        #[arg(long)]
        read_only: bool,
        /// Give it the store's credentials that are in the AWS_* variables, not those of TICKET
        #[arg(long)]
        credentials_from_env: bool,
    },
    /// Show a site's store, its room, its token servers, its withdrawn discs and what the ticket grants
    #[command(after_help = "Example:\n  opticache site status home.ticket")]
    Status {
        /// A ticket of the site
        ticket: PathBuf,
        /// Print one line of JSON
        #[arg(long)]
        json: bool,
    },
    /// Count what a site holds, clear away leftovers, and drop the discs longest unused until it fits
    #[command(after_help = "Example:\n  opticache site trim home.ticket --size 200G")]
    Trim {
        /// A ticket for the whole site
        ticket: PathBuf,
        /// How much the site may hold from now on
        #[arg(long, value_name = "SIZE", value_parser = quantity::size)]
        size: Option<u64>,
    },
}

#[derive(clap::Args)]
pub struct Target {
    #[command(flatten)]
    pub cache: CacheFiles,
    /// Work on the site that the file TICKET opens, in place of the cache
    #[arg(long, value_name = "TICKET", conflicts_with = "files")]
    pub site: Option<PathBuf>,
}
