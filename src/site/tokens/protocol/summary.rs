//! What `status` is told of a machine.

use super::machine::{Machine, Summary};
use super::messages::Claim;
use super::timing::Time;

impl Machine {
    pub fn summary(&self, now: Time) -> Summary {
        let mut awaited = Vec::from_iter(self.wanted().into_iter().map(|(session, _)| session));
        for own in self.claims.all.iter().filter(|own| !own.is_granted()) {
            let Claim { since: Some(since), scopes, .. } = &own.claim else { continue };
            awaited.extend(self.roll.unyielding(*since));
            let older = self.peers.overlapping(scopes).filter(|claim| claim.since < *since);
            awaited.extend(older.map(|claim| claim.owner));
        }
        let names = awaited.into_iter().filter_map(|session| self.roll.machine(session));
        let mut awaited = Vec::from_iter(names.map(str::to_owned));
        awaited.sort();
        awaited.dedup();
        Summary {
            is_trusted: self.is_trusted(now),
            sessions: self.roll.len() as u64 + u64::from(self.session.modified != 0),
            write_tokens: self.claims.all.iter().filter(|own| own.is_granted()).count() as u64,
            awaited,
            ..self.counts.clone()
        }
    }
}
