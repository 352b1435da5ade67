//! The filesystems through which a path would lead back into our own.

use std::io;

use parking_lot::Mutex;

use super::Mount;
use crate::sys::beneath;
use crate::sys::mounts::TableWatch;

/// Has the source's paths stop at the filesystem on `own`, and at every opticache mount that shows
/// it in turn. Inside the source, either would make a tree without end.
pub fn keep_out_of(own: u64) -> io::Result<()> {
    let known = Mutex::new((TableWatch::new()?, None));
    beneath::keep_out_of(move |device| {
        let (table, devices) = &mut *known.lock();
        devices.take_if(|_| table.has_changed());
        let find = || leading_to(own, &Mount::list().unwrap_or_default());
        devices.get_or_insert_with(find).contains(&device)
    });
    Ok(())
}

fn leading_to(own: u64, table: &[Mount]) -> Vec<u64> {
    let holder = |mount: &Mount| Mount::holding(mount.source_path(), table).map(|it| it.device);
    // If our source lies on another mount, that one keeps out of us.
    let beneath_us = table.iter().find(|mount| mount.device == own).and_then(holder);
    let mut devices = vec![own];
    loop {
        let is_in = |mount: &Mount| devices.contains(&mount.device);
        let is_stacked = |mount: &Mount| holder(mount).is_some_and(|it| devices.contains(&it));
        // A mount that covers its source does not see what is mounted on top.
        let contains_one = |mount: &Mount| {
            ![beneath_us, holder(mount)].contains(&Some(mount.device))
                && table.iter().any(|it| is_in(it) && it.path.starts_with(mount.source_path()))
        };
        let mut others = table.iter().filter(|mount| mount.is_ours() && !is_in(mount));
        match others.find(|mount| is_stacked(mount) || contains_one(mount)) {
            Some(mount) => devices.push(mount.device),
            None => return devices,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each mount is a place and a source. Ours is the first, and they are numbered from 2.
    fn leading_back(mounts: &[(&str, &str)]) -> Vec<u64> {
        let lines = mounts.iter().zip(2..).map(|((path, source), id)| {
            format!("{id} 1 0:{id} / {path} rw - fuse.opticache opticache:{source} rw")
        });
        let table: Vec<_> = lines.filter_map(|line| Mount::parse(line.as_bytes())).collect();
        leading_to(2, &table)
    }

    #[test]
    fn mounts_that_are_stacked_on_ours_lead_back_to_it_and_others_do_not() {
        let stacked = [("/x/own", "/a"), ("/a/1", "/x/own/d"), ("/a/2", "/a/1")];
        let others = [("/a/4", "/disc.iso"), ("/a/5", "shelf")];
        assert_eq!(leading_back(&[&stacked[..], &others].concat()), [2, 3, 4]);
    }

    #[test]
    fn mount_with_ours_in_its_source_leads_back_unless_it_covers_that_or_holds_our_source() {
        assert_eq!(leading_back(&[("/b/x", "/a"), ("/a/x", "/b")]), [2, 3]);
        assert_eq!(leading_back(&[("/a/b/x", "/c"), ("/a/b", "/a/b")]), [2]);
        assert_eq!(leading_back(&[("/home/x", "/fast/photos"), ("/fast", "/home")]), [2]);
    }
}
