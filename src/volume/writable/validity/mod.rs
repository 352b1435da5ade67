//! Whether a file's cached data is still the file's, and under which key it lies.
//!
//! This is the only place that decides it. It makes no call to the source: its callers bring it
//! what the source said.
//!
//! A key that outlasts the mount names one version of the file. It is used only while no change
//! could leave that version as it is. At all other times the data goes by a volatile key, which no
//! crash can bring back.
//!
//! | Phase   | Key      | Ends when                                                  |
//! | ------- | -------- | ---------------------------------------------------------- |
//! | Settled | lasting  | the version changes, or we are about to change it          |
//! | Recent  | volatile | the source's clock has moved on; each open starts afresh   |
//! | Ours    | volatile | the source has synced the file, and its clock has moved on |

mod answers;
mod kernel_pages;
mod own_changes;
mod state;

pub(super) use answers::Answer;
pub(super) use own_changes::Touches;
pub(super) use state::Validity;
