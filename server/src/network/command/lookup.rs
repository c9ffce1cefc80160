//! WHOIS, WHOWAS, IDENTIFY, LIST, USERS and GETKEY.

use silc::payload::Membership;
use silc::{ChannelId, ChannelModes, ChannelName, ClientId, Id, Nickname, Refusal, Reply, Status};

use super::{Answer, Call, Handled};
use crate::network::{Handle, Network};

pub(super) const HIDDEN: ChannelModes = ChannelModes::PRIVATE.union(ChannelModes::SECRET);
/// The part of a WHOIS reply that channels may take.
const CHANNEL_BYTES: usize = 24 << 10;

impl Network {
    pub(super) fn whois(
        &mut self,
        call: Call,
        nick: Option<&str>,
        count: Option<u32>,
        attributes: Option<Vec<u8>>,
        ids: &[ClientId],
    ) -> Handled {
        self.name_departed(call.from, ids);
        let found = match (ids, nick, &attributes) {
            ([], Some(nick), _) => self.holders(nick, count)?.into_iter().map(Ok).collect(),
            ([], None, Some(attributes)) => self
                .key_holders(attributes, count)?
                .into_iter()
                .map(Ok)
                .collect(),
            _ => ids
                .iter()
                .map(|&id| self.find_client(id))
                .collect::<Vec<_>>(),
        };
        let answers = found
            .into_iter()
            .map(|found| Ok(self.describe(found?, call.from)))
            .collect();
        match attributes {
            Some(request) => self.ask_for_attributes(call, answers, request),
            None => self.reply_all(call, answers),
        }
    }

    fn describe(&self, subject: Handle, asker: Handle) -> Reply {
        let client = &self.clients[&subject];
        let mut bytes = 0;
        let channels = (client.channels.iter())
            .map(|id| (*id, &self.channels[id]))
            .filter(|(_, channel)| !channel.hides(HIDDEN, asker))
            .take_while(|(_, channel)| {
                bytes += channel.name.as_str().len() + 20;
                bytes <= CHANNEL_BYTES
            })
            .map(|(id, channel)| Membership {
                name: channel.name.to_string(),
                channel: id,
                channel_modes: channel.rules.modes,
                modes: channel.members[&subject],
            });
        let idle = self
            .now
            .saturating_duration_since(client.last_active)
            .as_secs();
        Reply::Whois {
            client: client.id,
            nickname: self.qualified(&client.identity.nick),
            user_host: client.identity.user_host(),
            real_name: client.identity.real_name.clone(),
            channels: channels.collect(),
            modes: Some(client.shown_modes(self.clients[&asker].hold.is_some())),
            idle: idle.try_into().ok(),
            fingerprint: Some(client.key.fingerprint()),
            attributes: None,
        }
    }

    pub(super) fn whowas(&mut self, call: Call, name: &str, count: Option<u32>) -> Handled {
        let nick = self.local_nick(name)?;
        let former = self
            .former
            .iter()
            .rev()
            .filter(|former| former.identity.nick == nick);
        let replies = former.take(at_most(count)).map(|former| Reply::Whowas {
            client: former.id,
            nickname: self.qualified(&former.identity.nick),
            user_host: former.identity.user_host(),
            real_name: Some(former.identity.real_name.clone()),
        });
        match replies.map(Ok).collect::<Vec<_>>() {
            answers if answers.is_empty() => Err(Refusal::named(Status::NoSuchNick, name)),
            answers => self.reply_all(call, answers),
        }
    }

    pub(super) fn identify_ids(&mut self, call: Call, ids: &[Id]) -> Handled {
        self.reply_all(call, ids.iter().map(|&id| self.identify(id)).collect())
    }

    pub(super) fn identify_names(
        &mut self,
        call: Call,
        [nick, server, channel]: [Option<String>; 3],
        count: Option<u32>,
    ) -> Handled {
        let mut ids = match nick.map(|nick| self.holders(&nick, count)) {
            Some(Ok(holders)) => holders
                .iter()
                .map(|it| Ok(Id::Client(self.clients[it].id)))
                .collect(),
            Some(Err(refusal)) => vec![Err(refusal)],
            None => Vec::new(),
        };
        ids.extend(server.map(|name| self.check_server_name(&name).map(|()| Id::Server(self.id))));
        ids.extend(channel.map(|name| {
            self.channel_named(&name, ChannelModes::SECRET, call.from)
                .map(Id::Channel)
        }));
        self.reply_all(call, ids.into_iter().map(|id| self.identify(id?)).collect())
    }

    fn identify(&self, id: Id) -> Answer {
        let (name, info) = match id {
            Id::Client(client) => {
                let identity = &self.clients[&self.find_client(client)?].identity;
                (self.qualified(&identity.nick), Some(identity.user_host()))
            }
            // Someone who is invited to a secret channel has its ID, and needs its name.
            Id::Channel(channel) => (self.find_channel(channel)?.name.to_string(), None),
            _ if id == Id::Server(self.id) => (self.settings.config.name.clone(), None),
            _ => return Err(Refusal::about(Status::NoSuchServerId, [id])),
        };
        Ok(Reply::Identify {
            id,
            name: Some(name),
            info,
        })
    }

    pub(super) fn list(&mut self, call: Call, only: Option<ChannelId>) -> Handled {
        only.map(|id| self.find_channel(id)).transpose()?;
        let mut answers: Vec<_> = (self.by_name.values())
            .filter(|&&id| only.is_none_or(|only| only == id))
            .map(|id| (*id, &self.channels[id]))
            .filter(|(_, channel)| !channel.hides(ChannelModes::SECRET, call.from))
            .map(|(id, channel)| {
                let (topic, users) = match channel.hides(ChannelModes::PRIVATE, call.from) {
                    true => (Some("*private*".to_owned()), None),
                    false => (channel.topic.clone(), channel.members.len().try_into().ok()),
                };
                Ok(Reply::List {
                    channel: Some(id),
                    name: Some(channel.name.to_string()),
                    topic,
                    users,
                })
            })
            .collect();
        if answers.is_empty() {
            answers.push(Ok(Reply::List {
                channel: None,
                name: None,
                topic: None,
                users: None,
            }));
        }
        self.reply_all(call, answers)
    }

    pub(super) fn users(&self, asker: Handle, id: Option<ChannelId>, name: Option<&str>) -> Answer {
        let id = match (id, name) {
            (Some(id), _) => id,
            (None, Some(name)) => self.channel_named(name, HIDDEN, asker)?,
            (None, None) => return Err(Status::NoChannelId.into()),
        };
        let channel = self.find_channel(id)?;
        if channel.has(HIDDEN) {
            self.membership(id, asker)?;
        }
        Ok(Reply::Users {
            channel: id,
            members: self.members(channel),
        })
    }

    pub(super) fn get_key(&self, id: Id) -> Answer {
        let key = match id {
            Id::Client(client) => &self.clients[&self.find_client(client)?].key,
            Id::Server(server) => self.check_server_id(server).map(|()| &self.settings.key)?,
            _ => return Err(Status::NoClientId.into()),
        };
        Ok(Reply::GetKey {
            id,
            key: Some(key.clone()),
        })
    }

    fn channel_named(
        &self,
        name: &str,
        hidden: ChannelModes,
        asker: Handle,
    ) -> Result<ChannelId, Refusal> {
        let id = ChannelName::new(name)
            .ok()
            .and_then(|name| self.by_name.get(&name).copied());
        let id = id.filter(|id| !self.channels[id].hides(hidden, asker));
        id.ok_or_else(|| Refusal::named(Status::NoSuchChannel, name))
    }

    fn holders(&self, name: &str, count: Option<u32>) -> Result<Vec<Handle>, Refusal> {
        let holders = self.by_nick.get(&self.local_nick(name)?);
        let holders = holders.ok_or_else(|| Refusal::named(Status::NoSuchNick, name))?;
        Ok(holders.iter().copied().take(at_most(count)).collect())
    }

    /// Reads `nick` or `nick@server`.
    fn local_nick(&self, name: &str) -> Result<Nickname, Refusal> {
        if name.contains(['*', '?']) {
            return Err(Status::Wildcards.into());
        }
        let nick = match name.split_once('@') {
            Some((nick, server)) => self.check_server_name(server).ok().map(|()| nick),
            None => Some(name),
        };
        let nick = nick.and_then(|nick| Nickname::new(nick).ok());
        nick.ok_or_else(|| Refusal::named(Status::NoSuchNick, name))
    }

    fn qualified(&self, nick: &Nickname) -> String {
        format!("{nick}@{}", self.settings.config.name)
    }
}

/// A count of zero means all.
pub(super) fn at_most(count: Option<u32>) -> usize {
    count
        .filter(|&count| count > 0)
        .map_or(usize::MAX, |count| count as usize)
}
