//! CMODE.

use silc::access::Rank;
use silc::auth::AuthPayload;
use silc::payload::KeyChange;
use silc::{
    ChannelId, ChannelModes, Cipher, Hmac, Id, MemberModes, Notify, PublicKey, Refusal, Reply,
    Secret, Status,
};

use super::lookup::HIDDEN;
use super::{Answer, Handled};
use crate::network::channel::{Passphrase, Rules, refusal};
use crate::network::hold::{Modes, Undo};
use crate::network::{Handle, Network, limits};

pub(super) struct ModeRequest {
    pub(super) modes: ChannelModes,
    pub(super) limit: Option<u32>,
    pub(super) passphrase: Option<Secret>,
    pub(super) cipher: Option<Cipher>,
    pub(super) hmac: Option<Hmac>,
    pub(super) founder_auth: Option<AuthPayload>,
    pub(super) founder_key: Option<PublicKey>,
    pub(super) key_changes: Vec<KeyChange>,
}

impl Network {
    pub(super) fn tell_modes(&self, from: Handle, id: ChannelId) -> Answer {
        let channel = self.find_channel(id)?;
        if channel.has(HIDDEN) {
            self.membership(id, from)?;
        }
        let Rules {
            modes,
            limit,
            founder_key,
            keys,
            ..
        } = channel.rules.clone();
        let channel_keys = Some(keys).filter(|keys| !keys.is_empty());
        Ok(Reply::ChannelMode {
            channel: id,
            modes,
            founder_key,
            channel_keys,
            limit,
        })
    }

    pub(super) fn channel_mode(
        &mut self,
        from: Handle,
        id: ChannelId,
        request: ModeRequest,
    ) -> Answer {
        let standing = self.privilege(id, from)?;
        let old = self.channels[&id].rules.clone();
        let mut reserved = ChannelModes::FOUNDER_ONLY;
        if self.channels[&id]
            .access
            .rank(self.clients[&from].key.fingerprint())
            >= Some(Rank::Operator)
        {
            reserved -= ChannelModes::SILENCE_USERS | ChannelModes::PASSPHRASE;
        }
        if request.touches(&old).intersects(reserved) && !standing.contains(MemberModes::FOUNDER) {
            return Err(refusal(Status::NoFounderPrivilege, id));
        }
        let new = self.next_rules(from, &old, &request)?;
        if let Some(key) = new.founder_key.as_ref().map(PublicKey::fingerprint)
            && !self.channels[&id].is_kept_by(key)
        {
            self.check_lasting(key)?;
        }
        if new == old {
            return self.tell_modes(from, id);
        }

        // The reference client drops its list of keys unless each notify repeats it.
        let removed = old
            .keys
            .iter()
            .filter(|key| !new.keys.contains(key))
            .cloned();
        let kept = new.keys.iter().cloned().map(KeyChange::Add);
        let key_changes = removed.map(KeyChange::Remove).chain(kept).collect();
        let by = Id::Client(self.clients[&from].id);
        let channel = self.channel_mut(id);
        let (cipher, hmac) = (channel.cipher(), channel.hmac());
        let undo = Undo::Modes(id, Modes::of(channel).into());
        channel.rules = new.clone();
        let notify = Notify::ChannelMode {
            by,
            modes: new.modes,
            cipher: (new.cipher != old.cipher).then(|| channel.cipher()),
            hmac: (new.hmac != old.hmac).then(|| channel.hmac()),
            passphrase: request.passphrase.filter(|_| new.passphrase.is_some()),
            founder_key: new
                .founder_key
                .filter(|key| old.founder_key.as_ref() != Some(key)),
            key_changes: (!new.keys.is_empty()).then_some(key_changes),
            limit: new.limit,
        };
        let new_algorithms = (cipher, hmac) != (channel.cipher(), channel.hmac());
        // Members may speak as soon as they see that the private key is gone.
        if (old.modes ^ new.modes).contains(ChannelModes::PRIVATE_KEY) {
            self.rotate_key(id);
        }
        self.notify_members(id, &notify, undo);
        // They derive a MAC key with the HMAC that they know when its key comes.
        if new_algorithms {
            self.rotate_key(id);
        }
        self.save();
        self.tell_modes(from, id)
    }

    fn next_rules(
        &mut self,
        sender: Handle,
        old: &Rules,
        request: &ModeRequest,
    ) -> Result<Rules, Refusal> {
        let mut modes = request.modes;
        if !ChannelModes::all().contains(modes) {
            return Err(Status::UnknownMode.into());
        }
        self.check_hmac(request.hmac)?;
        let passphrase = match request.passphrase.as_deref() {
            Some([]) => return Err(Status::NotEnoughParams.into()),
            Some(text) if text.len() > limits::PASSPHRASE_LEN => {
                return Err(Status::ResourceLimit.into());
            }
            text => text.map(|text| Passphrase::new(text, &mut self.rng)),
        };
        let founder_key = self.proven_founder_key(sender, request)?;
        let keys = match modes.contains(ChannelModes::CHANNEL_AUTH) {
            true => changed_keys(&old.keys, &request.key_changes)?,
            false => Vec::new(),
        };
        // With no key left nobody could join.
        modes.set(ChannelModes::CHANNEL_AUTH, !keys.is_empty());
        let has = |mode| modes.contains(mode);
        Ok(Rules {
            modes,
            limit: argument(has(ChannelModes::LIMIT), request.limit, &old.limit)?,
            passphrase: argument(has(ChannelModes::PASSPHRASE), passphrase, &old.passphrase)?,
            cipher: argument(has(ChannelModes::CIPHER), request.cipher, &old.cipher)?,
            hmac: argument(has(ChannelModes::HMAC), request.hmac, &old.hmac)?,
            founder_key: argument(
                has(ChannelModes::FOUNDER_AUTH),
                founder_key,
                &old.founder_key,
            )?,
            keys,
        })
    }

    fn proven_founder_key(
        &self,
        sender: Handle,
        request: &ModeRequest,
    ) -> Result<Option<PublicKey>, Status> {
        if request.founder_auth.is_none() || !request.modes.contains(ChannelModes::FOUNDER_AUTH) {
            return Ok(None);
        }
        let client = &self.clients[&sender];
        let key = request.founder_key.as_ref().unwrap_or(&client.key);
        if key.as_bytes().len() > limits::KEY_LEN {
            return Err(Status::UnsupportedPublicKey);
        }
        if !self.proves(request.founder_auth.as_ref(), Some(key), client) {
            return Err(Status::AuthFailed);
        }
        Ok(Some(key.clone()))
    }

    pub(super) fn check_hmac(&self, hmac: Option<Hmac>) -> Handled {
        match hmac.filter(|hmac| hmac.is_weak() && !self.settings.allow_weak) {
            Some(weak) => Err(Refusal::named(Status::UnknownAlgorithm, weak.name())),
            None => Ok(()),
        }
    }
}

impl ModeRequest {
    /// The modes that it sets, unsets or gives a new argument.
    fn touches(&self, old: &Rules) -> ChannelModes {
        let mut given = ChannelModes::empty();
        given.set(ChannelModes::PASSPHRASE, self.passphrase.is_some());
        given.set(ChannelModes::CIPHER, self.cipher.is_some());
        given.set(ChannelModes::HMAC, self.hmac.is_some());
        given.set(ChannelModes::FOUNDER_AUTH, self.founder_auth.is_some());
        given.set(ChannelModes::CHANNEL_AUTH, !self.key_changes.is_empty());
        (self.modes ^ old.modes) | (given & self.modes)
    }
}

/// A mode that stays set keeps its argument unless it gets a new one.
fn argument<T: Clone>(set: bool, given: Option<T>, old: &Option<T>) -> Result<Option<T>, Status> {
    set.then(|| given.or_else(|| old.clone()).ok_or(Status::NotEnoughParams))
        .transpose()
}

fn changed_keys(old: &[PublicKey], changes: &[KeyChange]) -> Result<Vec<PublicKey>, Status> {
    if old.is_empty() && changes.is_empty() {
        return Err(Status::NotEnoughParams);
    }
    let mut keys = old.to_vec();
    for change in changes {
        match change {
            KeyChange::Add(key) if key.as_bytes().len() > limits::KEY_LEN => {
                return Err(Status::UnsupportedPublicKey);
            }
            KeyChange::Add(key) if !keys.contains(key) => keys.push(key.clone()),
            KeyChange::Add(_) => {}
            KeyChange::Remove(key) => keys.retain(|listed| listed != key),
            _ => return Err(Status::OperationNotAllowed),
        }
    }
    // One notify names both the keys that go and those that stay.
    let named = keys
        .iter()
        .chain(old.iter().filter(|key| !keys.contains(key)));
    let bytes: usize = named.map(|key| key.as_bytes().len()).sum();
    match keys.len() > limits::LIST_ENTRIES || bytes > limits::LIST_BYTES {
        true => Err(Status::ResourceLimit),
        false => Ok(keys),
    }
}
