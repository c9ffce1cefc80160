//! A channel as the events so far describe it.

use super::PeerId;
use crate::{ChannelModes, ChannelName, Cipher, Hmac, ListEntry, MemberModes, PublicKey, Secret};

/// A channel that we are on.
#[derive(Debug, Clone)]
pub struct Channel {
    pub(super) name: ChannelName,
    pub(super) topic: Option<String>,
    pub(super) modes: ChannelModes,
    pub(super) arguments: ModeArguments,
    pub(super) bans: Vec<ListEntry>,
    pub(super) invites: Vec<ListEntry>,
    /// Sorted by handle.
    pub(super) members: Vec<(PeerId, MemberModes)>,
}

/// The values that go with a channel's modes.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct ModeArguments {
    pub(super) limit: Option<u32>,
    pub(super) passphrase: Option<Secret>,
    pub(super) cipher: Option<Cipher>,
    pub(super) hmac: Option<Hmac>,
    pub(super) founder_key: Option<PublicKey>,
    pub(super) public_keys: Vec<PublicKey>,
}

impl Channel {
    /// Its name as the server has it.
    pub fn name(&self) -> &ChannelName {
        &self.name
    }

    /// Its topic.
    pub fn topic(&self) -> Option<&str> {
        self.topic.as_deref()
    }

    /// Its modes.
    pub fn modes(&self) -> ChannelModes {
        self.modes
    }

    /// The most members that it takes.
    pub fn limit(&self) -> Option<u32> {
        self.arguments.limit
    }

    /// The passphrase, if we joined with it or were there when it was set.
    pub fn passphrase(&self) -> Option<&Secret> {
        self.arguments.passphrase.as_ref()
    }

    /// The cipher of the channel key, as of our join or the last mode change.
    pub fn cipher(&self) -> Option<Cipher> {
        self.arguments.cipher
    }

    /// The HMAC of the channel key.
    pub fn hmac(&self) -> Option<Hmac> {
        self.arguments.hmac
    }

    /// The key that can claim founder rights.
    pub fn founder_key(&self) -> Option<&PublicKey> {
        self.arguments.founder_key.as_ref()
    }

    /// The keys that may join, where the channel asks for one.
    pub fn public_keys(&self) -> &[PublicKey] {
        &self.arguments.public_keys
    }

    /// The ban list as of our join or last request: members are not told of changes.
    pub fn bans(&self) -> &[ListEntry] {
        &self.bans
    }

    /// The invite list as of our join or last request.
    pub fn invites(&self) -> &[ListEntry] {
        &self.invites
    }

    /// Its members, ourselves included.
    pub fn members(&self) -> impl ExactSizeIterator<Item = (PeerId, MemberModes)> + '_ {
        self.members.iter().copied()
    }

    /// A peer's modes here, or `None` if they are not a member.
    pub fn member(&self, peer: PeerId) -> Option<MemberModes> {
        self.search(peer).ok().map(|index| self.members[index].1)
    }

    /// Returns whether the peer is new here.
    pub(super) fn add_member(&mut self, peer: PeerId) -> bool {
        let vacancy = self.search(peer).err();
        vacancy
            .map(|index| self.members.insert(index, (peer, MemberModes::empty())))
            .is_some()
    }

    /// Returns whether the peer was here.
    pub(super) fn remove_member(&mut self, peer: PeerId) -> bool {
        self.search(peer)
            .map(|index| self.members.remove(index))
            .is_ok()
    }

    /// Returns the modes that the member had.
    pub(super) fn set_member(&mut self, peer: PeerId, modes: MemberModes) -> Option<MemberModes> {
        let index = self.search(peer).ok()?;
        Some(std::mem::replace(&mut self.members[index].1, modes))
    }

    /// Whether the server drops this member's messages.
    pub(super) fn silences(&self, peer: PeerId) -> bool {
        let member = self.member(peer).unwrap_or(MemberModes::empty());
        let silenced_by = match member.contains(MemberModes::OPERATOR) {
            true => ChannelModes::SILENCE_OPERATORS,
            false => ChannelModes::SILENCE_USERS,
        };
        member.contains(MemberModes::QUIET)
            || (self.modes.contains(silenced_by) && !member.contains(MemberModes::FOUNDER))
    }

    fn search(&self, peer: PeerId) -> Result<usize, usize> {
        self.members
            .binary_search_by_key(&peer, |&(member, _)| member)
    }
}
