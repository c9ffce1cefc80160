//! The commands that manage pinned keys. The gateway holds the pins, since it names people by them.

use silc::{Fingerprint, PeerId, PublicKey, Response};
use store::KnownPeer;
use translate::{Pin, PinnedNick, Service, Ticket, fold};

use super::Keys;
use crate::cx::{Cx, OFFLINE};
use crate::voice::lines_or;

pub(crate) fn pinned_nicks(stored: Vec<KnownPeer>) -> impl Iterator<Item = PinnedNick> {
    stored.into_iter().filter_map(|peer| {
        Some(PinnedNick {
            fingerprint: peer.fingerprint.parse().ok()?,
            nick: peer.nick,
            public_key: peer.public_key,
            verified: peer.verified,
        })
    })
}

/// Takes pins that were stored while the session ran.
pub(crate) fn adopt_pins(cx: &mut Cx, stored: Vec<KnownPeer>) {
    cx.gateway.add_pins(pinned_nicks(stored));
}

/// Pins the key of someone in a private conversation, which the user may have `asked` for.
pub(super) fn meet_partner(cx: &mut Cx, peer: PeerId, asked: bool) {
    if let Some(client) = cx.upstream.client() {
        cx.gateway.meet_partner(client, peer, asked, cx.now);
    }
}

/// Pins a peer whom the user has named, and fails if their nick is another key's.
pub(super) fn pin_partner(
    cx: &mut Cx,
    peer: PeerId,
    nick: &str,
    key: Fingerprint,
) -> Result<(), String> {
    meet_partner(cx, peer, true);
    cx.gateway.pin(nick, key)
}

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
    /// Fetches a key from the server. A peer's is pinned, as the reference client saves it.
    pub(crate) fn get_key(&mut self, cx: &mut Cx, ticket: Ticket, name: &str) {
        if name.contains('.') || name.eq_ignore_ascii_case(cx.gateway.nick()) {
            let (request, client) = (Service::GetKey(name.into()), cx.upstream.client());
            return cx.gateway.service(client, ticket, request, cx.now);
        }
        self.with_peer(cx, ticket, name, move |_, cx, peer, nick, known| {
            meet_partner(cx, peer, true);
            let request = cx.upstream.client().ok_or(OFFLINE)?.get_key(peer);
            cx.on_reply(request, move |(), cx, result| {
                let text = match result {
                    Ok(Response::Key(Some(key))) => fetched(cx, &nick, known, &key),
                    Ok(_) => Err(format!("The server has no key for {nick}.")),
                    Err(error) => Err(format!("Cannot fetch the key of {nick}: {error}.")),
                };
                cx.answer(ticket, &text.unwrap_or_else(|error| error));
            });
            Ok(())
        });
    }

    pub(crate) fn forget_pin(&self, cx: &mut Cx, nick: &str) -> Result<String, String> {
        let pin = pinned(cx, nick)?;
        let text = if fold(pin.nick()) != fold(nick) {
            format!("The nick {nick} is no longer kept for {}.", pin.nick())
        } else if self.private.contains_key(&pin.fingerprint()) {
            return Err(format!(
                "A private message key is set for {nick}. First say: key msg {nick} unset"
            ));
        } else {
            format!(
                "Forgot the key of {}. The next private conversation under that nick pins one.",
                pin.nick()
            )
        };
        cx.gateway.unpin(nick);
        Ok(text)
    }
}

fn fetched(cx: &mut Cx, nick: &str, known: Fingerprint, key: &PublicKey) -> Result<String, String> {
    if key.fingerprint() != known {
        let found = key.fingerprint();
        return Err(format!(
            "The server names the key {known} for {nick}, but sent {found}."
        ));
    }
    cx.gateway.pin(nick, known)?;
    cx.gateway.learn_key(key);
    show_pin(cx, nick)
}

pub(crate) fn list_pins(cx: &Cx) -> String {
    let mut pins: Vec<_> = cx.gateway.pins().collect();
    pins.sort_by_cached_key(|pin| fold(pin.nick()));
    let line = |pin: &&Pin| {
        let (standing, proof) = standing(pin);
        format!("{}: {} ({standing}){proof}", pin.nick(), pin.fingerprint())
    };
    lines_or(pins.iter().map(line), "No peer's key is pinned.")
}

pub(crate) fn show_pin(cx: &Cx, nick: &str) -> Result<String, String> {
    let pin = pinned(cx, nick)?;
    let mut text = describe(pin.nick(), pin.fingerprint(), pin.key().as_ref());
    let others: Vec<_> = pin.other_nicks().collect();
    if !others.is_empty() {
        text += &format!("\nOther nicks: {}", others.join(", "));
    }
    let (standing, proof) = standing(pin);
    Ok(format!("{text}\nIt is pinned{proof}, and {standing}."))
}

/// With a fingerprint, this also pins a key in advance.
pub(crate) fn verify_pin(cx: &mut Cx, nick: &str, print: Option<&str>) -> Result<String, String> {
    let holder = (cx.upstream.view()).and_then(|it| cx.gateway.peer_of(it, nick));
    let present = holder.and_then(|peer| cx.identify(peer)).map(|it| it.1);
    let known = cx.gateway.pin_for(nick).map(Pin::fingerprint).or(present);
    let key = match (print, known) {
        (None, _) => pinned(cx, nick)?.fingerprint(),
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
    cx.gateway.pin(nick, key)?;
    cx.gateway.verify_pin(key);
    if let Some(peer) = holder {
        meet_partner(cx, peer, true);
    }
    Ok(format!("The key of {nick} is verified: {key}"))
}

fn pinned<'a>(cx: &'a Cx, nick: &str) -> Result<&'a Pin, String> {
    let missing = || format!("No key is pinned for {nick}. Fetch it with: getkey {nick}");
    cx.gateway.pin_for(nick).ok_or_else(missing)
}

fn standing(pin: &Pin) -> (&'static str, &'static str) {
    match (pin.is_verified(), pin.is_proved()) {
        (true, _) => ("verified", ""),
        (false, true) => ("not verified", ""),
        (false, false) => ("not verified", " on the server's word"),
    }
}
