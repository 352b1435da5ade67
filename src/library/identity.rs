//! One medium, and its record in the disc directory.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::recipe::{PinSummary, Recipe, View};
use crate::cache::Cache;
use crate::formats::Options;
use crate::store::{DiscInfo, DiscReport, Turn};
use crate::units::{DiscId, Fingerprint, NameKey};

/// A turn at a record takes no time, so a mount that keeps it for longer is stopped.
const TURN_PATIENCE: Duration = Duration::from_millis(500);
/// After this long a mount goes ahead, at the risk of a second record for its medium.
const RECOGNITION_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone, Debug)]
pub struct Identity {
    pub info: DiscInfo,
    /// Otherwise it is cached for this mount only.
    pub is_lasting: bool,
}

impl Identity {
    /// A medium met for the first time; without a fingerprint it will not be known again.
    pub fn new(fingerprint: Option<Fingerprint>) -> Self {
        let info = DiscInfo {
            id: DiscId::random(),
            fingerprint: fingerprint.unwrap_or(Fingerprint([0; 16])),
            label: String::new(),
            format: String::new(),
            size_bytes: 0,
            content_bytes: 0,
            recipe: Vec::new(),
            last_seen: 0,
        };
        Self { info, is_lasting: fingerprint.is_some() }
    }

    pub fn known(info: DiscInfo) -> Self {
        Self { info, is_lasting: true }
    }

    /// The known media with `fingerprint`. The turn is to be held until the new one is registered, so
    /// that mounts which meet a medium at the same moment give it one record.
    pub fn candidates(
        fingerprint: Option<Fingerprint>,
        cache: &Cache,
    ) -> (Vec<Self>, Option<Turn>) {
        let turn = fingerprint.and_then(|it| cache.take_turn(NameKey(it.0), RECOGNITION_PATIENCE));
        let known = fingerprint.into_iter().flat_map(|fingerprint| cache.known(fingerprint));
        (known.map(Self::known).collect(), turn)
    }

    pub fn key(&self, parts: &[&[u8]]) -> NameKey {
        let key = NameKey::of(self.info.id, parts);
        if self.is_lasting { key } else { key.to_volatile() }
    }

    /// Records the medium as seen now. What has been learnt of its contents and pins stays.
    pub fn register(&self, cache: &Cache) {
        let _turn = self.turn_at_record(cache);
        let mut info = DiscInfo { last_seen: unix_seconds(), ..self.info.clone() };
        if let Some(DiscReport { info: known, pinned_bytes, .. }) = cache.disc(info.id) {
            if known.content_bytes > 0 {
                info.content_bytes = known.content_bytes;
            }
            set_pins(&mut info, pins_of(&known));
            let has_pins = pinned_bytes > 0 || pins_of(&known) != PinSummary::default();
            set_namings(&mut info, if has_pins { namings_of(&known) } else { Vec::new() });
        }
        if self.is_lasting {
            cache.register(info);
        }
    }

    /// For a medium that has been there all along, whose working set must not pass for an old one.
    pub fn record_seen(&self, cache: &Cache) {
        self.amend(cache, |info| info.last_seen = unix_seconds());
    }

    /// Records how much the medium's files hold.
    pub fn record_content(&self, cache: &Cache, content_bytes: u64) {
        self.amend(cache, |info| {
            // A directory has no size but that of its files. A disc's files may share sectors.
            if Recipe::decode(&info.recipe).is_some_and(|recipe| recipe.view == View::Directory) {
                info.size_bytes = info.size_bytes.max(content_bytes);
            }
            info.content_bytes = content_bytes;
        });
    }

    pub fn recorded_pins(&self, cache: &Cache) -> PinSummary {
        cache.disc(self.info.id).map(|report| pins_of(&report.info)).unwrap_or_default()
    }

    pub fn record_pins(&self, cache: &Cache, pins: PinSummary) {
        self.amend(cache, |info| set_pins(info, pins));
    }

    /// The naming options by which a disc's pins go; none for any other medium.
    pub fn recorded_namings(&self, cache: &Cache) -> Vec<Options> {
        cache.disc(self.info.id).map(|report| namings_of(&report.info)).unwrap_or_default()
    }

    pub fn record_namings(&self, cache: &Cache, namings: Vec<Options>) {
        self.amend(cache, |info| set_namings(info, namings.clone()));
    }

    /// Changes the medium's record, unless it has been forgotten meanwhile.
    fn amend(&self, cache: &Cache, change: impl Fn(&mut DiscInfo)) {
        let changed = || {
            let old = cache.disc(self.info.id)?.info;
            let mut info = old.clone();
            change(&mut info);
            (info != old).then_some(info)
        };
        if changed().is_some() {
            let _turn = self.turn_at_record(cache);
            changed().into_iter().for_each(|info| cache.amend(info));
        }
    }

    /// Held between reading the record and writing it back.
    fn turn_at_record(&self, cache: &Cache) -> Option<Turn> {
        cache.take_turn(self.key(&[b"record"]), TURN_PATIENCE)
    }
}

fn pins_of(info: &DiscInfo) -> PinSummary {
    Recipe::decode(&info.recipe).map(|recipe| recipe.pins).unwrap_or_default()
}

fn set_pins(info: &mut DiscInfo, pins: PinSummary) {
    if let Some(recipe) = Recipe::decode(&info.recipe) {
        info.recipe = Recipe { pins, ..recipe }.encode();
    }
}

fn namings_of(info: &DiscInfo) -> Vec<Options> {
    let recipe = Recipe::decode(&info.recipe).filter(|recipe| recipe.view != View::Directory);
    recipe.map(|recipe| recipe.namings()).unwrap_or_default()
}

fn set_namings(info: &mut DiscInfo, namings: Vec<Options>) {
    if let Some(mut recipe) = Recipe::decode(&info.recipe) {
        recipe.set_namings(namings);
        info.recipe = recipe.encode();
    }
}

fn unix_seconds() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_secs() as i64)
}
