//! The options of a mount, from wherever they come: long flags, `-o` lists and an options file.
//!
//! All are defined once, for clap. An item such as `size=20G` is handed to it as `--size=20G`.

mod disc;
mod file;
mod filesystem;
mod flags;
mod item;
mod linux;
pub mod quantity;
mod settings;

use std::ffi::OsString;

use clap::{Args, CommandFactory, Parser};

use super::Failure;
use filesystem::FilesystemOptions;
pub use flags::{CacheFiles, Flags};
use item::Item;
pub use item::Unknown;

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true, args_override_self = true)]
pub struct Options {
    #[command(flatten)]
    pub(super) flags: Flags,
    #[command(flatten)]
    filesystem: FilesystemOptions,
}

pub fn filesystem_definition() -> clap::Command {
    FilesystemOptions::augment_args(clap::Command::new("-o"))
}

impl Options {
    /// Flags override the `-o` lists, which override the options file. Cache files add up.
    pub fn gather(flags: Flags, lists: &[OsString], unknown: Unknown) -> Result<Self, Failure> {
        let mut definition = Self::command();
        let mut arguments = Vec::new();
        for item in lists.iter().flat_map(|list| Item::list(list)) {
            arguments.extend(item.to_argument(&mut definition, unknown).map_err(Failure::Usage)?);
        }
        let mut options = Self::from_arguments(&arguments)?;
        if let Some(path) = flags.options_file.as_ref().or(options.flags.options_file.as_ref()) {
            let from_file = file::arguments(path, &mut definition, unknown)?;
            options = Self::from_arguments(&[from_file, arguments].concat())?;
        }
        Ok(Self { flags: flags.or(options.flags), ..options })
    }

    fn from_arguments(arguments: &[OsString]) -> Result<Self, Failure> {
        Self::try_parse_from(arguments).map_err(|error| Failure::Usage(error.kind().to_string()))
    }
}

#[cfg(test)]
mod tests {
    use std::path::PathBuf;

    use super::*;

    fn gather(flags: Flags, list: &str) -> Result<Options, String> {
        Options::gather(flags, &[list.into()], Unknown::Refuse).map_err(|error| error.to_string())
    }

    fn refusal(list: &str) -> String {
        gather(Flags::default(), list).err().unwrap()
    }

    #[test]
    fn flag_beats_list_which_beats_file() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "size=1G\nram=1M\nspeed=1\ncache=/one\n").unwrap();
        let flags = Flags { size: Some(3 << 30), ..Flags::default() };
        let list = format!("size=2G,ram=2M,cache=/two,options-file={}", file.path().display());
        let Flags { size, ram, speed, cache, .. } = gather(flags, &list).unwrap().flags;
        assert_eq!((size, ram, speed), (Some(3 << 30), Some(2 << 20), Some(1)));
        assert_eq!(cache.files, ["/one", "/two"].map(PathBuf::from));
    }

    #[test]
    fn last_of_two_opposites_wins() {
        let read_only = |list| gather(Flags::default(), list).unwrap().filesystem.ro;
        assert!(read_only("rw,ro") && read_only("ro,ro") && !read_only("ro,rw"));
        assert!(!gather(Flags::default(), "user,noexec,exec").unwrap().filesystem.noexec);
        let warms = |flags, list| {
            let Flags { warm, no_warm, .. } = gather(flags, list).unwrap().flags;
            (warm, no_warm)
        };
        assert_eq!(warms(Flags::default(), "warm,no_warm"), (false, true));
        assert_eq!(warms(Flags::default(), "no-warm,warm"), (true, false));
        assert_eq!(warms(Flags { no_warm: true, ..Flags::default() }, "warm"), (false, true));
        assert_eq!(warms(Flags { warm: true, ..Flags::default() }, "no-warm"), (true, false));
    }

    #[test]
    fn hyphen_and_underscore_are_one() {
        let options = gather(Flags::default(), "allow-other,critical_rate=1M").unwrap();
        assert!(options.filesystem.allow_other);
        assert_eq!(options.flags.critical_rate, Some(1 << 20));
    }

    #[test]
    fn quotes_protect_a_comma() {
        let options = gather(Flags::default(), r#"cache="/a,b=c",,raw"#).unwrap();
        assert_eq!(options.flags.cache.files, [PathBuf::from("/a,b=c")]);
        assert!(options.flags.raw);
    }

    #[test]
    fn each_mistake_names_the_option_and_the_way_out() {
        assert_eq!(refusal("szie=1G"), "unknown mount option 'szie'; did you mean 'size'?");
        assert_eq!(refusal("xyzzy"), "unknown mount option 'xyzzy'; see mount.opticache(8)");
        assert_eq!(refusal("size"), "the mount option size needs a value, as in size=SIZE");
        assert_eq!(
            refusal("raw=no"),
            "the mount option raw takes no value; give it or leave it out"
        );
        assert!(refusal("mode=rwx").starts_with("mode=rwx: give permissions in octal"));
        assert!(refusal("admit=never").ends_with("use one of auto, always, rate, seek, seek-rate"));
        assert!(refusal("remount").contains("unmount"));
    }

    fn format(list: &str) -> crate::formats::Options {
        gather(Flags::default(), list).unwrap().filesystem.disc.into_format()
    }

    #[test]
    fn options_that_change_nothing_in_linux_change_nothing() {
        let list = "conv=auto,conv=b,block=2048,nostrict,adinicb,noadinicb,shortad,longad,\
            volume=1,partition=0,fileset=2,rootdir=3,gid=forget,gid=ignore,anchor=0,lastblock=0";
        assert_eq!(format(list), Default::default());
        assert_eq!(format("uid=7,uid=forget,uid=ignore").uid, Some(7));
    }

    #[test]
    fn options_for_loop_devices_and_selinux_are_needless_or_refused_with_the_reason() {
        assert_eq!(format("loop,loop=/dev/loop3,offset=0,sizelimit=0"), Default::default());
        for name in ["offset", "sizelimit", "context", "fscontext", "defcontext", "rootcontext"] {
            let item = format!("{name}=512");
            let reason = if name.ends_with("context") { "SELinux" } else { "losetup" };
            assert!(refusal(&item).contains(&format!("option {name} is not supported")));
            assert!(refusal(&item).contains(reason));
            assert!(Options::gather(Flags::default(), &[item.into()], Unknown::Ignore).is_ok());
        }
    }

    #[test]
    fn options_for_the_desktop_change_nothing() {
        let list = "uhelper=udisks2,helper=udisks2,user=ann,x-udisks-auth,comment=x-gvfs-show,\
            x-gvfs-show,x-gvfs-hide,x-gvfs-name=My%20Disc,x-gvfs-symbolic-icon=media-optical";
        assert_eq!(format(list), Default::default());
    }

    #[test]
    fn protection_that_a_mount_lacks_is_refused() {
        assert!(refusal("nosymfollow").contains("would follow symbolic links"));
    }

    #[test]
    fn later_of_session_and_sbsector_wins() {
        assert_eq!(format("sbsector=5,session=0").session_start, Some(0));
        assert_eq!(format("session=0,sbsector=5").session_start, Some(5));
    }

    #[test]
    fn later_of_utf8_and_iocharset_wins() {
        assert_eq!(format("iocharset=cp437,utf8").iocharset, "utf8".parse().ok());
        assert_eq!(format("utf8,iocharset=cp437").iocharset, "cp437".parse().ok());
    }

    #[test]
    fn values_are_spelt_as_linux_takes_them() {
        let options = format("check=r,session=0,anchor=0x200,umask=027,codepage=932,bs=512");
        assert_eq!(options.check, Some(crate::formats::Check::Relaxed));
        assert_eq!((options.session_start, options.anchor_block), (Some(0), Some(512)));
        assert_eq!((options.umask, options.block_bytes), (Some(0o27), Some(512)));
        assert_eq!(format("mode=0104644").mode, Some(0o644));
        assert_eq!(options.codepage, "cp932".parse().ok());
    }

    #[test]
    fn wrong_value_of_a_linux_option_is_refused_by_name() {
        for item in ["session=2", "check=lax", "block=4096", "conv=dos", "bs=3", "volume=x"] {
            assert!(refusal(item).starts_with(&format!("{item}: ")), "{}", refusal(item));
        }
        assert!(refusal("session=2").contains("sbsector="));
        assert!(refusal("shortad=1").contains("shortad takes no value"));
    }
}
