//! Access lists for a server that keeps none. The bouncer acts on them while its user is an operator.

use silc::access::{Grant, Rank};
use silc::plain;
use silc::{
    ChannelName, Event, Fingerprint, ListChange, ListEntry, MemberModes, PeerId, PublicKey,
};
use store::NamedSecret;

use crate::cx::Cx;
use crate::saved::Saved;

const STORED_AS: (&str, &str) = ("access", "lists");
/// Over all channels of a network. A server's own limit for one invite list is near this.
const MAX_ENTRIES: usize = 256;

#[derive(Default)]
pub(crate) struct LocalAccess(Vec<Entry>);

struct Entry {
    channel: ChannelName,
    grant: Grant,
    /// An invitation takes the key itself.
    key: PublicKey,
}

impl LocalAccess {
    pub(crate) fn load(secrets: &[NamedSecret]) -> Result<Self, String> {
        let Some(stored) = secrets.iter().find(|it| it.kind == STORED_AS.0) else {
            return Ok(Self::default());
        };
        let rows: Option<Vec<(ChannelName, String, PublicKey)>> =
            plain::decode(&stored.value, STORED_AS.0).ok();
        let entry = |(channel, grant, key): (_, String, _)| {
            Some(Entry {
                channel,
                grant: Grant::parse(&grant)?,
                key,
            })
        };
        let entries = rows.and_then(|rows| rows.into_iter().map(entry).collect());
        entries
            .map(Self)
            .ok_or_else(|| "the access lists are damaged".to_owned())
    }

    pub(super) fn list(&self, channel: &ChannelName) -> Vec<Grant> {
        self.on(channel).map(|it| it.grant.clone()).collect()
    }

    pub(super) fn add(
        &mut self,
        saved: &mut Saved,
        channel: &ChannelName,
        grant: Grant,
        key: PublicKey,
    ) -> Result<(), String> {
        self.0
            .retain(|it| (&it.channel, it.grant.key) != (channel, grant.key));
        if self.0.len() >= MAX_ENTRIES {
            return Err(format!(
                "Your access lists on this network hold {MAX_ENTRIES} entries. Remove one first."
            ));
        }
        self.0.push(Entry {
            channel: channel.clone(),
            grant,
            key,
        });
        self.save(saved);
        Ok(())
    }

    /// Takes back what the entry gave, as far as the user may.
    pub(super) fn remove(&mut self, cx: &mut Cx, channel: &ChannelName, key: Fingerprint) {
        let Some(index) = self
            .0
            .iter()
            .position(|it| (&it.channel, it.grant.key) == (channel, key))
        else {
            return;
        };
        let entry = self.0.remove(index);
        self.save(&mut cx.saved);
        if entry.grant.rank == Rank::Operator {
            set_operator(cx, channel, key, false);
        }
        invite(
            cx,
            channel,
            ListChange::Remove(vec![ListEntry::Key(entry.key)]),
        );
    }

    pub(crate) fn observe(&self, cx: &mut Cx, event: &Event) {
        let Some(client) = cx.upstream.view().filter(|_| !self.0.is_empty()) else {
            return;
        };
        let (me, key_of) = (client.me(), |peer: &PeerId| {
            client.peer(*peer).fingerprint()
        });
        match event {
            Event::Joined { channel, peer } if *peer == me => self.enforce(cx, channel),
            Event::ChannelRestored { channel } => self.enforce(cx, channel),
            Event::MemberModes {
                channel, peer, old, ..
            } if *peer == me && !old.is_privileged() => self.enforce(cx, channel),
            Event::Joined { channel, peer } => {
                let entry = self
                    .on(channel)
                    .find(|it| Some(it.grant.key) == key_of(peer));
                if let Some(entry) = entry.filter(|it| it.grant.rank == Rank::Operator) {
                    set_operator(cx, channel, entry.grant.key, true);
                }
            }
            // A kick withdraws an invitation.
            Event::Kicked { channel, peer, .. } => {
                if let Some(entry) = self
                    .on(channel)
                    .find(|it| Some(it.grant.key) == key_of(peer))
                {
                    invite(
                        cx,
                        channel,
                        ListChange::Add(vec![ListEntry::Key(entry.key.clone())]),
                    );
                }
            }
            _ => {}
        }
    }

    /// Invites those on the list, and ops those who are there.
    pub(super) fn enforce(&self, cx: &mut Cx, name: &ChannelName) {
        let Some(channel) = cx.upstream.view().and_then(|it| it.channel(name)) else {
            return;
        };
        let keys = self.on(name).map(|it| ListEntry::Key(it.key.clone()));
        let missing = Vec::from_iter(keys.filter(|it| !channel.invites().contains(it)));
        if !missing.is_empty() {
            invite(cx, name, ListChange::Add(missing));
        }
        for entry in self.on(name).filter(|it| it.grant.rank == Rank::Operator) {
            set_operator(cx, name, entry.grant.key, true);
        }
    }

    fn on(&self, channel: &ChannelName) -> impl Iterator<Item = &Entry> {
        self.0.iter().filter(move |it| it.channel == *channel)
    }

    fn save(&self, saved: &mut Saved) {
        let rows = Vec::from_iter(
            self.0
                .iter()
                .map(|it| (&it.channel, it.grant.to_string(), &it.key)),
        );
        let stored = plain::encode(&rows).filter(|_| !rows.is_empty());
        saved.set_secret(STORED_AS.0, STORED_AS.1.into(), stored.as_deref());
    }
}

pub(super) fn is_operator(cx: &Cx, channel: &ChannelName) -> bool {
    let modes = cx
        .upstream
        .view()
        .and_then(|it| it.channel(channel)?.member(it.me()));
    modes.is_some_and(MemberModes::is_privileged)
}

fn invite(cx: &mut Cx, channel: &ChannelName, change: ListChange) {
    if is_operator(cx, channel)
        && let Some(client) = cx.upstream.client()
    {
        let request = client.invite_list(channel, Some(change));
        report_failure(cx, channel, request);
    }
}

fn set_operator(cx: &mut Cx, name: &ChannelName, key: Fingerprint, is_wanted: bool) {
    let Some(client) = is_operator(cx, name)
        .then(|| cx.upstream.client())
        .flatten()
    else {
        return;
    };
    let members = client.channel(name).into_iter().flat_map(|it| it.members());
    let due = members.filter(|(peer, modes)| {
        let is_theirs = *peer != client.me() && client.peer(*peer).fingerprint() == Some(key);
        is_theirs
            && !modes.contains(MemberModes::FOUNDER)
            && modes.contains(MemberModes::OPERATOR) != is_wanted
    });
    let (due, operator, none) = (
        Vec::from_iter(due),
        MemberModes::OPERATOR,
        MemberModes::empty(),
    );
    let (set, unset) = if is_wanted {
        (operator, none)
    } else {
        (none, operator)
    };
    let requests = Vec::from_iter(
        due.into_iter()
            .map(|(peer, _)| client.change_member_modes(name, peer, set, unset)),
    );
    requests
        .into_iter()
        .for_each(|it| report_failure(cx, name, it));
}

fn report_failure(cx: &mut Cx, channel: &ChannelName, request: silc::RequestId) {
    let channel = translate::channel_to_irc(channel.as_str());
    cx.on_reply(request, move |(), cx, result| {
        if let Err(error @ silc::RequestError::Refused(_)) = result {
            cx.announce(&format!(
                "The access list of {channel} could not be applied: {error}."
            ));
        }
    });
}
