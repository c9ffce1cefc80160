//! Channels: their members, their keys and their lifetime.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Instant;

use rand::{CryptoRng, Rng};
use silc::access::Rank;
use silc::payload::{ChannelKey, Member};
use silc::{
    ChannelId, ChannelModes, ChannelName, Cipher, Fingerprint, Hash, Hmac, Id, MemberModes,
    PacketType, PublicKey, Refusal, Secret, Status,
};

use super::access::Access;
use super::hold::Keys;
use super::list::List;
use super::{Handle, Network, Output, limits};

pub(super) const OWNER: MemberModes = MemberModes::FOUNDER.union(MemberModes::OPERATOR);

pub(super) struct Channel {
    pub(super) name: ChannelName,
    pub(super) topic: Option<String>,
    pub(super) rules: Rules,
    /// What it was created with, and returns to when the cipher and HMAC modes are unset.
    pub(super) defaults: (Cipher, Hmac),
    pub(super) bans: List,
    pub(super) invites: List,
    pub(super) access: Access,
    pub(super) members: BTreeMap<Handle, MemberModes>,
    /// Those who were connected when the server stopped, with the modes that they get back.
    pub(super) awaited: HashMap<Fingerprint, MemberModes>,
    /// `None` under `PRIVATE_KEY`.
    pub(super) key: Option<ChannelKey>,
    /// That key and those just before it.
    pub(super) keys: Arc<Keys>,
    pub(super) keyed_at: Instant,
}

/// A channel's modes, and the argument of each mode that is set.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Rules {
    pub(super) modes: ChannelModes,
    pub(super) limit: Option<u32>,
    pub(super) passphrase: Option<Passphrase>,
    pub(super) cipher: Option<Cipher>,
    pub(super) hmac: Option<Hmac>,
    pub(super) founder_key: Option<PublicKey>,
    pub(super) keys: Vec<PublicKey>,
}

/// A salt and then a digest, so that the passphrase itself is never saved.
#[derive(Clone, PartialEq)]
pub(super) struct Passphrase(pub(super) Secret);

impl Passphrase {
    const SALT_LEN: usize = 16;

    pub(super) fn new(passphrase: &[u8], rng: &mut impl CryptoRng) -> Self {
        Self::salted(&Secret::random(Self::SALT_LEN, rng), passphrase)
    }

    pub(super) fn matches(&self, attempt: &[u8]) -> bool {
        let salt = self.0.get(..Self::SALT_LEN);
        salt.is_some_and(|salt| Self::salted(salt, attempt) == *self)
    }

    fn salted(salt: &[u8], passphrase: &[u8]) -> Self {
        Self(
            [salt, &Hash::Sha256.digest(&[salt, passphrase])]
                .concat()
                .into(),
        )
    }
}

impl Channel {
    pub(super) fn new(name: ChannelName, defaults: (Cipher, Hmac), now: Instant) -> Self {
        Self {
            name,
            topic: None,
            rules: Rules::default(),
            defaults,
            bans: List::default(),
            invites: List::default(),
            access: Access::default(),
            members: BTreeMap::new(),
            awaited: HashMap::new(),
            key: None,
            keys: Arc::default(),
            keyed_at: now,
        }
    }

    pub(super) fn has(&self, modes: ChannelModes) -> bool {
        self.rules.modes.intersects(modes)
    }

    /// Whether it stays without members.
    pub(super) fn is_lasting(&self) -> bool {
        self.has(ChannelModes::FOUNDER_AUTH) || !self.access.grants.is_empty()
    }

    fn is_restricted(&self) -> bool {
        !self.rules.modes.is_empty() || !self.bans.0.is_empty()
    }

    /// Whether it lasts on this key's account.
    pub(super) fn is_kept_by(&self, key: Fingerprint) -> bool {
        let founder = self.rules.founder_key.as_ref().map(PublicKey::fingerprint);
        [founder, self.access.keeper].contains(&Some(key))
    }

    /// Whether a member with these modes is to be known again after a crash.
    pub(super) fn must_await(&self, modes: MemberModes) -> bool {
        self.is_restricted() || !modes.is_empty()
    }

    /// What an entry of the access list gives to someone who has no modes yet.
    pub(super) fn modes_for(&self, rank: Option<Rank>) -> MemberModes {
        match rank {
            Some(Rank::Founder) if self.founder().is_none() => OWNER,
            Some(Rank::Founder | Rank::Operator) => MemberModes::OPERATOR,
            _ => MemberModes::empty(),
        }
    }

    /// Whether it has one of these modes and `client` is an outsider.
    pub(super) fn hides(&self, modes: ChannelModes, client: Handle) -> bool {
        self.has(modes) && !self.members.contains_key(&client)
    }

    pub(super) fn cipher(&self) -> Cipher {
        self.rules.cipher.unwrap_or(self.defaults.0)
    }

    pub(super) fn hmac(&self) -> Hmac {
        self.rules.hmac.unwrap_or(self.defaults.1)
    }

    pub(super) fn founder(&self) -> Option<Handle> {
        let mut members = self.members.iter();
        members
            .find(|(_, modes)| modes.contains(MemberModes::FOUNDER))
            .map(|(member, _)| *member)
    }

    fn is_abandoned(&self) -> bool {
        self.members.is_empty() && self.awaited.is_empty() && !self.is_lasting()
    }
}

/// A refusal that concerns a channel.
pub(super) fn refusal(status: Status, channel: ChannelId) -> Refusal {
    Refusal::about(status, [Id::Channel(channel)])
}

impl Network {
    pub(super) fn channel_mut(&mut self, id: ChannelId) -> &mut Channel {
        self.channels
            .get_mut(&id)
            .expect("a channel is looked up before it is changed")
    }

    pub(super) fn find_channel(&self, id: ChannelId) -> Result<&Channel, Refusal> {
        let found = self.channels.get(&id);
        found.ok_or_else(|| refusal(Status::NoSuchChannelId, id))
    }

    /// The modes of a client that must be a member.
    pub(super) fn membership(&self, id: ChannelId, client: Handle) -> Result<MemberModes, Refusal> {
        let modes = self.find_channel(id)?.members.get(&client).copied();
        modes.ok_or_else(|| refusal(Status::NotOnChannel, id))
    }

    /// The modes of a client that must be an operator of the channel or its founder.
    pub(super) fn privilege(&self, id: ChannelId, client: Handle) -> Result<MemberModes, Refusal> {
        let modes = Some(self.membership(id, client)?).filter(|modes| modes.is_privileged());
        modes.ok_or_else(|| refusal(Status::NoChannelPrivilege, id))
    }

    pub(super) fn members(&self, channel: &Channel) -> Vec<Member> {
        let members = channel.members.iter();
        members
            .map(|(member, &modes)| Member {
                client: self.clients[member].id,
                modes,
            })
            .collect()
    }

    /// Its ID is random, so that a secret channel cannot be found by counting.
    pub(super) fn create_channel(&mut self, channel: Channel) -> ChannelId {
        let id = loop {
            match ChannelId::from_bytes(&self.rng.next_u64().to_be_bytes()) {
                Ok(id) if !self.channels.contains_key(&id) => break id,
                _ => {}
            }
        };
        self.insert_channel(id, channel);
        id
    }

    pub(super) fn insert_channel(&mut self, id: ChannelId, channel: Channel) {
        self.by_name.insert(channel.name.clone(), id);
        self.channels.insert(id, channel);
    }

    pub(super) fn enter(&mut self, id: ChannelId, client: Handle, modes: MemberModes) {
        self.channel_mut(id).members.insert(client, modes);
        self.client_mut(client).channels.insert(id);
    }

    /// Takes a member off, and gives the rest a key that it does not have.
    pub(super) fn remove_member(&mut self, id: ChannelId, client: Handle) {
        self.unseat(id, client);
        self.client_mut(client).channels.remove(&id);
        if !self.drop_if_abandoned(id) {
            self.rotate_key(id);
        }
    }

    /// The first half of that, after which the member is told nothing more.
    pub(super) fn unseat(&mut self, id: ChannelId, client: Handle) {
        let channel = self.channel_mut(id);
        let modes = channel.members.remove(&client);
        if modes.is_some_and(|it| channel.must_await(it) || channel.members.is_empty()) {
            self.save();
        }
    }

    /// Fails if no more channels may last on a key's account.
    pub(super) fn check_lasting(&self, key: Fingerprint) -> Result<(), Status> {
        let count = self
            .channels
            .values()
            .filter(|it| it.is_kept_by(key))
            .count();
        (count < limits::FOUNDED_PER_KEY)
            .then_some(())
            .ok_or(Status::ResourceLimit)
    }

    /// For a member who is kicked or killed.
    pub(super) fn withdraw_invitation(&mut self, id: ChannelId, client: Handle) {
        if let Some(channel) = self.channels.get_mut(&id) {
            channel.invites.forget(&self.clients[&client]);
        }
        self.save();
    }

    pub(super) fn drop_if_abandoned(&mut self, id: ChannelId) -> bool {
        let abandoned = self.channels[&id].is_abandoned();
        if abandoned && let Some(channel) = self.channels.remove(&id) {
            self.by_name.remove(&channel.name);
        }
        abandoned
    }

    /// Makes a new key and sends it to the members.
    pub(super) fn rotate_key(&mut self, id: ChannelId) {
        let channel = &self.channels[&id];
        let cipher = channel.cipher();
        let key = (!channel.has(ChannelModes::PRIVATE_KEY)).then(|| ChannelKey {
            channel: id,
            cipher,
            key: Secret::random(cipher.key_len(), &mut self.rng),
        });
        if let Some(Ok(payload)) = key.as_ref().map(ChannelKey::encode) {
            self.send_to_members(id, PacketType::ChannelKey, payload);
        }
        self.key_serial += 1;
        let (now, serial, time) = (self.now, self.key_serial, self.time());
        let channel = self.channel_mut(id);
        if let Some(key) = key.clone() {
            channel.keys = Arc::new(channel.keys.followed_by(key, serial, time));
        }
        (channel.key, channel.keyed_at) = (key, now);
    }

    /// To be called when something that is saved of a channel has changed.
    pub(super) fn save(&mut self) {
        self.outputs.push_back(Output::Save);
    }

    /// Replaces old keys, and gives up on members who have not returned after a restart.
    pub(super) fn tend_channels(&mut self) {
        let (mut deserted, mut stale) = (Vec::new(), Vec::new());
        for (&id, channel) in &mut self.channels {
            let awaits_founder = channel
                .awaited
                .values()
                .any(|it| it.contains(MemberModes::FOUNDER));
            let patience =
                match channel.is_restricted() && (awaits_founder || channel.members.is_empty()) {
                    true => limits::RESTRICTED_RETURN_TIME,
                    false => limits::RETURN_TIME,
                };
            if !channel.awaited.is_empty() && self.now >= self.started + patience {
                self.outputs.push_back(Output::Save);
                channel.awaited = HashMap::new();
                deserted.push(id);
            }
            if !channel.members.is_empty()
                && self.now >= channel.keyed_at + limits::CHANNEL_KEY_TIME
            {
                stale.push(id);
            }
        }
        stale.into_iter().for_each(|id| self.rotate_key(id));
        deserted
            .into_iter()
            .for_each(|id| _ = self.drop_if_abandoned(id));
    }
}
