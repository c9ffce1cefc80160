//! Ends a session that was detached under a key pair that has since been replaced.
//!
//! Only the old pair can resume it, and silcd would otherwise keep it on its channels for ever. So
//! that pair is kept for one more login, which quits at once.

use silc::KeyPair;
use store::{Network, Store};

use crate::session::Session;

pub(super) const KIND: &str = "former";
const NAME: &str = "pair";

/// Call it before a pair is replaced. After two changes, the session still belongs to the first.
pub(crate) fn keep_for_detached_session(store: &Store, network: &Network) -> store::Result<()> {
    if store.load_resume(network.id)?.is_none()
        || !store.secrets(network.id, Some(KIND))?.is_empty()
    {
        return Ok(());
    }
    let pair = match &network.settings.key_pair {
        Some(own) => own.clone(),
        None => store.user_key_pair(network.user)?,
    };
    store.put_secret(network.id, KIND, NAME, &pair)
}

impl Session {
    /// The pair for a login.
    pub(crate) fn login_pair(&self, resuming: bool) -> KeyPair {
        let former = self.keys.former.as_deref().filter(|_| resuming);
        former.unwrap_or(&self.key_pair).clone()
    }

    /// Takes note that the pair of a session that may be detached has been replaced.
    pub(crate) fn retire_pair(&mut self, old: KeyPair) {
        self.keys.former.get_or_insert(Box::new(old));
    }

    /// Forgets the old pair after a login, and tells whether that login was with it.
    pub(crate) fn end_former_pair(&mut self, resumed: bool) -> bool {
        let former = self.keys.former.take();
        if former.is_some() {
            self.save_secret(KIND, NAME.into(), None);
        }
        resumed && former.is_some_and(|it| it.public() != self.key_pair.public())
    }
}
