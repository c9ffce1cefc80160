//! Between registration and `Ready`: learns who we are and, after a resume, rebuilds each channel.
//! The server sends a resumed client nothing but channel keys, so the rest is asked for, all at
//! once. What arrives meanwhile waits in the backlog, and is applied on top.

use super::backlog::Item;
use super::peer::Peers;
use super::pending::Purpose;
use super::record::Detached;
use super::route::Route;
use super::{Channel, Client, Event, PeerId, Phase, RequestError, ServerKind, command, lookup};
use crate::command::Command;
use crate::payload::ChannelKey;
use crate::reply::Reply;
use crate::{ChannelId, ChannelModes, ChannelName, ClientId, MemberModes, Status};

pub(super) struct Restore {
    resumed: bool,
    /// The session was detached on another server.
    moved: bool,
    channels: Vec<Channel>,
    /// Keys for channel IDs that are not in the record, since they changed meanwhile.
    unclaimed_keys: Vec<ChannelKey>,
}

pub(super) enum Query {
    Me,
    Services,
    /// Its refusal tells that we are no longer on the channel, or that it has another ID.
    Modes {
        channel: ChannelName,
        id_is_current: bool,
    },
    Details(ChannelName),
    CurrentId(ChannelName),
    Leave,
}

impl Restore {
    pub(super) fn keep_key(&mut self, key: ChannelKey) {
        self.unclaimed_keys
            .retain(|older| older.channel != key.channel);
        if self.unclaimed_keys.len() < self.channels.len() {
            self.unclaimed_keys.push(key);
        }
    }
}

impl Client {
    pub(super) fn begin_restore(&mut self, me: ClientId, record: Option<Detached>) {
        let resumed = record.is_some();
        if resumed {
            self.note_resume();
        }
        let moved = record.as_ref().is_some_and(|it| it.client != me);
        let (recorded, keys) = record.map(|it| (it.channels, it.keys)).unwrap_or_default();
        self.restore_keys(keys);
        let (ids, channels): (Vec<ChannelId>, Vec<Channel>) = recorded.into_iter().unzip();
        self.routes = (ids.iter().zip(&channels))
            .map(|(&id, it)| Route::resumed(id, it))
            .collect();
        let asked: Vec<_> = self
            .routes
            .iter()
            .map(|it| (it.name.clone(), it.id))
            .collect();
        let restore = Restore {
            resumed,
            moved,
            channels,
            unclaimed_keys: Vec::new(),
        };
        self.phase = Phase::Restoring(Box::new(restore));
        if !resumed {
            self.look_for_ghost(me);
        }
        self.send_internal(&lookup::whois(vec![me]), Purpose::Restore(Query::Me));
        if self.may_hold() {
            let command = Command::Service {
                name: None,
                auth: None,
            };
            self.send_internal(&command, Purpose::Restore(Query::Services));
        }
        for (name, id) in asked {
            self.query_channel(name, id, false);
        }
    }

    pub(super) fn restore_answered(
        &mut self,
        query: Query,
        result: Result<Vec<Reply>, RequestError>,
    ) {
        if !matches!(self.phase, Phase::Restoring(_)) {
            return;
        }
        match (query, result.map(|mut replies| replies.pop())) {
            (Query::Me, Ok(Some(reply))) => self.restore_me(&reply),
            (
                Query::Services,
                Ok(Some(Reply::Service {
                    services: Some(list),
                    ..
                })),
            ) if list.split(',').any(|it| it == crate::hold::SERVICE) => self.ask_to_hold(),
            (Query::CurrentId(name), Ok(Some(Reply::Users { channel, .. }))) => {
                self.rebind(&name, channel);
                self.query_channel(name, channel, true);
            }
            (Query::Modes { channel, .. } | Query::Details(channel), Ok(Some(reply))) => {
                self.restore_channel(&channel, reply);
            }
            (
                Query::Modes {
                    channel,
                    id_is_current: false,
                },
                Err(RequestError::Refused(Status::NoSuchChannelId)),
            ) => {
                let command = Command::Users {
                    channel: None,
                    name: Some(channel.to_string()),
                };
                self.send_internal(&command, Purpose::Restore(Query::CurrentId(channel)));
            }
            (
                Query::Modes { channel, .. } | Query::CurrentId(channel),
                Err(RequestError::Refused(_)),
            ) => {
                self.routes.retain(|route| route.name != channel);
            }
            _ => {}
        }
        self.finish_restore_if_done();
    }

    pub(super) fn finish_restore_if_done(&mut self) {
        if !self.awaits(|purpose| matches!(purpose, Purpose::Restore(_))) && !self.awaits_holding()
        {
            self.finish_restore();
        }
    }

    /// Announces the session with what is known, ahead of everything that arrived meanwhile.
    pub(super) fn finish_restore(&mut self) {
        let Phase::Restoring(restore) = &mut self.phase else {
            return;
        };
        let (resumed, channels) = (restore.resumed, std::mem::take(&mut restore.channels));
        self.phase = Phase::Ready;
        let secured = self
            .backlog
            .pop_if(|item| matches!(item, Item::Event(Event::Secured)));
        self.backlog.push_front(Event::Ready { resumed });
        for channel in channels.into_iter().rev() {
            if self.route(&channel.name).is_some() {
                self.backlog.push_front(Item::Entered {
                    channel: channel.into(),
                    restored: true,
                });
            }
        }
        if let Some(secured) = secured {
            self.backlog.push_front(secured);
        }
    }

    fn query_channel(&mut self, name: ChannelName, id: ChannelId, id_is_current: bool) {
        let details = || Query::Details(name.clone());
        for (command, query) in [
            (
                Command::Users {
                    channel: Some(id),
                    name: None,
                },
                details(),
            ),
            (
                Command::Topic {
                    channel: id,
                    topic: None,
                },
                details(),
            ),
            (
                command::channel_modes(id, None),
                Query::Modes {
                    channel: name.clone(),
                    id_is_current,
                },
            ),
        ] {
            self.send_internal(&command, Purpose::Restore(query));
        }
    }

    fn rebind(&mut self, name: &ChannelName, id: ChannelId) {
        let Phase::Restoring(restore) = &mut self.phase else {
            return;
        };
        let Some(route) = self.routes.iter_mut().find(|route| route.name == *name) else {
            return;
        };
        route.id = id;
        for key in restore
            .unclaimed_keys
            .extract_if(.., |key| key.channel == id)
        {
            route.rotate(key, self.clock.now);
        }
    }

    fn restore_me(&mut self, reply: &Reply) {
        if let Reply::Whois { nickname, .. } = reply {
            self.server_name = lookup::split_at_sign(nickname).1.map(str::to_owned);
        }
        if let (Some((_, identity)), Some(me)) =
            (lookup::identity(reply), self.peers.get_mut(Peers::ME))
        {
            let fingerprint = identity.fingerprint.or(me.fingerprint());
            me.identity = identity;
            me.identity.fingerprint = fingerprint;
        }
    }

    /// A server under a router makes up a key for a channel that is new to it, and nobody else gets
    /// that key. Only a join brings the real one, so the channel is left unless that shuts us out.
    fn leave_if_keyless(&mut self, name: &ChannelName, members: &[(PeerId, MemberModes)]) {
        let moved = matches!(&self.phase, Phase::Restoring(restore) if restore.moved);
        let mut others = members.iter().filter(|it| it.0 != Peers::ME);
        if moved
            && self.server_kind() == ServerKind::UnderRouter
            && members.len() > 1
            && others.all(|it| self.is_remote(it.0))
            && let Some(route) = self.route(name)
            && !(route.modes).intersects(ChannelModes::INVITE_ONLY | ChannelModes::PRIVATE_KEY)
        {
            let channel = route.id;
            self.drop_route(channel);
            self.send_internal(&Command::Leave { channel }, Purpose::Restore(Query::Leave));
        }
    }

    fn restore_channel(&mut self, name: &ChannelName, reply: Reply) -> Option<()> {
        let members = match &reply {
            Reply::Users { members, .. } => self.meet_members(members),
            _ => Vec::new(),
        };
        // We were kicked while detached, and this server tells outsiders the modes too.
        if matches!(reply, Reply::Users { .. }) && members.iter().all(|it| it.0 != Peers::ME) {
            self.routes.retain(|route| route.name != *name);
        }
        self.leave_if_keyless(name, &members);
        let Phase::Restoring(restore) = &mut self.phase else {
            return None;
        };
        let channel = restore
            .channels
            .iter_mut()
            .find(|channel| channel.name == *name)?;
        match reply {
            Reply::Users { .. } => channel.members = members,
            Reply::Topic { topic, .. } => channel.topic = topic.filter(|topic| !topic.is_empty()),
            Reply::ChannelMode {
                modes,
                founder_key,
                channel_keys,
                limit,
                ..
            } => {
                let kept = &mut channel.arguments;
                kept.limit = limit
                    .or(kept.limit)
                    .filter(|_| modes.contains(ChannelModes::LIMIT));
                kept.passphrase
                    .take_if(|_| !modes.contains(ChannelModes::PASSPHRASE));
                kept.founder_key = founder_key;
                kept.public_keys = channel_keys.unwrap_or_default();
                channel.modes = modes;
                self.route_mut(name)?.modes = modes;
            }
            _ => {}
        }
        Some(())
    }
}
