//! Agrees on a private message key over a direct connection: `key msg NICK agreement|negotiate`.

use std::collections::VecDeque;
use std::time::Duration;

use silc::{Fingerprint, Offer, PeerId, PrivateKey};
use tokio::task::AbortHandle;
use translate::Ticket;

use super::Keys;
use crate::cx::{Cx, OFFLINE};
use crate::direct::{Connection, DirectError, Listener, Route, tcp_offer};
use crate::words::Words;

const TIME: Duration = Duration::from_secs(300);
const MAX_RUNNING: usize = 4;
const MAX_OFFERS: usize = 32;
const MAX_HOST: usize = 255;

#[derive(Default)]
pub(super) struct Agreements {
    /// The latest offer of each peer, newest first.
    offers: VecDeque<(Fingerprint, Offer)>,
    running: Vec<Running>,
}

/// Dropping it closes its port or connection.
struct Running {
    peer: Fingerprint,
    task: AbortHandle,
}

/// The `[HOST [PORT]] [TCP] [-direct]` of both commands.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Address {
    host: Option<String>,
    port: Option<u16>,
    route: Route,
}

impl Keys {
    /// Tells the user. Nothing is dialled, nor even resolved, until they accept.
    pub(super) fn agreement_offered(&mut self, cx: &mut Cx, from: PeerId, offer: &Offer) {
        let Some((nick, peer)) = cx.identify(from) else {
            return;
        };
        super::meet_partner(cx, from, false);
        let offer = Offer {
            host: offer.host.clone().filter(|host| is_host(host)),
            ..*offer
        };
        let offers = &mut self.transient().agreements.offers;
        if offers
            .iter()
            .any(|known| known.0 == peer && known.1 == offer)
        {
            return;
        }
        let command = format!("/msg *silc key msg {nick}");
        let text = match (&offer.host, offer.port) {
            (Some(_), _) if offer.udp => format!(
                "over UDP, which silcbnc does not speak. To offer TCP, say: {command} agreement"
            ),
            // The reference client never tells its port.
            (Some(host), 0) => format!(
                "at {host}. Ask them for the port, and say: {command} negotiate {host} PORT"
            ),
            (Some(host), port) => {
                format!("at {host} port {port}. To connect there, say: {command} negotiate")
            }
            (None, _) => format!("and asks you to listen. To do so, say: {command} agreement"),
        };
        offers.retain(|known| known.0 != peer);
        offers.truncate(MAX_OFFERS - 1);
        offers.push_front((peer, offer));
        cx.news(format!("{nick} proposes a key agreement {text}"));
    }

    pub(crate) fn offer_agreement(
        &mut self,
        cx: &mut Cx,
        ticket: Ticket,
        nick: &str,
        address: Address,
    ) {
        self.with_peer(cx, ticket, nick, move |keys, cx, peer, nick, key| {
            keys.prepare_agreement(cx, peer, &nick, key)?;
            let toward = cx.toward(peer).ok_or(OFFLINE)?;
            let direct = cx.direct(address.route);
            let listen = async move { direct.listen_as(toward, address.host, address.port).await };
            let proxy = cx.saved.proxy().cloned();
            cx.job(ticket, listen, move |keys: &mut Self, cx, listener| {
                if cx.saved.proxy() != proxy.as_ref() {
                    return cx.say(
                        ticket,
                        "No key agreement was offered: the proxy has changed.",
                    );
                }
                let text = keys.send_offer(cx, peer, nick, key, listener);
                cx.say(ticket, &text.unwrap_or_else(|error| error));
            });
            Ok(())
        });
    }

    pub(crate) fn accept_agreement(
        &mut self,
        cx: &mut Cx,
        ticket: Ticket,
        nick: &str,
        address: Address,
    ) {
        self.with_peer(cx, ticket, nick, move |keys, cx, peer, nick, key| {
            let offers = &keys.transient().agreements.offers;
            let offer = offers.iter().find(|known| known.0 == key && !known.1.udp);
            let offer = offer.map(|known| known.1.clone()).unwrap_or_default();
            let (Some(host), port @ 1..) = (
                address.host.or(offer.host),
                address.port.unwrap_or(offer.port),
            ) else {
                return Err(format!(
                    "{nick} has not said where to connect. Say: key msg {nick} negotiate HOST PORT"
                ));
            };
            keys.prepare_agreement(cx, peer, &nick, key)?;
            cx.answer(
                ticket,
                &format!("Connecting to {nick} at {host} port {port}."),
            );
            let offer = tcp_offer(host, port);
            let (direct, parties) = (cx.direct(address.route), cx.parties(key));
            keys.run_agreement(
                cx,
                nick,
                key,
                async move { direct.dial(&offer, parties).await },
            );
            Ok(())
        });
    }

    /// Closes the ports and connections of the agreements that are under way.
    pub(crate) fn end_agreements(&mut self, cx: &mut Cx, reason: &str) {
        let running = self
            .transient
            .iter_mut()
            .flat_map(|it| it.agreements.running.drain(..));
        if running.filter(|it| !it.task.is_finished()).count() > 0 {
            cx.news(format!(
                "The key agreements under way were ended: {reason}."
            ));
        }
    }

    /// A new agreement takes the place of one that runs with the same peer.
    fn prepare_agreement(
        &mut self,
        cx: &mut Cx,
        peer: PeerId,
        nick: &str,
        key: Fingerprint,
    ) -> Result<(), String> {
        super::pin_partner(cx, peer, nick, key)?;
        self.make_room_to_agree(key)
    }

    fn make_room_to_agree(&mut self, key: Fingerprint) -> Result<(), String> {
        let running = &mut self.transient().agreements.running;
        running.retain(|it| it.peer != key && !it.task.is_finished());
        match running.len() < MAX_RUNNING {
            true => Ok(()),
            false => Err(format!(
                "{MAX_RUNNING} key agreements are under way; try again when one has ended."
            )),
        }
    }

    fn send_offer(
        &mut self,
        cx: &mut Cx,
        peer: PeerId,
        nick: String,
        key: Fingerprint,
        listener: Result<Listener, DirectError>,
    ) -> Result<String, String> {
        let offer = match &listener {
            Ok(listener) => listener.offer(),
            Err(DirectError::Unreachable | DirectError::Proxied) => Offer::default(),
            Err(error) => return Err(format!("No key agreement was offered: {error}.")),
        };
        self.make_room_to_agree(key)?;
        // After a reconnect, the handle may be someone else's.
        let client = cx
            .upstream
            .client()
            .filter(|it| it.peer(peer).fingerprint() == Some(key));
        let sent = client.ok_or(OFFLINE)?.send_key_agreement(peer, &offer);
        sent.map_err(|error| format!("No key agreement was offered: {error}."))?;
        let (listener, host) = match listener {
            Ok(listener) => (listener, offer.host.unwrap_or_default()),
            Err(why) => {
                return Ok(format!(
                    "Asked {nick} to listen for a key agreement, since {why}."
                ));
            }
        };
        let text = format!(
            "Waiting for {nick} to connect to {host} port {} for a key agreement.",
            offer.port
        );
        self.run_agreement(cx, nick, key, listener.accept(cx.parties(key)));
        Ok(text)
    }

    fn run_agreement(
        &mut self,
        cx: &mut Cx,
        nick: String,
        peer: Fingerprint,
        connect: impl Future<Output = Result<Connection, DirectError>> + Send + 'static,
    ) {
        let agree = async move {
            let connection = tokio::time::timeout(TIME, connect).await;
            let mut connection = connection.map_err(|_| DirectError::Silent)??;
            connection
                .link
                .take_private_key()
                .ok_or(DirectError::Closed)
        };
        let task = cx.defer(agree, move |keys: &mut Self, cx, result| {
            keys.agreement_ended(cx, &nick, peer, result)
        });
        let agreements = &mut self.transient().agreements;
        agreements.running.push(Running {
            peer,
            task: task.abort_handle(),
        });
    }

    fn agreement_ended(
        &mut self,
        cx: &mut Cx,
        nick: &str,
        peer: Fingerprint,
        result: Result<PrivateKey, DirectError>,
    ) {
        self.transient()
            .agreements
            .offers
            .retain(|known| known.0 != peer);
        let text = match result {
            Ok(_) if cx.gateway.pin_of(peer).is_none() => {
                format!("The key agreement with {nick} was dropped, since you forgot their key.")
            }
            Ok(key) => {
                self.set_private_key(cx, peer, key);
                format!("Agreed on a private message key with {nick}. It is now in use.")
            }
            Err(error) => format!("The key agreement with {nick} failed: {error}."),
        };
        cx.news(text);
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Address {
    pub(crate) fn parse(words: Words) -> Result<Self, String> {
        let mut words: Vec<_> = words.collect();
        let route = match words.extract_if(.., |word| *word == "-direct").count() {
            0 => Route::Usual,
            _ => Route::Direct,
        };
        words.pop_if(|last| last.eq_ignore_ascii_case("tcp"));
        if words
            .last()
            .is_some_and(|last| last.eq_ignore_ascii_case("udp"))
        {
            return Err("Key agreement works over TCP only.".into());
        }
        let host = words
            .first()
            .map(|host| host.trim_matches(['[', ']']).to_owned());
        if words.len() > 2 || host.as_ref().is_some_and(|host| !is_host(host)) {
            return Err("Give a host name or IP address, and then a port.".into());
        }
        let port = words.get(1).map(|port| port.parse()).transpose();
        let Ok(port @ (None | Some(1..))) = port else {
            return Err("A port is a number from 1 to 65535.".into());
        };
        Ok(Self { host, port, route })
    }
}

/// A peer's word for a host is shown to the user inside a command to type.
fn is_host(text: &str) -> bool {
    let allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_' | ':');
    (1..=MAX_HOST).contains(&text.len()) && text.chars().all(allowed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_read_as_the_reference_takes_them() {
        assert_eq!(Address::parse(Words::new("")), Ok(Address::default()));
        let expected = Address {
            host: Some("::1".into()),
            port: Some(5000),
            route: Route::Usual,
        };
        assert_eq!(Address::parse(Words::new("[::1] 5000 TCP")), Ok(expected));
        for bad in [
            "host 0",
            "host 65536",
            "host 1 2",
            "host 5000 UDP",
            "a/b",
            "[]",
        ] {
            assert!(Address::parse(Words::new(bad)).is_err(), "{bad}");
        }
    }
}
