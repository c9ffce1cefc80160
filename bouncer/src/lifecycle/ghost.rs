//! Remembers the session's ID on the server, so that a fresh login can end what a lost link has left.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use silc::{ClientId, Ghost};

use super::Step;
use crate::saved::Saved;

const CLIENT_ID: &str = "client-id";
/// How long after the server was last heard we may still have written to it, beyond the two
/// time-outs: the stored time is noted only now and then.
const SLACK: Duration = Duration::from_secs(60);

impl Step<'_> {
    /// `None` once the server is known to have ended the session.
    pub(crate) fn known_as(&mut self, id: Option<ClientId>) {
        let text = id.map(|it| BASE64_STANDARD.encode(it.as_bytes()));
        self.saved.set_preference(CLIENT_ID, text);
    }
}

pub(super) fn was_online(saved: &Saved) -> bool {
    saved.preference(CLIENT_ID).is_some()
}

/// The last session, if it may still be there. A link counts as dead after twice the `timeout`.
pub(crate) fn ghost(saved: &Saved, unix_ms: i64, timeout: Duration) -> Option<Ghost> {
    let bytes = BASE64_STANDARD.decode(saved.preference(CLIENT_ID)?).ok()?;
    let unheard = unix_ms.saturating_sub(saved.last_seen().unwrap_or(unix_ms));
    let unheard = Duration::from_millis(unheard.try_into().unwrap_or(0));
    Some(Ghost {
        client: ClientId::from_bytes(&bytes).ok()?,
        silence: unheard.saturating_sub(2 * timeout + SLACK),
    })
}
