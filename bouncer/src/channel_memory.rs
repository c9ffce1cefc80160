//! Remembers how the user's channels were restricted, and sets that up again in one that a server has
//! forgotten.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use silc::plain::{self, Entries};
use silc::{
    Channel, ChannelModes, ChannelName, Cipher, Event, Hmac, ListChange, ListEntry, ModeChange,
    PublicKey, RequestError, Response, Secret,
};
use store::NamedSecret;
use translate::{channel_to_irc, channel_to_silc};

use crate::cx::Cx;

/// It is a secret, since it may hold a passphrase.
const KIND: &str = "channel-modes";
/// Of one channel. Past it, the lists are not remembered.
const MAX_BYTES: usize = 32 << 10;

#[derive(Default)]
pub(crate) struct ChannelMemory {
    /// Encoded as they are stored.
    known: BTreeMap<ChannelName, Secret>,
    restoring: Vec<ChannelName>,
}

#[derive(Default, Serialize, Deserialize)]
struct Known {
    modes: ChannelModes,
    limit: Option<u32>,
    passphrase: Option<Secret>,
    cipher: Option<Cipher>,
    hmac: Option<Hmac>,
    keys: Vec<PublicKey>,
    bans: Entries,
    invites: Entries,
}

impl ChannelMemory {
    pub(crate) fn load(secrets: &[NamedSecret]) -> Self {
        let stored = secrets.iter().filter(|it| it.kind == KIND);
        let known =
            stored.filter_map(|it| Some((it.name.parse().ok()?, it.value.as_bytes().into())));
        Self {
            known: known.collect(),
            restoring: Vec::new(),
        }
    }

    pub(crate) fn observe(&mut self, cx: &mut Cx, event: &Event) {
        let Some(client) = cx.upstream.view() else {
            return;
        };
        match event {
            Event::Reply {
                result: Ok(Response::Joined { channel, created }),
                ..
            } => self.joined(cx, channel, *created),
            Event::Reply {
                result: Ok(Response::List(_) | Response::Done),
                ..
            } => {
                let restricted = client
                    .channels()
                    .filter(|it| is_restricted(it) || self.known.contains_key(it.name()));
                Vec::from_iter(restricted.map(|it| it.name().clone()))
                    .iter()
                    .for_each(|it| self.note(cx, it));
            }
            Event::ChannelModes { channel, .. } | Event::ChannelRestored { channel } => {
                self.note(cx, channel)
            }
            Event::Left { channel, peer } | Event::Kicked { channel, peer, .. }
                if *peer == client.me() =>
            {
                self.set(cx, channel, None)
            }
            Event::Ready { .. } if !self.known.is_empty() => {
                let wanted = Vec::from_iter(cx.gateway.channels().filter_map(channel_to_silc));
                let parted =
                    Vec::from_iter(self.known.keys().filter(|it| !wanted.contains(it)).cloned());
                parted.iter().for_each(|it| self.set(cx, it, None));
            }
            _ => {}
        }
    }

    fn joined(&mut self, cx: &mut Cx, name: &ChannelName, is_new: bool) {
        let known = self
            .known
            .get(name)
            .and_then(|it| plain::decode::<Known>(it, KIND).ok());
        let now = cx
            .upstream
            .view()
            .and_then(|it| it.channel(name))
            .map(Channel::modes);
        match known {
            Some(known) if is_new => return self.restore(cx, name, known),
            Some(known) if known.is_private() && now.is_some_and(|it| it.is_empty()) => {
                let text = "This channel was private, and is open now: it has lost all its modes while you were off the network.";
                cx.news_in(&channel_to_irc(name.as_str()), text.to_owned());
            }
            _ => {}
        }
        self.note(cx, name);
    }

    fn restore(&mut self, cx: &mut Cx, name: &ChannelName, known: Known) {
        let Some(client) = cx.upstream.client() else {
            return;
        };
        let (change, text) = known.restoration();
        let mut requests = Vec::new();
        if !change.set.is_empty() {
            requests.push(client.change_channel_modes(name, change));
        }
        let additions = |list: Entries| (!list.0.is_empty()).then_some(ListChange::Add(list.0));
        requests.extend(additions(known.bans).map(|it| client.ban_list(name, Some(it))));
        requests.extend(additions(known.invites).map(|it| client.invite_list(name, Some(it))));
        for request in requests {
            let (name, text) = (name.clone(), text.clone());
            self.restoring.push(name.clone());
            cx.on_reply(request, move |memory: &mut Self, cx, result| {
                memory.restored(cx, &name, result.err(), text)
            });
        }
    }

    /// One of the requests for a channel has ended. The first failure is the last word.
    fn restored(
        &mut self,
        cx: &mut Cx,
        name: &ChannelName,
        error: Option<RequestError>,
        text: String,
    ) {
        let Some(index) = self.restoring.iter().position(|it| it == name) else {
            return;
        };
        self.restoring.swap_remove(index);
        let text = match error {
            None if self.restoring.contains(name) => return,
            Some(RequestError::NotConnected) => return,
            None => text,
            Some(error) => format!(
                "The server had forgotten this channel, and its restrictions could not all be set again: {error}."
            ),
        };
        self.restoring.retain(|it| it != name);
        cx.news_in(&channel_to_irc(name.as_str()), text);
        self.note(cx, name);
    }

    fn note(&mut self, cx: &mut Cx, name: &ChannelName) {
        let Some(client) = cx
            .upstream
            .view()
            .filter(|_| !self.restoring.contains(name))
        else {
            return;
        };
        let Some(channel) = client.channel(name) else {
            return;
        };
        let known = is_restricted(channel).then(|| Known::of(channel, client.key_pair().public()));
        self.set(cx, name, known.and_then(Known::encode));
    }

    fn set(&mut self, cx: &mut Cx, name: &ChannelName, known: Option<Secret>) {
        if self.known.get(name) != known.as_ref() {
            cx.saved
                .set_secret(KIND, name.folded().to_owned(), known.as_deref());
            self.known.remove(name);
            self.known.extend(known.map(|it| (name.clone(), it)));
        }
    }
}

fn is_restricted(channel: &Channel) -> bool {
    !channel.modes().is_empty() || !channel.bans().is_empty()
}

impl Known {
    fn of(channel: &Channel, our_key: &PublicKey) -> Self {
        let mut modes = channel.modes();
        // Whoever makes a channel anew must not take it from its founder for good.
        modes.set(
            ChannelModes::FOUNDER_AUTH,
            channel.founder_key() == Some(our_key),
        );
        // An ID means nothing to a server that has forgotten the channel.
        let lasting = |list: &[ListEntry]| {
            Entries(
                list.iter()
                    .filter(|it| !matches!(it, ListEntry::Client(_)))
                    .cloned()
                    .collect(),
            )
        };
        Self {
            modes,
            limit: channel.limit(),
            passphrase: channel.passphrase().cloned(),
            cipher: channel
                .cipher()
                .filter(|_| modes.contains(ChannelModes::CIPHER)),
            hmac: channel
                .hmac()
                .filter(|_| modes.contains(ChannelModes::HMAC)),
            keys: channel.public_keys().to_vec(),
            bans: lasting(channel.bans()),
            invites: lasting(channel.invites()),
        }
    }

    fn encode(mut self) -> Option<Secret> {
        plain::encode(&self)
            .filter(|it| it.len() <= MAX_BYTES)
            .or_else(|| {
                (self.keys, self.bans, self.invites) = Default::default();
                plain::encode(&self)
            })
    }

    fn is_private(&self) -> bool {
        use ChannelModes as M;
        self.modes
            .intersects(M::PRIVATE | M::SECRET | M::INVITE_ONLY | M::PASSPHRASE | M::CHANNEL_AUTH)
    }

    /// What to set, and what to tell the user once it is. A lock that cannot be set again becomes `+i`.
    fn restoration(&self) -> (ModeChange, String) {
        let mut lost = ChannelModes::empty();
        lost.set(ChannelModes::PASSPHRASE, self.passphrase.is_none());
        lost.set(ChannelModes::CHANNEL_AUTH, self.keys.is_empty());
        let mut text = "The server had forgotten this channel. Its modes and lists are set again as you last saw them.".to_owned();
        let mut set = self.modes - lost;
        if self.modes.intersects(lost) {
            set |= ChannelModes::INVITE_ONLY;
            text += " What opened it is not known, so it is +i instead.";
        }
        if set.contains(ChannelModes::INVITE_ONLY) {
            text += "  Whoever is not listed by key or mask needs a new invitation.";
        }
        let change = ModeChange {
            set,
            limit: self.limit.filter(|_| set.contains(ChannelModes::LIMIT)),
            passphrase: self.passphrase.clone(),
            cipher: self.cipher,
            hmac: self.hmac,
            add_keys: self.keys.clone(),
            ..ModeChange::default()
        };
        (change, text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unknown_passphrase_becomes_invite_only() {
        let mut known = Known {
            modes: ChannelModes::PASSPHRASE | ChannelModes::SECRET,
            ..Known::default()
        };
        let (change, text) = known.restoration();
        assert_eq!(change.set, ChannelModes::INVITE_ONLY | ChannelModes::SECRET);
        assert!(text.contains("+i instead"));
        known.passphrase = Some("sesame".into());
        let (change, text) = known.restoration();
        assert_eq!(
            (change.set, change.passphrase),
            (known.modes, known.passphrase)
        );
        assert!(!text.contains("invitation"));
    }

    #[test]
    fn long_lists_give_way_to_the_modes() {
        let bans = Entries(vec![ListEntry::Mask("x".repeat(300)); 120]);
        let stored = Known {
            modes: ChannelModes::SECRET,
            bans,
            ..Known::default()
        }
        .encode()
        .unwrap();
        let known: Known = plain::decode(&stored, KIND).unwrap();
        assert_eq!((known.modes, known.bans.0.len()), (ChannelModes::SECRET, 0));
    }
}
