//! The commands on channels, apart from MODE and WHO.

use irc::numeric::*;
use irc::{Caps, Message, mask};
use silc::{ChannelModes, ChannelName, Client, JoinOptions, Listing, PeerId};
use silc::{RequestError, Response, Secret, Status};

use super::failure::{CommandResult, Failure, OFFLINE, Subject, ready};
use super::lookup::Then;
use super::picture::Person;
use super::rooms::{Entry, Room, State};
use super::roster::Notes;
use super::waits::Task;
use super::{Gateway, MaybeClient};
use crate::text::cut;
use crate::{Kind, fold};

// silcd cuts or refuses a longer topic, and drops a longer reason whole.
pub(super) const MAX_TOPIC: usize = 256;
pub(super) const MAX_REASON: usize = 128;

const MAX_INVITATIONS: usize = 64;

const ERR_UNAVAILRESOURCE: &str = "437";

impl Gateway {
    pub(super) fn join(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let target = &line.params[0];
        if target == "0" {
            if self.call.patient {
                return Err(Failure::Offline);
            }
            self.part_all(client);
            return Ok(());
        }
        let entry = Entry {
            passphrase: line.get(1).filter(|it| !it.is_empty()).map(Secret::from),
            ..Entry::default()
        };
        self.enter(client, &self.joinable(target)?, entry)
    }

    pub(super) fn joinable(&self, target: &str) -> CommandResult<ChannelName> {
        // silcd would drop an `@` and all after it, and join another channel than was asked for.
        let name = self.rooms.parse(target);
        let name = name.filter(|it| self.rooms.get(it).is_some() || !has_server_part(it));
        name.ok_or_else(|| match target.starts_with('#') {
            true => Failure::new(
                ERR_BADCHANMASK,
                &[target],
                "SILC does not allow that channel name",
            ),
            false => Failure::no_such_channel(target),
        })
    }

    pub(super) fn enter(
        &mut self,
        client: MaybeClient,
        name: &ChannelName,
        mut entry: Entry,
    ) -> CommandResult {
        let label = self.rooms.label(name);
        let known = self.rooms.get(name);
        if let Some(room) = known {
            entry.passphrase = entry.passphrase.or(room.entry.passphrase.clone());
            entry.founder |= room.entry.founder;
            entry.authenticate |= room.entry.authenticate;
        }
        self.check_channel_limit(name)?;
        let is_shown = known.map(Room::is_shown);
        match ready(client) {
            _ if known.is_some_and(Room::is_live) => return Ok(()),
            Ok(client) => {
                let options = entry.options();
                let retry = (!options.authenticate).then(|| options.clone().into());
                self.expect(client.join(name, options), Some(name), Task::Join { retry });
                return Ok(());
            }
            Err(failure) if self.call.patient && is_shown != Some(true) => return Err(failure),
            Err(_) if is_shown.is_some() => self.set_entry(name, entry),
            Err(_) => self.add_room(Room::new(name.clone(), State::Wanted), entry),
        }
        if is_shown == Some(true) {
            return Ok(());
        }
        let text = format!("{OFFLINE}; the channel will be joined when the link is up");
        Err(Failure::new(ERR_UNAVAILRESOURCE, &[&label], text))
    }

    pub(super) fn check_channel_limit(&self, name: &ChannelName) -> CommandResult {
        let is_new = |name: &&ChannelName| self.rooms.get(name).is_none();
        let joining = self
            .waits
            .iter()
            .filter(|it| matches!(it.task, Task::Join { .. }));
        let joining = joining.filter_map(|it| it.channel.as_ref()).filter(is_new);
        if is_new(&name) && self.rooms.all.len() + joining.count() >= self.settings.max_channels {
            let text = "You have joined too many channels";
            return Err(Failure::new(
                ERR_TOOMANYCHANNELS,
                &[&self.rooms.label(name)],
                text,
            ));
        }
        Ok(())
    }

    pub(super) fn join_ended(
        &mut self,
        client: MaybeClient,
        name: &ChannelName,
        retry: Option<Box<JoinOptions>>,
        result: Result<&Response, &RequestError>,
    ) -> CommandResult {
        match (result, retry, ready(client)) {
            (Ok(_) | Err(RequestError::Refused(Status::UserOnChannel)), ..) => Ok(()),
            // That is how a channel that admits only listed keys asks for ours.
            (
                Err(RequestError::Refused(Status::PermissionDenied)),
                Some(mut options),
                Ok(client),
            ) => {
                options.authenticate = true;
                self.expect(
                    client.join(name, *options),
                    Some(name),
                    Task::Join { retry: None },
                );
                Ok(())
            }
            (Err(RequestError::NotConnected), options, _) => {
                let entry = Entry {
                    passphrase: options.and_then(|options| options.passphrase),
                    ..Entry::default()
                };
                self.enter(None, name, entry)
            }
            (Err(error @ RequestError::TimedOut), ..) => {
                let text = super::failure::sentence(error);
                Err(Failure::new(
                    ERR_UNAVAILRESOURCE,
                    &[&self.rooms.label(name)],
                    text,
                ))
            }
            (Err(error), ..) => {
                let channel = Some(name);
                Err(self.refusal(error, Subject { channel, nick: "" }))
            }
        }
    }

    pub(super) fn part(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let target = &line.params[0];
        let name = self.rooms.parse(target);
        let name = name.ok_or_else(|| Failure::no_such_channel(target))?;
        let room = self.rooms.get(&name);
        let room = room.ok_or_else(|| Failure::Outside(target.clone()))?;
        if room.is_live() {
            self.expect(ready(client)?.leave(&name), Some(&name), Task::Part);
        } else if let Some(room) = self.drop_room(&name) {
            if room.is_shown() {
                self.publish(self.own_record(Kind::Part, room.irc_name));
            }
            if self.rooms.abandoned.len() < self.settings.max_channels {
                self.rooms.abandoned.push(name);
            }
            self.prune_ghosts();
        }
        Ok(())
    }

    pub(super) fn topic(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let room = self.joined(&line.params[0])?;
        if let Some(topic) = line.get(1) {
            let name = room.name.clone();
            let id = ready(client)?.set_topic(&name, cut(topic, MAX_TOPIC));
            self.expect(id, Some(&name), Task::Topic);
            return Ok(());
        }
        let setup = self.setup(client.as_deref(), room);
        let mut lines = self.topic_lines(room, setup.topic.as_deref());
        if lines.is_empty() {
            let none = self.numeric(RPL_NOTOPIC).param(&room.irc_name);
            lines.push(none.text("No topic is set"));
        }
        lines.into_iter().for_each(|line| self.reply_line(line));
        Ok(())
    }

    pub(super) fn names(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let target = line.get(0).unwrap_or("*");
        if let Some(room) = self.rooms.shown(target) {
            let client = client.as_deref();
            let (modes, members) = (self.setup(client, room).modes, self.members(client, room));
            let lines = self.names_lines(&room.irc_name, modes, &members, self.call.caps);
            lines.into_iter().for_each(|line| self.reply_line(line));
            return Ok(());
        }
        match (self.rooms.parse(target), ready(client)) {
            (Some(name), Ok(client)) => self.expect(client.users(&name), Some(&name), Task::Names),
            (Some(_), Err(failure)) if self.call.patient => return Err(failure),
            _ => self.reply(RPL_ENDOFNAMES, &[target], "End of /NAMES list"),
        }
        Ok(())
    }

    pub(super) fn names_ended(
        &mut self,
        client: MaybeClient,
        name: &ChannelName,
        result: Result<&Response, &RequestError>,
    ) -> CommandResult {
        let members = self
            .outsiders(client.as_deref(), result)
            .unwrap_or_else(|failure| {
                self.fail(failure);
                Vec::new()
            });
        let label = self.rooms.label(name);
        let lines = self.names_lines(&label, ChannelModes::empty(), &members, self.call.caps);
        lines.into_iter().for_each(|line| self.reply_line(line));
        Ok(())
    }

    /// The members of a channel that we are not on. One that the server will not show has none.
    pub(super) fn outsiders(
        &mut self,
        client: Option<&Client>,
        result: Result<&Response, &RequestError>,
    ) -> CommandResult<Vec<Person>> {
        match (client, result) {
            (Some(client), Ok(Response::Users(members))) => {
                let peers: Vec<_> = members.iter().map(|&(peer, _)| peer).collect();
                (self.roster).name_all(client, &peers, &self.own.nick, Notes::empty());
                let members = members.iter();
                Ok(members
                    .map(|&(peer, rank)| self.person(client, peer, rank))
                    .collect())
            }
            (_, Ok(_) | Err(RequestError::Refused(_))) => Ok(Vec::new()),
            (_, Err(error)) => Err(self.refusal(error, Subject::default())),
        }
    }

    pub(super) fn list(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        // A second parameter holds conditions, unless it is a server's name.
        let conditions = line
            .get(1)
            .filter(|it| it.starts_with(['<', '>', '!', '#', '*']));
        let masks = (line.get(0).into_iter().chain(conditions)).flat_map(|it| it.split(','));
        let masks = masks.filter(|mask| !mask.is_empty()).map(fold).collect();
        self.expect(ready(client)?.list(None), None, Task::List(masks));
        Ok(())
    }

    pub(super) fn listed(&mut self, masks: &[String], found: &[Listing]) {
        self.reply(RPL_LISTSTART, &["Channel"], "Users  Name");
        for listing in found {
            let (name, users) = (self.rooms.label(&listing.name), listing.users.unwrap_or(0));
            if is_selected(masks, &fold(&name), users) {
                let topic = listing.topic.as_deref().unwrap_or_default();
                self.reply(RPL_LIST, &[&name, &users.to_string()], topic);
            }
        }
    }

    pub(super) fn invite(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let word = |index| line.get(index).filter(|it| !it.is_empty());
        match (word(0), word(1)) {
            (Some(nick), Some(channel)) => {
                let name = self.joined(channel)?.name.clone();
                self.with_peer(ready(client)?, nick, Then::Invite(name))
            }
            (None, None) => {
                for name in self.rooms.invitations.clone() {
                    let label = self.rooms.label(&name);
                    self.reply_line(self.numeric(RPL_INVITELIST).param(label));
                }
                self.reply(RPL_ENDOFINVITELIST, &[], "End of /INVITE list");
                Ok(())
            }
            _ => Err(Failure::need_more("INVITE")),
        }
    }

    /// SILC cannot list our invitations, so the latest that were seen are kept.
    pub(super) fn note_invitation(&mut self, name: ChannelName) {
        let kept = &mut self.rooms.invitations;
        kept.retain(|other| *other != name);
        kept.drain(..kept.len().saturating_sub(MAX_INVITATIONS - 1));
        kept.push(name);
    }

    pub(super) fn invited(&mut self, nick: &str, name: &ChannelName) {
        let channel = self.rooms.label(name);
        self.reply_line(self.numeric(RPL_INVITING).params([nick, &channel]));
        let line = Message::new("INVITE").source(&self.own.source);
        self.out.push_back(super::Output::Broadcast {
            caps: Caps::INVITE_NOTIFY,
            except: self.call.ticket,
            line: line.params([nick, &channel]),
        });
    }

    pub(super) fn kick(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let name = self.joined(&line.params[0])?.name.clone();
        let (client, nick) = (ready(client)?, &line.params[1]);
        let peer = self.member(client, &name, nick)?;
        let reason = line.get(2).filter(|it| !it.is_empty());
        let id = client.kick(&name, peer, reason.map(|it| cut(it, MAX_REASON)));
        self.expect(id, Some(&name), Task::Kick(nick.clone()));
        Ok(())
    }

    /// The channel with this IRC name, which devices must know us to be on.
    pub(super) fn joined(&self, target: &str) -> CommandResult<&Room> {
        (self.rooms.shown(target)).ok_or_else(|| Failure::Outside(target.into()))
    }

    pub(super) fn member(
        &self,
        client: &Client,
        name: &ChannelName,
        nick: &str,
    ) -> CommandResult<PeerId> {
        let is_member = |peer: &PeerId| {
            client
                .channel(name)
                .and_then(|it| it.member(*peer))
                .is_some()
        };
        self.peer_of(client, nick).filter(is_member).ok_or_else(|| {
            let params = [nick, &self.rooms.label(name)];
            Failure::new(ERR_USERNOTINCHANNEL, &params, "They aren't on that channel")
        })
    }
}

fn has_server_part(name: &ChannelName) -> bool {
    name.as_str().find('@').is_some_and(|at| at > 0)
}

/// Whether LIST shows a channel: it meets every `>N`, `<N` and `!mask`, and any other mask.
fn is_selected(masks: &[String], name: &str, users: u32) -> bool {
    let mut named = None;
    for item in masks {
        let number = || item[1..].parse::<u32>().ok();
        let passes = match item.as_bytes().first() {
            Some(b'>') => number().is_some_and(|least| users > least),
            Some(b'<') => number().is_some_and(|most| users < most),
            Some(b'!') => !mask::matches(&item[1..], name),
            _ => {
                *named.get_or_insert(false) |= mask::matches(item, name);
                true
            }
        };
        if !passes {
            return false;
        }
    }
    named.unwrap_or(true)
}
