//! WHO and WHOX, which SILC lacks, from what the client knows.

use std::time::{Duration, Instant};

use irc::numeric::*;
use irc::{Caps, Message, mask};
use silc::{ChannelName, Client, MemberModes, PeerId, RequestError, Response, UserModes};

use super::failure::{CommandResult, ready};
use super::lookup::{Then, is_member};
use super::picture::{Person, away_reason};
use super::waits::Task;
use super::{Gateway, MaybeClient};
use crate::{fold, modes};

/// SILC tells nobody who has gone away, so members are looked up again: this many at most, and for
/// this long. Otherwise memory answers.
const MAX_REFRESHED: usize = 500;
const REFRESH_TIME: Duration = Duration::from_secs(3);
/// Under a router it takes two lookups in turn, and silcd may delay each by 2 s.
const LINKED_REFRESH_TIME: Duration = Duration::from_secs(5);

/// A lookup of people in sight, and the WHO that waits for it.
pub(super) struct Refresh {
    pub(super) deadline: Option<Instant>,
    who: Option<(String, WhoFormat)>,
}

/// What the second parameter asks for.
pub(super) struct WhoFormat {
    /// The WHOX fields, or `None` for a 352.
    fields: Option<String>,
    token: String,
    operators_only: bool,
}

impl WhoFormat {
    fn parse(text: &str) -> Self {
        let (flags, whox) = text
            .split_once('%')
            .map_or((text, None), |(a, b)| (a, Some(b)));
        let (fields, token) = whox
            .map(|it| it.split_once(',').unwrap_or((it, "")))
            .unzip();
        let is_token =
            |it: &&str| (1..=3).contains(&it.len()) && it.bytes().all(|b| b.is_ascii_digit());
        Self {
            fields: fields.map(str::to_owned),
            token: token.filter(is_token).unwrap_or("0").into(),
            operators_only: flags.contains('o'),
        }
    }
}

impl Gateway {
    pub(super) fn who(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let target = line
            .get(0)
            .filter(|it| !matches!(*it, "" | "0"))
            .unwrap_or("*");
        let format = WhoFormat::parse(line.get(1).unwrap_or_default());
        let is_in_sight = self.rooms.shown(target).is_some()
            || !target.starts_with('#') && (is_mask(target) || self.is_me(target));
        if target.starts_with('#') && !is_in_sight {
            if let Some(name) = self.rooms.parse(target) {
                let id = ready(client)?.users(&name);
                self.expect(id, Some(&name), Task::Who(format.into()));
            }
            return Ok(());
        }
        let client = match client {
            Some(client) if !is_in_sight || client.is_ready() && !self.is_sync(target) => {
                ready(Some(client))?
            }
            client => {
                self.who_in_sight(client.as_deref(), target, &format);
                return Ok(());
            }
        };
        let peers: Vec<_> = if let Some(room) = self.rooms.shown(target) {
            let members = client.channel(&room.name).into_iter();
            members.flat_map(|it| it.members()).map(|it| it.0).collect()
        } else if is_in_sight {
            let matching = self.matching(Some(client), target).into_iter();
            let matching = matching.take(MAX_REFRESHED + 1);
            matching
                .filter_map(|it| self.peer_of(client, &it.nick))
                .collect()
        } else if let Some(peer) = self
            .peer_of(client, target)
            .filter(|&it| is_member(client, it))
        {
            vec![peer]
        } else {
            // A nick that SILC does not allow matches nobody.
            _ = self.look_up(client, target, Then::Who(format));
            return Ok(());
        };
        self.refresh(client, peers, Some((target.into(), format)));
        Ok(())
    }

    /// Whether this is the WHO that follows attaching, from a device that polls will keep up to
    /// date. Phones attach often, and a lookup of every channel would slow all else on silcd.
    fn is_sync(&mut self, target: &str) -> bool {
        let device = self.call.ticket.map(|ticket| ticket.device);
        let room = self
            .rooms
            .parse(target)
            .and_then(|it| self.rooms.get_mut(&it));
        room.is_some_and(|room| {
            room.unsynced
                .extract_if(.., |it| Some(*it) == device)
                .count()
                > 0
        })
    }

    /// Has the command in hand wait for the present modes of these peers.
    pub(super) fn refresh(
        &mut self,
        client: &mut Client,
        mut peers: Vec<PeerId>,
        who: Option<(String, WhoFormat)>,
    ) {
        let deadline = self.after(match client.server_kind() {
            silc::ServerKind::UnderRouter => LINKED_REFRESH_TIME,
            _ => REFRESH_TIME,
        });
        let refresh = Refresh { deadline, who };
        peers.retain(|&peer| peer != client.me());
        match peers.len() {
            1..=MAX_REFRESHED => {
                self.expect(client.refresh(&peers), None, Task::Refresh(refresh.into()));
            }
            _ => self.refreshed(Some(client), refresh),
        }
    }

    pub(super) fn refreshed(&mut self, client: Option<&Client>, refresh: Refresh) {
        if let Some((target, format)) = refresh.who {
            self.who_in_sight(client, &target, &format);
        }
    }

    fn who_in_sight(&mut self, client: Option<&Client>, target: &str, format: &WhoFormat) {
        if let Some(room) = self.rooms.shown(target) {
            let (channel, members) = (room.irc_name.clone(), self.members(client, room));
            self.who_lines(&channel, &members, format);
        } else if let Some(client) = client.filter(|it| it.is_ready() && !is_mask(target)) {
            self.who_nick(client, target, format);
        } else {
            self.who_lines("*", &self.matching(client, target), format);
        }
    }

    /// Those in sight whom a mask or nick stands for.
    fn matching(&self, client: Option<&Client>, target: &str) -> Vec<Person> {
        let (mask, mut people) = (fold(target), self.in_sight(client));
        people.retain(|it| match is_mask(target) {
            true => [&it.nick, &it.host, &it.source()]
                .iter()
                .any(|it| mask::matches(&mask, &fold(it))),
            false => fold(&it.nick) == mask,
        });
        people
    }

    pub(super) fn who_ended(
        &mut self,
        client: MaybeClient,
        name: &ChannelName,
        format: &WhoFormat,
        result: Result<&Response, &RequestError>,
    ) -> CommandResult {
        let members = self.outsiders(client.as_deref(), result)?;
        self.who_lines(&self.rooms.label(name), &members, format);
        Ok(())
    }

    pub(super) fn who_nick(&mut self, client: &Client, nick: &str, format: &WhoFormat) {
        let holders = self.holders(client, nick).into_iter();
        let people: Vec<_> = holders
            .map(|it| self.person(client, it, MemberModes::empty()))
            .collect();
        self.who_lines("*", &people, format);
    }

    /// Everyone on our channels, once each, ourselves first.
    pub(super) fn in_sight(&self, client: Option<&Client>) -> Vec<Person> {
        let mut people = vec![self.own_person(MemberModes::empty())];
        let mut seen = std::collections::HashSet::from([self.own.nick.clone()]);
        for room in self.rooms.all.iter().filter(|room| room.is_shown()) {
            let members = self.members(client, room).into_iter();
            let rank = MemberModes::empty();
            let fresh = members.filter(|member| seen.insert(member.nick.clone()));
            people.extend(fresh.map(|member| Person { rank, ..member }));
        }
        people
    }

    fn who_lines(&mut self, channel: &str, people: &[Person], format: &WhoFormat) {
        let server = self.settings.server_name.clone();
        for person in people {
            let is_operator = person.modes.intersects(UserModes::OPERATORS);
            if format.operators_only && !is_operator {
                continue;
            }
            let mut flags = String::from(away_reason(person.modes).map_or("H", |_| "G"));
            flags.extend(is_operator.then_some('*'));
            flags += &modes::prefixes(person.rank, self.call.caps.contains(Caps::MULTI_PREFIX));
            flags.extend(person.modes.contains(UserModes::ROBOT).then_some('B'));
            let Person {
                nick,
                user,
                host,
                real_name,
                ..
            } = person;
            let Some(fields) = &format.fields else {
                let params = [channel, user, host, &server, nick, &flags];
                self.reply(RPL_WHOREPLY, &params, &format!("0 {real_name}"));
                continue;
            };
            let values = [
                ('t', format.token.as_str()),
                ('c', channel),
                ('u', user),
                ('i', "255.255.255.255"),
                ('h', host),
                ('s', &server),
                ('n', nick),
                ('f', &flags),
                ('d', "0"),
                ('l', "0"),
                ('a', person.account.as_deref().unwrap_or("0")),
                ('o', "n/a"),
            ];
            let values = values
                .into_iter()
                .filter(|(field, _)| fields.contains(*field));
            let line = self
                .numeric(RPL_WHOSPCRPL)
                .params(values.map(|(_, value)| value));
            self.reply_line(if fields.contains('r') {
                line.text(real_name)
            } else {
                line
            });
        }
    }
}

fn is_mask(target: &str) -> bool {
    target.contains(['*', '?', '.'])
}
