//! Other people's programs on a writable mount: two filesystem test suites, git, rsync and SQLite.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use crate::fixture::*;
use crate::support::*;

const FSX_CONFIGURATION: &str = "
flen = 4194304
[opsize]
max = 262144
[weights]
close_open = 1
invalidate = 1
mapread = 10
mapwrite = 10
read = 10
write = 10
truncate = 2
fsync = 0.2
posix_fallocate = 1
punch_hole = 1
sendfile = 1
posix_fadvise = 10
copy_file_range = 1
";

const PJDFSTEST_CONFIGURATION: &str = r#"
[features]
posix_fallocate = {}
rename_ctime = {}
utime_now = {}
utimensat = {}
[settings]
naptime = 0.02
[dummy_auth]
entries = [["nobody", "nogroup"], ["daemon", "daemon"]]
"#;

#[test]
fn torture_by_fsx_on_a_wrapping_cache() {
    let scratch = Scratch::new();
    let source = scratch.directory("source");
    let mounter = Mounter::new(&scratch).size("8M").flags(&["--ram", "1M", "--admit", "always"]);
    let mount = mounter.mount(&source);
    fs::write(scratch.path("fsx.toml"), FSX_CONFIGURATION).unwrap();

    let mut fsx = Command::new("fsx");
    fsx.args(["-S", "1", "-N", quick_or_long("2000", "100000"), "-f", "fsx.toml", "-P", "."]);
    run(fsx.arg(mount.join("file")).current_dir(scratch.root()));
    assert_at_least(mount.figure("cache/stored_bytes"), 16 * MIB, "bytes through the ring");
    mount.unmount();
    assert_same_tree(&mounter.mount(&source).point, &source);
}

/// The names of the cases that pass in `directory`, and the suite's whole report.
fn pjdfstest(scratch: &Scratch, directory: &Path) -> (BTreeSet<String>, String) {
    let configuration = scratch.path("pjdfstest.toml");
    fs::write(&configuration, PJDFSTEST_CONFIGURATION).unwrap();
    let mut suite = Command::new("pjdfstest");
    suite.env("NO_COLOR", "1").arg("-c").arg(configuration).arg("-p").arg(directory);
    let output = suite.output().expect("pjdfstest is installed");
    let report = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    let passed = report.lines().filter_map(|line| line.strip_suffix(" ok"));
    (passed.map(|name| name.trim().to_owned()).collect(), report)
}

#[test]
fn pjdfstest_passes_wherever_it_passes_on_the_source() {
    let scratch = Scratch::new();
    let mount = Mounter::new(&scratch).mount(&scratch.directory("source"));
    let (expected, report) = pjdfstest(&scratch, &scratch.directory("plain"));
    assert!(expected.len() > 300, "the suite hardly ran:\n{report}");

    let (passed, report) = pjdfstest(&scratch, &mount.point);
    // The C library knows no LINK_MAX for any FUSE filesystem, so the suite skips that one case.
    let failed: Vec<_> =
        expected.difference(&passed).filter(|name| *name != "link::link_count_max").collect();
    let details: Vec<_> = report.lines().filter(|line| !line.ends_with(" ok")).collect();
    assert!(failed.is_empty(), "{failed:#?}\n{}", details.join("\n"));
}

const GIT: &str = "
    export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_SYSTEM=/dev/null
    git() { command git -c user.name=Test -c user.email=test@example.org -c gc.autoDetach=false \"$@\"; }
    git init -q origin; cp -r ../sample/. origin; git -C origin add .; git -C origin commit -qm first
    git clone -q --no-local origin clone; cd clone
    git rm -qr data/1; seq 1000 >>readme.txt; git commit -qam second
    git gc -q; git fsck --full --strict; git checkout -q HEAD~; test -z \"$(git status --porcelain)\"
    diff -r -x .git . ../../sample";

const RSYNC: &str = "
    rsync -a ../sample/ copy; diff -r ../sample copy
    seq 1000 >>copy/film.bin; rm -r copy/data/2; touch copy/extra
    rsync -a --delete --inplace --no-whole-file ../sample/ copy
    test -z \"$(rsync -a --checksum --itemize-changes --omit-dir-times ../sample/ copy)\"";

const SQLITE: &str = "
    for journal in delete wal; do
        sqlite3 $journal.db \"pragma journal_mode = $journal; create table numbers(n, padding)\"
        for writer in 1 2 3; do
            sqlite3 -cmd '.timeout 90000' $journal.db 'pragma mmap_size = 10000000;
                insert into numbers select value, randomblob(500) from generate_series(1, 1000)' &
        done
        wait
        sqlite3 $journal.db 'delete from numbers where n > 500; vacuum'
        answer=$(sqlite3 $journal.db 'pragma integrity_check; select sum(n) from numbers')
        test \"$answer\" = $'ok\\n375750'
    done";

fn assert_script_works(script: &str, unstable_inodes: bool) {
    let scratch = Scratch::new();
    Tree::new(&scratch, "sample").sample(1);
    let source = scratch.directory("source");
    let share = unstable_inodes.then(|| Share::new(&scratch, &source));
    let mounter = Mounter::new(&scratch);
    let start = || mounter.mount(share.as_ref().map_or(&source, |share| &share.point));
    let mount = start();
    shell(&mount.point, script);
    mount.unmount();
    assert_same_tree(&start().point, &source);
}

#[test]
fn git_clones_commits_and_checks() {
    assert_script_works(GIT, false);
}

#[test]
fn rsync_copies_and_updates() {
    assert_script_works(RSYNC, false);
}

#[test]
fn sqlite_takes_concurrent_writers() {
    assert_script_works(SQLITE, false);
}

#[test]
fn git_rsync_and_sqlite_work_on_a_source_with_unstable_inode_numbers() {
    for script in [GIT, RSYNC, SQLITE] {
        assert_script_works(script, true);
    }
}
