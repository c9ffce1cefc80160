//! Passes on what clients send to channels and to each other. The payload is never looked at.

use std::sync::Arc;
use std::time::Duration;

use silc::{
    ChannelId, ChannelModes, ClientId, Id, MemberModes, Packet, PacketFlags, PacketType, Status,
    UserModes,
};

use super::hold::Kind;
use super::{Handle, Network, limits};

impl Network {
    /// Takes a packet whose source is known to be the sender's ID, and returns its cost.
    pub(super) fn relay(&mut self, sender: Handle, mut packet: Packet) -> Duration {
        use PacketType::{ChannelMessage, Ftp, KeyAgreement, PrivateMessage, PrivateMessageKey};
        packet.flags &= PacketFlags::PRIVATE_KEY | silc::hold::PASSING;
        let destination = packet.destination;
        let relayed = match (packet.kind, destination) {
            (ChannelMessage, Some(Id::Channel(id))) => self.relay_to_channel(sender, id, packet),
            (PrivateMessage | PrivateMessageKey | KeyAgreement | Ftp, Some(Id::Client(id))) => {
                self.relay_to_client(sender, id, packet)
            }
            (ChannelMessage | PrivateMessage | PrivateMessageKey | KeyAgreement | Ftp, _) => {
                Err(Status::NoRecipient)
            }
            // The rest is for servers to send, and a client that tries is ignored.
            _ => return limits::COMMAND_COST,
        };
        if let Err(status) = relayed {
            self.report(sender, status, destination);
            return limits::LOOKUP_COST;
        }
        self.messages += 1;
        self.client_mut(sender).last_active = self.now;
        Duration::ZERO
    }

    fn relay_to_channel(
        &mut self,
        sender: Handle,
        id: ChannelId,
        packet: Packet,
    ) -> Result<(), Status> {
        let standing = self
            .membership(id, sender)
            .map_err(|refusal| refusal.status)?;
        let channel = &self.channels[&id];
        let silenced_by = match standing {
            _ if standing.contains(MemberModes::FOUNDER) => ChannelModes::empty(),
            _ if standing.contains(MemberModes::OPERATOR) => ChannelModes::SILENCE_OPERATORS,
            _ => ChannelModes::SILENCE_USERS,
        };
        if standing.contains(MemberModes::QUIET) || channel.has(silenced_by) {
            return Err(Status::PermissionDenied);
        }
        let mut blocked_by = MemberModes::BLOCK_MESSAGES;
        blocked_by.set(MemberModes::BLOCK_USERS, !standing.is_privileged());
        blocked_by.set(
            MemberModes::BLOCK_ROBOTS,
            self.clients[&sender].modes.contains(UserModes::ROBOT),
        );
        let listeners = (channel.members.iter())
            .filter(|(member, modes)| **member != sender && !modes.intersects(blocked_by));
        self.pass_on(
            sender,
            Vec::from_iter(listeners.map(|(member, _)| *member)),
            packet,
        );
        Ok(())
    }

    /// Tells whether there was room to hold it, where it has to be held.
    fn pass_on(
        &mut self,
        sender: Handle,
        to: impl IntoIterator<Item = Handle>,
        mut packet: Packet,
    ) -> bool {
        let mut to = Vec::from_iter(to);
        if packet.flags.contains(silc::hold::PASSING) {
            packet.flags.remove(silc::hold::PASSING);
            to.retain(|it| self.clients[it].live_connection().is_some());
        }
        self.deliver(to, Arc::new(packet), |network| {
            let key = network.clients[&sender].key.fingerprint();
            (Kind::Message(key), vec![network.person(sender)])
        })
    }

    fn relay_to_client(
        &mut self,
        sender: Handle,
        id: ClientId,
        packet: Packet,
    ) -> Result<(), Status> {
        let handle = *self.by_id.get(&id).ok_or(Status::NoSuchClientId)?;
        let recipient = &self.clients[&handle];
        if packet.kind == PacketType::PrivateMessage
            && !packet.flags.contains(PacketFlags::PRIVATE_KEY)
            && recipient.modes.contains(UserModes::BLOCK_PRIVATE_MESSAGES)
        {
            return Err(Status::PermissionDenied);
        }
        let has_room = self.pass_on(sender, [handle], packet);
        has_room.then_some(()).ok_or(Status::ResourceLimit)
    }
}
