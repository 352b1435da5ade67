//! From options to the daemon's settings, refusing those that make no sense for the source.

use std::sync::Arc;
use std::time::Duration;

use super::{Flags, Options};
use crate::cache::CacheOptions;
use crate::cli::Failure;
use crate::daemon::{MountFlags, Settings};
use crate::library::{Membership, SiteOptions, join_site};
use crate::volume::SourceKind::{Directory, Drive, Image};
use crate::volume::{SourceKind, VolumeOptions, Warm};

/// The kinds that an option is for, and how to say so.
type Sources = (&'static [SourceKind], &'static str);

const ANY_SOURCE: Sources = (&[Directory, Drive, Image], "`opticache mount`");
const DISCS: Sources = (&[Drive, Image], "a drive or an image");
const DRIVES: Sources = (&[Drive], "a drive");
const IMAGES: Sources = (&[Image], "an image");
const SHARES: Sources = (&[Directory, Image], "a directory or an image");
const DIRECTORIES: Sources = (&[Directory], "a directory");

impl Options {
    pub fn timeout(&self) -> Duration {
        self.flags.timeout.unwrap_or(VolumeOptions::default().timeout)
    }

    /// `source` is `None` for the shelf.
    pub fn into_settings(self, source: Option<SourceKind>) -> Result<Settings, Failure> {
        let timeout = self.timeout();
        self.check_source_kind(source)?;
        let site = self.join_site()?;
        let Self { flags, filesystem } = self;
        let (cache, volume) = (CacheOptions::default(), VolumeOptions::default());
        Ok(Settings {
            cache_files: flags.cache.files,
            size_bytes: flags.size,
            cache: CacheOptions {
                ram_bytes: flags.ram.unwrap_or(cache.ram_bytes),
                admit: flags.admit.unwrap_or(cache.admit),
                critical_rate: flags.critical_rate.unwrap_or(cache.critical_rate),
                critical_time: flags.critical_time.unwrap_or(cache.critical_time),
            },
            volume: VolumeOptions {
                format: filesystem.disc.into_format(),
                raw: flags.raw,
                ignore_codes: filesystem.noedc,
                speed: flags.speed,
                read_offset: flags.read_offset,
                read_only: filesystem.ro,
                immutable: flags.immutable,
                revalidate: flags.revalidate.unwrap_or(volume.revalidate),
                trust: flags.trust.unwrap_or(volume.trust),
                warm: match (flags.warm, flags.no_warm) {
                    (true, _) => Warm::Always,
                    (_, true) => Warm::Never,
                    _ => Warm::IfSlow,
                },
                timeout,
                site,
            },
            flags: MountFlags {
                read_only: filesystem.ro,
                allow_other: filesystem.allow_other,
                no_exec: filesystem.noexec,
                sync: filesystem.sync,
            },
            foreground: flags.foreground,
        })
    }

    fn join_site(&self) -> Result<Option<Arc<dyn Membership>>, Failure> {
        let Flags { site, share, no_publish, .. } = &self.flags;
        let Some(ticket) = site.clone() else {
            let stray = share.as_ref().map(|_| "share").or(no_publish.then_some("no-publish"));
            let refusal = |name| format!("the option {name} needs a site; give --site TICKET too");
            return stray.map_or(Ok(None), |name| Err(Failure::Usage(refusal(name))));
        };
        let options = SiteOptions { ticket, share: share.clone(), publishes: !no_publish };
        join_site(&options).map(Some).map_err(Failure::Failed)
    }

    fn check_source_kind(&self, source: Option<SourceKind>) -> Result<(), Failure> {
        let Self { flags, filesystem } = self;
        let options = [
            ("size", flags.size.is_some() && flags.site.is_none(), ANY_SOURCE),
            ("share", flags.share.is_some(), SHARES),
            ("admit", flags.admit.is_some(), ANY_SOURCE),
            ("critical-rate", flags.critical_rate.is_some(), ANY_SOURCE),
            ("critical-time", flags.critical_time.is_some(), ANY_SOURCE),
            ("warm", flags.warm, ANY_SOURCE),
            ("no-warm", flags.no_warm, ANY_SOURCE),
            ("speed", flags.speed.is_some(), DRIVES),
            ("read-offset", flags.read_offset.is_some(), DRIVES),
            ("immutable", flags.immutable, DIRECTORIES),
            ("revalidate", flags.revalidate.is_some(), DIRECTORIES),
            ("trust", flags.trust.is_some(), DIRECTORIES),
            ("raw", flags.raw, DISCS),
            ("noedc", filesystem.noedc, IMAGES),
        ];
        let actual = match source {
            Some(Directory) => "a directory",
            Some(Drive) => "a drive",
            Some(Image) => "an image",
            None => "the shelf",
        };
        let disc_options = filesystem.disc.given().map(|(name, is_given)| (name, is_given, DISCS));
        for (name, is_given, (kinds, wanted)) in options.into_iter().chain(disc_options) {
            if is_given && !source.is_some_and(|kind| kinds.contains(&kind)) {
                let other_way = match source {
                    Some(Directory) if kinds == DISCS.0 && name != "raw" => {
                        ", or give it to the mount of the disc itself"
                    }
                    _ => "",
                };
                let message = format!(
                    "the option {name} is for {wanted}, not for {actual}; leave it out{other_way}"
                );
                return Err(Failure::Usage(message));
            }
        }
        Ok(())
    }
}
