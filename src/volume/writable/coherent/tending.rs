//! The tokens' life on a mount: starting and ending them, reporting on them, and the periodic work.

use std::sync::Arc;
use std::time::Duration;

use super::super::Writable;
use super::super::table::Target;
use super::gate::TokenRequest;
use super::state::Coherence;
use crate::cache::Wait;
use crate::library::TokenReport;
use crate::sys::workers::spawn;

const TENDING_INTERVAL: Duration = Duration::from_secs(1);

impl Writable {
    pub(in crate::volume::writable) fn start_tokens(self: &Arc<Self>) {
        let Some(coherence) = &self.coherence else { return };
        // It asks the source the first time, which no call that may not wait is to do.
        self.root.lacks_xattrs();
        let volume = Arc::downgrade(self);
        let perform =
            move |duty| volume.upgrade().and_then(|it| it.perform(duty)).unwrap_or_default();
        coherence.tokens.start(Arc::new(perform));
        let volume = Arc::clone(self);
        spawn("tokens-tend", move || {
            while let Some(coherence) = &volume.coherence
                && coherence.running.sleep(TENDING_INTERVAL)
            {
                volume.tend(coherence);
            }
        });
    }

    pub(in crate::volume::writable) fn end_tokens(&self) {
        if let Some(coherence) = &self.coherence {
            coherence.running.close();
            coherence.tokens.close();
        }
    }

    pub fn token_report(&self) -> Option<TokenReport> {
        Some(self.coherence.as_ref()?.tokens.report())
    }

    /// Why the mount may not be coherent with the others.
    pub fn token_warnings(&self) -> Vec<String> {
        let of_client = self.coherence.as_ref().and_then(|coherence| coherence.warning.clone());
        of_client.into_iter().chain(self.token_report().and_then(|it| it.problem)).collect()
    }

    fn tend(self: &Arc<Self>, coherence: &Coherence) {
        self.apply_news(coherence);
        coherence.tracked.tidy();
        coherence.offers.lock().drop_old();
        coherence.tokens.tend();
        // Whoever only uses a mapping makes no call that would notice a writer who bypasses us.
        let files = coherence.tracked.all();
        for tracked in files.iter().filter(|it| it.is_open() && it.state.lock().has_pages) {
            let (node, target) = (&tracked.node, [(Target::Node(tracked.node.id), false)]);
            let changes = node.validity.lock().outside_changes();
            if let Ok(_pass) = self.admit(coherence, &target, TokenRequest::reader(Wait::Never)) {
                let _ = self.check_if_due(tracked, false, Wait::InBackground);
            }
            if node.validity.lock().outside_changes() != changes {
                self.drop_pages_of(tracked);
            }
        }
    }
}
