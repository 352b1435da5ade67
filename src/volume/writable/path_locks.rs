//! Which paths are in use, so that a rename holds up only the requests that pass through its names.

use std::path::PathBuf;

pub(super) struct LockRequest {
    pub paths: Vec<PathBuf>,
    /// It gives them new meanings. Otherwise it only follows them.
    pub is_exclusive: bool,
}

#[derive(Default)]
pub(super) struct PathLocks {
    requests: Vec<(u64, LockRequest)>,
    next_number: u64,
}

impl LockRequest {
    fn passes_through(&self, other: &Self) -> bool {
        self.paths.iter().any(|path| other.paths.iter().any(|changed| path.starts_with(changed)))
    }
}

impl PathLocks {
    /// `None` while an exclusive request is in the way. One that is exclusive itself keeps new requests
    /// out from now on, but must wait until it [`Self::is_alone`].
    pub fn add(&mut self, request: LockRequest) -> Option<u64> {
        let is_in_the_way = |(_, other): &(u64, LockRequest)| {
            other.is_exclusive
                && (request.passes_through(other)
                    || request.is_exclusive && other.passes_through(&request))
        };
        if self.requests.iter().any(is_in_the_way) {
            return None;
        }
        self.next_number += 1;
        self.requests.push((self.next_number, request));
        Some(self.next_number)
    }

    pub fn is_alone(&self, number: u64) -> bool {
        let own =
            self.requests.iter().find(|(other, request)| *other == number && request.is_exclusive);
        own.is_none_or(|(_, own)| {
            self.requests
                .iter()
                .all(|(other, request)| *other == number || !request.passes_through(own))
        })
    }

    pub fn remove(&mut self, number: u64) {
        self.requests.retain(|(other, _)| *other != number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(path: &str, is_exclusive: bool) -> LockRequest {
        LockRequest { paths: vec![path.into()], is_exclusive }
    }

    #[test]
    fn rename_holds_up_only_what_lies_beneath_its_names() {
        let mut locks = PathLocks::default();
        let reader = locks.add(request("a/b/file", false)).unwrap();
        let rename = locks.add(request("a/b", true)).unwrap();
        assert!(!locks.is_alone(rename));
        let others = [("a/b/c", false), ("a", true), ("a", false), ("a/bc", true)];
        assert_eq!(
            others.map(|(path, is_exclusive)| locks.add(request(path, is_exclusive)).is_some()),
            [false, false, true, true]
        );
        locks.remove(reader);
        assert!(locks.is_alone(rename));
    }
}
