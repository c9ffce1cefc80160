//! Operations on where a user's notifications go, and on the words that cause one. The sentences
//! that reach the journal name neither.

use config::pasted;
use store::{Network, User};

use super::validate::invalid;
use super::{OperationError, Outcome, Result};
use crate::clock::utc;
use crate::cx::Part;
use crate::notify::{Notifier, highlights};
use crate::session::Session;
use crate::{Bouncer, Password};

impl Bouncer {
    pub(super) async fn show_notifications(&self, user: &str, name: &str) -> Result<Outcome> {
        let (user, network) = self.network(user, name).await?;
        let show = |session: &mut Session| {
            let (notifier, cx) = Notifier::lend(session);
            let lines = notifier.destinations().into_iter().map(|it| {
                let failure = it
                    .failure
                    .as_ref()
                    .map(|cause| format!("; failing: {cause}"));
                let (since, failure) = (utc(it.since), failure.unwrap_or_default());
                (it.id, format!("{it}, as of {since:.16} UTC{failure}"))
            });
            Ok(Outcome::Notifications {
                destinations: lines.collect(),
                highlights: highlights::list(&cx.saved).map(str::to_owned).collect(),
            })
        };
        self.ask(&user, &network, show).await
    }

    pub(super) async fn set_webhook(
        &self,
        user: &str,
        name: Option<&str>,
        url: &Password,
    ) -> Result<String> {
        let (user, networks) = self.chosen(user, name).await?;
        let is_off = pasted::unquote(url.as_str()).eq_ignore_ascii_case("off");
        for network in &networks {
            let checked = match is_off {
                true => None,
                false => {
                    let url = url.clone();
                    let check =
                        move |it: &mut Session| Ok(Notifier::check_webhook(it.cx(), url.as_str()));
                    let checked = self.ask(&user, network, check).await?.await;
                    Some(checked.map_err(|reason| invalid("url", reason))?)
                }
            };
            let set = move |session: &mut Session| {
                let (notifier, cx) = Notifier::lend(session);
                match checked {
                    Some(checked) => drop(notifier.set_webhook(cx, checked)),
                    None => drop(notifier.remove_webhook(cx)),
                }
                Ok(())
            };
            self.ask(&user, network, set).await?;
            self.settle(network).await;
        }
        let verb = if is_off { "Removed" } else { "Set" };
        Ok(format!(
            "{verb} the webhook of {}.",
            subjects(&user, &networks)
        ))
    }

    pub(super) async fn remove_destination(
        &self,
        user: &str,
        name: &str,
        id: u64,
    ) -> Result<String> {
        let (user, network) = self.network(user, name).await?;
        let remove = move |session: &mut Session| {
            let (notifier, cx) = Notifier::lend(session);
            Ok(notifier.remove(cx, id))
        };
        let subject = subjects(&user, [&network]);
        if !self.ask(&user, &network, remove).await? {
            let reason = format!("{subject} has no destination with the number {id}");
            return Err(OperationError::NotFound(reason));
        }
        self.settle(&network).await;
        Ok(format!("Notifications of {subject} no longer go there."))
    }

    pub(super) async fn test_notifications(&self, user: &str, name: &str) -> Result<Outcome> {
        let (user, network) = self.network(user, name).await?;
        let start = |session: &mut Session| {
            let (notifier, cx) = Notifier::lend(session);
            notifier.test(cx)
        };
        let results = self.ask(&user, &network, start).await?.await;
        let finish = move |session: &mut Session| {
            let (notifier, cx) = Notifier::lend(session);
            Ok(Outcome::Done(notifier.tested(cx, results)))
        };
        self.ask(&user, &network, finish).await
    }

    /// Of several networks, it changes those where it can, and fails only if that is none.
    pub(super) async fn set_highlight(
        &self,
        user: &str,
        name: Option<&str>,
        word: String,
        highlight: bool,
    ) -> Result<String> {
        let (user, networks) = self.chosen(user, name).await?;
        let (mut changed, mut refusal) = (Vec::new(), None);
        for network in &networks {
            let word = word.clone();
            let change = move |session: &mut Session| match highlight {
                true => highlights::add(&mut session.cx().saved, &word),
                false => highlights::remove(&mut session.cx().saved, &word),
            };
            match self.ask(&user, network, change).await {
                Ok(_) => changed.push(network),
                Err(error) => refusal = Some(invalid("word", error.to_string())),
            }
            self.settle(network).await;
        }
        match refusal.filter(|_| changed.is_empty()) {
            Some(refusal) => Err(refusal),
            None => Ok(format!(
                "Changed the highlights of {}.",
                subjects(&user, changed)
            )),
        }
    }

    /// The network of that name, or else all of the user's.
    async fn chosen(&self, user: &str, name: Option<&str>) -> Result<(User, Vec<Network>)> {
        let user = self.user(user).await?;
        let id = user.id;
        let networks = match name {
            Some(name) => vec![self.find_network(&user, name).await?],
            None => self.stored(move |store| store.networks(id)).await?,
        };
        match networks.is_empty() {
            true => Err(OperationError::NotFound(format!(
                "{} has no network",
                user.name
            ))),
            false => Ok((user, networks)),
        }
    }
}

fn subjects<'a>(user: &User, networks: impl IntoIterator<Item = &'a Network>) -> String {
    let subject = |it: &Network| format!("{}/{}", user.name, it.settings.name);
    Vec::from_iter(networks.into_iter().map(subject)).join(", ")
}
