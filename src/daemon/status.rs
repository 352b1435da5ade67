//! A mount's figures. The names here are those of `status --json`, and so must never change.

use std::process;

use serde::{Deserialize, Serialize};

use super::Mount;
use super::parts::Parts;
use crate::library::{IdleReport, SiteReport};

#[derive(Debug, Serialize, Deserialize)]
pub struct Status {
    pub mountpoint: String,
    pub source: String,
    pub pid: u32,
    pub disc: Option<Disc>,
    pub problem: Option<String>,
    /// The share that is cached of each equal part of the disc.
    pub map: Vec<f32>,
    /// A daemon of the first release does not send it.
    #[serde(default)]
    pub idle: IdleReport,
    pub reads: Reads,
    pub ram: Ram,
    pub cache: CacheFiles,
    pub errors: Errors,
    /// Only with `--site`.
    pub site: Option<SiteReport>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Disc {
    pub id: String,
    pub label: String,
    pub format: String,
    pub size_bytes: u64,
    pub cached_bytes: u64,
    pub pinned_bytes: u64,
    /// A daemon of the first release does not send it.
    #[serde(default)]
    pub missing_pinned_bytes: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Reads {
    pub ram_hits: u64,
    pub ram_hit_bytes: u64,
    pub file_hits: u64,
    pub file_hit_bytes: u64,
    pub misses: u64,
    pub miss_bytes: u64,
    pub medium_reads: u64,
    pub medium_bytes: u64,
    pub bypassed_bytes: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Ram {
    pub used_bytes: u64,
    pub limit_bytes: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct CacheFiles {
    pub files: Vec<String>,
    pub capacity_bytes: u64,
    pub used_bytes: u64,
    pub pinned_bytes: u64,
    pub queued_bytes: u64,
    pub stored_bytes: u64,
    pub shared_bytes: u64,
    pub dropped_bytes: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Errors {
    pub medium: u64,
    pub bad_sectors: u64,
    pub cache_damage: u64,
    pub cache_io: u64,
}

impl Status {
    pub(super) fn of(mount: &Mount, parts: &Parts) -> Self {
        let (report, cache) = (parts.volume.report(), parts.cache.stats());
        let (room, stored) = (parts.cache.room(), parts.cache.file_stats());
        Self {
            mountpoint: mount.path.display().to_string(),
            source: mount.source_path().display().to_string(),
            pid: process::id(),
            disc: report.disc.map(|disc| Disc {
                id: disc.id.to_string(),
                label: disc.label,
                format: disc.format,
                size_bytes: disc.size_bytes,
                cached_bytes: disc.cached_bytes,
                pinned_bytes: disc.pinned_bytes,
                missing_pinned_bytes: disc.missing_pinned_bytes,
            }),
            problem: report.problem,
            map: report.map,
            idle: report.idle,
            site: report.site.map(|site| SiteReport {
                hits: cache.site_hits,
                hit_bytes: cache.site_hit_bytes,
                ..site
            }),
            reads: Reads {
                ram_hits: cache.ram_hits,
                ram_hit_bytes: cache.ram_hit_bytes,
                file_hits: cache.file_hits,
                file_hit_bytes: cache.file_hit_bytes,
                misses: cache.misses,
                miss_bytes: cache.miss_bytes,
                medium_reads: cache.medium_reads,
                medium_bytes: cache.medium_bytes,
                bypassed_bytes: cache.bypassed_bytes,
            },
            ram: Ram { used_bytes: cache.ram_used_bytes, limit_bytes: cache.ram_limit_bytes },
            cache: CacheFiles {
                files: parts.cache.paths().iter().map(|path| path.display().to_string()).collect(),
                capacity_bytes: room.capacity_bytes,
                used_bytes: stored.used_bytes,
                pinned_bytes: room.pinned_bytes,
                queued_bytes: parts.cache.queued_bytes(),
                stored_bytes: stored.stored_bytes,
                shared_bytes: stored.shared_bytes,
                dropped_bytes: stored.dropped_bytes,
            },
            errors: Errors {
                medium: cache.medium_errors,
                bad_sectors: cache.bad_sectors,
                cache_damage: stored.damaged,
                cache_io: stored.io_errors,
            },
        }
    }
}
