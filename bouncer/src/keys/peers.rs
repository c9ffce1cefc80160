//! Trust in peers' keys: pinning on first use, warnings, and the commands that manage the pins.

use silc::{Event, Fingerprint, PeerId, PublicKey, Response};
use translate::{Service, Ticket, nick_to_irc};

use super::pins::Pin;
use super::{Keys, Topic};
use crate::cx::{Cx, OFFLINE};
use crate::saved::Write;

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

impl Keys {
    /// Who comes into sight with an event. They get their IRC nicks only when it is shown.
    pub(crate) fn newcomers(&self, cx: &Cx, event: &Event) -> Vec<PeerId> {
        let Some(client) = cx.upstream.view().filter(|_| !self.pins.is_empty()) else {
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
    pub(crate) fn check_nick(&mut self, cx: &mut Cx, peer: PeerId) {
        let Some(client) = cx.upstream.view().filter(|client| client.me() != peer) else {
            return;
        };
        let known = Some(client.peer(peer)).filter(|known| known.is_resolved());
        let Some(pin) = known.and_then(|it| self.pins.get(&nick_to_irc(it.nick()))) else {
            return;
        };
        let theirs = client.peer(peer).fingerprint();
        if theirs == Some(pin.fingerprint) {
            return self.fetch_if_lacking(cx, peer, pin.lacks_key());
        }
        let nick = cx.gateway.nick_of(client, peer);
        // Whoever is pinned under their numbered nick has been reported before.
        if self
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
        if self.is_news(peer, Topic::Namesake) {
            cx.news(warning);
        }
    }

    /// Pins the key of someone in a private conversation, which the user may have `asked` for.
    pub(crate) fn meet_partner(&mut self, cx: &mut Cx, peer: PeerId, asked: bool) {
        let identity = cx.identify(peer);
        if let Some((nick, key)) = &identity
            && let Some(pin) = self.pins.get(nick).filter(|pin| pin.fingerprint == *key)
        {
            return self.fetch_if_lacking(cx, peer, pin.lacks_key());
        }
        self.check_nick(cx, peer);
        let Some((nick, key)) = identity.filter(|it| self.pins.get(&it.0).is_none()) else {
            return;
        };
        let is_new = self.pins.of_key(key).next().is_none();
        match self.pin_peer(cx, &nick, key, asked) {
            Ok(()) if is_new => {
                cx.announce(&format!("Pinned the key of {nick} on first use: {key}"));
                self.fetch_if_lacking(cx, peer, true);
            }
            Err(full) if asked && self.is_news(peer, Topic::PinsFull) => {
                cx.news(format!("The key of {nick} is not pinned. {full}"));
            }
            _ => {}
        }
    }

    /// Pins a key unless it is pinned already.
    pub(super) fn pin_peer(
        &mut self,
        cx: &mut Cx,
        nick: &str,
        key: Fingerprint,
        asked: bool,
    ) -> Result<(), String> {
        match self.pins.get(nick) {
            Some(pin) if pin.fingerprint == key => return Ok(()),
            Some(pin) => {
                return Err(format!(
                    "{nick} is pinned to another key: {}",
                    pin.fingerprint
                ));
            }
            None => {}
        }
        let pin = self.pins.add(nick, key, asked).ok_or(FULL)?;
        cx.gateway.reserve(nick, Some(key));
        save_pins(cx, vec![pin]);
        Ok(())
    }

    /// Keeps a public key if its fingerprint is pinned.
    pub(super) fn learn_key(&mut self, cx: &mut Cx, key: &PublicKey) {
        let changed = self.pins.complete(key);
        save_pins(cx, changed);
    }

    fn fetch_if_lacking(&mut self, cx: &mut Cx, peer: PeerId, lacking: bool) {
        if lacking
            && self.is_news(peer, Topic::Fetching)
            && let Some(client) = cx.upstream.client()
        {
            let request = client.get_key(peer);
            cx.on_reply(request, |keys: &mut Self, cx, result| {
                if let Ok(Response::Key(Some(key))) = result {
                    keys.learn_key(cx, &key);
                }
            });
        }
    }

    /// Fetches a key from the server. A peer's is pinned, as the reference client saves it.
    pub(crate) fn get_key(&mut self, cx: &mut Cx, ticket: Ticket, name: &str) {
        if name.contains('.') || name.eq_ignore_ascii_case(cx.gateway.nick()) {
            let (request, client) = (Service::GetKey(name.into()), cx.upstream.client());
            return cx.gateway.service(client, ticket, request, cx.now);
        }
        self.with_peer(cx, ticket, name, move |keys, cx, peer, nick, known| {
            keys.check_nick(cx, peer);
            let request = cx.upstream.client().ok_or(OFFLINE)?.get_key(peer);
            cx.on_reply(request, move |keys: &mut Self, cx, result| {
                let text = match result {
                    Ok(Response::Key(Some(key))) => keys.fetched(cx, &nick, known, &key),
                    Ok(_) => Err(format!("The server has no key for {nick}.")),
                    Err(error) => Err(format!("Cannot fetch the key of {nick}: {error}.")),
                };
                cx.answer(ticket, &text.unwrap_or_else(|error| error));
            });
            Ok(())
        });
    }

    fn fetched(
        &mut self,
        cx: &mut Cx,
        nick: &str,
        known: Fingerprint,
        key: &PublicKey,
    ) -> Result<String, String> {
        if key.fingerprint() != known {
            let found = key.fingerprint();
            return Err(format!(
                "The server names the key {known} for {nick}, but sent {found}."
            ));
        }
        self.pin_peer(cx, nick, known, true)?;
        self.learn_key(cx, key);
        self.show_pin(nick)
    }

    pub(crate) fn peer_pins(&self) -> String {
        let line = |pin: &Pin| format!("{}: {} ({})", pin.nick, pin.fingerprint, pin.standing());
        match self.pins.is_empty() {
            true => "No peer's key is pinned.".into(),
            false => self.pins.iter().map(line).collect::<Vec<_>>().join("\n"),
        }
    }

    pub(crate) fn show_pin(&self, nick: &str) -> Result<String, String> {
        let pin = self.pinned(nick)?;
        let text = describe(&pin.nick, pin.fingerprint, pin.key().as_ref());
        Ok(format!("{text}\nIt is pinned, and {}.", pin.standing()))
    }

    /// With a fingerprint, this also pins a key in advance.
    pub(crate) fn verify_pin(
        &mut self,
        cx: &mut Cx,
        nick: &str,
        print: Option<&str>,
    ) -> Result<String, String> {
        let holder = cx
            .upstream
            .view()
            .and_then(|it| cx.gateway.peer_of(it, nick));
        let present = holder.and_then(|peer| cx.identify(peer)).map(|it| it.1);
        let known = self.pins.get(nick).map(|pin| pin.fingerprint).or(present);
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
        self.pin_peer(cx, nick, key, true)?;
        let changed = self.pins.verify(key);
        save_pins(cx, changed);
        holder
            .into_iter()
            .for_each(|peer| self.meet_partner(cx, peer, true));
        Ok(format!("The key of {nick} is verified: {key}"))
    }

    pub(crate) fn forget_pin(&mut self, cx: &mut Cx, nick: &str) -> Result<String, String> {
        let Pin {
            nick, fingerprint, ..
        } = self.pinned(nick)?;
        let is_last = self.pins.of_key(fingerprint).count() == 1;
        if is_last && self.private.contains_key(&fingerprint) {
            return Err(format!(
                "A private message key is set for {nick}. First say: key msg {nick} unset"
            ));
        }
        self.pins.remove(&nick);
        cx.gateway.reserve(&nick, None);
        let text = format!(
            "Forgot the key of {nick}. The next private conversation under that nick pins one."
        );
        cx.saved.write(Write::Peer { nick, pin: None });
        Ok(text)
    }

    fn pinned(&self, nick: &str) -> Result<Pin, String> {
        let missing = || format!("No key is pinned for {nick}. Fetch it with: getkey {nick}");
        self.pins.get(nick).cloned().ok_or_else(missing)
    }
}

fn save_pins(cx: &mut Cx, pins: Vec<Pin>) {
    for pin in pins {
        let (nick, pin) = (pin.nick.clone(), Some(pin.into()));
        cx.saved.write(Write::Peer { nick, pin });
    }
}
