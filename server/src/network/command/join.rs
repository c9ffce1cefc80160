//! JOIN and LEAVE.

use silc::access::Rank;
use silc::auth::AuthPayload;
use silc::{
    ChannelId, ChannelModes, ChannelName, Cipher, Hmac, Id, MemberModes, Notify, Position, Refusal,
    Reply, Secret, Status,
};

use super::{Call, Handled, encode};
use crate::network::channel::{Channel, OWNER, refusal};
use crate::network::client::Client;
use crate::network::hold::Undo;
use crate::network::proof::named_key;
use crate::network::{Handle, Network, limits};

/// What the reference client assumes of a channel after a resume, when nothing tells it.
const DEFAULTS: (Cipher, Hmac) = (Cipher::Aes256Cbc, Hmac::Sha1_96);

pub(super) struct JoinRequest {
    pub(super) name: ChannelName,
    pub(super) passphrase: Option<Secret>,
    pub(super) cipher: Option<Cipher>,
    pub(super) hmac: Option<Hmac>,
    pub(super) founder_auth: Option<AuthPayload>,
    pub(super) channel_auth: Option<AuthPayload>,
}

impl Network {
    pub(super) fn join(&mut self, call: Call, request: JoinRequest) -> Handled {
        let existing = self.by_name.get(&request.name).copied();
        let client = &self.clients[&call.from];
        let (client_id, fingerprint) = (client.id, client.key.fingerprint());
        if let Some(id) = existing.filter(|id| client.channels.contains(id)) {
            return Err(Refusal::about(
                Status::UserOnChannel,
                [Id::Client(client_id), Id::Channel(id)],
            ));
        }
        if client.channels.len() >= limits::CHANNELS_PER_CLIENT {
            return Err(Status::ResourceLimit.into());
        }
        let (id, modes) = match existing {
            Some(id) => {
                let modes = self.judge(&self.channels[&id], client, &request);
                (id, modes.map_err(|status| refusal(status, id))?)
            }
            None => (self.open_channel(request)?, OWNER),
        };
        self.channel_mut(id).awaited.remove(&fingerprint);
        if modes.contains(MemberModes::FOUNDER) {
            self.depose_founder(id, Id::Server(self.id));
        }
        // The members get the new key now, and the newcomer in its reply.
        self.rotate_key(id);
        self.enter(id, call.from, modes);
        if self.channels[&id].must_await(modes) {
            self.save();
        }
        self.reply_to_join(call, id, existing.is_none());
        self.notify_members(
            id,
            &Notify::Join {
                client: client_id,
                channel: id,
            },
            Undo::seat(client_id, id, None),
        );
        if existing.is_some() && !modes.is_empty() {
            self.announce_member_modes(id, call.from, MemberModes::empty(), Id::Client(client_id));
        }
        Ok(())
    }

    pub(super) fn leave(&mut self, call: Call, id: ChannelId) -> Handled {
        let (modes, client) = (self.membership(id, call.from)?, self.clients[&call.from].id);
        let reply = encode(call, Position::Only, Ok(Reply::Leave { channel: id }));
        self.deliver_exit(call.from, id, call.from, self.reply_packet(call, reply));
        // The reply is all that the one who leaves is told.
        self.unseat(id, call.from);
        self.notify_members(
            id,
            &Notify::Leave { client },
            Undo::seat(client, id, Some(modes)),
        );
        self.remove_member(id, call.from);
        Ok(())
    }

    fn open_channel(&mut self, request: JoinRequest) -> Result<ChannelId, Refusal> {
        if self.channels.len() >= self.settings.config.max_channels {
            return Err(Status::ResourceLimit.into());
        }
        self.check_hmac(request.hmac)?;
        let defaults = (
            request.cipher.unwrap_or(DEFAULTS.0),
            request.hmac.unwrap_or(DEFAULTS.1),
        );
        Ok(self.create_channel(Channel::new(request.name, defaults, self.now)))
    }

    /// The modes that the client enters with, or why it may not.
    fn judge(
        &self,
        channel: &Channel,
        client: &Client,
        request: &JoinRequest,
    ) -> Result<MemberModes, Status> {
        let (rules, server) = (&channel.rules, &self.settings.config.name);
        let is_founder = self.proves(
            request.founder_auth.as_ref(),
            rules.founder_key.as_ref(),
            client,
        );
        let returning = channel.awaited.get(&client.key.fingerprint()).copied();
        let rank = channel.access.rank(client.key.fingerprint());
        if channel.members.len() >= limits::MEMBERS {
            return Err(Status::ChannelIsFull);
        }
        // Someone who is given a channel may not know its passphrase.
        if rank == Some(Rank::Founder) && !is_founder {
            return Ok(channel.modes_for(rank));
        }
        if !is_founder && returning.is_none() {
            let is_invited = rank.is_some() || channel.invites.matches(client, server);
            if channel.has(ChannelModes::INVITE_ONLY) && !is_invited {
                return Err(Status::NotInvited);
            }
            if rules
                .limit
                .is_some_and(|limit| channel.members.len() >= limit as usize)
            {
                return Err(Status::ChannelIsFull);
            }
        }
        let returns_as_founder =
            returning.is_some_and(|modes| modes.contains(MemberModes::FOUNDER));
        if !is_founder && !returns_as_founder && channel.bans.matches(client, server) {
            return Err(Status::BannedFromChannel);
        }
        let given = request.passphrase.as_deref().unwrap_or_default();
        if rules
            .passphrase
            .as_ref()
            .is_some_and(|wanted| !wanted.matches(given))
        {
            return Err(Status::BadPassword);
        }
        if channel.has(ChannelModes::CHANNEL_AUTH) && !is_founder && returning.is_none() {
            let auth = request.channel_auth.as_ref();
            if !self.proves(
                auth,
                auth.and_then(|auth| named_key(auth, &rules.keys)),
                client,
            ) {
                return Err(Status::PermissionDenied);
            }
        }
        Ok(
            match returning.unwrap_or_default() | channel.modes_for(rank) {
                _ if is_founder => OWNER,
                modes if channel.founder().is_some() => modes - MemberModes::FOUNDER,
                modes => modes,
            },
        )
    }

    fn reply_to_join(&mut self, call: Call, id: ChannelId, created: bool) {
        let channel = &self.channels[&id];
        let reply = |with_lists: bool| Reply::Join {
            name: channel.name.to_string(),
            channel: id,
            client: self.clients[&call.from].id,
            modes: channel.rules.modes,
            created,
            key: channel.key.clone(),
            bans: channel.bans.entries().filter(|_| with_lists),
            invites: channel.invites.entries().filter(|_| with_lists),
            topic: channel.topic.clone(),
            hmac: Some(channel.hmac()),
            members: self.members(channel),
            founder_key: channel.rules.founder_key.clone(),
            channel_keys: Some(channel.rules.keys.clone())
                .filter(|keys| with_lists && !keys.is_empty()),
            limit: channel.rules.limit,
        };
        // The members always fit. The lists can be asked for.
        let payload = [true, false]
            .into_iter()
            .find_map(|lists| encode(call, Position::Only, Ok(reply(lists))));
        self.deliver_entry(call.from, id, self.reply_packet(call, payload));
    }

    /// A channel has one founder at a time.
    pub(super) fn depose_founder(&mut self, id: ChannelId, by: Id) {
        let channel = self.channel_mut(id);
        channel
            .awaited
            .values_mut()
            .for_each(|modes| modes.remove(MemberModes::FOUNDER));
        if let Some(founder) = channel.founder() {
            let old = channel.members[&founder];
            channel.members.insert(founder, old - MemberModes::FOUNDER);
            self.announce_member_modes(id, founder, old, by);
        }
    }

    pub(super) fn announce_member_modes(
        &mut self,
        id: ChannelId,
        member: Handle,
        old: MemberModes,
        by: Id,
    ) {
        self.save();
        let channel = &self.channels[&id];
        let modes = channel.members[&member];
        let founder_key = channel
            .rules
            .founder_key
            .clone()
            .filter(|_| modes.contains(MemberModes::FOUNDER));
        let client = self.clients[&member].id;
        self.notify_members(
            id,
            &Notify::MemberMode {
                by,
                modes,
                client,
                founder_key,
            },
            Undo::seat(client, id, Some(old)),
        );
    }
}
