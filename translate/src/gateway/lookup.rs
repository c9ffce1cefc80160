//! From an IRC nick to the one peer who is meant, asking the server where need be.

use irc::numeric::ERR_TOOMANYTARGETS;
use silc::{ChannelName, Client, Nickname, PeerId, RequestError, Response, Status, Whois};

use super::failure::{CommandResult, Failure, Subject, ready};
use super::lists::ListEdit;
use super::messages::{Draft, cannot_send};
use super::partners::Search;
use super::roster::Notes;
use super::waits::{Key, Task};
use super::who::WhoFormat;
use super::{Gateway, MaybeClient, Now, Output, Ticket};
use crate::{fold, nick_to_silc};

/// What a nick is looked up for.
pub(super) enum Then {
    Say(Draft),
    Search(Box<Search>),
    Invite(ChannelName),
    Kill(Option<String>),
    GetKey,
    /// To put their key on a channel's list.
    ListKey(ChannelName, Box<ListEdit>),
    Resolve(Ticket),
    Whois,
    Who(WhoFormat),
    /// Only to bring the roster up to date.
    Nothing,
}

impl Gateway {
    /// Finds the peer who has an IRC nick, in sight or not. It ends in one [`Output::Resolved`],
    /// and the ticket stays the caller's.
    pub fn resolve(&mut self, client: MaybeClient, ticket: Ticket, nick: &str, now: Now) {
        self.begin(now);
        let started = ready(client).and_then(|it| self.with_peer(it, nick, Then::Resolve(ticket)));
        if let Err(failure) = started {
            self.out
                .push_back(Output::Resolved(ticket, Err(failure.into_text())));
        }
    }

    /// Acts on the peer with this nick: at once if they were there a moment ago.
    pub(super) fn with_peer(
        &mut self,
        client: &mut Client,
        nick: &str,
        then: Then,
    ) -> CommandResult {
        let is_sure = |&peer: &PeerId| {
            let known = client.peer(peer);
            let is_deaf = matches!(then, Then::Say(_)) && super::messages::may_be_deaf(known);
            peer == client.me()
                || (self.roster.is_confirmed(peer) && known.client_id().is_some() && !is_deaf)
        };
        match self.peer_of(client, nick).filter(is_sure) {
            Some(peer) if self.lookup_under_way(nick).is_none() => {
                self.act(client, nick, peer, then)
            }
            _ => self.look_up(client, nick, then),
        }
    }

    /// Asks the server about a nick, or joins a lookup under way, which keeps messages in order.
    pub(super) fn look_up(&mut self, client: &mut Client, nick: &str, then: Then) -> CommandResult {
        let name = self.silc_name(client, split_server(nick).0);
        let key = match (self.lookup_under_way(nick), name) {
            (Some(key), _) => key,
            (None, Some(name)) => Key::Request(client.whois(name.as_str())),
            (None, None) => return Err(Failure::no_such_nick(nick)),
        };
        let channel = match &then {
            Then::ListKey(name, _) => Some(name.clone()),
            _ => None,
        };
        self.wait(
            key,
            channel.as_ref(),
            Task::Lookup(nick.into(), then.into()),
        );
        Ok(())
    }

    /// Looks a nick up unless a shared channel already tells whether it is there.
    pub(super) fn check_presence(&mut self, client: &mut Client, nick: &str) {
        let in_sight = |peer| peer == client.me() || is_member(client, peer);
        if !self.peer_of(client, nick).is_some_and(in_sight) {
            // A nick that SILC does not allow is not there.
            _ = self.look_up(client, nick, Then::Nothing);
        }
    }

    /// The SILC nick behind an IRC nick.
    pub(super) fn silc_name(&self, client: &Client, nick: &str) -> Option<Nickname> {
        match self.peer_of(client, nick) {
            Some(peer) => Nickname::new(client.peer(peer).nick()).ok(),
            None => Nickname::new(&nick_to_silc(nick)).ok(),
        }
    }

    /// The peer with this nick, or else those among whom a lookup of it could not choose.
    pub(super) fn holders(&self, client: &Client, nick: &str) -> Vec<PeerId> {
        if let Some(peer) = self.peer_of(client, nick) {
            return vec![peer];
        }
        let mut namesakes = self.roster.namesakes(client, nick);
        namesakes.retain(|&peer| self.roster.has(peer, Notes::AMBIGUOUS));
        namesakes
    }

    pub(super) fn looked_up(
        &mut self,
        client: MaybeClient,
        nick: &str,
        then: Then,
        result: Result<&Response, &RequestError>,
    ) -> CommandResult {
        let found = match result {
            Ok(Response::Whois(found)) => Ok(&found[..]),
            Err(RequestError::Refused(Status::TimedOut)) => Err(unanswered()),
            Ok(_) | Err(RequestError::Refused(_)) => Ok(&[][..]),
            Err(error) => Err(self.refusal(error, Subject::default())),
        };
        let found = found.and_then(|found| Ok((ready(client)?, found)));
        let (client, found) = match found {
            Ok(found) => found,
            Err(failure) => return self.not_found(nick, then, failure),
        };
        let (plain, server) = split_server(nick);
        self.absorb(client, plain, found);
        if let Some(server) = server {
            let there = found.iter().filter(|it| is_on(it, server)).cloned();
            return self.found_on_server(client, nick, then, &Vec::from_iter(there));
        }
        match (then, self.peer_of(client, nick)) {
            (Then::Nothing, _) => Ok(()),
            (Then::Whois, _) => self.whois_ended(client, nick, found),
            (Then::Who(format), _) => {
                self.who_nick(client, nick, &format);
                Ok(())
            }
            (Then::Search(search), _) => self.search(client, search),
            (Then::Say(draft), None) => self.seek(client, nick, draft),
            (then, Some(peer)) => self.act(client, nick, peer, then),
            (then, None) => self.not_found(nick, then, self.unclear(client, nick)),
        }
    }

    /// Ends a lookup of `nick@server`.
    fn found_on_server(
        &mut self,
        client: &mut Client,
        address: &str,
        then: Then,
        found: &[Whois],
    ) -> CommandResult {
        match (then, found) {
            (Then::Whois, _) => self.whois_ended(client, address, found),
            (then, [only]) => self.act(client, address, only.peer, then),
            (then, []) => self.not_found(address, then, Failure::no_such_nick(address)),
            (then, _) => {
                let peers = Vec::from_iter(found.iter().map(|it| it.peer));
                self.not_found(address, then, self.choice(client, address, &peers))
            }
        }
    }

    /// Why nobody has this nick, with those who might be meant.
    pub(super) fn unclear(&self, client: &Client, nick: &str) -> Failure {
        let namesakes = self.roster.namesakes(client, nick);
        let Some(pin) = self.pin_for(nick).filter(|pin| !pin.goes_by(nick)) else {
            return self.choice(client, nick, &namesakes);
        };
        let mut text = format!("No such nick; {nick} is now {}", pin.window());
        for &peer in namesakes.iter().take(2) {
            text += &format!("; you may mean {}", self.roster.label(client, peer));
        }
        Failure::new(irc::numeric::ERR_NOSUCHNICK, &[nick], text)
    }

    fn choice(&self, client: &Client, nick: &str, namesakes: &[PeerId]) -> Failure {
        let describe = |&peer: &PeerId| self.person(client, peer, Default::default()).source();
        let shown: Vec<_> = namesakes.iter().take(4).map(describe).collect();
        match shown.len() {
            0 => Failure::no_such_nick(nick),
            1 => Failure::new(
                irc::numeric::ERR_NOSUCHNICK,
                &[nick],
                format!("No such nick; {} may be someone else", shown[0]),
            ),
            _ => {
                let text = format!(
                    "Several people have that nick; choose one: {}",
                    shown.join(" ")
                );
                Failure::new(ERR_TOOMANYTARGETS, &[nick], text)
            }
        }
    }

    fn lookup_under_way(&self, nick: &str) -> Option<Key> {
        let is_it = |task: &Task| matches!(task, Task::Lookup(it, _) if it == nick || fold(it) == fold(nick));
        self.waits
            .iter()
            .find(|it| is_it(&it.task))
            .map(|it| it.key)
    }

    /// Brings the roster into line with everyone who has the SILC nick behind `nick`.
    fn absorb(&mut self, client: &Client, nick: &str, found: &[Whois]) {
        let found: Vec<_> = found.iter().map(|whois| whois.peer).collect();
        let mut known = self.roster.namesakes(client, nick);
        match self.roster.find(client, nick) {
            Some(peer) if !known.contains(&peer) => known = vec![peer],
            _ => {}
        }
        for peer in known {
            if !found.contains(&peer) && !is_member(client, peer) {
                self.roster.lose(client, peer);
            }
        }
        self.prune_ghosts();
        let others = found.iter().filter(|&&peer| peer != client.me());
        let notes = match others.count() {
            0 | 1 => Notes::empty(),
            _ => Notes::AMBIGUOUS,
        };
        self.roster.name_all(client, &found, &self.own.nick, notes);
        found.iter().for_each(|&peer| self.roster.confirm(peer));
        self.review(Some(client), nick);
    }

    fn act(&mut self, client: &mut Client, nick: &str, peer: PeerId, then: Then) -> CommandResult {
        match then {
            Then::Say(draft) => return self.say_to(client, peer, draft),
            Then::Invite(name) => {
                let task = Task::Invite(self.nick_of(client, peer));
                self.expect(client.invite(&name, peer), Some(&name), task);
            }
            Then::Kill(reason) => {
                self.expect(
                    client.kill(peer, reason.as_deref()),
                    None,
                    Task::Kill(nick.into()),
                );
            }
            Then::GetKey => self.fetch_key(client, nick, peer),
            Then::ListKey(name, edit) => self.fetch_listed_key(client, &name, *edit, peer),
            Then::Resolve(ticket) => self.out.push_back(Output::Resolved(ticket, Ok(peer))),
            Then::Whois | Then::Who(_) | Then::Search(_) | Then::Nothing => {}
        }
        Ok(())
    }

    fn not_found(&mut self, nick: &str, then: Then, failure: Failure) -> CommandResult {
        match (then, failure) {
            (Then::Nothing, _) => {}
            (Then::Resolve(ticket), failure) => {
                self.out
                    .push_back(Output::Resolved(ticket, Err(failure.into_text())));
            }
            (Then::Search(search), failure) => {
                return Err(cannot_send(search.typed(), &failure.into_text()));
            }
            (Then::Say(_), failure @ (Failure::Offline | Failure::Other(..))) => {
                return Err(cannot_send(nick, &failure.into_text()));
            }
            (_, failure) => return Err(failure),
        }
        Ok(())
    }
}

/// A server's time-out is no proof that nobody has the nick.
pub(super) fn unanswered() -> Failure {
    let text = "The server got no answer from its router; try again";
    Failure::Other("TEMPORARILY_UNAVAILABLE", text.into())
}

/// SILC users tell namesakes apart as `nick@server`.
fn split_server(nick: &str) -> (&str, Option<&str>) {
    nick.split_once('@')
        .map_or((nick, None), |(nick, server)| (nick, Some(server)))
}

/// A server goes by its whole name, or by the first labels of it.
fn is_on(whois: &Whois, server: &str) -> bool {
    let name = fold(whois.server.as_deref().unwrap_or_default());
    let rest = name.strip_prefix(&fold(server.trim_end_matches('.')));
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

/// Whether a peer shares a channel with us, so that we hear when they leave or change nick.
pub(super) fn is_member(client: &Client, peer: PeerId) -> bool {
    client.channels_of(peer).next().is_some()
}
