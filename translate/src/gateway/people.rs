//! The commands about people: WHOIS, WHOWAS, ISON, USERHOST and KILL.

use irc::Message;
use irc::numeric::*;
use silc::{Client, MemberModes, Nickname, RequestError, Response, UserModes, Whois};

use super::away::Asked;
use super::burst::room_after;
use super::channels::MAX_REASON;
use super::failure::{CommandResult, Failure, Subject, ready};
use super::lookup::{Then, is_member};
use super::picture::{Person, away_reason};
use super::waits::{Key, Task};
use super::{Gateway, MaybeClient, roster, verbs};
use crate::names::{MAX_HOST, MAX_USER, address_part};
use crate::text::{cut, pack};
use crate::{fold, modes, nick_to_silc};

const MAX_USERHOST: usize = 5;

impl Gateway {
    pub(super) fn whois(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let nicks = verbs::targets(nick_given(line.params.last().map(String::as_str))?)?;
        let client = ready(client)?;
        for nick in nicks {
            if let Err(failure) = self.look_up(client, nick, Then::Whois) {
                self.fail(failure);
            }
        }
        Ok(())
    }

    /// Describes the one who has the nick, or if nobody does, all who have it on SILC.
    pub(super) fn whois_ended(
        &mut self,
        client: &mut Client,
        nick: &str,
        found: &[Whois],
    ) -> CommandResult {
        let holder = self.peer_of(client, nick);
        let meant = found
            .iter()
            .filter(|it| holder.is_none_or(|peer| peer == it.peer));
        let meant: Vec<_> = meant.collect();
        if meant.is_empty() {
            return Err(Failure::no_such_nick(nick));
        }
        for whois in meant {
            let is_asked = self.ask_away_text(client, whois.peer, Asked::Whois);
            self.describe(client, whois, is_asked);
        }
        Ok(())
    }

    pub(super) fn whowas(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let nick = nick_given(line.get(0))?;
        let count = line
            .get(1)
            .and_then(|it| it.parse().ok())
            .filter(|&it| it > 0);
        let name = Nickname::new(&nick_to_silc(nick)).map_err(|_| never_was(nick))?;
        let task = Task::Whowas(nick.into(), count.unwrap_or(usize::MAX));
        self.expect(ready(client)?.whowas(name.as_str()), None, task);
        Ok(())
    }

    pub(super) fn whowas_ended(
        &mut self,
        nick: &str,
        count: usize,
        result: Result<&Response, &RequestError>,
    ) -> CommandResult {
        let found = match result {
            Ok(Response::Whowas(found)) if !found.is_empty() => found,
            Err(RequestError::Refused(silc::Status::TimedOut)) => {
                return Err(super::lookup::unanswered());
            }
            Ok(_) | Err(RequestError::Refused(_)) => return Err(never_was(nick)),
            Err(error) => return Err(self.refusal(error, Subject::default())),
        };
        for was in found.iter().take(count) {
            let nick = roster::spell(&was.nick, 1);
            let (user, host) = (
                address_part(&was.user, MAX_USER),
                address_part(&was.host, MAX_HOST),
            );
            self.reply(RPL_WHOWASUSER, &[&nick, &user, &host, "*"], &was.real_name);
            if let Some(server) = &was.server {
                self.reply(RPL_WHOISSERVER, &[&nick, server], "SILC server");
            }
        }
        Ok(())
    }

    pub(super) fn ison(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let nicks = self.check_all(client, line, self.settings.max_monitor)?;
        self.wait(Key::Rest, None, Task::Ison(nicks));
        Ok(())
    }

    pub(super) fn finish_ison(&mut self, client: Option<&Client>, nicks: &[String]) {
        let present = nicks.iter().filter_map(|nick| self.present(client, nick));
        let start = self.numeric(RPL_ISON);
        let packed = pack(present.map(|person| person.nick), ' ', room_after(&start));
        // Clients take each 303 as a whole answer, so there is only one.
        self.reply_line(start.text(packed.into_iter().next().unwrap_or_default()));
    }

    pub(super) fn userhost(&mut self, mut client: MaybeClient, line: &Message) -> CommandResult {
        let nicks = self.check_all(client.as_deref_mut(), line, MAX_USERHOST)?;
        if let Ok(client) = ready(client)
            && !self.call.caps.contains(irc::Caps::AWAY_NOTIFY)
        {
            let peers = nicks.iter().filter_map(|nick| self.peer_of(client, nick));
            let members = peers.filter(|&peer| is_member(client, peer)).collect();
            self.refresh(client, members, None);
        }
        self.wait(Key::Rest, None, Task::Userhost(nicks));
        Ok(())
    }

    pub(super) fn finish_userhost(&mut self, client: Option<&Client>, nicks: &[String]) {
        let present = nicks.iter().filter_map(|nick| self.present(client, nick));
        let words = present.map(|it| {
            let is_operator = it.modes.intersects(UserModes::OPERATORS);
            let operator = if is_operator { "*" } else { "" };
            let away = away_reason(it.modes).map_or('+', |_| '-');
            format!("{}{operator}={away}{}@{}", it.nick, it.user, it.host)
        });
        let start = self.numeric(RPL_USERHOST);
        let packed = pack(words, ' ', room_after(&start));
        self.reply_line(start.text(packed.into_iter().next().unwrap_or_default()));
    }

    pub(super) fn kill(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let reason = line.get(1).filter(|it| !it.is_empty());
        let reason = reason.map(|it| cut(it, MAX_REASON).to_owned());
        self.with_peer(ready(client)?, &line.params[0], Then::Kill(reason))
    }

    /// Whoever is known to be on the network under a nick. Off the network, that is only we.
    pub(super) fn present(&self, client: Option<&Client>, nick: &str) -> Option<Person> {
        if self.is_me(nick) {
            return Some(self.own_person(MemberModes::empty()));
        }
        let peer = *self.holders(client?, nick).first()?;
        let mut person = self.person(client?, peer, MemberModes::empty());
        if fold(&person.nick) != fold(nick) {
            person.nick = nick.into();
        }
        Some(person)
    }

    /// Starts a lookup of each nick in a line that is not in sight, and lists them all.
    fn check_all(
        &mut self,
        client: MaybeClient,
        line: &Message,
        most: usize,
    ) -> CommandResult<Vec<String>> {
        let words = line.params.iter().flat_map(|param| param.split(' '));
        let nicks: Vec<String> = words
            .filter(|it| !it.is_empty())
            .take(most)
            .map(Into::into)
            .collect();
        match ready(client) {
            Ok(client) => nicks.iter().for_each(|it| self.check_presence(client, it)),
            Err(failure) if self.call.patient && !nicks.iter().all(|it| self.is_me(it)) => {
                return Err(failure);
            }
            Err(_) => {}
        }
        Ok(nicks)
    }

    /// If their away text `is_asked` for, it comes later.
    fn describe(&mut self, client: &Client, whois: &Whois, is_asked: bool) {
        let person = self.person(client, whois.peer, MemberModes::empty());
        let (nick, known) = (person.nick.as_str(), client.peer(whois.peer));
        self.reply(
            RPL_WHOISUSER,
            &[nick, &person.user, &person.host, "*"],
            &person.real_name,
        );

        // The server leaves out secret channels, even those that we share.
        let shared = client.channels_of(whois.peer);
        let shared = shared.filter(|it| whois.channels.iter().all(|(name, _)| name != it.name()));
        let shared =
            shared.map(|it| (it.name().clone(), it.member(whois.peer).unwrap_or_default()));
        let all = self.call.caps.contains(irc::Caps::MULTI_PREFIX);
        let channels: Vec<_> = (whois.channels.iter().cloned().chain(shared))
            .map(|(name, rank)| modes::prefixes(rank, all) + &self.rooms.label(&name))
            .collect();
        self.reply_packed(&self.numeric(RPL_WHOISCHANNELS).param(nick), channels, ' ');

        let server = whois.server.as_deref().or(client.server_name());
        let network = format!("{} SILC network", self.settings.network);
        self.reply(RPL_WHOISSERVER, &[nick, server.unwrap_or("*")], &network);
        if let Some(text) = person.away().filter(|_| !is_asked) {
            self.reply(RPL_AWAY, &[nick], text);
        }
        if let Some(account) = &person.account {
            self.reply(
                RPL_WHOISACCOUNT,
                &[nick, account],
                "has the key that is pinned for",
            );
        }
        for (mode, code, text) in [
            (
                UserModes::SERVER_OPERATOR,
                RPL_WHOISOPERATOR,
                "is a server operator",
            ),
            (
                UserModes::ROUTER_OPERATOR,
                RPL_WHOISOPERATOR,
                "is a router operator",
            ),
            (UserModes::ROBOT, RPL_WHOISBOT, "is a bot"),
            (UserModes::DETACHED, RPL_WHOISSPECIAL, "is detached"),
        ] {
            if person.modes.contains(mode) {
                self.reply(code, &[nick], text);
            }
        }
        let letters = modes::letters(modes::USER, |bits| person.modes.intersects(bits));
        if !letters.is_empty() {
            self.reply(
                RPL_WHOISMODES,
                &[nick],
                &format!("is using modes +{letters}"),
            );
        }
        if known.nick() != nick {
            self.reply(
                RPL_WHOISSPECIAL,
                &[nick],
                &format!("is {} on SILC", known.nick()),
            );
        }
        if let Some(fingerprint) = known.fingerprint() {
            self.reply(
                RPL_WHOISCERTFP,
                &[nick],
                &format!("has key fingerprint {fingerprint}"),
            );
        }
        if self.claimed_pin(client, whois.peer).is_some() {
            let text = match self.roster.has(whois.peer, roster::Notes::PROVED) {
                true => "has proved that key, which is pinned",
                false => "has not yet proved that key, which is pinned",
            };
            self.reply(RPL_WHOISSPECIAL, &[nick], text);
        }
        if let Some(idle) = whois.idle {
            self.reply(
                RPL_WHOISIDLE,
                &[nick, &idle.as_secs().to_string()],
                "seconds idle",
            );
        }
    }
}

fn nick_given(nick: Option<&str>) -> CommandResult<&str> {
    nick.filter(|nick| !nick.is_empty())
        .ok_or_else(|| Failure::new(ERR_NONICKNAMEGIVEN, &[], "No nickname given"))
}

fn never_was(nick: &str) -> Failure {
    Failure::new(ERR_WASNOSUCHNICK, &[nick], "There was no such nickname")
}
