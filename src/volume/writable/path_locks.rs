//! Which paths are in use, so that a rename holds up only the requests that pass through its names.

use std::path::PathBuf;

/// The paths of one request.
pub(super) struct Claim {
    pub paths: Vec<PathBuf>,
    /// It gives them new meanings. Otherwise it only follows them.
    pub is_exclusive: bool,
}

#[derive(Default)]
pub(super) struct PathLocks {
    claims: Vec<(u64, Claim)>,
    next_number: u64,
}

impl Claim {
    fn passes_through(&self, other: &Self) -> bool {
        self.paths.iter().any(|path| other.paths.iter().any(|changed| path.starts_with(changed)))
    }
}

impl PathLocks {
    /// `None` while an exclusive claim is in the way. One that is exclusive itself keeps new claims
    /// out from now on, but must wait until it [`Self::is_alone`].
    pub fn add(&mut self, claim: Claim) -> Option<u64> {
        let is_in_the_way = |(_, other): &(u64, Claim)| {
            other.is_exclusive
                && (claim.passes_through(other)
                    || claim.is_exclusive && other.passes_through(&claim))
        };
        if self.claims.iter().any(is_in_the_way) {
            return None;
        }
        self.next_number += 1;
        self.claims.push((self.next_number, claim));
        Some(self.next_number)
    }

    pub fn is_alone(&self, number: u64) -> bool {
        let own = self.claims.iter().find(|(other, claim)| *other == number && claim.is_exclusive);
        own.is_none_or(|(_, own)| {
            self.claims.iter().all(|(other, claim)| *other == number || !claim.passes_through(own))
        })
    }

    pub fn remove(&mut self, number: u64) {
        self.claims.retain(|(other, _)| *other != number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn claim(path: &str, is_exclusive: bool) -> Claim {
        Claim { paths: vec![path.into()], is_exclusive }
    }

    #[test]
    fn rename_holds_up_only_what_lies_beneath_its_names() {
        let mut locks = PathLocks::default();
        let reader = locks.add(claim("a/b/file", false)).unwrap();
        let rename = locks.add(claim("a/b", true)).unwrap();
        assert!(!locks.is_alone(rename));
        let others = [("a/b/c", false), ("a", true), ("a", false), ("a/bc", true)];
        assert_eq!(
            others.map(|(path, is_exclusive)| locks.add(claim(path, is_exclusive)).is_some()),
            [false, false, true, true]
        );
        locks.remove(reader);
        assert!(locks.is_alone(rename));
    }
}
