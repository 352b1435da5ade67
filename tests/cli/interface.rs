//! The public interface, pinned. A release may add to these lists, and never take from them.

use std::fs;
use std::os::unix::process::CommandExt;

use clap::{Arg, Command};
use opticache::cli::{definition, option_definition};
use serde_json::Value;

use crate::outcome::Outcome;
use crate::sandbox::PROJECT;
use crate::support;
use crate::workspace::Workspace;

const COMMANDS: [&str; 15] = [
    "mount <source> [mountpoint] --cache= --size= --ram= --admit=auto|always|rate|seek|seek-rate \
     --critical-rate= --critical-time= --warm --no-warm --raw --speed= --read-offset= \
     --immutable --revalidate= --trust= --timeout= --site= --no-publish --share= \
     --options-file= --foreground -o=",
    "unmount <mountpoint>",
    "eject <mountpoint>",
    "status [mountpoint] --json --watch",
    "discs --cache= --site= --json",
    "warm <paths> --pin --publish",
    "unpin <paths>",
    "shelf <mountpoint> --cache= --site= --foreground -o=",
    "forget <discs> --cache= --site=",
    "check --cache= --site=",
    "site ",
    "create <ticket> --store= --endpoint= --tokens= --size=",
    "ticket <ticket> <new> --disc= --read-only --credentials-from-env",
    "status <ticket> --json",
    "trim <ticket> --size=",
];

const OPTIONS: &str = "-o --ro --rw --allow_other --noexec --exec --sync --async --noedc --format= \
    --sbsector= --session= --uid= --gid= --mode= --dmode= --map= --iocharset= --utf8 --codepage= \
    --check= --umask= --tracks --renumber --norock --nojoliet --hide --unhide --showassoc \
    --undelete --cruft --nocompress --overriderockperm --novrs --bs= --anchor= --lastblock=";

/// Every long flag, every option above, and those that mount(8) may pass on.
const ACCEPTED: &str = "cache=/c,size=1G,ram=0,admit=seek-rate,critical-rate=1M,critical-time=2s,\
    warm,no-warm,raw,speed=4,immutable,revalidate=1m,trust=1m,timeout=5,options-file=/dev/null,\
    foreground,read-offset=-6,tracks,renumber,site=/t,no-publish,share=office,\
    ro,rw,allow_other,noexec,exec,sync,async,format=udf,format=iso9660,sbsector=16,uid=1,gid=1,\
    mode=0644,dmode=755,map=normal,map=off,map=acorn,iocharset=utf8,\
    utf8,codepage=932,check=r,check=relaxed,check=s,check=strict,umask=022,norock,nojoliet,hide,\
    unhide,showassoc,undelete,cruft,nocompress,overriderockperm,novrs,bs=2048,anchor=256,\
    lastblock=999,session=0,block=1024,conv=auto,nostrict,adinicb,noadinicb,shortad,longad,\
    uid=forget,uid=ignore,gid=forget,gid=ignore,volume=0,partition=0,fileset=0,rootdir=0,\
    defaults,auto,noauto,user,user=name,users,nouser,owner,group,nofail,_netdev,comment=c,silent,\
    loud,suid,nosuid,dev,nodev,default_permissions,dirsync,atime,noatime,diratime,nodiratime,\
    relatime,norelatime,strictatime,nostrictatime,lazytime,nolazytime,x-systemd.automount,X-a=b";

const STATUS_FIELDS: &str = "cache.capacity_bytes cache.dropped_bytes cache.files[]:text \
    cache.pinned_bytes cache.queued_bytes cache.shared_bytes cache.stored_bytes cache.used_bytes \
    disc.cached_bytes disc.format:text disc.id:text disc.label:text disc.missing_pinned_bytes \
    disc.pinned_bytes \
    disc.size_bytes errors.bad_sectors errors.cache_damage errors.cache_io errors.medium \
    idle.left_bytes idle.state:text \
    map[]:share mountpoint:text pid problem:null ram.limit_bytes ram.used_bytes \
    reads.bypassed_bytes reads.file_hit_bytes reads.file_hits reads.medium_bytes \
    reads.medium_reads reads.miss_bytes reads.misses reads.ram_hit_bytes reads.ram_hits \
    site:null source:text";

const SITE_FIELDS: &str = "damaged download_bytes downloads dropped_bytes errors hit_bytes hits \
    id:text is_publishing:false is_reachable:true problem:null publishes:false queued_bytes \
    spot_checks store:text tokens:null upload_bytes uploads";

const DISC_FIELDS: &str = "cached_bytes cached_share:share cddb_id:null format:text id:text \
    label:text last_seen missing_pinned_bytes musicbrainz_id:null pinned_bytes size_bytes";

fn signature(command: &Command) -> String {
    let word = |argument: &Arg| {
        let name = match (argument.get_long(), argument.get_short()) {
            (Some(long), _) => format!("--{long}"),
            (None, Some(short)) => format!("-{short}"),
            (None, None) if argument.is_required_set() => {
                return format!("<{}>", argument.get_id());
            }
            (None, None) => return format!("[{}]", argument.get_id()),
        };
        let choices = argument.get_possible_values();
        let choices: Vec<&str> = choices.iter().map(|choice| choice.get_name()).collect();
        if argument.get_action().takes_values() {
            format!("{name}={}", choices.join("|"))
        } else {
            name
        }
    };
    let words: Vec<String> = command.get_arguments().map(word).collect();
    format!("{} {}", command.get_name(), words.join(" "))
}

/// Each leaf's path, with its type unless it is a whole number.
fn fields(path: &str, value: &Value) -> Vec<String> {
    match value {
        Value::Object(members) => (members.iter())
            .flat_map(|(name, member)| {
                fields(format!("{path}.{name}").trim_start_matches('.'), member)
            })
            .collect(),
        Value::Array(items) => fields(&format!("{path}[]"), &items[0]),
        Value::Number(number) if number.is_u64() => vec![path.into()],
        Value::Number(_) => vec![format!("{path}:share")],
        Value::String(_) => vec![format!("{path}:text")],
        other => vec![format!("{path}:{other}")],
    }
}

#[test]
fn commands_and_flags_are_as_released() {
    definition().debug_assert();
    let definition = definition();
    let all =
        definition.get_subcommands().flat_map(|it| [it].into_iter().chain(it.get_subcommands()));
    assert_eq!(all.map(signature).collect::<Vec<_>>(), COMMANDS);
}

#[test]
fn mount_options_are_as_released() {
    assert_eq!(signature(&option_definition()), OPTIONS);
    let mut helper = support::opticache();
    helper.arg0("mount.opticache");
    Outcome::of(helper.args(["source", "mountpoint", "-f", "-o", ACCEPTED])).succeeded();
}

#[test]
fn json_fields_are_as_released_and_in_the_manual() {
    let workspace = Workspace::new();
    workspace.disc.iso("SAMPLE");
    workspace.mount("disc.iso mount");
    assert_eq!(fields("", &workspace.json("status mount")).join(" "), STATUS_FIELDS);
    assert_eq!(fields("", &workspace.json("discs --cache cache")[0]).join(" "), DISC_FIELDS);
    if cfg!(feature = "site") {
        workspace.run("site create ticket --store store").succeeded();
        workspace.run("unmount mount").succeeded();
        workspace.mount("store mount --site ticket --no-publish --share NAME");
        assert_eq!(fields("", &workspace.json("status mount")["site"]).join(" "), SITE_FIELDS);
    }

    let manual = fs::read_to_string(format!("{PROJECT}/man/opticache.1")).unwrap();
    let words: Vec<&str> = manual.split_once(".SH JSON").unwrap().1.split_whitespace().collect();
    for field in [STATUS_FIELDS, SITE_FIELDS, DISC_FIELDS].iter().flat_map(|it| it.split(' ')) {
        let path = field.split([':', '[']).next().unwrap();
        assert!(path.split('.').all(|name| words.contains(&name)), "the manual lacks {path}");
    }
}

#[test]
fn every_help_ends_with_an_example() {
    let definition = definition();
    let names = definition.get_subcommands().map(Command::get_name);
    for name in names.map(Some).chain([None]) {
        let help = Outcome::of(support::opticache().args(name).arg("--help")).succeeded().stdout;
        let last_paragraph = help.rsplit("\n\n").next().unwrap();
        let command = format!("opticache {}", name.unwrap_or_default());
        assert!(
            last_paragraph.starts_with("Example") && last_paragraph.contains(&command),
            "{help}"
        );
    }
}
