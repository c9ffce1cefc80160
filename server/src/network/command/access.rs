//! The service that keeps lasting rights on a channel, and hands a channel over.

use silc::access::{Change, Grant, Rank, Request, SERVICE};
use silc::{
    ChannelId, ChannelName, Fingerprint, Id, MemberModes, Nickname, Notify, Refusal, Reply, Status,
};

use super::Answer;
use crate::network::channel::{OWNER, refusal};
use crate::network::hold::{Modes, Undo};
use crate::network::{Handle, Network, limits};

impl Network {
    pub(super) fn access(&mut self, from: Handle, Request { change, channel }: Request) -> Answer {
        let id = self.by_name.get(&channel).copied();
        let id = id.ok_or_else(|| Refusal::named(Status::NoSuchChannel, channel.as_str()))?;
        let (sender, channel) = (&self.clients[&from], &self.channels[&id]);
        let (own_key, by) = (sender.key.fingerprint(), Id::Client(sender.id));
        let standing = match self.membership(id, from) {
            _ if sender.is_operator() && channel.founder().is_none() => OWNER,
            standing => standing?,
        };
        let listed = |key| channel.access.rank(key).unwrap_or(Rank::Member);
        let at_stake = match &change {
            Change::Revoke(key) if *key == own_key => None,
            Change::Revoke(key) => Some(listed(*key)),
            Change::Grant(grant) => Some(listed(grant.key).max(grant.rank)),
            _ => Some(Rank::Member),
        };
        match at_stake {
            Some(Rank::Member) if !standing.is_privileged() => {
                return Err(refusal(Status::NoChannelPrivilege, id));
            }
            Some(Rank::Operator | Rank::Founder) if !standing.contains(MemberModes::FOUNDER) => {
                return Err(refusal(Status::NoFounderPrivilege, id));
            }
            _ => {}
        }
        match change {
            Change::Grant(grant) => self.grant(id, grant, own_key, by)?,
            Change::Revoke(key) => self.revoke(id, key, by),
            _ => {}
        }
        let list = Grant::join(&self.channels[&id].access.grants);
        self.drop_if_abandoned(id);
        Ok(Reply::Service {
            services: Some(list).filter(|it| !it.is_empty()),
            name: Some(SERVICE.into()),
        })
    }

    /// Gives a channel to whoever has a nickname, by the word of the server's operator.
    pub(crate) fn appoint(&mut self, channel: &str, nick: &str) -> Result<String, String> {
        let find = |name: &str| {
            self.by_name
                .get(&name.parse::<ChannelName>().ok()?)
                .copied()
        };
        let id = find(channel).or_else(|| find(channel.strip_prefix('#')?));
        let id = id.ok_or_else(|| format!("there is no channel {channel:?}"))?;
        let name = Nickname::new(nick)
            .ok()
            .filter(|it| self.by_nick.contains_key(it));
        let name = name.ok_or_else(|| format!("nobody on the server is called {nick:?}"))?;
        let mut keys = Vec::from_iter(
            self.by_nick[&name]
                .iter()
                .map(|it| self.clients[it].key.fingerprint()),
        );
        keys.dedup();
        let [key] = keys[..] else {
            return Err(format!("several keys go by the name {name}"));
        };
        let (said, rank) = (
            format!("{name} is now the founder of {channel}."),
            Rank::Founder,
        );
        let granted = self.grant(id, Grant { key, rank, name }, key, Id::Server(self.id));
        granted.map(|()| said).map_err(|it| it.status.to_string())
    }

    /// `giver` pays for the channel, if it begins to last by this.
    fn grant(
        &mut self,
        id: ChannelId,
        grant: Grant,
        giver: Fingerprint,
        by: Id,
    ) -> Result<(), Refusal> {
        let (channel, Grant { key, rank, .. }) = (&self.channels[&id], grant.clone());
        let mut access = channel.access.clone();
        if access.keeper.is_none() && !channel.is_kept_by(giver) {
            self.check_lasting(giver)?;
        }
        access.keeper.get_or_insert(giver);
        if let Some(founder) = channel.founder().map(|it| &self.clients[&it]) {
            access.put(Grant {
                key: founder.key.fingerprint(),
                rank: Rank::Founder,
                name: founder.identity.nick.clone(),
            });
        }
        if access.rank(key) == Some(Rank::Founder) && rank != Rank::Founder {
            return Err(refusal(Status::OperationNotAllowed, id));
        }
        access.put(grant);
        if access.grants.len() > limits::LIST_ENTRIES {
            return Err(Status::ResourceLimit.into());
        }
        if rank == Rank::Founder {
            self.pass_founder_key(id, key, by)?;
            self.depose_founder(id, by);
        }
        let before = std::mem::replace(&mut self.channel_mut(id).access, access).rank(key);
        self.show_rank(id, key, before, by);
        Ok(())
    }

    fn revoke(&mut self, id: ChannelId, key: Fingerprint, by: Id) {
        let access = &mut self.channel_mut(id).access;
        let before = access.rank(key);
        access.grants.retain(|it| it.key != key);
        access.keeper.take_if(|_| access.grants.is_empty());
        self.show_rank(id, key, before, by);
    }

    /// The old founder's key must not bring the channel back. The new founder must be on the server.
    fn pass_founder_key(&mut self, id: ChannelId, to: Fingerprint, by: Id) -> Result<(), Status> {
        let heir = self.clients.values().find(|it| it.key.fingerprint() == to);
        let key = heir.ok_or(Status::NoSuchNick)?.key.clone();
        let channel = self.channel_mut(id);
        let undo = Undo::Modes(id, Modes::of(channel).into());
        let rules = &mut channel.rules;
        if rules.founder_key.as_ref().is_some_and(|it| *it != key) {
            rules.founder_key = Some(key);
            let keys = Vec::from_iter(
                rules
                    .keys
                    .iter()
                    .cloned()
                    .map(silc::payload::KeyChange::Add),
            );
            let notify = Notify::ChannelMode {
                by,
                modes: rules.modes,
                cipher: None,
                hmac: None,
                passphrase: None,
                founder_key: rules.founder_key.clone(),
                key_changes: Some(keys).filter(|it| !it.is_empty()),
                limit: rules.limit,
            };
            self.notify_members(id, &notify, undo);
        }
        Ok(())
    }

    /// Brings a key's seats in line with its entry, which was `before` until now.
    fn show_rank(&mut self, id: ChannelId, key: Fingerprint, before: Option<Rank>, by: Id) {
        let channel = &self.channels[&id];
        let rank = channel.access.rank(key);
        let lost = match before == Some(Rank::Operator) {
            true => MemberModes::OPERATOR,
            false => MemberModes::empty(),
        };
        let seats = channel
            .members
            .iter()
            .filter(|(it, _)| self.clients[it].key.fingerprint() == key);
        for (member, old) in Vec::from_iter(seats.map(|(it, modes)| (*it, *modes))) {
            let new = (old - lost) | self.channels[&id].modes_for(rank);
            if new != old {
                self.channel_mut(id).members.insert(member, new);
                self.announce_member_modes(id, member, old, by);
            }
        }
        if before.is_some() {
            self.channel_mut(id).awaited.remove(&key);
        }
        self.save();
    }
}
