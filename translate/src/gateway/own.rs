//! Ourselves: nick, user modes and away state.

use std::collections::BTreeMap;

use irc::numeric::*;
use irc::{Caps, Message, Source};
use silc::{Client, MemberModes, Nickname, RequestError, Response, UserModes};

use super::failure::{CommandResult, Failure, Subject, ready};
use super::picture::{self, Person};
use super::roster::{self, Notes};
use super::waits::Task;
use super::{Change, Gateway, MaybeClient, Settings};
use crate::modes::{self, Changes, SETTABLE};
use crate::names::MAX_NICK;
use crate::text::cut;
use crate::{Kind, fold, nick_to_irc, nick_to_silc};

pub(super) const MAX_AWAY: usize = 300;
const AWAY: &str = "gateway.away";
const MODES: &str = "gateway.modes";

pub(super) struct Own {
    pub(super) nick: String,
    pub(super) source: String,
    pub(super) real_name: String,
    /// The SILC nick that `nick` stands for.
    silc_nick: String,
    pub(super) away: Option<String>,
    auto_away: Option<String>,
    /// The modes that the user has chosen.
    wanted_modes: UserModes,
    /// The modes that devices have been told of.
    pub(super) shown_modes: UserModes,
}

impl Own {
    pub(super) fn new(settings: &Settings, preferences: &BTreeMap<String, String>) -> Self {
        let nick = roster::spell(settings.nick.as_str(), 1);
        let letters = preferences.get(MODES).map_or("", String::as_str).chars();
        let modes = letters.filter_map(|letter| modes::find(modes::USER, letter));
        let modes = modes.collect::<UserModes>() & SETTABLE;
        Self {
            source: picture::source(nick.clone(), &settings.user, &settings.server_name),
            nick,
            real_name: settings.user.clone(),
            silc_nick: settings.nick.to_string(),
            away: preferences.get(AWAY).cloned(),
            auto_away: None,
            wanted_modes: modes,
            shown_modes: modes,
        }
    }
}

impl Gateway {
    /// Our away message, the user's own or else the automatic one.
    pub fn away(&self) -> Option<&str> {
        self.own.away.as_deref().or(self.own.auto_away.as_deref())
    }

    /// Marks us away because no device is there, or with `None` ends that. It is not remembered,
    /// and what an AWAY command has set takes its place.
    pub fn set_auto_away(&mut self, client: MaybeClient, text: Option<&str>) {
        self.call = Default::default();
        let before = self.away().map(str::to_owned);
        self.own.auto_away = text.map(|text| cut(text, MAX_AWAY).to_owned());
        self.away_changed(client, before.as_deref());
    }

    pub(super) fn is_me(&self, nick: &str) -> bool {
        match nick.is_ascii() && self.own.nick.is_ascii() {
            true => nick.eq_ignore_ascii_case(&self.own.nick),
            false => fold(nick) == fold(&self.own.nick),
        }
    }

    pub(super) fn own_person(&self, rank: MemberModes) -> Person {
        let source = Source::parse(&self.own.source);
        let mut modes = self.own.shown_modes;
        modes.set(UserModes::GONE, self.away().is_some());
        Person {
            nick: self.own.nick.clone(),
            user: source.user.into(),
            host: source.host.into(),
            real_name: self.own.real_name.clone(),
            modes,
            account: None,
            away_text: self.away().map(Into::into),
            rank,
        }
    }

    pub(super) fn change_nick(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let Some(asked) = line.get(0).filter(|nick| !nick.is_empty()) else {
            return Err(Failure::new(ERR_NONICKNAMEGIVEN, &[], "No nickname given"));
        };
        let renaming = self.waits.iter().any(|it| matches!(it.task, Task::Nick(_)));
        if asked == self.own.nick && !renaming {
            return Ok(());
        }
        let erroneous = |text: String| Failure::new(ERR_ERRONEUSNICKNAME, &[asked], text);
        let nick = Nickname::new(&nick_to_silc(asked))
            .map_err(|error| erroneous(format!("Erroneous nickname: {error}")))?;
        if asked.len() > MAX_NICK || !nick_to_irc(nick.as_str()).eq_ignore_ascii_case(asked) {
            return Err(erroneous("Erroneous nickname".into()));
        }
        match ready(client) {
            Ok(client) => self.expect(client.set_nick(&nick), None, Task::Nick(nick)),
            Err(failure) if self.call.patient => return Err(failure),
            Err(_) => {
                self.show_nick(None, nick.as_str());
                self.keep_nick(nick);
            }
        }
        Ok(())
    }

    pub(super) fn nick_ended(
        &mut self,
        client: Option<&Client>,
        nick: Nickname,
        result: Result<&Response, &RequestError>,
    ) -> CommandResult {
        if let Some(client) = client.filter(|client| client.is_ready()) {
            self.show_nick(Some(client), client.peer(client.me()).nick());
        }
        let asked = nick_to_irc(nick.as_str());
        let subject = Subject {
            channel: None,
            nick: &asked,
        };
        result.map_err(|error| self.refusal(error, subject))?;
        self.keep_nick(nick);
        Ok(())
    }

    /// Tells devices that our SILC nick is now this, unless they know.
    pub(super) fn show_nick(&mut self, client: Option<&Client>, silc_nick: &str) {
        if silc_nick == self.own.silc_nick {
            return;
        }
        self.own.silc_nick = silc_nick.into();
        let nick = self.roster.own_nick(client, silc_nick);
        if nick == self.own.nick {
            return;
        }
        self.make_way(client, &nick);
        let channels = self.channels().collect::<Vec<_>>().join(" ");
        let record = self.own_record(Kind::Nick, channels).subject(&nick);
        self.own.source.replace_range(..self.own.nick.len(), &nick);
        let old = std::mem::replace(&mut self.own.nick, nick.clone());
        self.publish(record);
        self.review(client, &old);
        self.review(client, &nick);
    }

    /// Takes our identity from a new login, and asks for the nick and modes that we want.
    pub(super) fn restore_own(&mut self, client: &mut Client) {
        let me = client.peer(client.me());
        self.own.source = picture::source(self.own.nick.clone(), me.user(), me.host());
        self.own.real_name = me.real_name().into();
        let (actual, nick) = (me.modes(), self.settings.nick.clone());
        if me.nick() == nick.as_str() {
            self.show_nick(Some(client), nick.as_str());
        } else {
            self.expect(client.set_nick(&nick), None, Task::Nick(nick));
        }
        self.show_user_modes((actual - SETTABLE) | self.own.wanted_modes);
        let (managed, wanted) = (
            SETTABLE | UserModes::GONE,
            self.own.wanted_modes | self.gone(),
        );
        if actual & managed != wanted {
            client.change_user_modes(wanted, managed - wanted);
        }
    }

    pub(super) fn change_away(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        let text = line.get(0).filter(|text| !text.is_empty());
        let text = text.map(|text| cut(text, MAX_AWAY).to_owned());
        if text == self.own.away {
            self.reply_line(self.away_line());
            return Ok(());
        }
        let before = self.away().map(str::to_owned);
        self.own.away.clone_from(&text);
        self.remember(Change::Preference(AWAY.into(), text));
        self.broadcast(Caps::empty(), self.away_line());
        self.away_changed(client, before.as_deref());
        Ok(())
    }

    pub(super) fn away_line(&self) -> Message {
        match self.own.away {
            Some(_) => self
                .numeric(RPL_NOWAWAY)
                .text("You have been marked as being away"),
            None => self
                .numeric(RPL_UNAWAY)
                .text("You are no longer marked as being away"),
        }
    }

    pub(super) fn user_mode(&mut self, client: MaybeClient, line: &Message) -> CommandResult {
        if !self.is_me(&line.params[0]) {
            let text = "Can't see or change the modes of other users";
            let failure = Failure::new(ERR_USERSDONTMATCH, &[], text);
            return self.refuse_if_there(client, &line.params[0], failure);
        }
        let Some(letters) = line.get(1).filter(|letters| !letters.is_empty()) else {
            self.reply_line(self.numeric(RPL_UMODEIS).param(self.user_mode_string()));
            return Ok(());
        };
        let (mut set, mut unset) = (UserModes::empty(), UserModes::empty());
        let mut outcome = Ok(());
        for (on, letter) in modes::parse(letters) {
            match modes::find(modes::USER, letter) {
                Some(bits) if on => (set, unset) = (set | (bits & SETTABLE), unset - bits),
                Some(bits) => (set, unset) = (set - bits, unset | (bits - UserModes::ANONYMOUS)),
                None => {
                    let text = format!("Unknown MODE flag {letter}: see HELP UMODES");
                    outcome = Err(Failure::new(ERR_UMODEUNKNOWNFLAG, &[], text));
                }
            }
        }
        match ready(client) {
            _ if set.is_empty() && unset.is_empty() => {}
            Ok(client) => self.expect(client.change_user_modes(set, unset), None, Task::UserModes),
            Err(_) => {
                self.show_user_modes((self.own.shown_modes - unset) | set);
                self.keep_user_modes(self.own.shown_modes);
            }
        }
        outcome
    }

    pub(super) fn show_user_modes(&mut self, modes: UserModes) {
        let old = std::mem::replace(&mut self.own.shown_modes, modes - UserModes::DETACHED);
        let changes = Changes::of_user(old, modes);
        if !changes.is_empty() {
            let line = Message::new("MODE").source(&self.own.source);
            let line = line
                .param(&self.own.nick)
                .text(changes.into_params().concat());
            self.broadcast(Caps::empty(), line);
        }
    }

    pub(super) fn keep_user_modes(&mut self, modes: UserModes) {
        let modes = modes & SETTABLE;
        if std::mem::replace(&mut self.own.wanted_modes, modes) != modes {
            let letters = modes::letters(modes::USER, |bits| modes.intersects(bits));
            let letters = Some(letters).filter(|letters| !letters.is_empty());
            self.remember(Change::Preference(MODES.into(), letters));
        }
    }

    fn keep_nick(&mut self, nick: Nickname) {
        if nick.as_str() != self.settings.nick.as_str() {
            self.settings.nick = nick.clone();
            self.remember(Change::Nick(nick));
        }
    }

    fn away_changed(&mut self, client: MaybeClient, before: Option<&str>) {
        if before != self.away() {
            self.roster.clear_notes(Notes::TOLD_AWAY);
        }
        if before.is_some() != self.away().is_some()
            && let Ok(client) = ready(client)
        {
            let id = client.change_user_modes(self.gone(), UserModes::GONE - self.gone());
            self.expect(id, None, Task::Away);
        }
    }

    /// Devices have had their 305 or 306 by now. A lost link is made up for at the next login.
    pub(super) fn away_ended(&mut self, error: Option<&RequestError>) {
        if let Some(error) = error.filter(|it| **it != RequestError::NotConnected) {
            self.notice(format!(
                "Others may not see that you are away or back: {error}."
            ));
        }
    }

    fn gone(&self) -> UserModes {
        self.away().map_or(UserModes::empty(), |_| UserModes::GONE)
    }
}
