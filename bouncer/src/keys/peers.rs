//! Trust in peers' keys: pinning on first use, warnings, and the commands that manage the pins.

use silc::{Event, Fingerprint, PeerId, PublicKey, Response};
use translate::{Service, Ticket, nick_to_irc};

use super::pins::Pin;
use super::{OFFLINE, Outcome, Topic};
use crate::operation::BUILT_IN;
use crate::session::Session;

const FULL: &str = "Too many keys are pinned. Make room with: peer forget NICK";

/// What the reference client shows of a key.
pub(crate) fn describe(owner: &str, fingerprint: Fingerprint, key: Option<&PublicKey>) -> String {
    let details = match key {
        Some(key) => format!(
            "RSA, {} bits, {}",
            key.bits(),
            key.identifier().replace(char::is_control, " ")
        ),
        None => "known by its fingerprint only".into(),
    };
    let babbleprint = fingerprint.babbleprint();
    format!("Key of {owner}: {details}\nFingerprint: {fingerprint}\nBabbleprint: {babbleprint}")
}

impl Session {
    /// Who comes into sight with an event. They get their IRC nicks only when it is shown.
    pub(crate) fn newcomers(&self, event: &Event) -> Vec<PeerId> {
        let Some(client) = self.upstream.view().filter(|_| !self.keys.pins.is_empty()) else {
            return Vec::new();
        };
        match *event {
            Event::Joined { peer, .. }
            | Event::Nick { peer, .. }
            | Event::Invited { by: peer, .. }
                if peer != client.me() =>
            {
                vec![peer]
            }
            Event::Joined { ref channel, .. } | Event::ChannelRestored { ref channel } => {
                let members = client
                    .channel(channel)
                    .into_iter()
                    .flat_map(|it| it.members());
                members.map(|(peer, _)| peer).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Warns of someone whose nick is pinned to another key. Fetches the key if it is theirs.
    pub(crate) fn check_nick(&mut self, peer: PeerId) {
        let Some(client) = self.upstream.view().filter(|client| client.me() != peer) else {
            return;
        };
        let known = Some(client.peer(peer)).filter(|known| known.is_resolved());
        let Some(pin) = known.and_then(|it| self.keys.pins.get(&nick_to_irc(it.nick()))) else {
            return;
        };
        let theirs = client.peer(peer).fingerprint();
        if theirs == Some(pin.fingerprint) {
            return self.fetch_if_lacking(peer, pin.lacks_key());
        }
        let nick = self.gateway.nick_of(client, peer);
        // Whoever is pinned under their numbered nick has been reported before.
        if self
            .keys
            .pins
            .get(&nick)
            .is_some_and(|own| Some(own.fingerprint) == theirs)
        {
            return;
        }
        let warning = format!(
            "Warning: {nick} uses the nick {0}, but with another key than the pinned one, and may \
             be someone else. Pinned: {1}. Theirs: {2}. If {0} does have a new key, say: \
             /msg *silc peer forget {0}",
            pin.nick,
            pin.fingerprint,
            theirs.map_or("none".into(), |it| it.to_string()),
        );
        if self.keys.is_news(peer, Topic::Namesake) {
            self.news(warning);
        }
    }

    /// Pins the key of someone in a private conversation, which the user may have `asked` for.
    pub(crate) fn meet_partner(&mut self, peer: PeerId, asked: bool) {
        let identity = self.identify(peer);
        if let Some((nick, key)) = &identity
            && let Some(pin) = self
                .keys
                .pins
                .get(nick)
                .filter(|pin| pin.fingerprint == *key)
        {
            return self.fetch_if_lacking(peer, pin.lacks_key());
        }
        self.check_nick(peer);
        let Some((nick, key)) = identity.filter(|it| self.keys.pins.get(&it.0).is_none()) else {
            return;
        };
        let is_new = self.keys.pins.of_key(key).next().is_none();
        match self.pin_peer(&nick, key, asked) {
            Ok(()) if is_new => {
                self.announce(&format!("Pinned the key of {nick} on first use: {key}"));
                self.fetch_if_lacking(peer, true);
            }
            Err(full) if asked && self.keys.is_news(peer, Topic::PinsFull) => {
                self.news(format!("The key of {nick} is not pinned. {full}"));
            }
            _ => {}
        }
    }

    /// Whether the peer held a nick before it was pinned to another key.
    pub(crate) fn has_anothers_nick(&mut self, peer: PeerId) -> bool {
        let Some(client) = self.upstream.view().filter(|client| client.me() != peer) else {
            return false;
        };
        let pin = self.keys.pins.get(&self.gateway.nick_of(client, peer));
        pin.is_some_and(|pin| Some(pin.fingerprint) != client.peer(peer).fingerprint())
    }

    /// Pins a key unless it is pinned already.
    pub(super) fn pin_peer(&mut self, nick: &str, key: Fingerprint, asked: bool) -> Outcome {
        match self.keys.pins.get(nick) {
            Some(pin) if pin.fingerprint == key => return Ok(()),
            Some(pin) => {
                return Err(format!(
                    "{nick} is pinned to another key: {}",
                    pin.fingerprint
                ));
            }
            None => {}
        }
        let pin = self.keys.pins.add(nick, key, asked).ok_or(FULL)?;
        self.gateway.reserve(nick, Some(key));
        self.save_pins(vec![pin]);
        Ok(())
    }

    /// Keeps a public key if its fingerprint is pinned.
    pub(super) fn learn_key(&mut self, key: &PublicKey) {
        let changed = self.keys.pins.complete(key);
        self.save_pins(changed);
    }

    fn fetch_if_lacking(&mut self, peer: PeerId, lacking: bool) {
        if lacking
            && self.keys.is_news(peer, Topic::Fetching)
            && let Some(client) = self.upstream.client()
        {
            let request = client.get_key(peer);
            self.on_reply(request, |session, result| {
                if let Ok(Response::Key(Some(key))) = result {
                    session.learn_key(&key);
                }
            });
        }
    }

    /// Fetches a key from the server. A peer's is pinned, as the reference client saves it.
    pub(super) fn get_key(&mut self, ticket: Ticket, name: &str) {
        if name.contains('.') || name.eq_ignore_ascii_case(self.gateway.nick()) {
            let (request, client) = (Service::GetKey(name.into()), self.upstream.client());
            return self.gateway.service(client, ticket, request, self.now);
        }
        self.with_peer(ticket, name, move |session, peer, nick, known| {
            session.check_nick(peer);
            let request = session.upstream.client().ok_or(OFFLINE)?.get_key(peer);
            session.on_reply(request, move |session, result| {
                let text = match result {
                    Ok(Response::Key(Some(key))) => session.fetched(&nick, known, &key),
                    Ok(_) => Err(format!("The server has no key for {nick}.")),
                    Err(error) => Err(format!("Cannot fetch the key of {nick}: {error}.")),
                };
                session.answer(ticket, &text.unwrap_or_else(|error| error));
            });
            Ok(())
        });
    }

    fn fetched(&mut self, nick: &str, known: Fingerprint, key: &PublicKey) -> Outcome<String> {
        if key.fingerprint() != known {
            let found = key.fingerprint();
            return Err(format!(
                "The server names the key {known} for {nick}, but sent {found}."
            ));
        }
        self.pin_peer(nick, known, true)?;
        self.learn_key(key);
        self.show_pin(nick)
    }

    pub(super) fn server_pins(&self) -> String {
        let lines = self.network.settings.servers.iter().map(|server| {
            let built_in = self
                .bouncer
                .0
                .built_in
                .as_ref()
                .filter(|_| server.address == BUILT_IN);
            let key = built_in
                .map(|it| it.fingerprint.to_string())
                .or(server.fingerprint.clone());
            format!(
                "Server {}: {}",
                server.address,
                key.as_deref().unwrap_or("not pinned yet")
            )
        });
        lines.collect::<Vec<_>>().join("\n")
    }

    pub(super) fn peer_pins(&self) -> String {
        let line = |pin: &Pin| format!("{}: {} ({})", pin.nick, pin.fingerprint, pin.standing());
        match self.keys.pins.is_empty() {
            true => "No peer's key is pinned.".into(),
            false => self
                .keys
                .pins
                .iter()
                .map(line)
                .collect::<Vec<_>>()
                .join("\n"),
        }
    }

    pub(super) fn show_pin(&self, nick: &str) -> Outcome<String> {
        let pin = self.pinned(nick)?;
        let text = describe(&pin.nick, pin.fingerprint, pin.key().as_ref());
        Ok(format!("{text}\nIt is pinned, and {}.", pin.standing()))
    }

    /// With a fingerprint, this also pins a key in advance.
    pub(super) fn verify_pin(&mut self, nick: &str, print: Option<&str>) -> Outcome<String> {
        let holder = self
            .upstream
            .view()
            .and_then(|it| self.gateway.peer_of(it, nick));
        let present = holder.and_then(|peer| self.identify(peer)).map(|it| it.1);
        let known = self
            .keys
            .pins
            .get(nick)
            .map(|pin| pin.fingerprint)
            .or(present);
        let key = match (print, known) {
            (None, _) => self.pinned(nick)?.fingerprint,
            (Some(print), Some(known)) if print.eq_ignore_ascii_case(&known.babbleprint()) => known,
            (Some(print), _) => print
                .parse()
                .map_err(|_| format!("That is no fingerprint, nor the babbleprint of {nick}."))?,
        };
        if let Some(known) = known.filter(|known| *known != key) {
            return Err(format!(
                "MISMATCH: the key of {nick} is {known}. Nothing was verified."
            ));
        }
        if !(1..=128).contains(&nick.len()) || nick.contains(['.', '*', '#', ',', '!', '@', ' ']) {
            return Err(format!("{nick} is not a nick."));
        }
        self.pin_peer(nick, key, true)?;
        let changed = self.keys.pins.verify(key);
        self.save_pins(changed);
        holder
            .into_iter()
            .for_each(|peer| self.meet_partner(peer, true));
        Ok(format!("The key of {nick} is verified: {key}"))
    }

    pub(super) fn forget_pin(&mut self, nick: &str) -> Outcome<String> {
        let Pin {
            nick, fingerprint, ..
        } = self.pinned(nick)?;
        let is_last = self.keys.pins.of_key(fingerprint).count() == 1;
        if is_last && self.keys.private.contains_key(&fingerprint) {
            return Err(format!(
                "A private message key is set for {nick}. First say: key msg {nick} unset"
            ));
        }
        self.keys.pins.remove(&nick);
        self.gateway.reserve(&nick, None);
        let text = format!(
            "Forgot the key of {nick}. The next private conversation under that nick pins one."
        );
        self.save(move |store, network| store.delete_peer(network, &nick).map(drop));
        Ok(text)
    }

    fn pinned(&self, nick: &str) -> Result<Pin, String> {
        let missing = || format!("No key is pinned for {nick}. Fetch it with: getkey {nick}");
        self.keys.pins.get(nick).cloned().ok_or_else(missing)
    }

    fn save_pins(&mut self, pins: Vec<Pin>) {
        for peer in pins.into_iter().map(store::KnownPeer::from) {
            self.save(move |store, network| store.put_peer(network, &peer));
        }
    }
}
