//! Operations on what a session keeps: its devices, and a server's changed key.

use std::collections::BTreeSet;
use std::time::Duration;

use config::pasted;
use silc::Fingerprint;
use store::{Network, User};
use tokio::time::timeout;

use super::validate::invalid;
use super::{OperationError, Outcome, Result};
use crate::session::Session;
use crate::{Bouncer, Control, ServerEntry};

const PATIENCE: Duration = Duration::from_secs(2);

/// A server, and the key that it showed.
type Offer = (String, Fingerprint);

impl Bouncer {
    pub(super) async fn show_network(&self, user: &str, name: &str) -> Result<Outcome> {
        let (_, network) = self.network(user, name).await?;
        let (devices, offered) = self.look_at(&network).await?;
        Ok(Outcome::Network {
            has_passphrase: network.settings.passphrase.is_some(),
            changed_key: offered.map(|(address, key)| ServerEntry {
                address,
                fingerprint: Some(key.to_string()),
            }),
            devices: devices.into_iter().collect(),
        })
    }

    pub(super) async fn control(&self, user: &str, name: &str, action: Control) -> Result<String> {
        let (user, network) = self.network(user, name).await?;
        let steer = move |session: &mut Session| session.steer(|step| step.control(action));
        let doing = self.ask(&user, &network, steer).await?;
        Ok(format!("{doing} {}/{}.", user.name, network.settings.name))
    }

    pub(super) async fn accept_key(&self, user: &str, name: &str, key: &str) -> Result<String> {
        let key = pasted::hex(key).map(Fingerprint::from_bytes);
        let key = key.ok_or_else(|| invalid("fingerprint", "a fingerprint has 40 hex digits"))?;
        let (user, network) = self.network(user, name).await?;
        let steer = move |session: &mut Session| session.steer(|step| step.accept_key(Some(key)));
        let done = self.ask(&user, &network, steer).await?;
        self.settle(&network).await;
        Ok(done)
    }

    pub(super) async fn forget_device(
        &self,
        user: &str,
        name: &str,
        device: &str,
    ) -> Result<String> {
        let (user, network) = self.network(user, name).await?;
        let subject = format!("{}/{}", user.name, network.settings.name);
        let device = pasted::trim(device).to_lowercase();
        if !self.look_at(&network).await?.0.contains(&device) {
            let reason = format!("{subject} has no device {device:?}");
            return Err(OperationError::NotFound(reason));
        }
        let (done, id) = (
            format!("Forgot the device {device} of {subject}."),
            network.id,
        );
        match self.0.sessions.find(user.id, id) {
            Some(session) => drop(session.ask(move |it| forget(it, device)).await),
            None => drop(self.stored(move |it| it.delete_cursor(id, &device)).await?),
        }
        Ok(done)
    }

    /// The devices that are attached or have a place in the scrollback, and any changed key. A
    /// session that is busy is not waited for, since its page is where it can be stopped.
    async fn look_at(&self, network: &Network) -> Result<(BTreeSet<String>, Option<Offer>)> {
        let look = |session: &mut Session| {
            let (offered, cx) = (session.steer(|step| step.offered_key()), session.cx());
            let attached = cx.devices.all().iter().map(|device| &device.name);
            (
                attached.chain(cx.saved.cursors().keys()).cloned().collect(),
                offered,
            )
        };
        let id = network.id;
        if let Some(session) = self.0.sessions.find(network.user, id)
            && let Ok(Some(seen)) = timeout(PATIENCE, session.ask(look)).await
        {
            return Ok(seen);
        }
        let saved = self.stored(move |store| store.load_session(id)).await?;
        Ok((saved.cursors.into_keys().collect(), None))
    }

    pub(super) async fn ask<T: Send + 'static>(
        &self,
        user: &User,
        network: &Network,
        call: impl FnOnce(&mut Session) -> std::result::Result<T, String> + Send + 'static,
    ) -> Result<T> {
        let (name, own) = (&network.settings.name, &user.name);
        let stopped = || match user.disabled {
            true => format!("{own}/{name} has no running session, since the user is disabled"),
            false => format!("{own}/{name} has no running session"),
        };
        let answer = match self.0.sessions.find(user.id, network.id) {
            Some(session) => session.ask(call).await,
            None => None,
        };
        let answer = answer.unwrap_or_else(|| Err(stopped()));
        answer.map_err(OperationError::Failed)
    }

    /// Waits until the store has what the session has changed.
    pub(super) async fn settle(&self, network: &Network) {
        if let Some(session) = self.0.sessions.find(network.user, network.id) {
            session.reload().await;
        }
    }
}

/// Closing a device saves its place, so that comes first.
fn forget(session: &mut Session, name: String) {
    let attached = session.cx().devices.all().iter();
    let named = attached.filter(|device| device.name == name);
    for outbox in named.map(|it| it.outbox.clone()).collect::<Vec<_>>() {
        session.close_device(&outbox, "this device was forgotten");
    }
    session.cx().saved.forget_device(name);
}
