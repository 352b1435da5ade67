//! Linking a medium that the cache has recognised to its place on the site.

use std::sync::Arc;

use super::identifying::{Identified, Identifier, Unidentified};
use super::link::Link;
use super::member::{Linkage, Member};
use super::memory::Memory;
use crate::library::disc::Cd;
use crate::library::recipe::Recipe;
use crate::library::{Evidence, Medium, Progress};
use crate::site::{Holding, Record};
use crate::units::{Attributes, DiscId, Kind, Timestamp};

impl Member {
    /// With `hashing`, there is time to read the whole medium if need be.
    pub fn identify(
        &self,
        medium: &Medium,
        evidence: Evidence,
        hashing: Option<&mut dyn FnMut(Progress) -> bool>,
    ) {
        let (identity, site) = (medium.identity(), self.site.ticket.site);
        let earlier = self.link(identity.info.id);
        let memory = earlier.as_ref().map(|link| link.state.lock().memory.clone());
        let mut memory = memory.unwrap_or_else(|| Memory::load(&medium.cache, identity, site));
        let hashing = hashing.map(|it| it as &mut dyn FnMut(Progress) -> bool);
        let identifier =
            Identifier { share: self.share.as_deref(), hashed: &mut memory.hashed, hashing };
        let found = if identity.is_lasting {
            identifier.identify(&evidence)
        } else {
            Err(Unidentified::Unreadable)
        };
        let linkage = match found {
            Ok(found) => match self.site.ticket.grant.key_by_digest(found.digest) {
                Some(key) => {
                    let holding = Holding { site: Arc::clone(&self.site), key };
                    let record = self.record_of(medium, &evidence, &found);
                    let source = (evidence.root().cloned(), self.token_session.clone());
                    Linkage::Linked(Link::new((holding, record), source, memory, found.usual_time))
                }
                None => Linkage::Unshared("the ticket is for other media".to_owned()),
            },
            Err(
                why @ (Unidentified::ImageUnhashed
                | Unidentified::DeviceUnhashed
                | Unidentified::Scrambled),
            ) => Linkage::Pending(evidence, why),
            Err(why) => Linkage::Unshared(why.to_string()),
        };
        if let Linkage::Unshared(reason) = &linkage {
            log::info!("{:?} is not shared with the site: {reason}", identity.info.label);
        }
        self.media.lock().put(identity.info.id, linkage);
    }

    /// Its evidence would keep a medium open that has left.
    pub fn drop_if_pending(&self, disc: DiscId) {
        if matches!(self.linkage(disc), Some(Linkage::Pending(Evidence::Disc { disc, .. }, _)) if !disc.is_present())
        {
            self.media.lock().pop(&disc);
        }
    }

    /// It says nothing of this machine's users, nor of its pins.
    fn record_of(&self, medium: &Medium, evidence: &Evidence, found: &Identified) -> Record {
        let identity = medium.identity();
        let info =
            medium.cache.disc(identity.info.id).map_or_else(|| identity.info.clone(), |it| it.info);
        let root = Attributes::owned_by_root(Kind::Directory, Timestamp::default());
        let recipe = Recipe::decode(&identity.info.recipe).map(|it| {
            let mut recipe = Recipe::new(it.view, &root, it.serial, it.options.naming());
            medium.tree.naming().inspect(|naming| recipe.set_namings(vec![naming.clone()]));
            recipe.encode()
        });
        let cd = match evidence {
            Evidence::Disc { disc, .. } => {
                Cd::present(&medium.cache, identity, disc.toc().as_deref(), disc.is_image())
            }
            Evidence::Directory(_) => None,
        };
        let share = self.share.clone().filter(|_| found.is_share);
        let known = |bytes| if found.is_share { 0 } else { bytes };
        Record {
            digest: found.digest,
            label: share.unwrap_or_else(|| identity.info.label.clone()),
            format: identity.info.format.clone(),
            publisher: self.site.machine.clone(),
            is_share: found.is_share,
            size_bytes: known(identity.info.size_bytes),
            content_bytes: known(info.content_bytes),
            recipe: recipe.unwrap_or_default(),
            tracks: cd.map(|cd| cd.encode()).unwrap_or_default(),
        }
    }
}
