//! Why something could not be done with a site. No text holds a secret.

use super::bucket::Fault;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Store(#[from] Fault),
    #[error("the site holds a damaged object; `opticache check --site` looks for more")]
    Damaged,
    #[error("the ticket is read-only")]
    ReadOnly,
    #[error("this needs a ticket for the whole site")]
    NotWholeSite,
    #[error("the store holds no site; if it is a directory on a share, mount that")]
    NoSite,
    #[error("the store holds another site than the one that the ticket is for")]
    OtherSite,
    #[error("the site has format {0}, which needs a later version of opticache")]
    TooNew(u64),
    #[error(
        "the site is full, and nothing more can go; forget or unpin a disc, or give `opticache \
         site trim` a larger --size"
    )]
    Full,
}
