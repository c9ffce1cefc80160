//! What the network asks of its caller, and the ways to address a packet.

use std::sync::Arc;

use silc::payload::Disconnect;
use silc::{ChannelId, Id, Notify, Packet, PacketType, Status};

use super::{ConnectionId, Handle, Network};

/// One thing for the caller to do.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Output {
    /// Encrypt and write this packet.
    Send(ConnectionId, Arc<Packet>),
    /// Close the connection once all is written. The network has already forgotten it.
    Close(ConnectionId),
    /// A founded channel has changed: store [`Network::founded_channels`].
    Save,
    /// An operator has asked the server to stop.
    Shutdown,
}

impl Network {
    fn packet(&self, kind: PacketType, destination: Option<Id>, payload: Vec<u8>) -> Arc<Packet> {
        Arc::new(Packet {
            source: Some(Id::Server(self.id)),
            destination,
            ..Packet::new(kind, payload)
        })
    }

    pub(super) fn send_unregistered(
        &mut self,
        to: ConnectionId,
        kind: PacketType,
        payload: Vec<u8>,
    ) {
        self.outputs
            .push_back(Output::Send(to, self.packet(kind, None, payload)));
    }

    /// Like all sending, this does nothing for a detached client.
    pub(super) fn send(&mut self, to: Handle, kind: PacketType, payload: Vec<u8>) {
        let client = &self.clients[&to];
        if let Some(connection) = client.connection {
            let packet = self.packet(kind, Some(Id::Client(client.id)), payload);
            self.outputs.push_back(Output::Send(connection, packet));
        }
    }

    pub(super) fn send_to_members(
        &mut self,
        channel: ChannelId,
        kind: PacketType,
        payload: Vec<u8>,
    ) {
        let packet = self.packet(kind, Some(Id::Channel(channel)), payload);
        let members = self.channels[&channel].members.keys();
        let connections = members.filter_map(|member| self.clients[member].connection);
        self.outputs
            .extend(connections.map(|to| Output::Send(to, packet.clone())));
    }

    pub(super) fn notify(&mut self, recipients: impl IntoIterator<Item = Handle>, notify: &Notify) {
        let payload = encode(notify);
        for recipient in recipients {
            self.send(recipient, PacketType::Notify, payload.clone());
        }
    }

    pub(super) fn notify_members(&mut self, channel: ChannelId, notify: &Notify) {
        self.send_to_members(channel, PacketType::Notify, encode(notify));
    }

    /// Tells a client why a packet other than a command was dropped.
    pub(super) fn report(&mut self, to: Handle, status: Status, id: Option<Id>) {
        self.notify([to], &Notify::Error { status, id });
    }

    /// Closes a connection that has no client, or whose client has been dealt with.
    pub(super) fn close(&mut self, id: ConnectionId) {
        self.connections.remove(&id);
        self.outputs.push_back(Output::Close(id));
    }

    pub(super) fn refuse(&mut self, id: ConnectionId, status: Status, message: &str) {
        let reason = Disconnect {
            status,
            message: message.to_owned(),
        };
        self.send_unregistered(id, PacketType::Disconnect, reason.encode());
        self.close(id);
    }
}

/// The limits keep every notify far below a packet's size.
fn encode(notify: &Notify) -> Vec<u8> {
    let payload = notify.encode();
    debug_assert!(payload.is_ok());
    payload.unwrap_or_default()
}
