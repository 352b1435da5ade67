//! Trying a cluster out, before a site comes to depend on it.

use std::time::Duration;

use super::{Address, Cluster, Fault, MemberStatus, Operation, Transaction};
use crate::site::http::is_unprotected;

const PATIENCE: Duration = Duration::from_secs(5);
/// The fewest that can lose one and go on.
const SAFE_MEMBERS: usize = 3;

/// Proves that a key under `prefix` can be written and deleted. Gives what to warn of.
pub fn try_out(address: &Address, prefix: &str) -> Result<Vec<String>, String> {
    let members = Cluster::new(address)?.members(PATIENCE);
    let answering = Vec::from_iter(members.iter().filter(|it| it.cluster_id.is_some()));
    let Some(first) = answering.first() else {
        return Err(members.iter().filter_map(problem_of).collect::<Vec<_>>().join("; "));
    };
    if let Some(other) = answering.iter().find(|it| it.cluster_id != first.cluster_id) {
        return Err(format!(
            "the token servers {} and {} belong to different clusters; name the members of one",
            first.url, other.url
        ));
    }
    let urls = answering.iter().map(|it| it.url.clone()).collect();
    let cluster = Cluster::new(&Address { urls, ..address.clone() })?;
    write_and_delete(&cluster, format!("{prefix}trial")).map_err(|fault| fault.to_string())?;

    let mut warnings = Vec::from_iter(members.iter().filter_map(problem_of));
    if address.parsed_urls()?.iter().any(is_unprotected) {
        warnings.push("the token servers have no TLS; whoever listens in can read the password, and take or drop tokens".into());
    }
    if address.login.is_none() || members.iter().any(|it| it.ignores_passwords) {
        warnings.push("the token servers ask for no password, so whoever reaches them can take or drop tokens; run `etcdctl auth enable`, and create the site with ETCDCTL_USER".into());
    }
    if members.len() < SAFE_MEMBERS {
        warnings.push(
            "with fewer than three token servers, the loss of one can stop all tokens".into(),
        );
    }
    Ok(warnings)
}

fn problem_of(member: &MemberStatus) -> Option<String> {
    Some(format!("{}: {}", member.url, member.problem.as_ref()?))
}

fn write_and_delete(cluster: &Cluster, key: String) -> Result<(), Fault> {
    for operation in [Operation::Put(key.clone(), Vec::new()), Operation::Delete(key.clone())] {
        let (then, otherwise) = (vec![operation.clone()], vec![operation]);
        cluster
            .transact(&Transaction { key: key.clone(), modified: 0, then, otherwise }, PATIENCE)?;
    }
    Ok(())
}
