//! The filesystems through which a path would lead back into our own.

use std::io;

use parking_lot::Mutex;

use super::Mount;
use crate::sys::beneath;
use crate::sys::mounts::TableWatch;

/// Has the source's paths stop at the filesystem on `own`, and at every opticache mount that is stacked
/// on it. Bound inside the source, either would make a tree without end.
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
    let mut devices = vec![own];
    loop {
        let is_in = |mount: &Mount| devices.contains(&mount.device);
        let shows_one = |it: &&Mount| Mount::holding(it.source_path(), table).is_some_and(is_in);
        match table.iter().filter(|mount| mount.is_ours() && !is_in(mount)).find(shows_one) {
            Some(mount) => devices.push(mount.device),
            None => return devices,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mounts_that_are_stacked_on_ours_lead_back_to_it_and_others_do_not() {
        let mounts = [("/x/own", "/a"), ("/a/1", "/x/own/d"), ("/a/2", "/a/1")];
        let others = [("/a/4", "/disc.iso"), ("/a/5", "shelf")];
        let lines = mounts.iter().chain(&others).zip(2..).map(|((path, source), id)| {
            format!("{id} 1 0:{id} / {path} rw - fuse.opticache opticache:{source} rw")
        });
        let table: Vec<_> = lines.filter_map(|line| Mount::parse(line.as_bytes())).collect();
        assert_eq!(leading_to(2, &table), [2, 3, 4]);
    }
}
