//! What a program can do to a tree of files, and how it is drawn.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, PermissionsExt, chown, symlink};
use std::path::Path;

use super::compare::{describe, listing};
use super::plan::Plan;
use crate::support::tree::drop_pages;
use crate::support::*;

pub const FILES: [Name; 8] = ["f", "g", "h", "a/f", "a/g", "b/f", "b/g", "a/c/f"];
pub const FOLDERS: [Name; 3] = ["a", "b", "a/c"];
pub const ROOT: Name = "";

/// The group has the rights of others, as `acting_as_nobody` needs.
const FILE_MODES: [Mode; 4] = [Mode(0o600), Mode(0o644), Mode(0o666), Mode(0o755)];
const FOLDER_MODES: [Mode; 5] = [Mode(0o700), Mode(0o711), Mode(0o744), Mode(0o755), Mode(0o777)];

pub type Name = &'static str;

#[derive(Clone, Copy)]
pub struct Mode(u32);

impl std::fmt::Debug for Mode {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{:o}", self.0)
    }
}

/// `Save` and `ReplaceBySymlink` make a new file and rename it over the name, as `sed -i` does.
#[derive(Clone, Copy, Debug)]
pub enum Operation {
    Create { name: Name, seed: u64, size: u64 },
    Save { name: Name, seed: u64, size: u64 },
    Write { name: Name, seed: u64, offset: u64, length: u64 },
    Append { name: Name, seed: u64, length: u64 },
    Truncate { name: Name, size: u64 },
    TruncateUnopened { name: Name, size: u64 },
    Read { name: Name, offset: u64, length: u64 },
    ReadAll(Name),
    List(Name),
    Stat(Name),
    Chmod(Name, Mode),
    Chown(Name, u32),
    Unlink(Name),
    Link(Name, Name),
    Symlink { name: Name, target: Name },
    ReplaceBySymlink { name: Name, target: Name },
    Rename(Name, Name),
    MakeFolder(Name),
    RemoveFolder(Name),
}

/// A file, a folder or the root.
pub fn any_name(random: &mut Random) -> Name {
    let (file, folder) = (*random.pick(&FILES), *random.pick(&FOLDERS));
    [file, file, folder, folder, ROOT][random.below(5) as usize]
}

impl Operation {
    /// Prefers the `recent` names, since faults lie where two operations meet.
    pub fn draw(random: &mut Random, plan: &Plan, recent: &[Name]) -> Self {
        let mut among = |names: &[Name]| {
            let again = recent.iter().copied().filter(|name| names.contains(name));
            let again: Vec<Name> = again.collect();
            let is_again = !again.is_empty() && random.below(3) == 0;
            *random.pick(if is_again { &again } else { names })
        };
        let (name, other) = (among(&FILES), among(&FILES));
        let (folder, other_folder) = (among(&FOLDERS), among(&FOLDERS));
        let folder_or_root = *random.pick(&[folder, folder, ROOT]);
        let (seed, offset) = (random.below(50), plan.position(random));
        let length = plan.position(random) / random.pick(&[1, 1, 100]);
        match random.below(44) {
            0..4 => Self::Create { name, seed, size: offset },
            4..8 => Self::Save { name, seed, size: offset },
            8..12 => Self::Write { name, seed, offset, length },
            12 | 13 => Self::Append { name, seed, length },
            14 => Self::Truncate { name, size: offset },
            15 => Self::TruncateUnopened { name, size: offset },
            16..19 => Self::Read { name, offset, length },
            19 | 20 => Self::Unlink(name),
            21 | 22 if plan.hard_links => Self::Link(name, other),
            23 if plan.symlinks => Self::Symlink { name, target: other },
            24 if plan.symlinks => Self::ReplaceBySymlink { name, target: other },
            25..28 => Self::Rename(name, other),
            28..31 => Self::Rename(folder, other_folder),
            31 | 32 => Self::MakeFolder(folder),
            33 => Self::RemoveFolder(folder),
            34 if plan.permissions => Self::Chmod(name, *random.pick(&FILE_MODES)),
            35 | 36 if plan.permissions => Self::Chmod(folder_or_root, *random.pick(&FOLDER_MODES)),
            37 if plan.permissions => Self::Chown(any_name(random), *random.pick(&[0, NOBODY])),
            38 if plan.kind_changes => {
                *random.pick(&[Self::Rename(name, folder), Self::Rename(folder, name)])
            }
            39 => Self::List(folder_or_root),
            40 => Self::Stat(any_name(random)),
            _ => Self::ReadAll(name),
        }
    }

    /// Returns what was read, if anything.
    pub fn apply(&self, root: &Path) -> io::Result<Vec<u8>> {
        let open = |name| File::options().read(true).write(true).open(root.join(name));
        match *self {
            Self::Create { name, seed, size } => fs::write(root.join(name), contents(seed, size)),
            Self::Save { name, seed, size } => {
                replace(&root.join(name), |new| fs::write(new, contents(seed, size)))
            }
            Self::Write { name, seed, offset, length } => {
                open(name)?.write_all_at(&contents(seed, length), offset)
            }
            Self::Append { name, seed, length } => File::options()
                .append(true)
                .open(root.join(name))?
                .write_all(&contents(seed, length)),
            Self::Truncate { name, size } => open(name)?.set_len(size),
            Self::TruncateUnopened { name, size } => {
                Ok(nix::unistd::truncate(&root.join(name), size as i64)?)
            }
            Self::Read { name, offset, length } => {
                let (file, mut bytes) = (File::open(root.join(name))?, vec![0; length as usize]);
                drop_pages(&file);
                let read = file.read_at(&mut bytes, offset)?;
                bytes.truncate(read);
                return Ok(bytes);
            }
            Self::ReadAll(name) => return fs::read(root.join(name)),
            Self::List(name) => return Ok(listing(&root.join(name))?.join(" ").into()),
            Self::Stat(name) => return Ok(describe(&root.join(name))?.into()),
            Self::Chmod(name, Mode(mode)) => {
                fs::set_permissions(root.join(name), Permissions::from_mode(mode))
            }
            Self::Chown(name, owner) => chown(root.join(name), Some(owner), Some(owner)),
            Self::Unlink(name) => fs::remove_file(root.join(name)),
            Self::Link(from, to) => fs::hard_link(root.join(from), root.join(to)),
            Self::Symlink { name, target } => symlink(target, root.join(name)),
            Self::ReplaceBySymlink { name, target } => {
                replace(&root.join(name), |new| symlink(target, new))
            }
            Self::Rename(from, to) => fs::rename(root.join(from), root.join(to)),
            Self::MakeFolder(name) => fs::create_dir(root.join(name)),
            Self::RemoveFolder(name) => fs::remove_dir(root.join(name)),
        }
        .map(|()| Vec::new())
    }

    /// The names that it acts on; one name is given twice.
    pub fn names(&self) -> [Name; 2] {
        match *self {
            Self::Link(from, to) | Self::Rename(from, to) => [from, to],
            Self::Create { name, .. }
            | Self::Save { name, .. }
            | Self::Write { name, .. }
            | Self::Append { name, .. }
            | Self::Truncate { name, .. }
            | Self::TruncateUnopened { name, .. }
            | Self::Read { name, .. }
            | Self::Symlink { name, .. }
            | Self::ReplaceBySymlink { name, .. }
            | Self::ReadAll(name)
            | Self::List(name)
            | Self::Stat(name)
            | Self::Chmod(name, _)
            | Self::Chown(name, _)
            | Self::Unlink(name)
            | Self::MakeFolder(name)
            | Self::RemoveFolder(name) => [name; 2],
        }
    }

    pub fn only_looks(&self) -> bool {
        matches!(self, Self::Read { .. } | Self::ReadAll(_) | Self::List(_) | Self::Stat(_))
    }

    pub fn changes_contents_only(&self) -> bool {
        matches!(
            self,
            Self::Write { .. }
                | Self::Append { .. }
                | Self::Truncate { .. }
                | Self::TruncateUnopened { .. }
        )
    }

    /// Whether it acts on the file that a name leads to, and not on the name.
    pub fn acts_on_a_file(&self) -> bool {
        self.only_looks()
            || self.changes_contents_only()
            || matches!(self, Self::Create { .. } | Self::Chmod(..) | Self::Chown(..))
    }
}

fn replace(path: &Path, make: impl FnOnce(&Path) -> io::Result<()>) -> io::Result<()> {
    let new = path.with_extension("new");
    make(&new)?;
    fs::rename(&new, path).or_else(|error| fs::remove_file(&new).and(Err(error)))
}
