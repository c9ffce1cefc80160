//! Who is there and who is away: MONITOR, the service's watches, and `away-notify`.

mod upstream;

use std::collections::BTreeMap;
use std::time::Instant;

use irc::numeric::*;
use irc::{Caps, Message};
use silc::GiveBack;
use silc::{ChannelName, Client, Nickname, PeerId, WatchTarget};

use super::failure::{CommandResult, Failure, ready};
use super::lookup::is_member;
use super::roster::Notes;
use super::waits::{Key, Task};
use super::{Change, Gateway, MaybeClient, Now, Output};
use crate::fold;
use crate::names::MAX_NICK;

const WATCHES: &str = "gateway.watch";

#[derive(Default)]
pub(super) struct Monitor {
    watched: Vec<Watched>,
    /// The devices that have `away-notify`, with all their capabilities.
    listeners: Vec<(u64, Caps)>,
    next_poll: Option<Instant>,
    next_away_poll: Option<Instant>,
    /// The last member whose away state was asked for.
    away_cursor: Option<PeerId>,
    server_notifies: bool,
    /// A split has been seen, and nobody from beyond it since.
    is_split: bool,
}

struct Watched {
    nick: String,
    folded: String,
    /// What the server has been asked to watch.
    upstream: Option<Nickname>,
    /// The devices that monitor it, and whether each has been told its state.
    devices: Vec<(u64, bool)>,
    /// The user watches it through the service.
    standing: bool,
    /// Their source, while they are there.
    online: Option<String>,
}

impl Watched {
    fn new(nick: &str) -> Self {
        Self {
            nick: nick.into(),
            folded: fold(nick),
            upstream: None,
            devices: Vec::new(),
            standing: false,
            online: None,
        }
    }

    fn has(&self, device: u64) -> bool {
        self.devices.iter().any(|&(other, _)| other == device)
    }
}

impl Monitor {
    pub(super) fn has_listeners(&self) -> bool {
        !self.listeners.is_empty()
    }

    pub(super) fn new(preferences: &BTreeMap<String, String>) -> Self {
        let nicks = preferences.get(WATCHES).map_or("", String::as_str);
        let standing = |nick| Watched {
            standing: true,
            ..Watched::new(nick)
        };
        Self {
            watched: nicks.split_whitespace().map(standing).collect(),
            ..Self::default()
        }
    }

    pub(super) fn due(&self) -> Option<Instant> {
        self.next_poll.into_iter().chain(self.next_away_poll).min()
    }

    pub(super) fn pause(&mut self) {
        (self.next_poll, self.next_away_poll, self.away_cursor) = (None, None, None);
        (self.server_notifies, self.is_split) = (false, false);
        self.watched.iter_mut().for_each(|it| it.upstream = None);
    }

    fn position(&self, nick: &str) -> Option<usize> {
        let folded = fold(nick);
        self.watched.iter().position(|it| it.folded == folded)
    }

    fn nicks(&self, wanted: impl Fn(&Watched) -> bool) -> Vec<String> {
        let found = self.watched.iter().filter(|it| wanted(it));
        found.map(|it| it.nick.clone()).collect()
    }
}

impl Gateway {
    /// Takes note that a device has attached, or changed its capabilities.
    pub fn set_device(&mut self, device: u64, caps: Caps, now: Now) {
        self.begin(now);
        self.monitor.listeners.retain(|&(other, _)| other != device);
        if caps.contains(Caps::AWAY_NOTIFY) {
            self.monitor.listeners.push((device, caps));
            let rooms = self.rooms.all.iter_mut();
            let rooms = rooms.filter(|room| !room.unsynced.contains(&device));
            rooms.for_each(|room| room.unsynced.push(device));
            self.schedule_polls();
        }
    }

    /// Forgets a device and its MONITOR list. Its open commands still run to their end.
    pub fn drop_device(&mut self, client: MaybeClient, device: u64) {
        self.monitor.listeners.retain(|&(other, _)| other != device);
        for room in &mut self.rooms.all {
            room.ban_readers.retain(|&other| other != device);
            room.unsynced.retain(|&other| other != device);
        }
        self.unmonitor(client, device, |_| true);
    }

    pub(super) fn monitor(&mut self, mut client: MaybeClient, line: &Message) -> CommandResult {
        let device = self.call.ticket.map_or(0, |ticket| ticket.device);
        let nicks = || match line.get(1) {
            Some(list) => Ok(list.split(',').filter(|nick| is_nick(nick))),
            None => Err(Failure::need_more("MONITOR")),
        };
        let own = self.monitor.nicks(|it| it.has(device));
        match line.params[0].to_ascii_uppercase().as_str() {
            "+" if self.call.patient => return Err(Failure::Offline),
            "+" => {
                let (mut count, mut added, mut refused) = (own.len(), Vec::new(), Vec::new());
                for nick in nicks()? {
                    let index = self.monitor.position(nick);
                    if !index.is_some_and(|index| self.monitor.watched[index].has(device)) {
                        if count >= self.settings.max_monitor {
                            refused.push(nick);
                            continue;
                        }
                        count += 1;
                        self.watch(client.as_deref_mut(), nick)
                            .devices
                            .push((device, false));
                    }
                    added.push(nick.to_owned());
                }
                self.wait(Key::Rest, None, Task::Monitor(added));
                for nicks in crate::text::pack(refused, ',', 200) {
                    let limit = self.settings.max_monitor.to_string();
                    self.reply(ERR_MONLISTFULL, &[&limit, &nicks], "Monitor list is full");
                }
            }
            "-" => {
                let folded: Vec<_> = nicks()?.map(fold).collect();
                self.unmonitor(client, device, |it| folded.contains(&it.folded));
            }
            "C" => self.unmonitor(client, device, |_| true),
            "L" => {
                self.reply_packed(&self.numeric(RPL_MONLIST), own, ',');
                self.reply(RPL_ENDOFMONLIST, &[], "End of MONITOR list");
            }
            "S" => {
                if let Ok(client) = ready(client) {
                    own.iter().for_each(|it| self.check_presence(client, it));
                }
                self.wait(Key::Rest, None, Task::Monitor(own));
            }
            _ => {
                return Err(Failure::Other(
                    "INVALID_PARAMS",
                    "Use +, -, C, L or S".into(),
                ));
            }
        }
        Ok(())
    }

    pub(super) fn finish_monitor(&mut self, nicks: &[String]) {
        let device = self.call.ticket.map_or(0, |ticket| ticket.device);
        let (mut online, mut offline) = (Vec::new(), Vec::new());
        for nick in nicks {
            let Some(index) = self.monitor.position(nick) else {
                continue;
            };
            let watched = &mut self.monitor.watched[index];
            if let Some((_, told)) = watched.devices.iter_mut().find(|it| it.0 == device) {
                *told = true;
                match &watched.online {
                    Some(source) => online.push(source.clone()),
                    None => offline.push(nick),
                }
            }
        }
        self.reply_packed(&self.numeric(RPL_MONONLINE), online, ',');
        self.reply_packed(&self.numeric(RPL_MONOFFLINE), offline, ',');
    }

    /// Starts or ends a watch of the service.
    pub(super) fn set_watch(
        &mut self,
        mut client: MaybeClient,
        nick: &str,
        on: bool,
    ) -> CommandResult {
        let index = self.monitor.position(nick);
        let index = index.filter(|&index| self.monitor.watched[index].standing);
        let refusal = |text| Err(Failure::Other("INVALID_PARAMS", text));
        match (index, on) {
            (Some(_), true) => return refusal(format!("You watch {nick} already.")),
            (None, false) => return refusal(format!("You do not watch {nick}.")),
            (Some(index), false) => self.monitor.watched[index].standing = false,
            _ if !is_nick(nick) => return refusal(format!("{nick} cannot be a nick.")),
            _ if self.monitor.nicks(|it| it.standing).len() >= self.settings.max_monitor => {
                return refusal(format!(
                    "You can watch {} nicks.",
                    self.settings.max_monitor
                ));
            }
            (None, true) => self.watch(client.as_deref_mut(), nick).standing = true,
        }
        self.sweep(client);
        let nicks = Some(self.monitor.nicks(|it| it.standing).join(" "));
        self.remember(Change::Preference(
            WATCHES.into(),
            nicks.filter(|it| !it.is_empty()),
        ));
        self.notice(match on {
            true => format!("Watching {nick}."),
            false => format!("No longer watching {nick}."),
        });
        Ok(())
    }

    pub(super) fn list_watches(&mut self) {
        let standing = self.monitor.watched.iter().filter(|it| it.standing);
        let mut lines: Vec<_> = standing.map(news).collect();
        if lines.is_empty() {
            lines.push("You watch nobody.".into());
        }
        lines.into_iter().for_each(|line| self.notice(line));
    }

    /// Reports a nick to those who watch it, if it has come or gone.
    pub(super) fn review(&mut self, client: Option<&Client>, nick: &str) {
        if self.monitor.watched.is_empty() {
            return;
        }
        let Some(index) = self.monitor.position(nick) else {
            return;
        };
        let online = self.present(client, nick).map(|person| person.source());
        let line = match &online {
            Some(source) => self.numeric(RPL_MONONLINE).text(source),
            None => self.numeric(RPL_MONOFFLINE).text(nick),
        };
        let watched = &mut self.monitor.watched[index];
        if std::mem::replace(&mut watched.online, online).is_some() == watched.online.is_some() {
            return;
        }
        for &(device, _) in watched.devices.iter().filter(|(_, told)| *told) {
            self.out.push_back(Output::Direct(device, line.clone()));
        }
        if watched.standing {
            self.out.push_back(Output::Notice(None, news(watched)));
        }
    }

    pub(super) fn review_members(&mut self, client: &Client, name: &ChannelName) {
        for nick in self.monitor.nicks(|it| it.online.is_none()) {
            if self.member(client, name, &nick).is_ok() {
                self.review(Some(client), &nick);
            }
        }
    }

    /// Tells the devices that would know a peer that they have gone away or come back.
    pub(super) fn show_away(&mut self, client: &Client, peer: PeerId) {
        if self.monitor.listeners.is_empty() || !self.roster.contains(peer) {
            return;
        }
        let person = self.person(client, peer, Default::default());
        if is_member(client, peer) || self.roster.has(peer, Notes::TALKED) {
            return self.broadcast(Caps::AWAY_NOTIFY, person.away_line());
        }
        let watched = self.monitor.position(&person.nick);
        for &(device, caps) in &self.monitor.listeners {
            let monitors = watched.is_some_and(|index| self.monitor.watched[index].has(device));
            if monitors && caps.contains(Caps::EXTENDED_MONITOR) {
                self.out
                    .push_back(Output::Direct(device, person.away_line()));
            }
        }
    }

    /// The entry for a nick, which is looked up now.
    fn watch(&mut self, client: MaybeClient, nick: &str) -> &mut Watched {
        let index = self.monitor.position(nick).unwrap_or_else(|| {
            self.monitor.watched.push(Watched::new(nick));
            self.monitor.watched.len() - 1
        });
        if let Ok(client) = ready(client) {
            self.watch_upstream(client, nick);
            self.review(Some(client), nick);
            self.schedule_polls();
        }
        &mut self.monitor.watched[index]
    }

    fn unmonitor(&mut self, client: MaybeClient, device: u64, wanted: impl Fn(&Watched) -> bool) {
        for watched in self.monitor.watched.iter_mut().filter(|it| wanted(it)) {
            watched.devices.retain(|&(other, _)| other != device);
        }
        self.sweep(client);
    }

    /// Drops the nicks that nobody watches any more.
    fn sweep(&mut self, mut client: MaybeClient) {
        let is_unwanted = |it: &Watched| !it.standing && it.devices.is_empty();
        while let Some(index) = self.monitor.watched.iter().position(is_unwanted) {
            if let Some(name) = self.monitor.watched.remove(index).upstream
                && !self.is_watched_upstream(&name)
                && let Ok(client) = ready(client.as_deref_mut())
            {
                client.unwatch(WatchTarget::Nick(name));
            }
        }
        self.monitor.watched.give_back();
    }
}

fn news(watched: &Watched) -> String {
    match &watched.online {
        Some(source) => format!("{} is online ({source}).", watched.nick),
        None => format!("{} is offline.", watched.nick),
    }
}

fn is_nick(text: &str) -> bool {
    (1..=MAX_NICK).contains(&text.len()) && !text.contains([' ', '*', '?', '!', '@', ',', '#'])
}
