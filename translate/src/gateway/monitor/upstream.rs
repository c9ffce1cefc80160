//! How presence is learned from the server: by WATCH, and by polls.
//!
//! A standalone silcd accepts WATCH and then sends nothing, and no server tells a channel's members
//! who has gone away. So both are also polled, and only while someone wants to know. Under a router
//! the watches are the router's, and are lost without a word when the link to it is.

use std::time::Duration;

use silc::{Client, Departure, Event, Nickname, PeerId, ServerKind, WatchChange, WatchTarget};

use super::Watched;
use crate::gateway::failure::ready;
use crate::gateway::lookup::is_member;
use crate::gateway::waits::{Task, Wait};
use crate::gateway::{Gateway, MaybeClient};

/// How many members are asked about in one poll of away states.
const AWAY_BATCH: usize = 100;
/// How much rarer polls are once the server has shown that it notifies. Peers can opt out of that.
const NOTIFIED_FACTOR: u32 = 10;
/// How long servers get to tell each other of their clients.
const SETTLING_TIME: Duration = Duration::from_secs(1);

impl Gateway {
    pub(in crate::gateway) fn restore_watches(&mut self, client: &mut Client) {
        for nick in self.monitor.nicks(|_| true) {
            self.watch_upstream(client, &nick);
        }
        self.schedule_polls();
    }

    pub(in crate::gateway) fn poll_people(&mut self, client: MaybeClient) {
        let now = self.clock;
        let presence = self.monitor.next_poll.take_if(|due| Some(*due) <= now);
        let away = self.monitor.next_away_poll.take_if(|due| Some(*due) <= now);
        let Ok(client) = ready(client) else { return };
        // A server that has not answered the last round gets no more.
        let is_polling = |it: &Wait| {
            it.call.ticket.is_none() && matches!(it.task, Task::Lookup(..) | Task::Probe)
        };
        if presence.is_some() && !self.waits.iter().any(is_polling) {
            self.probe_watches(client);
            for nick in self.monitor.nicks(|_| true) {
                self.check_presence(client, &nick);
            }
        }
        if away.is_some() && !self.monitor.listeners.is_empty() {
            let cursor = self.monitor.away_cursor;
            let rest = self.roster.peers().filter(|&peer| Some(peer) > cursor);
            let batch: Vec<_> = rest
                .filter(|&it| is_member(client, it))
                .take(AWAY_BATCH)
                .collect();
            self.monitor.away_cursor = batch.get(AWAY_BATCH - 1).copied();
            client.refresh_peers(&batch);
        }
        self.schedule_polls();
    }

    pub(super) fn schedule_polls(&mut self) {
        let interval = self.settings.poll_interval;
        let factor = if self.monitor.server_notifies {
            NOTIFIED_FACTOR
        } else {
            1
        };
        if self.monitor.next_poll.is_none() && !self.monitor.watched.is_empty() {
            self.monitor.next_poll = self.after(interval * factor);
        }
        if self.monitor.next_away_poll.is_none() && !self.monitor.listeners.is_empty() {
            self.monitor.next_away_poll = self.after(interval * 2);
        }
    }

    pub(in crate::gateway) fn watched(
        &mut self,
        client: &mut Client,
        peer: PeerId,
        change: &WatchChange,
    ) {
        // A router says nothing of a split, or of those who come back after it.
        self.monitor.server_notifies = client.server_kind() == ServerKind::Other;
        // What a member does is announced on the channel.
        if peer == client.me() || is_member(client, peer) {
            return;
        }
        match change {
            WatchChange::Offline if self.roster.contains(peer) => {
                self.peer_quit(client, peer, &[], "Quit".into());
            }
            // We may know them by an ID from before a change of nick.
            WatchChange::Offline => self.check_watched(client, peer, None),
            WatchChange::Nick(new) => self.check_watched(client, peer, new.as_deref()),
            _ if client.peer(peer).is_resolved() => {
                let nick = self.nick_of(client, peer);
                self.review(Some(client), &nick);
            }
            _ => {}
        }
    }

    /// Polls at once when a channel shows that the network has split or come together again.
    pub(in crate::gateway) fn follow_splits(&mut self, client: &Client, event: &Event) {
        let is_split = match event {
            Event::Quit { cause, .. } if *cause == Departure::Netsplit => true,
            Event::Joined { peer, .. } if client.is_remote(*peer) => false,
            _ => return,
        };
        if std::mem::replace(&mut self.monitor.is_split, is_split) != is_split {
            self.monitor.next_poll = self.monitor.next_poll.min(self.after(SETTLING_TIME));
        }
    }

    /// Looks up the watched nicks that a peer has had or taken: all, if that is not known.
    fn check_watched(&mut self, client: &mut Client, peer: PeerId, new: Option<&str>) {
        let known = client.peer(peer);
        let names = [Some(known.nick()), new].map(|it| Nickname::new(it?).ok());
        let concerned = |it: &Watched| it.upstream.is_some() && names.contains(&it.upstream);
        if new.is_some() && !known.is_resolved() {
            self.monitor.next_poll = self.clock;
        }
        for nick in self.monitor.nicks(concerned) {
            self.check_presence(client, &nick);
        }
    }

    /// Asks for one watch again, which a router that still has it refuses.
    fn probe_watches(&mut self, client: &mut Client) {
        let mut names = self.monitor.watched.iter().map(|it| it.upstream.clone());
        if client.server_kind() == ServerKind::UnderRouter
            && let Some(name) = names.find_map(|it| it)
        {
            self.expect(client.watch(WatchTarget::Nick(name)), None, Task::Probe);
        }
    }

    /// The router has taken a watch that it should have had, so it has lost them all.
    pub(in crate::gateway) fn renew_watches(&mut self, client: MaybeClient) {
        let Ok(client) = ready(client) else { return };
        let mut names: Vec<Nickname> = Vec::new();
        for name in self.monitor.watched.iter().flat_map(|it| &it.upstream) {
            names.extend((!names.contains(name)).then(|| name.clone()));
        }
        for name in names {
            client.watch(WatchTarget::Nick(name));
        }
    }

    pub(super) fn watch_upstream(&mut self, client: &mut Client, nick: &str) {
        if let Some(index) = self.monitor.position(nick)
            && self.monitor.watched[index].upstream.is_none()
            && let Some(name) = self.silc_name(client, nick)
        {
            if !self.is_watched_upstream(&name) {
                let id = client.watch(WatchTarget::Nick(name.clone()));
                self.expect(id, None, Task::Quiet);
            }
            self.monitor.watched[index].upstream = Some(name);
        }
        self.check_presence(client, nick);
    }

    pub(super) fn is_watched_upstream(&self, name: &Nickname) -> bool {
        (self.monitor.watched.iter()).any(|it| it.upstream.as_ref() == Some(name))
    }
}
