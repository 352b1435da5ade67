//! One medium in use: its tree, its pins, and the work that waits for it to be idle.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::identity::Identity;
use super::pins::Pins;
use super::report::draw_map;
use super::walk::walk_to_end;
use super::{DiscSummary, IdleProgress, Item, Tree, Visit, go_on_if, stored, walk};
use crate::cache::{Cache, Region};
use crate::units::{Sector, Span};

const MAPPED_FILE_LIMIT: usize = 20_000;

pub struct Medium {
    pub cache: Arc<Cache>,
    pub tree: Arc<dyn Tree>,
    pub root: Item,
    pub pins: Pins,
    pub idle: IdleProgress,
    /// Background work ends when this turns false.
    pub(super) is_present: Box<dyn Fn() -> bool + Send + Sync>,
    /// Since the medium last arrived.
    pub(super) is_crawled: AtomicBool,
}

impl Medium {
    pub fn new(
        cache: Arc<Cache>,
        (tree, root): (Arc<dyn Tree>, Item),
        is_present: impl Fn() -> bool + Send + Sync + 'static,
    ) -> Arc<Self> {
        Arc::new(Self {
            pins: Pins::load(Arc::clone(&cache), tree.identity().clone()),
            idle: IdleProgress::default(),
            cache,
            tree,
            root,
            is_present: Box::new(is_present),
            is_crawled: AtomicBool::new(false),
        })
    }

    pub fn identity(&self) -> &Identity {
        self.tree.identity()
    }

    pub fn summary(&self) -> DiscSummary {
        let own = &self.identity().info;
        let report = self.cache.disc(own.id);
        DiscSummary {
            id: own.id,
            label: own.label.clone(),
            format: own.format.clone(),
            size_bytes: report.as_ref().map_or(own.size_bytes, |report| report.info.size_bytes),
            cached_bytes: report.as_ref().map_or(0, |report| report.cached_bytes),
            pinned_bytes: report.as_ref().map_or(0, |report| report.pinned_bytes),
            missing_pinned_bytes: self.missing_pinned_bytes(),
        }
    }

    /// What is cached of a disc, or of a directory's files laid end to end. A very large tree gets
    /// no map.
    pub fn map(&self) -> Vec<f32> {
        if let Some((cached, sectors)) = self.tree.cached_sectors() {
            return draw_map(&cached, sectors);
        }
        let (mut cached, mut end, mut files) = (Vec::new(), Sector(0), 0);
        let outcome = self.search_stored(&|_| true, &mut |visit| {
            if let Visit::File(file) = visit {
                let spans =
                    file.item().key().into_iter().flat_map(|key| self.cache.cached(key, Span::ALL));
                cached.extend(spans.map(|span| Span::at(end.plus(span.start.0), span.sectors())));
                end = end.plus(Region::whole(file.item().size()).span.sectors());
                files += 1;
            }
            go_on_if(files < MAPPED_FILE_LIMIT)
        });
        if outcome.is_break() { Vec::new() } else { draw_map(&cached, end.0) }
    }

    pub(super) fn search_stored(
        &self,
        enters: &dyn Fn(&Path) -> bool,
        visit: &mut dyn FnMut(Visit) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        walk(&stored(&*self.tree), (&self.root, Path::new("")), enters, visit)
    }

    pub(super) fn walk_stored(&self, enters: &dyn Fn(&Path) -> bool, visit: impl FnMut(Visit)) {
        walk_to_end(&stored(&*self.tree), &self.root, enters, visit);
    }
}
