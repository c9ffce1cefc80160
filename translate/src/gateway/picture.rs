//! People and channels in IRC terms, whether read from the client or kept from a lost one.

use silc::{Channel, ChannelModes, Client, MemberModes, PeerId, UserModes};

use super::Gateway;
use super::rooms::{Room, State};
use crate::modes::{self, Changes, Meaning};
use crate::names::{MAX_HOST, MAX_USER, address_part, push_address_part};

#[derive(Clone, Default)]
pub(super) struct Person {
    pub(super) nick: String,
    pub(super) user: String,
    pub(super) host: String,
    pub(super) real_name: String,
    pub(super) modes: UserModes,
    /// The name under which their key is pinned.
    pub(super) account: Option<Box<str>>,
    pub(super) away_text: Option<Box<str>>,
    /// Their modes on the channel in question.
    pub(super) rank: MemberModes,
}

/// A channel apart from its members.
#[derive(Clone, Default)]
pub(super) struct Setup {
    pub(super) topic: Option<String>,
    pub(super) modes: ChannelModes,
    /// The argument of each mode that is set and has one.
    arguments: Vec<(ChannelModes, String)>,
}

#[derive(Clone, Default)]
pub(super) struct Picture {
    pub(super) setup: Setup,
    pub(super) own_rank: MemberModes,
    /// Everyone but us.
    pub(super) others: Vec<Person>,
    pub(super) bans: Vec<String>,
}

pub(super) fn source(mut nick: String, user: &str, host: &str) -> String {
    nick.reserve(2 + user.len() + host.len());
    nick.push('!');
    push_address_part(&mut nick, user, MAX_USER);
    nick.push('@');
    push_address_part(&mut nick, host, MAX_HOST);
    nick
}

/// Why someone with these modes is away, if they are. SILC keeps no text for it.
pub(super) fn away_reason(modes: UserModes) -> Option<&'static str> {
    if super::messages::is_out_of_reach(modes) {
        Some("Detached: messages are not delivered")
    } else if modes.contains(UserModes::DETACHED) {
        Some("Detached: messages are held")
    } else {
        modes.contains(UserModes::GONE).then_some("Away")
    }
}

impl Person {
    pub(super) fn source(&self) -> String {
        format!("{}!{}@{}", self.nick, self.user, self.host)
    }

    pub(super) fn away(&self) -> Option<&str> {
        let text = self.away_text.as_deref();
        let text = text.filter(|_| !self.modes.contains(UserModes::DETACHED));
        away_reason(self.modes).map(|reason| text.unwrap_or(reason))
    }

    /// Their state for `away-notify`.
    pub(super) fn away_line(&self) -> irc::Message {
        let line = irc::Message::new("AWAY").source(self.source());
        match self.away() {
            Some(reason) => line.text(reason),
            None => line,
        }
    }
}

impl Setup {
    pub(super) fn of(channel: &Channel) -> Self {
        let passphrase = channel.passphrase();
        let arguments = [
            (ChannelModes::LIMIT, channel.limit().map(|n| n.to_string())),
            (
                ChannelModes::PASSPHRASE,
                passphrase.map(|secret| String::from_utf8_lossy(secret).into()),
            ),
            (
                ChannelModes::CIPHER,
                channel.cipher().map(|it| it.name().into()),
            ),
            (
                ChannelModes::HMAC,
                channel.hmac().map(|it| it.name().into()),
            ),
        ];
        let arguments = arguments.into_iter();
        Self {
            topic: channel.topic().map(str::to_owned),
            modes: channel.modes(),
            arguments: arguments
                .filter_map(|(mode, it)| {
                    Some((mode, it?)).filter(|_| channel.modes().contains(mode))
                })
                .collect(),
        }
    }

    /// The mode string of a 324.
    pub(super) fn all_modes(&self) -> Changes {
        let mut changes = Changes::default();
        changes.push(true, 'n', None);
        self.push_changes(&mut changes, self.modes);
        changes
    }

    /// The modes that differ from `old` in their state or argument.
    pub(super) fn difference(&self, old: &Self) -> ChannelModes {
        let replaced = self
            .arguments
            .iter()
            .filter(|it| !old.arguments.contains(it));
        replaced.fold(self.modes ^ old.modes, |all, (mode, _)| all | *mode)
    }

    /// Adds the present state of each of the modes in `which`.
    pub(super) fn push_changes(&self, changes: &mut Changes, which: ChannelModes) {
        for mode in modes::CHANNEL {
            let Some(bits) = mode
                .meaning
                .channel_bits()
                .filter(|it| which.intersects(*it))
            else {
                continue;
            };
            let set = self.modes.contains(bits);
            let known = self.arguments.iter().find(|(other, _)| *other == bits);
            let known = known.map(|(_, it)| it.as_str()).filter(|it| !it.is_empty());
            let argument = match mode.meaning {
                Meaning::Passphrase => Some(known.unwrap_or("*")),
                Meaning::Value(_) if set => Some(known.unwrap_or("*")),
                _ => None,
            };
            changes.push(set, mode.letter, argument);
        }
    }
}

impl Gateway {
    pub(super) fn person(&self, client: &Client, peer: PeerId, rank: MemberModes) -> Person {
        if peer == client.me() {
            return self.own_person(rank);
        }
        let known = client.peer(peer);
        Person {
            nick: self.roster.label(client, peer),
            user: address_part(known.user(), MAX_USER),
            host: address_part(known.host(), MAX_HOST),
            real_name: known.real_name().to_owned(),
            modes: known.modes(),
            account: self.account_of(client, peer).map(Into::into),
            away_text: self.away_text(peer).map(Into::into),
            rank,
        }
    }

    pub(super) fn picture(&self, client: &Client, channel: &Channel) -> Picture {
        let others = channel.members().filter(|&(peer, _)| peer != client.me());
        Picture {
            setup: Setup::of(channel),
            own_rank: channel.member(client.me()).unwrap_or_default(),
            others: others
                .map(|(peer, rank)| self.person(client, peer, rank))
                .collect(),
            bans: self.masks(client, channel.bans()),
        }
    }

    /// A channel's topic and modes as devices know them.
    pub(super) fn setup(&self, client: Option<&Client>, room: &Room) -> Setup {
        match (&room.state, client.and_then(|it| it.channel(&room.name))) {
            (State::Stale(picture), _) => picture.setup.clone(),
            (_, channel) => channel.map(Setup::of).unwrap_or_default(),
        }
    }

    /// A channel's members as devices know them, ourselves first.
    pub(super) fn members(&self, client: Option<&Client>, room: &Room) -> Vec<Person> {
        let live = client.and_then(|client| Some((client, client.channel(&room.name)?)));
        match (&room.state, live) {
            (State::Stale(picture), _) => {
                let me = std::iter::once(self.own_person(picture.own_rank));
                me.chain(picture.others.iter().cloned()).collect()
            }
            (_, Some((client, channel))) => (channel.members())
                .map(|(peer, rank)| self.person(client, peer, rank))
                .collect(),
            (_, None) => vec![self.own_person(MemberModes::empty())],
        }
    }
}
