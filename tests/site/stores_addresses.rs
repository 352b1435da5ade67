//! Naming a store on the command line and in the environment, and keeping its credentials quiet.

use std::fs;
use std::process::Command;

use opticache::site::bucket::{Address, S3Address};

use crate::stores::Store;
use crate::support::scratch::layers;
use crate::support::{Mounter, S3, Scratch, opticache, run, shell, wait_until};

fn create(scratch: &Scratch, store: &str) -> Command {
    let mut command = opticache();
    command.args(["site", "create", "--size", "1G", "ticket", "--store", store]);
    command.current_dir(scratch.root()).envs(S3::shared().environment());
    command
}

#[test]
fn mistakes_in_an_address_are_named_without_repeating_a_password() {
    let (scratch, store) = (Scratch::new(), S3::shared().new_store());
    let endpoint = S3::shared().endpoint();
    let with_password = endpoint.replace("://", "://user:hidden@");
    let with_query = format!("{endpoint}?hidden");
    for (store, (variable, value), complaint) in [
        (&*with_password, ("", ""), "not http://"),
        ("s3://", ("", ""), "a bucket's name"),
        ("s3://user:hidden@bucket", ("", ""), "a bucket's name"),
        ("s3://bucket/a/../b", ("", ""), "cannot be a prefix"),
        (&store, ("AWS_ENDPOINT_URL_S3", &*with_password), "a user or a password"),
        (&store, ("AWS_ENDPOINT_URL", &with_query), "must not hold `?`"),
        (&store, ("AWS_ENDPOINT_URL", endpoint.trim_start_matches("http://")), "must be a URL"),
        (&store, ("AWS_REGION", "a/b"), "name of a region"),
        (&store, ("AWS_ACCESS_KEY_ID", ""), "needs AWS_ACCESS_KEY_ID"),
        (&store, ("AWS_SECRET_ACCESS_KEY", ""), "needs AWS_SECRET_ACCESS_KEY"),
        (&store, ("AWS_CA_BUNDLE", "/dev/null"), "no certificate"),
    ] {
        let change = (!variable.is_empty()).then_some((variable, value));
        let output = create(&scratch, store).envs(change).output().unwrap();
        let text = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && text.contains(complaint), "{text}");
        assert!(!text.contains("hidden") && !scratch.path("ticket").exists(), "{text}");
    }
}

#[test]
fn ticket_gets_a_bundle_without_its_private_key() {
    let scratch = Scratch::new();
    let script = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes \
        -subj /CN=authority -keyout key -out certificate; cat key certificate >bundle";
    shell(scratch.root(), script);
    run(create(&scratch, &S3::shared().new_store()).env("AWS_CA_BUNDLE", "bundle"));
    let ticket = fs::read_to_string(scratch.path("ticket")).unwrap();
    assert!(ticket.contains("BEGIN CERTIFICATE") && !ticket.contains("PRIVATE KEY"));
}

#[test]
fn address_is_shown_whole_and_without_credentials() {
    let Ok(Address::Directory { path }) = Address::from_command_line("a/b".as_ref(), None) else {
        panic!("a directory")
    };
    assert_eq!(path, std::env::current_dir().unwrap().join("a/b"));
    let (bucket, prefix, region) = ("discs".into(), "a/b/".into(), "eu-west-3".into());
    let address = S3Address { endpoint: None, bucket, prefix, region, ..Store::new_address() };
    let shown = Address::S3(address).to_string();
    assert_eq!(shown, "s3://discs/a/b at https://s3.eu-west-3.amazonaws.com");
}

#[test]
fn fullest_log_holds_no_signed_url() {
    let scratch = Scratch::new();
    run(&mut create(&scratch, &S3::shared().new_store()));
    let (point, log) = (scratch.directory("shelf"), scratch.path("log"));
    let mut command = Mounter::new(&scratch).command("shelf");
    command.args(["--foreground", "--site"]).arg(scratch.path("ticket")).arg(&point);
    command.env("OPTICACHE_LOG", "trace").stderr(fs::File::create(&log).unwrap());
    let mut daemon = command.spawn().unwrap();
    wait_until("it is mounted", || !layers(&point).is_empty());
    fs::read_dir(&point).unwrap().count();
    run(opticache().arg("unmount").arg(&point));
    daemon.wait().unwrap();
    let log = fs::read_to_string(log).unwrap();
    assert!(!log.is_empty() && !log.contains("X-Amz") && !log.contains("HTTP/1.1"), "{log}");
}
