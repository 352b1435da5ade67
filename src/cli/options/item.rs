//! One `name` or `name=value` from a list of mount options.

use std::error::Error;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use clap::{Arg, Command};

use super::linux;

/// These speak to mount(8), umount(8) or systemd, or ask for what a mount does or never does anyway.
const WITHOUT_EFFECT: &str = "defaults auto noauto user users nouser owner group nofail _netdev \
    comment helper uhelper silent loud suid nosuid dev nodev default_permissions dirsync atime \
    noatime diratime nodiratime relatime norelatime strictatime nostrictatime lazytime nolazytime \
    loop offset sizelimit";
/// The Jaro similarity above which clap, too, suggests a name.
const SIMILAR: f64 = 0.7;

/// What to do with an option that nobody knows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unknown {
    Refuse,
    Ignore,
}

pub struct Item {
    pub name: String,
    pub value: Option<OsString>,
}

impl Item {
    /// Splits at commas outside double quotes, as mount(8) does.
    pub fn list(list: &OsStr) -> Vec<Self> {
        let mut is_quoted = false;
        let is_separator = |&byte: &u8| {
            is_quoted ^= byte == b'"';
            byte == b',' && !is_quoted
        };
        let parts = list.as_bytes().split(is_separator).map(<[u8]>::trim_ascii);
        parts.filter(|part| !part.is_empty()).map(Self::parse).collect()
    }

    /// Also takes `--size 20G`, which people carry over from the command line.
    fn parse(text: &[u8]) -> Self {
        let mut halves = text.splitn(2, |byte| b"= \t".contains(byte));
        let name = String::from_utf8_lossy(halves.next().unwrap_or_default());
        let value = halves.next().map(|value| {
            let value = value.trim_ascii();
            OsString::from_vec(match value.strip_prefix(b"=").unwrap_or(value).trim_ascii() {
                [b'"', inner @ .., b'"'] | [b'\'', inner @ .., b'\''] | inner => inner.to_vec(),
            })
        });
        Self { name: name.trim_start_matches('-').to_ascii_lowercase(), value }
    }

    /// The item as an argument that `definition` accepts, or `None` if it is to be passed over.
    pub fn to_argument(
        &self,
        definition: &mut Command,
        unknown: Unknown,
    ) -> Result<Option<OsString>, String> {
        if let Some(verdict) = linux::judge(&self.name, self.value.as_deref()) {
            return verdict.map(|()| None);
        }
        let is_meant = |option: &&Arg| spelt_alike(name_of(option), &self.name);
        let Some(option) = definition.get_arguments().find(is_meant).cloned() else {
            return self.pass_over(definition, unknown).map(|()| None);
        };
        let name = name_of(&option);
        let mut argument = OsString::from(format!("--{name}"));
        let placeholder = option.get_value_names().and_then(<[_]>::first);
        match (placeholder.filter(|_| option.get_action().takes_values()), &self.value) {
            (None, None) => {}
            (None, Some(_)) => {
                return Err(format!(
                    "the mount option {name} takes no value; give it or leave it out"
                ));
            }
            (Some(_), Some(value)) if !value.is_empty() => {
                argument.extend([OsStr::new("="), value]);
                let checked = definition.try_get_matches_from_mut([&argument]);
                checked.map_err(|error| {
                    format!("{name}={}: {}", value.display(), why(&option, &error))
                })?;
            }
            (Some(placeholder), _) => {
                return Err(format!(
                    "the mount option {name} needs a value, as in {name}={placeholder}"
                ));
            }
        }
        Ok(Some(argument))
    }

    fn pass_over(&self, definition: &Command, unknown: Unknown) -> Result<(), String> {
        let name = self.name.as_str();
        if name == "remount" {
            return Err("a mount's options cannot be changed; unmount it and mount it again".into());
        }
        if let Some(refusal) = linux::refusal(name, self.value.as_deref()) {
            return if unknown == Unknown::Ignore { Ok(()) } else { Err(refusal) };
        }
        let is_harmless = name.starts_with("x-") || WITHOUT_EFFECT.split(' ').any(|it| it == name);
        if is_harmless || unknown == Unknown::Ignore {
            return Ok(());
        }
        let known = definition
            .get_arguments()
            .map(name_of)
            .chain(WITHOUT_EFFECT.split(' '))
            .chain(linux::FOR_WRITING);
        let nearest = (known.map(|known| (strsim::jaro(known, name), known)))
            .filter(|(similarity, _)| *similarity > SIMILAR)
            // Of two that are equally near, this takes the first, which is the more common.
            .min_by(|one, other| other.0.total_cmp(&one.0));
        Err(match nearest {
            Some((_, near)) => format!("unknown mount option '{name}'; did you mean '{near}'?"),
            None => format!("unknown mount option '{name}'; see mount.opticache(8)"),
        })
    }
}

fn name_of(option: &Arg) -> &str {
    option.get_long().unwrap_or_default()
}

fn spelt_alike(one: &str, other: &str) -> bool {
    one.replace('_', "-") == other.replace('_', "-")
}

/// clap's own message would speak of a flag that the user never typed.
fn why(option: &Arg, error: &clap::Error) -> String {
    let choices = option.get_possible_values();
    let choices: Vec<&str> = choices.iter().map(|choice| choice.get_name()).collect();
    match error.source() {
        Some(cause) => cause.to_string(),
        None if !choices.is_empty() => format!("use one of {}", choices.join(", ")),
        None => error.kind().to_string(),
    }
}
