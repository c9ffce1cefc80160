//! Polling: takes the next item from the backlog, changes the visible state, and makes the event.
//! An item that changes nothing (silcd repeats itself) makes none.

use std::mem;
use std::time::Instant;

use super::backlog::{Item, ModeUpdate};
use super::peer::{Knowledge, Peers};
use super::{Actor, Channel, Client, Event, KeyNews, PeerId, Phase};
use crate::{ChannelModes, ChannelName, ExchangeError, PacketType};

impl Client {
    /// The next event, if there is one whose peers have been named. Polling can release waiting
    /// commands and messages, so take the output afterwards.
    pub fn poll_event(&mut self, now: Instant) -> Option<Event> {
        self.set_time(now);
        if let Some(peer) = self.lookups.farewell.take() {
            self.peers.remove(peer);
            self.forget_negotiated_key(peer);
        }
        if self.jobs.unverified.is_some() && self.may_hold_events() {
            return None;
        }
        if let Some(held) = self.jobs.unverified.take() {
            return Some(held.0);
        }
        while let Some(item) = self.next_item() {
            if let Some(event) = self.apply(item) {
                return Some(event);
            }
        }
        None
    }

    fn next_item(&mut self) -> Option<Item> {
        self.forget_strangers();
        let overdue = self.backlog.is_full();
        if overdue {
            self.finish_restore();
        } else if matches!(self.phase, Phase::Restoring(_)) {
            return self
                .backlog
                .pop_if(|item| matches!(item, Item::Event(Event::Secured)));
        }
        // The position must not pass a packet whose job is still out.
        if self.is_held() && self.has_exchange_job() {
            return None;
        }
        let head = self.backlog.front_mut()?;
        if self.lookups.is_idle() {
            return self.backlog.pop();
        }
        let mut awaited = Vec::new();
        head.visit_peers(&mut |&mut peer| {
            if (overdue || awaited.is_empty()) && self.peers.get(peer).is_awaited() {
                awaited.push(peer);
            }
        });
        if !overdue && !awaited.is_empty() {
            return None;
        }
        awaited.into_iter().for_each(|peer| self.give_up_on(peer));
        self.backlog.pop()
    }

    fn apply(&mut self, item: Item) -> Option<Event> {
        match item {
            Item::Event(mut event) => self.apply_event(&mut event).map(|()| event),
            Item::Entered { channel, restored } => Some(self.enter(*channel, restored)),
            Item::Modes {
                channel,
                by,
                modes,
                update,
            } => self.apply_modes(channel, by, modes, *update),
            Item::Keyed(keyed) => Some(self.judge_keyed(*keyed)),
            Item::Bans(channel, entries) => {
                self.channel_mut(&channel)?.bans = entries;
                None
            }
            Item::Invites(channel, entries) => {
                self.channel_mut(&channel)?.invites = entries;
                None
            }
            Item::Named(id, identity) => {
                let peer = self.peers.get_mut(id)?;
                let old = peer.nick().to_owned();
                (peer.identity, peer.knowledge) = (identity, Knowledge::Known);
                (old != peer.nick()).then_some(Event::Nick { peer: id, old })
            }
            Item::Renamed(id, nick) => {
                let peer = self.peers.get_mut(id).filter(|peer| peer.nick() != nick)?;
                let old = peer.nick().to_owned();
                peer.identity.set_nick(&nick);
                self.ledger.touch_conversation(id);
                Some(Event::Nick { peer: id, old })
            }
            Item::Detached => self.resume_record().map(Event::Detached),
            Item::Private(from, packet) => {
                let later = mem::take(&mut self.backlog);
                match packet.kind {
                    PacketType::PrivateMessage => _ = self.handle_private_message(from, &packet),
                    _ => self.handle_key_announcement(from),
                }
                self.backlog.append(later);
                self.release_waiting();
                None
            }
            Item::Kept(from, number) => self.take_kept(from, number),
            Item::Time(time) => {
                self.holding.as_mut()?.event_time = Some(time);
                None
            }
            Item::Position(position) => {
                self.reach(position);
                None
            }
        }
    }

    /// Returns `None` if the event is no news.
    fn apply_event(&mut self, event: &mut Event) -> Option<()> {
        match event {
            Event::Ready { .. } => {
                self.ready = true;
                self.passphrases = Vec::new();
                self.send_again();
                self.release_waiting();
            }
            Event::Closed(_) => self.ready = false,
            Event::Reply { id, result } => {
                self.drop_departed(result);
                self.unlock(*id);
            }
            Event::Sent { .. } => self.report_repeat(event)?,
            Event::Joined { channel, peer } => {
                self.channel_mut(channel)?.add_member(*peer).then_some(())?;
                self.count_membership(*peer, 1);
            }
            Event::Left { channel, peer } | Event::Kicked { channel, peer, .. } => {
                self.remove_member(channel, *peer)?;
            }
            Event::Quit { peer, channels, .. } => {
                let shared = self.channels.iter_mut();
                let shared = shared.filter_map(|it| it.remove_member(*peer).then_some(&it.name));
                *channels = shared.cloned().collect();
                self.peers.get_mut(*peer)?.channels = 0;
            }
            Event::Topic { channel, topic, .. } => {
                self.channel_mut(channel)?.topic = Some(topic.clone()).filter(|it| !it.is_empty());
            }
            Event::MemberModes {
                channel,
                peer,
                old,
                new,
                ..
            } => {
                *old = self
                    .channel_mut(channel)?
                    .set_member(*peer, *new)
                    .filter(|it| it != new)?;
            }
            Event::UserModes { peer, old, new } => {
                *old = mem::replace(&mut self.peers.get_mut(*peer)?.identity.modes, *new);
                (old != new).then_some(())?;
            }
            Event::PrivateKey { peer, news } => match news {
                KeyNews::SecretSet => self.yield_role(*peer),
                // The exchange did not wait for the lookup.
                KeyNews::Negotiated(key) if !self.may_have_key(*peer, key.fingerprint()) => {
                    *news = KeyNews::Failed(ExchangeError::Untrusted);
                }
                _ => {}
            },
            Event::PeerForgotten { peer } => {
                self.peers.contains(*peer).then_some(())?;
                self.lookups.farewell = Some(*peer);
            }
            _ => {}
        }
        Some(())
    }

    fn enter(&mut self, mut channel: Channel, restored: bool) -> Event {
        let name = channel.name.clone();
        self.remove_member(&name, Peers::ME);
        channel.members.sort_by_key(|&(peer, _)| peer);
        channel.members.dedup_by_key(|&mut (peer, _)| peer);
        channel.add_member(Peers::ME);
        channel
            .members()
            .for_each(|(peer, _)| self.count_membership(peer, 1));
        if channel.passphrase().is_some() {
            self.ledger.touch_main();
        }
        self.channels.reserve_exact(1);
        self.channels.push(channel);
        match restored {
            true => Event::ChannelRestored { channel: name },
            false => Event::Joined {
                channel: name,
                peer: Peers::ME,
            },
        }
    }

    fn remove_member(&mut self, name: &ChannelName, peer: PeerId) -> Option<()> {
        let index = self
            .channels
            .iter()
            .position(|channel| channel.name == *name)?;
        if peer == Peers::ME {
            let channel = self.channels.remove(index);
            channel
                .members()
                .for_each(|(peer, _)| self.count_membership(peer, -1));
        } else {
            self.channels[index].remove_member(peer).then_some(())?;
            self.count_membership(peer, -1);
        }
        Some(())
    }

    fn count_membership(&mut self, peer: PeerId, change: i16) {
        let seconds = self.clock.seconds();
        let Some(peer) = self.peers.get_mut(peer) else {
            return;
        };
        peer.channels = peer.channels.saturating_add_signed(change);
        peer.seen = seconds;
        self.lookups.churn += usize::from(peer.channels == 0);
    }

    fn apply_modes(
        &mut self,
        name: ChannelName,
        by: Actor,
        new: ChannelModes,
        update: ModeUpdate,
    ) -> Option<Event> {
        let channel = self.channel_mut(&name)?;
        let old = mem::replace(&mut channel.modes, new);
        let (kept, given) = (&mut channel.arguments, update.arguments);
        let has = |mode| new.contains(mode);

        let limit = given
            .limit
            .or(kept.limit)
            .filter(|_| has(ChannelModes::LIMIT));
        let limit_changed = mem::replace(&mut kept.limit, limit) != limit;
        let passphrase = given.passphrase.or_else(|| kept.passphrase.clone());
        let passphrase = passphrase.filter(|_| has(ChannelModes::PASSPHRASE));
        let passphrase_changed = kept.passphrase != passphrase;
        kept.passphrase = passphrase;
        kept.cipher = given.cipher.or(kept.cipher);
        kept.hmac = given.hmac.or(kept.hmac);
        let founder_key = given.founder_key.or(kept.founder_key.take());
        kept.founder_key = founder_key.filter(|_| has(ChannelModes::FOUNDER_AUTH));

        let keys_before = kept.public_keys.clone();
        for key in given.public_keys {
            if !kept.public_keys.contains(&key) && kept.public_keys.len() < MAX_PUBLIC_KEYS {
                kept.public_keys.push(key);
            }
        }
        let listed = has(ChannelModes::CHANNEL_AUTH);
        kept.public_keys
            .retain(|key| listed && !update.removed_keys.contains(key));

        let changed =
            old != new || limit_changed || passphrase_changed || keys_before != kept.public_keys;
        if passphrase_changed {
            self.ledger.touch_main();
        }
        let channel = name;
        changed.then_some(Event::ChannelModes {
            channel,
            by,
            old,
            new,
            limit_changed,
            passphrase_changed,
        })
    }

    fn channel_mut(&mut self, name: &ChannelName) -> Option<&mut Channel> {
        self.channels
            .iter_mut()
            .find(|channel| channel.name == *name)
    }
}

/// More keys than this do not fit in the one packet that lists them.
const MAX_PUBLIC_KEYS: usize = 256;
