//! What the network asks of its caller, and the ways to address a packet.

use std::sync::Arc;

use silc::hold::Person;
use silc::payload::Disconnect;
use silc::{ChannelId, ClientId, Id, Notify, Packet, PacketType, Status};

use super::hold::{Kind, Undo};
use super::{Client, ConnectionId, Handle, Network};

/// One thing for the caller to do.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Output {
    /// Encrypt and write this packet.
    Send(ConnectionId, Arc<Packet>),
    /// Close the connection once all is written. The network has already forgotten it.
    Close(ConnectionId),
    /// A channel has changed: store [`Network::founded_channels`].
    Save,
    /// An operator has asked the server to stop.
    Shutdown,
}

impl Network {
    pub(super) fn packet(
        &self,
        kind: PacketType,
        destination: Option<Id>,
        payload: Vec<u8>,
    ) -> Arc<Packet> {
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

    /// For what is not held: this does nothing for a client without a connection.
    pub(super) fn send(&mut self, to: Handle, kind: PacketType, payload: Vec<u8>) {
        let client = &self.clients[&to];
        if let Some(connection) = client.connection {
            let packet = self.packet(kind, Some(Id::Client(client.id)), payload);
            self.outputs.push_back(Output::Send(connection, packet));
        }
    }

    /// For a channel's keys, which are not held: a replay sends those that its messages need.
    pub(super) fn send_to_members(
        &mut self,
        channel: ChannelId,
        kind: PacketType,
        payload: Vec<u8>,
    ) {
        let packet = self.packet(kind, Some(Id::Channel(channel)), payload);
        let members = self.channels[&channel].members.keys();
        let connections = members.filter_map(|member| self.clients[member].live_connection());
        self.outputs
            .extend(connections.map(|to| Output::Send(to, packet.clone())));
    }

    pub(super) fn notify_packet(&self, destination: Option<Id>, notify: &Notify) -> Arc<Packet> {
        self.packet(PacketType::Notify, destination, encode(notify))
    }

    /// For a notify that changes nothing on a channel.
    pub(super) fn notify(&mut self, recipients: impl IntoIterator<Item = Handle>, notify: &Notify) {
        self.notify_each(recipients, notify, &Undo::Nothing, &[]);
    }

    /// Addresses a notify to each recipient. `former` has those whom it names by an ID that is void.
    pub(super) fn notify_each(
        &mut self,
        recipients: impl IntoIterator<Item = Handle>,
        notify: &Notify,
        undo: &Undo,
        former: &[Arc<Person>],
    ) {
        let payload = encode(notify);
        for recipient in recipients {
            let destination = Some(Id::Client(self.clients[&recipient].id));
            let packet = self.packet(PacketType::Notify, destination, payload.clone());
            self.deliver([recipient], packet, |network| {
                let people = [former, &network.people_in(notify)].concat();
                // An invitation is as much someone's word as a message is.
                let sender = people
                    .first()
                    .filter(|_| matches!(notify, Notify::Invite { .. }));
                let sender = sender.and_then(|it| it.fingerprint);
                (
                    sender.map_or_else(|| Kind::News(undo.clone()), Kind::Message),
                    people,
                )
            });
        }
    }

    pub(super) fn notify_members(&mut self, channel: ChannelId, notify: &Notify, undo: Undo) {
        self.notify_some_members(channel, notify, undo, |_| true);
    }

    pub(super) fn notify_some_members(
        &mut self,
        channel: ChannelId,
        notify: &Notify,
        undo: Undo,
        wanted: impl Fn(&Client) -> bool,
    ) {
        let packet = self.notify_packet(Some(Id::Channel(channel)), notify);
        let members = self.channels[&channel].members.keys().copied();
        let members = Vec::from_iter(members.filter(|it| wanted(&self.clients[it])));
        self.deliver(members, packet, |network| {
            (Kind::News(undo), network.people_in(notify))
        });
    }

    fn people_in(&mut self, notify: &Notify) -> Vec<Arc<Person>> {
        let client = |id: ClientId| Some(Id::Client(id));
        let ids = match *notify {
            Notify::Invite { by, .. } => [by.and_then(client), None],
            Notify::Join { client: id, .. }
            | Notify::Leave { client: id }
            | Notify::Signoff { client: id, .. }
            | Notify::Watch { client: id, .. } => [client(id), None],
            Notify::TopicSet { by, .. } | Notify::ChannelMode { by, .. } => [Some(by), None],
            Notify::MemberMode { by, client: id, .. } | Notify::Killed { by, client: id, .. } => {
                [Some(by), client(id)]
            }
            Notify::Kicked { by, client: id, .. } => [client(by), client(id)],
            _ => [None, None],
        };
        let handles = ids.map(|id| match id? {
            Id::Client(id) => self.by_id.get(&id).copied(),
            _ => None,
        });
        handles
            .into_iter()
            .flatten()
            .map(|it| self.person(it))
            .collect()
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
