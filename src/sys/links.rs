//! Where a path leads, even if its end does not exist.

use std::fs;
use std::path::{Path, PathBuf};

/// The kernel's own limit.
pub const MAX_LINKS: u32 = 40;

/// Where a file is or will be, whatever symlinks lead there. They may dangle, as they do while the
/// disk that they point into is away.
pub fn real_path(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let split = |part: &Path| Some((part.canonicalize().ok()?, path.strip_prefix(part).ok()?));
        let Some((real, rest)) = path.ancestors().find_map(split) else { break };
        let Some(target) = rest.iter().next().and_then(|name| fs::read_link(real.join(name)).ok())
        else {
            return real.iter().chain(rest).collect();
        };
        path = real.join(target).iter().chain(rest.iter().skip(1)).collect();
    }
    path
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn dangling_links_are_followed_and_a_loop_ends() {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        fs::create_dir(root.join("disk")).unwrap();
        symlink(root.join("disk/away"), root.join("absolute")).unwrap();
        symlink("disk/../absolute/deeper", root.join("relative")).unwrap();
        symlink("loop", root.join("loop")).unwrap();
        let found = ["disk", "absolute", "relative/file", "loop/file"];
        let expected = ["disk", "disk/away", "disk/away/deeper/file", "loop/file"];
        assert_eq!(found.map(|it| real_path(&root.join(it))), expected.map(|it| root.join(it)));
    }
}
