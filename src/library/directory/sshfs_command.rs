//! What sshfs's command line says of its mount and its caches, read as sshfs and libfuse read it.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::Duration;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);

/// A timeout that we cannot read, or that is too long to hold, is `Duration::MAX`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct SshfsCommand {
    /// As the mount table has it.
    pub source: OsString,
    /// As it was typed, so perhaps relative to a directory that the process has left.
    pub mount_point: PathBuf,
    /// `dcache_timeout=0` leaves it on: an entry then lasts until the clock's next whole second.
    pub has_dir_cache: bool,
    pub has_kernel_cache: bool,
    pub has_auto_cache: bool,
    pub attr_timeout: Duration,
    pub entry_timeout: Duration,
    pub negative_timeout: Duration,
}

impl SshfsCommand {
    /// `None` if it names no source and mount point.
    pub fn parse(command_line: &[OsString]) -> Option<Self> {
        let mut words = command_line.iter().skip(1).map(|word| word.as_bytes());
        let (mut operands, mut options) = (Vec::new(), Vec::new());
        while let Some(word) = words.next() {
            match word {
                b"--" => operands.extend(words.by_ref()),
                b"-o" => options.extend(split_options(words.next()?)),
                [b'-', b'o', list @ ..] => options.extend(split_options(list)),
                b"-p" | b"-F" => _ = words.next(),
                [b'-', ..] => {}
                _ => operands.push(word),
            }
        }
        // The source is the first with a colon, wherever it stands.
        let source = operands.remove(operands.iter().position(|word| word.contains(&b':'))?);
        let mut command = Self {
            source: OsStr::from_bytes(source).into(),
            mount_point: OsStr::from_bytes(operands.first()?).into(),
            has_dir_cache: true,
            has_kernel_cache: false,
            has_auto_cache: false,
            attr_timeout: DEFAULT_TIMEOUT,
            entry_timeout: DEFAULT_TIMEOUT,
            negative_timeout: Duration::ZERO,
        };
        for option in &options {
            command.apply(option);
        }
        Some(command)
    }

    fn apply(&mut self, option: &[u8]) {
        let mut parts = option.splitn(2, |&byte| byte == b'=');
        match (parts.next().unwrap_or_default(), parts.next()) {
            (b"dir_cache" | b"cache", Some(b"yes")) => self.has_dir_cache = true,
            (b"dir_cache" | b"cache", Some(b"no")) => self.has_dir_cache = false,
            (b"kernel_cache", None) => self.has_kernel_cache = true,
            (b"auto_cache", None) => self.has_auto_cache = true,
            (b"noauto_cache", None) => self.has_auto_cache = false,
            (b"attr_timeout", Some(value)) => self.attr_timeout = timeout(value),
            (b"entry_timeout", Some(value)) => self.entry_timeout = timeout(value),
            (b"negative_timeout", Some(value)) => self.negative_timeout = timeout(value),
            (b"fsname", Some(name)) => self.source = OsStr::from_bytes(name).into(),
            _ => {}
        }
    }
}

/// A backslash quotes the next byte, or begins three octal digits.
fn split_options(mut list: &[u8]) -> Vec<Vec<u8>> {
    let (mut options, mut option) = (Vec::new(), Vec::new());
    loop {
        list = match list {
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', rest @ ..] => {
                option.push((a - b'0') << 6 | (b - b'0') << 3 | (c - b'0'));
                rest
            }
            [b',', rest @ ..] => {
                options.push(std::mem::take(&mut option));
                rest
            }
            [b'\\', byte, rest @ ..] | [byte, rest @ ..] => {
                option.push(*byte);
                rest
            }
            [] => break,
        };
    }
    options.push(option);
    options
}

fn timeout(text: &[u8]) -> Duration {
    match String::from_utf8_lossy(text).trim().parse::<f64>() {
        Ok(seconds) if seconds <= 0.0 => Duration::ZERO,
        Ok(seconds) => Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX),
        Err(_) => Duration::MAX,
    }
}

#[cfg(test)]
impl SshfsCommand {
    pub fn of(arguments: &str) -> Option<Self> {
        Self::parse(&Vec::from_iter(format!("sshfs {arguments}").split(' ').map(OsString::from)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(options: &str) -> SshfsCommand {
        SshfsCommand::of(&format!("host:/a /b {options}")).unwrap()
    }

    #[test]
    fn directory_cache_is_off_however_that_is_spelt() {
        for options in ["-o dir_cache=no", "-ocache=no", "-o rw,cache=no,,dev", r"-ocache=n\157"] {
            assert!(!with(options).has_dir_cache, "{options}");
        }
    }

    #[test]
    fn what_only_looks_like_the_option_leaves_the_cache_on() {
        for options in [
            "-f",
            "-o dcache_timeout=0",
            "-o writeback_cache=no",
            r"-o ssh_command=a\,dir_cache=no",
            "-F -odir_cache=no",
            "-- -odir_cache=no",
        ] {
            assert!(with(options).has_dir_cache, "{options}");
        }
    }

    #[test]
    fn last_setting_wins() {
        assert!(with("-o dir_cache=no -o cache=yes").has_dir_cache);
        assert!(!with("-o auto_cache,noauto_cache").has_auto_cache);
        assert!(with("-o noauto_cache,auto_cache").has_auto_cache);
        assert!(with("-o negative_timeout=5,negative_timeout=0").negative_timeout.is_zero());
    }

    #[test]
    fn operands_are_found_among_the_options() {
        for line in ["-p 22 -F a:b h:x -o a -C m", "m h:x", "-f -- h:x m", r"y:z m -ofsname=h\:x"] {
            let command = SshfsCommand::of(line).unwrap();
            assert_eq!((command.source, command.mount_point), ("h:x".into(), "m".into()), "{line}");
        }
        assert_eq!(with(r"-o fsname=a\,b\\,c\").source, r"a,b\");
        for line in ["", "-V", "h:x", "a b", "h:x m -o"] {
            assert_eq!(SshfsCommand::of(line), None, "{line}");
        }
    }

    #[test]
    fn timeout_that_cannot_be_read_is_endless() {
        let read = |text| with(&format!("-o attr_timeout={text}")).attr_timeout;
        assert_eq!(["0.25", "1e1", "-3"].map(read), [250, 10_000, 0].map(Duration::from_millis));
        assert_eq!(["0x2", "nan", "inf", "1e99", ""].map(read), [Duration::MAX; 5]);
    }
}
