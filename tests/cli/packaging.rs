//! `make install`, the systemd unit and the Debian package, all with the binary under test.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use crate::outcome::{Outcome, assert_holds};
use crate::sandbox::{PROJECT, Sandbox};
use crate::support::{Scratch, opticache, run, shell};

const INSTALLED: &str = "\
./etc/opticache.conf
./sbin/mount.opticache
./sbin/umount.opticache-eject
./usr/local/bin/opticache
./usr/local/lib/opticache/check-drive
./usr/local/lib/opticache/claim-drive
./usr/local/lib/opticache/list-mount
./usr/local/lib/systemd/system/opticache-desktop@.service
./usr/local/lib/systemd/system/opticache@.service
./usr/local/lib/udev/rules.d/90-opticache.rules
./usr/local/share/bash-completion/completions/opticache
./usr/local/share/fish/vendor_completions.d/opticache.fish
./usr/local/share/man/man1/opticache.1
./usr/local/share/man/man8/mount.opticache.8
./usr/local/share/zsh/site-functions/_opticache
";

fn make(target: &str, setting: &str) {
    let binary = format!("BINARY={}", opticache().get_program().display());
    let mut make = Command::new("make");
    // With xz, packing the unoptimised binary would take longer than all the other tests.
    make.env("DPKG_DEB_COMPRESSOR_TYPE", "gzip").env("DPKG_DEB_COMPRESSOR_LEVEL", "1");
    make.env_remove("MAKEFLAGS");
    run(make.args(["-C", PROJECT, target, &binary, setting]));
}

#[test]
fn uninstall_removes_what_install_made_but_for_edited_options() {
    let scratch = Scratch::new();
    let stage = scratch.directory("a stage");
    let destination = format!("DESTDIR={}", stage.display());
    let files = || shell(&stage, "find . ! -type d | LC_ALL=C sort");
    make("install", &destination);
    assert_eq!(files(), INSTALLED);
    assert_eq!(shell(&stage, "readlink sbin/mount.opticache"), "/usr/local/bin/opticache\n");
    make("uninstall", &destination);
    assert_eq!(files(), "");

    fs::write(stage.join("etc/opticache.conf"), "warm\n").unwrap();
    make("install", &destination);
    make("uninstall", &destination);
    assert_eq!(fs::read_to_string(stage.join("etc/opticache.conf")).unwrap(), "warm\n");
}

#[test]
fn unit_passes_verification_and_shares_the_machines_namespaces() {
    let scratch = Scratch::new();
    make("install", &format!("PREFIX={}", scratch.root().display()));
    let units = scratch.path("lib/systemd/system");
    let mut verify = Command::new("systemd-analyze");
    verify.args(["verify", "--man=no"]);
    verify
        .args(["opticache@sr0.service", "opticache-desktop@sr0.service"].map(|it| units.join(it)));
    assert_eq!(Outcome::of(&mut verify).succeeded().stderr, "");

    let unit = fs::read_to_string(units.join("opticache@.service")).unwrap();
    let hiding =
        ["Private", "Protect", "ReadOnly", "ReadWrite", "Inaccessible", "Bind", "Root", "Dynamic"];
    assert_eq!(unit.lines().find(|line| hiding.iter().any(|start| line.starts_with(start))), None);
}

/// Cargo's list is one witness. The other is the program, in which panics name their crates' files.
fn assert_has_notices(package: &Path) {
    let documents = package.join("usr/share/doc/opticache");
    let notices = shell(&documents, "zcat crate-notices.gz");
    let sections: Vec<&str> = notices.split("\n==== ").skip(1).collect();
    let title = |section: &&str| section.lines().next().unwrap().replace(' ', "-");
    let noticed: BTreeSet<String> = sections.iter().map(title).collect();
    let listed = shell(
        Path::new(PROJECT),
        r"cargo tree --locked --edges normal,no-proc-macro --prefix none |
          sed -E '1d; s/ v([^ ]*).*/-\1/'",
    );
    assert_eq!(noticed, listed.lines().map(str::to_owned).collect());
    let named = shell(
        package,
        r"LC_ALL=C grep -aoP '/registry/src/[^/]+/\K[^/]+(?=/src/)' usr/bin/opticache | sort -u",
    );
    assert_eq!(named.lines().find(|name| !noticed.contains(*name)), None);
    assert_eq!(sections.iter().find(|section| !section.contains("\n---- ")), None);

    let of = |name: &str| *sections.iter().find(|section| section.starts_with(name)).unwrap();
    assert_holds(of("ring "), &["Brian Smith", "third_party/fiat/LICENSE", "Intel Corporation"]);
    assert_holds(of("chd "), &["Ronny Chan", "Redistributions in binary form"]);
    assert_holds(of("encoding_rs "), &["WHATWG", "Redistributions in binary form"]);
    let rust = shell(&documents, "cat rust-notices/*");
    assert_holds(&rust, &["The Rust Project Developers", "UNICODE LICENSE V3"]);
}

#[test]
fn package_has_its_notices_and_passes_lintian_and_its_program_mounts() {
    let sandbox = Sandbox::new();
    let directory = sandbox.workspace.scratch.root();
    make("deb", &format!("DEB_DIR={}", directory.display()));
    // The maintainer is whoever builds the package, and a test machine's user has no address.
    shell(
        directory,
        "lintian --allow-root --fail-on error,warning --dont-check-part fields/mail-address ./*.deb",
    );
    sandbox.run(
        "dpkg-deb --extract ./*.deb package
         package/usr/sbin/mount.opticache /dev/sr0 /media/cdrom
         diff -r disc /media/cdrom
         package/usr/bin/opticache unmount /media/cdrom",
    );
    assert_has_notices(&directory.join("package"));
}
