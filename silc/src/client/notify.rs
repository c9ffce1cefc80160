//! Turns notifies into backlog items. Routes and addresses change at once, the rest when polled.

use super::backlog::{Item, ModeUpdate};
use super::channel::ModeArguments;
use super::peer::Peers;
use super::{Actor, Client, CloseReason, Departure, Event, PeerId, WatchChange};
use crate::notify::{Notify, WatchEvent};
use crate::payload::KeyChange;
use crate::{ChannelId, ChannelName, ClientId, Id, Packet, PublicKey, Status, UserModes};

impl Client {
    pub(super) fn handle_notifies(&mut self, packet: &Packet) {
        let channel = match packet.destination {
            Some(Id::Channel(id)) => Some(id),
            _ => None,
        };
        for notify in Notify::decode_list(&packet.payload).flatten() {
            if !self.is_closed() {
                self.handle_notify(notify, channel);
            }
        }
    }

    /// Returns `None` for a notify about nothing that we know.
    fn handle_notify(&mut self, notify: Notify, addressed: Option<ChannelId>) -> Option<()> {
        match notify {
            Notify::Text { text } => {
                self.read_welcome(&text);
                self.backlog.push(Event::Notice { text });
            }
            Notify::Motd { text } => self.backlog.push(Event::Motd { text }),
            Notify::Invite {
                name,
                by,
                change: None,
                ..
            } => {
                let (channel, by) = (ChannelName::new(&name).ok()?, self.meet(by?));
                self.backlog.push(Event::Invited { channel, by });
            }
            Notify::Join { client, channel } => {
                let channel = self.channel_name(channel)?;
                let peer = self.meet(client);
                self.backlog.push(Event::Joined { channel, peer });
            }
            // Our own departure is taken from the reply, which a later JOIN cannot overtake.
            Notify::Leave { client } => {
                let peer = self.peers.find(client).filter(|&peer| peer != Peers::ME)?;
                let channel = self.channel_name(addressed?)?;
                self.backlog.push(Event::Left { channel, peer });
            }
            Notify::Kicked {
                client,
                comment,
                by,
            } => {
                let by = Actor::Peer(self.meet(by));
                self.kicked(addressed?, client, by, comment);
            }
            Notify::Signoff { client, message } => {
                self.departed(
                    client,
                    Departure::Quit(message.filter(|text| !text.is_empty())),
                );
            }
            Notify::ServerSignoff { clients, .. } => {
                clients
                    .into_iter()
                    .for_each(|client| self.departed(client, Departure::Netsplit));
            }
            Notify::Killed {
                client,
                comment,
                by,
            } => self.killed(client, by, comment),
            Notify::NickChange { old, new, nickname } => {
                self.renamed(self.peers.find(old)?, new, nickname);
            }
            Notify::TopicSet { by, topic } => {
                let (channel, by) = (self.channel_name(addressed?)?, self.meet_actor(by));
                self.backlog.push(Event::Topic { channel, by, topic });
            }
            Notify::ChannelMode {
                by,
                modes,
                cipher,
                hmac,
                passphrase,
                founder_key,
                key_changes,
                limit,
            } => {
                let route = self.routes.iter_mut().find(|it| Some(it.id) == addressed)?;
                route.set_modes(modes, hmac, self.clock.now);
                let channel = route.name.clone();
                let (public_keys, removed_keys) = sort_changes(key_changes.unwrap_or_default());
                let arguments = ModeArguments {
                    limit,
                    passphrase,
                    cipher,
                    hmac,
                    founder_key,
                    public_keys,
                };
                let update = Box::new(ModeUpdate {
                    arguments,
                    removed_keys,
                });
                let by = self.meet_actor(by);
                self.backlog.push(Item::Modes {
                    channel,
                    by,
                    modes,
                    update,
                });
            }
            Notify::MemberMode {
                by,
                modes: new,
                client,
                ..
            } => {
                let (channel, peer) = (self.channel_name(addressed?)?, self.peers.find(client)?);
                let by = self.meet_actor(by);
                self.backlog.push(Event::MemberModes {
                    channel,
                    peer,
                    by,
                    old: new,
                    new,
                });
            }
            Notify::ChannelChange { old, new } => {
                self.routes.iter_mut().find(|route| route.id == old)?.id = new;
                self.note_origin(Id::Channel(new));
            }
            Notify::Error { status, id } => self.refused(status, id),
            Notify::Watch {
                client,
                nickname,
                modes,
                event,
                key,
            } => {
                self.watched(client, nickname, modes, event, key);
            }
            Notify::Invite { .. } | Notify::UserMode { .. } | Notify::Ban { .. } => {}
        }
        Some(())
    }

    pub(super) fn renamed(&mut self, peer: PeerId, address: ClientId, nick: String) {
        self.readdress_unsent(peer, address);
        self.peers.set_address(peer, address);
        if peer == Peers::ME {
            self.address_link();
        }
        self.backlog.push(Item::Renamed(peer, nick));
    }

    pub(super) fn kicked(
        &mut self,
        id: ChannelId,
        client: ClientId,
        by: Actor,
        reason: Option<String>,
    ) {
        let (Some(channel), Some(peer)) = (self.channel_name(id), self.peers.find(client)) else {
            return;
        };
        if peer == Peers::ME {
            self.drop_route(id);
        }
        let reason = reason.filter(|reason| !reason.is_empty());
        self.backlog.push(Event::Kicked {
            channel,
            peer,
            by,
            reason,
        });
    }

    /// The first report takes the peer's ID away, so repeats for other channels find nobody.
    fn departed(&mut self, client: ClientId, cause: Departure) {
        if let Some(peer) = self.peers.find(client).filter(|&peer| peer != Peers::ME) {
            self.backlog.push(Event::Quit {
                peer,
                channels: Vec::new(),
                cause,
            });
            self.forget(peer);
        }
    }

    fn killed(&mut self, client: ClientId, by: Id, reason: Option<String>) {
        let reason = reason.filter(|reason| !reason.is_empty());
        if self.peers.find(client) != Some(Peers::ME) {
            let by = self.meet_actor(by);
            return self.departed(client, Departure::Killed { by, reason });
        }
        if matches!(by, Id::Server(_)) && reason.is_none() && self.has_just_resumed() {
            return self.close(CloseReason::ResumeUndone);
        }
        // There is no time left for a lookup.
        let by = match by {
            Id::Client(killer) => (self.peers.find(killer).map(|id| self.peers.get(id)))
                .filter(|peer| peer.is_resolved())
                .map_or("an operator", |peer| peer.nick()),
            _ => self.server_name().unwrap_or("the server"),
        };
        self.close(CloseReason::Killed {
            by: by.to_owned(),
            reason,
        });
    }

    fn refused(&mut self, status: Status, id: Option<Id>) {
        let peer = match (status, id) {
            (Status::NoSuchClientId, Some(Id::Client(client)))
                if self.retry_refused(client) || self.search_for(client) =>
            {
                return;
            }
            (Status::NoSuchClientId, Some(Id::Client(client))) => self.peers.find(client),
            _ => None,
        };
        self.backlog.push(Event::Error { status, peer });
        if let Some(peer) = peer {
            self.forget_unless_member(peer);
        }
    }

    fn watched(
        &mut self,
        client: ClientId,
        nick: Option<String>,
        modes: UserModes,
        event: Option<WatchEvent>,
        key: Option<PublicKey>,
    ) {
        let peer = self.meet(client);
        let change = match event {
            None => WatchChange::Online,
            Some(WatchEvent::ModeChange) => WatchChange::Modes,
            Some(WatchEvent::NickChange) => WatchChange::Nick(nick.clone()),
            Some(_) => WatchChange::Offline,
        };
        // The lookup fails if they have left, but the notify itself names them.
        if let (Some(nick), Some(it)) = (nick, self.peers.get_mut(peer))
            && it.knowledge == super::peer::Knowledge::Resolving
            && !matches!(change, WatchChange::Nick(_))
        {
            it.identity.set_nick(super::lookup::split_at_sign(&nick).0);
        }
        let void = matches!(change, WatchChange::Offline | WatchChange::Nick(_));
        if !void && peer != Peers::ME {
            self.backlog.push(Event::UserModes {
                peer,
                old: modes,
                new: modes,
            });
        }
        self.backlog.push(Event::Watch {
            peer,
            change,
            modes,
            key,
        });
        if void {
            self.forget_unless_member(peer);
        }
    }

    /// Drops a peer whose ID is void. For a member, a notify with the reason is on its way.
    fn forget_unless_member(&mut self, peer: PeerId) {
        if !self.may_share_channel(peer) {
            self.forget(peer);
        }
    }
}

/// The keys added and the keys removed.
fn sort_changes(changes: Vec<KeyChange>) -> (Vec<PublicKey>, Vec<PublicKey>) {
    let (mut added, mut removed) = (Vec::new(), Vec::new());
    for change in changes {
        match change {
            KeyChange::Add(key) => added.push(key),
            KeyChange::Remove(key) => removed.push(key),
        }
    }
    (added, removed)
}
