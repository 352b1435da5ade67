//! Comparing a source directory with samples of what is cached of a candidate.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;

use super::files::SourceFiles;
use super::{FixedTree, Root};
use crate::cache::Cache;
use crate::library::identity::Identity;
use crate::library::samples::{
    self, Agreement, SAMPLE_LIMIT, Sample, Verdict, spread, spread_sectors, unused_sample_limit,
};
use crate::library::{Item, Visit, go_on_if, stored, walk};
use crate::units::{NameKey, Span};

/// Samples are chosen among the first cached files found, a few from each folder.
const FILE_LIMIT: usize = 96;
const FILES_PER_FOLDER: usize = 12;
/// A compressed filesystem reads a whole block for each.
const SAMPLES_PER_FILE: usize = 3;

#[derive(Clone)]
struct CachedFile {
    path: PathBuf,
    key: NameKey,
    position: u64,
    spans: Vec<Span>,
}

/// The files that one share of the samples is drawn from.
#[derive(Default)]
struct Pool {
    files: Vec<CachedFile>,
    in_folder: Vec<CachedFile>,
}

impl Pool {
    fn is_full(&self) -> bool {
        self.files.len() >= FILE_LIMIT
    }

    fn end_folder(&mut self) {
        let in_folder = std::mem::take(&mut self.in_folder);
        self.files.extend(spread(&in_folder, FILES_PER_FOLDER).cloned());
    }

    /// At most `limit`, each with its file's position.
    fn draw(mut self, cache: &Cache, limit: usize, has_positions: bool) -> Vec<(u64, Sample)> {
        self.end_folder();
        if has_positions {
            self.files.sort_by_key(|file| file.position);
        }
        let per_file = (limit / self.files.len().max(1)).clamp(1, SAMPLES_PER_FILE);
        let mut samples = Vec::new();
        for CachedFile { path, key, position, spans } in spread(&self.files, limit) {
            let sample = |sector| Sample::cached(cache, path.clone(), *key, sector);
            let own = spread_sectors(spans, per_file as u64).filter_map(sample);
            samples.extend(own.map(|sample| (*position, sample)));
        }
        samples
    }
}

/// How well the source agrees with what is cached of `candidate`.
pub(super) fn compare(
    candidate: &Identity,
    root: &Arc<Root>,
    cache: &Arc<Cache>,
    is_fixed: bool,
) -> Option<Agreement> {
    let source =
        SourceFiles::new(Arc::clone(root), Arc::new(candidate.clone()), Box::new(|_, _| false));
    let samples = choose_samples(candidate, cache, root.is_fixed());
    let test = |sample: &Sample| {
        if root.is_fixed() {
            source.drop_pages(&sample.path);
        }
        match source.read(&sample.path, sample.key, sample.span()) {
            // Where nothing can change, a file that has is another medium's.
            Err(error)
                if is_fixed
                    && matches!(error.raw_os_error(), Some(libc::ESTALE | libc::ENOENT)) =>
            {
                Verdict::Different
            }
            present => sample.verdict(present.ok()),
        }
    };
    // Each costs a share three round trips, which can all be under way together.
    let tested_together: Vec<_> = thread::scope(|scope| {
        let start = |sample| thread::Builder::new().spawn_scoped(scope, move || test(sample)).ok();
        let started: Vec<_> = samples.iter().filter(|_| root.is_remote()).map(start).collect();
        started.into_iter().map(|thread| thread?.join().ok()).collect()
    });
    samples::compare(cache, candidate, &samples, |sample| {
        let mut tested = samples.iter().zip(&tested_together);
        let verdict = tested.find(|(other, _)| *other == sample).and_then(|(_, verdict)| *verdict);
        verdict.unwrap_or_else(|| test(sample))
    })
}

/// If the files' positions are places on a disc, one sweep of the head takes all samples.
fn choose_samples(candidate: &Identity, cache: &Arc<Cache>, has_positions: bool) -> Vec<Sample> {
    let [used, unused] = find_files(candidate, cache);
    let mut samples = used.draw(cache, SAMPLE_LIMIT, has_positions);
    samples.extend(unused.draw(cache, unused_sample_limit(samples.len()), has_positions));
    if has_positions {
        samples.sort_by_key(|(position, sample)| (*position, sample.sector));
    }
    samples.into_iter().map(|(_, sample)| sample).collect()
}

/// Files with data that was used, and with data that was not, found through the stored listings.
fn find_files(candidate: &Identity, cache: &Arc<Cache>) -> [Pool; 2] {
    let (mut pools, mut top) = (<[Pool; 2]>::default(), Item::stub(b""));
    let tree = FixedTree::shelved(candidate.clone(), Arc::clone(cache), &mut top);
    let _ = walk(&stored(&tree), (&top, Path::new("")), &|_| true, &mut |visit| {
        let Visit::File(file) = visit else {
            pools.iter_mut().for_each(Pool::end_folder);
            return go_on_if(!pools[0].is_full());
        };
        for (pool, find) in pools.iter_mut().zip([Cache::used, Cache::unused]) {
            let Some(key) = file.item().key().filter(|_| !pool.is_full()) else { continue };
            let (spans, position) = (find(cache, key, Span::ALL), file.item().position());
            if !spans.is_empty() {
                pool.in_folder.push(CachedFile { path: file.path(), key, position, spans });
            }
        }
        go_on_if(true)
    });
    pools
}
