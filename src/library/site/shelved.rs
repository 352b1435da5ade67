//! The tree of one medium of a site, on the shelf.

use std::io;
use std::path::Path;
use std::sync::{Arc, Once};
use std::time::Instant;

use super::link::Link;
use super::listing::Listing;
use super::member::{DEADLINE, Member};
use crate::cache::{Cache, Object, Region, Wait};
use crate::formats::Options;
use crate::library::directory::FixedTree;
use crate::library::disc::{Cd, DiscTree};
use crate::library::identity::Identity;
use crate::library::paths::is_root;
use crate::library::recipe::{Recipe, View};
use crate::library::{Item, Place, Tree, add_wine_files};
use crate::store::DiscInfo;
use crate::units::{Kind, NameKey, Slices, Timestamp};

struct SiteTree {
    member: Arc<Member>,
    link: Arc<Link>,
    cache: Arc<Cache>,
    tree: Arc<dyn Tree>,
    /// The same as `tree`, if the medium is a directory.
    directory: Option<Arc<FixedTree>>,
    cd: Option<Cd>,
    serial: Option<u32>,
    first_use: Once,
    first_read: Once,
}

/// Each view of the medium with its root. There is none if its record makes no sense.
pub(super) fn published(
    info: &DiscInfo,
    (member, link): (&Arc<Member>, &Arc<Link>),
    cache: &Arc<Cache>,
) -> Vec<(Arc<dyn Tree>, Item)> {
    let Some(recipe) = Recipe::decode(&info.recipe) else { return Vec::new() };
    let view = |naming| view(info.clone(), (&recipe, naming), (member, Arc::clone(link)), cache);
    recipe.namings().into_iter().map(view).collect()
}

fn view(
    info: DiscInfo,
    (recipe, naming): (&Recipe, Options),
    (member, link): (&Arc<Member>, Arc<Link>),
    cache: &Arc<Cache>,
) -> (Arc<dyn Tree>, Item) {
    let cd = Cd::decode(&link.record.tracks);
    let mut root = Item::made_up(b"", Kind::Directory, 0, Timestamp::default());
    let (identity, mut directory) = (Identity::known(info), None);
    let tree: Arc<dyn Tree> = match recipe.view {
        View::Directory => directory
            .insert(Arc::new(FixedTree::shelved(identity, Arc::clone(cache), &mut root)))
            .clone(),
        _ => Arc::new(DiscTree::new(identity, naming, Arc::clone(cache), None).with_cd(cd.clone())),
    };
    let (member, cache, serial) = (Arc::clone(member), Arc::clone(cache), recipe.serial);
    let (first_use, first_read) = (Once::new(), Once::new());
    (
        Arc::new(SiteTree {
            member,
            link,
            cache,
            tree,
            directory,
            cd,
            serial,
            first_use,
            first_read,
        }),
        root,
    )
}

impl SiteTree {
    /// A medium that has only been looked into counts as never seen. So in a full disc directory it
    /// gives way first, and a search through a large site pushes out no disc that was here.
    fn enter(&self) {
        self.first_use.call_once(|| {
            let identity = self.identity();
            if self.cache.disc(identity.info.id).is_none() {
                self.cache.register(identity.info.clone());
                self.cd.iter().for_each(|cd| cd.store(&self.cache, identity, Instant::now()));
            }
        });
    }

    fn list_directory(
        &self,
        directory: &FixedTree,
        (folder, path): (&Item, &Path),
        wait: Wait,
    ) -> io::Result<Vec<Item>> {
        let Self { member, link, .. } = self;
        let stored = directory.list(folder, path, Wait::Never);
        if stored.is_ok() && !link.record.is_share || !member.reading.is_up() {
            return stored;
        }
        wait.deadline()?;
        let patience = if stored.is_ok() { DEADLINE } else { member.deadline() };
        let note = || link.holding.note::<Listing>(link.listing_id(path), patience);
        let listing = member
            .may_read(link)
            .then(note)
            .and_then(|it| it.inspect_err(|error| member.note_read_error(error)).ok()?);
        let Some(listing) = listing else { return stored };
        let mut items = listing.items(link, self.identity(), path);
        directory.learn(path, &items);
        if let Some(serial) = self.serial.filter(|_| is_root(path)) {
            add_wine_files(&mut items, &link.record.label, serial);
        }
        Ok(items)
    }
}

impl Tree for SiteTree {
    fn identity(&self) -> &Identity {
        self.tree.identity()
    }

    fn list(&self, folder: &Item, path: &Path, wait: Wait) -> io::Result<Vec<Item>> {
        self.enter();
        match &self.directory {
            Some(directory) => self.list_directory(directory, (folder, path), wait),
            None => self.tree.list(folder, path, wait),
        }
    }

    fn read(&self, file: Place, offset: u64, length: usize, wait: Wait) -> io::Result<Slices> {
        self.enter();
        self.first_read.call_once(|| self.identity().record_seen(&self.cache));
        self.tree.read(file, offset, length, wait)
    }

    fn parts(&self, file: Place) -> Vec<(Object, Region)> {
        self.tree.parts(file)
    }

    fn listing_key(&self, folder: &Item, path: &Path) -> NameKey {
        self.tree.listing_key(folder, path)
    }

    fn folds_case(&self) -> bool {
        self.tree.folds_case()
    }

    fn naming(&self) -> Option<Options> {
        self.tree.naming()
    }
}
