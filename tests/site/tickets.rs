//! `site create`, `site ticket`, and ticket files.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use opticache::site::{Digest, Record};
use serde_json::Value;

use crate::filling::*;
use crate::support::site::Site;
use crate::support::*;

fn create(ticket: &Path, store: impl AsRef<Path>) -> Command {
    let mut command = site_command("create", ticket);
    command.arg("--store").arg(store.as_ref());
    command
}

fn text_at(ticket: &Path, pointer: &str) -> String {
    let ticket: Value = serde_json::from_slice(&fs::read(ticket).unwrap()).unwrap();
    ticket.pointer(pointer).unwrap().as_str().unwrap().to_owned()
}

#[test]
fn create_in_a_directory_refuses_bad_input_and_leaves_no_ticket() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "1G");
    let (new, empty) = (scratch.path("new"), scratch.directory("empty"));
    let before = fs::read(&site.ticket).unwrap();
    says(&mut create(&site.ticket, &empty), 1, "exists already");
    says(&mut create(&new, &site.store), 1, "holds a site already");
    says(&mut create(&new, Tree::new(&scratch, "used").file("a", 1, 1).join("")), 1, "not empty");
    says(&mut create(&new, scratch.path("no/such")), 1, "cannot make the directory");
    says(&mut create(&new, &site.ticket), 1, "cannot make the directory");
    says(&mut create(&scratch.path("no/ticket"), &empty), 1, "cannot be written");
    says(&mut create(&empty.join("ticket"), &empty), 1, "must not lie in its store");
    says(create(&new, &empty).args(["--size", "1K"]), 2, "at least");
    assert!(!new.exists() && tree::names(&empty).is_empty());
    assert_eq!(fs::read(&site.ticket).unwrap(), before);
}

#[test]
fn create_in_a_bucket_refuses_bad_input_and_leaves_no_ticket() {
    let (scratch, server) = (Scratch::new(), S3::shared());
    let (site, new) = (Site::on_s3(&scratch, "1G"), scratch.path("new"));
    let on_server = |store: &Path| {
        let mut command = create(&new, store);
        command.envs(server.environment()).args(["--endpoint", server.endpoint()]);
        command
    };
    let fresh = || on_server(server.new_store().as_ref());
    published(&site, "A", 0);
    says(&mut on_server(&site.store), 1, "holds a site already");
    says(&mut on_server(&site.store.join("catalog")), 1, "not empty");
    says(&mut on_server("s3://no-such-bucket/site".as_ref()), 1, "the site's store");
    says(fresh().env_remove("AWS_SECRET_ACCESS_KEY"), 2, "AWS_SECRET_ACCESS_KEY");
    says(fresh().envs(server.read_only_environment()), 1, "refuses");
    let said = says(fresh().env("AWS_SECRET_ACCESS_KEY", "mistyped"), 1, "refuses");
    assert!(!said.contains("mistyped") && !new.exists());
}

#[test]
fn ticket_is_only_ever_narrowed() {
    let scratch = Scratch::new();
    let (site, new) = (Site::in_directory(&scratch, "1G"), scratch.path("new"));
    published(&site, "ONE", 0);
    let twins = [1, 2].map(|seed| Medium::new(&site, "TWIN", seed));
    twins.iter().for_each(|twin| twin.publish(0).unwrap());
    let narrow = |from: &Site, flags: &[&str], code, words: &str| {
        says(site_command("ticket", &from.ticket).arg(&new).args(flags), code, words)
    };
    narrow(&site, &["--disc", "NONE"], 1, "no disc");
    narrow(&site, &["--disc", "TWIN"], 1, &twins[0].id());
    narrow(&site, &["--credentials-from-env"], 2, "no credentials");
    let guest = site.narrowed(&["--disc", "ONE", "--read-only"]);
    narrow(&guest, &["--disc", &twins[0].id()], 1, "no disc");
    let forged = Record { digest: Digest([9; 32]), ..twins[1].record.clone() };
    twins[1].holding.put_record(&forged).unwrap();
    narrow(&site, &["--disc", &twins[1].id()], 1, "no sound record");
    narrow(&guest, &[], 0, "opens 1 disc, to read\n");
    narrow(&site, &[], 1, "exists already");

    assert_eq!(guest.narrowed(&[]).labels(), ["ONE"]);
    assert!(!fs::read_to_string(&new).unwrap().contains(&text_at(&site.ticket, "/grant/site")));
    for ticket in [&site.ticket, &new] {
        assert_eq!(ticket.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn ticket_file_may_come_from_windows_but_must_be_private_and_whole() {
    let scratch = Scratch::new();
    let (site, copy) = (Site::in_directory(&scratch, "1G"), scratch.path("copy"));
    let (text, key) =
        (fs::read_to_string(&site.ticket).unwrap(), text_at(&site.ticket, "/grant/site"));
    for (text, mode, code, words) in [
        (format!("\u{feff}{}", text.replace('\n', "\r\n")), 0o640, 0, "the whole site"),
        (text.clone(), 0o644, 1, "chmod"),
        (text.replace("_ticket\": 1", "_ticket\": 3"), 0o600, 1, "format 3"),
        (text[..text.len() - 9].to_owned(), 0o600, 1, "damaged at line"),
        (text.replace("false", &format!("{key:?}")), 0o600, 1, "damaged at line"),
        (text.replace(&key, &"0".repeat(64)), 0o600, 1, "not its site's"),
        (String::new(), 0o644, 1, "other kind of file"),
    ] {
        fs::write(&copy, text).unwrap();
        fs::set_permissions(&copy, Permissions::from_mode(mode)).unwrap();
        assert!(!says(&mut site_command("status", &copy), code, words).contains(&key[..16]));
    }
}

#[test]
fn what_is_no_ticket_file_fails_without_waiting_and_a_pipe_can_bring_one() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "1G");
    shell(scratch.root(), "mkfifo fifo");
    says(&mut site_command("status", &scratch.path("fifo")), 1, "other kind of file");
    says(&mut site_command("status", scratch.root()), 1, "Is a directory");
    says(&mut site_command("status", &scratch.path("none")), 1, "does not exist");
    let mut piped = Command::new("bash");
    piped.args(["-c", r#""$0" site status <(sleep 0.2; cat "$1")"#]);
    says(piped.arg(opticache().get_program()).arg(&site.ticket), 0, "the whole site");
}

#[test]
fn no_command_prints_a_secret_even_in_its_log() {
    let (scratch, server) = (Scratch::new(), S3::shared());
    let (store, guest) = (server.new_store(), scratch.path("guest"));
    let mut said = String::new();
    let mut hear = |command: &mut Command| {
        let output = command.envs(server.environment()).env("RUST_LOG", "trace").output().unwrap();
        assert!(output.status.success(), "{output:?}");
        said += &String::from_utf8_lossy(&[output.stdout, output.stderr].concat());
    };
    hear(create(&scratch.path("other"), store).args(["--endpoint", server.endpoint()]));
    let site = Site::on_s3(&scratch, "1G");
    published(&site, "A", 1);
    hear(site_command("ticket", &site.ticket).arg(&guest).args(["--disc", "A"]));
    for ticket in [&site.ticket, &guest] {
        hear(&mut site_command("status", ticket));
        hear(site_command("status", ticket).arg("--json"));
    }
    hear(&mut site_command("trim", &site.ticket));
    hear(&mut site.command("discs"));
    hear(&mut site.command("check"));
    hear(site.command("forget").arg("A"));
    for secret in [
        text_at(&scratch.path("other"), "/grant/site"),
        text_at(&site.ticket, "/grant/site"),
        text_at(&guest, "/grant/media/0/key"),
        text_at(&guest, "/store/credentials/secret_access_key"),
        "X-Amz-Signature".to_owned(),
    ] {
        assert!(!said.contains(&secret), "{said}");
    }
}
