//! The requests that a client can make. Each ends in exactly one [`Event::Reply`].
//!
//! [`Event::Reply`]: super::Event::Reply

use super::sequencer::{Claim, Lane};
use super::{
    Client, CloseReason, Credential, JoinOptions, ModeChange, PeerId, Phase, RequestId, WatchTarget,
};
use crate::{ChannelName, ListChange, MemberModes, Nickname, ServerId, UserModes};

/// A request in the caller's terms. IDs and masks are filled in when it is sent, since they may
/// change while it waits.
pub(super) enum Request {
    Whois(String),
    WhoisPeer(PeerId, Option<Vec<u8>>),
    Whowas(String),
    Identify(String),
    IdentifyServer(String),
    Nick(Nickname),
    List(Option<ChannelName>),
    Channel(ChannelName, ChannelRequest),
    UserModes(Option<(UserModes, UserModes)>),
    Watch(WatchTarget, bool),
    GetKey(PeerId),
    GetServerKey(ServerId),
    Info(Option<String>),
    Motd(Option<String>),
    Stats,
    Ping,
    Service(Option<String>),
    Oper {
        user: String,
        credential: Credential,
        router: bool,
    },
    Kill(PeerId, Option<String>),
    /// Nothing is joined until it has gone, since it may be a channel's only member.
    KillGhost(crate::ClientId),
    Connect(String, Option<u16>),
    Close(String, Option<u16>),
    Shutdown,
    Detach,
    Quit(Option<String>),
}

pub(super) enum ChannelRequest {
    Join(JoinOptions),
    Leave,
    Users,
    Topic(Option<String>),
    Invite(PeerId),
    Invites(Option<ListChange>),
    Bans(Option<ListChange>),
    Kick(PeerId, Option<String>),
    Modes,
    ChangeModes {
        change: Box<ModeChange>,
        step: Step,
    },
    ChangeMember {
        peer: PeerId,
        set: MemberModes,
        unset: MemberModes,
    },
}

/// silcd ignores a new passphrase, cipher or HMAC while its mode is set, so replacing one takes
/// two commands. The first is skipped where there is nothing to unset.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Step {
    Unset,
    Set,
}

impl Request {
    pub(super) fn claim(&self) -> Claim {
        use ChannelRequest::{Bans, Invite, Invites, Kick, Modes, Topic, Users};
        let (lane, exclusive) = match self {
            Self::Channel(name, request) => {
                let shared = matches!(
                    request,
                    Users | Topic(None) | Invite(_) | Invites(None) | Bans(None) | Kick(..) | Modes
                );
                (Lane::Channel(name.clone()), !shared)
            }
            Self::List(Some(name)) => (Lane::Channel(name.clone()), false),
            Self::UserModes(_) | Self::Oper { .. } => (Lane::User, true),
            Self::Kill(..) | Self::Connect(..) | Self::Close(..) | Self::Shutdown => {
                (Lane::User, false)
            }
            Self::Watch(target, _) => (Lane::Watch(target.clone()), true),
            Self::Nick(_) | Self::KillGhost(_) | Self::Detach | Self::Quit(_) => (Lane::All, true),
            _ => (Lane::Free, false),
        };
        Claim { lane, exclusive }
    }

    pub(super) fn is_farewell(&self) -> bool {
        matches!(self, Self::Detach | Self::Quit(_))
    }
}

/// Requests. They may be made before [`Event::Ready`](super::Event::Ready), and then wait for it.
/// The [`Response`](super::Response) is `Done` where no other is named.
impl Client {
    /// Looks up everyone with a nick, which may be `nick@server`. Gives `Whois`.
    pub fn whois(&mut self, nick: &str) -> RequestId {
        self.submit(Request::Whois(nick.to_owned()))
    }

    /// Looks up one peer afresh. Gives `Whois`.
    pub fn whois_peer(&mut self, peer: PeerId) -> RequestId {
        self.submit(Request::WhoisPeer(peer, None))
    }

    /// Asks a peer for presence attributes; `request` is a raw list of attribute payloads. Gives
    /// `Whois`.
    pub fn whois_attributes(&mut self, peer: PeerId, request: &[u8]) -> RequestId {
        self.submit(Request::WhoisPeer(peer, Some(request.to_vec())))
    }

    /// Looks up former holders of a nick. Gives `Whowas`.
    pub fn whowas(&mut self, nick: &str) -> RequestId {
        self.submit(Request::Whowas(nick.to_owned()))
    }

    /// Finds everyone with a nick. Gives `Peers`.
    pub fn identify(&mut self, nick: &str) -> RequestId {
        self.submit(Request::Identify(nick.to_owned()))
    }

    /// Finds a server's ID. Gives `Server`.
    pub fn identify_server(&mut self, name: &str) -> RequestId {
        self.submit(Request::IdentifyServer(name.to_owned()))
    }

    /// Changes our nick. That changes our Client ID, so everything asked later waits for it.
    pub fn set_nick(&mut self, nick: &Nickname) -> RequestId {
        self.submit(Request::Nick(nick.clone()))
    }

    /// Lists one channel, or all. Gives `Channels`.
    pub fn list(&mut self, channel: Option<&ChannelName>) -> RequestId {
        self.submit(Request::List(channel.cloned()))
    }

    /// Joins a channel, creating it if need be. Gives `Joined`.
    pub fn join(&mut self, channel: &ChannelName, options: JoinOptions) -> RequestId {
        self.on_channel(channel, ChannelRequest::Join(options))
    }

    /// Leaves a channel.
    pub fn leave(&mut self, channel: &ChannelName) -> RequestId {
        self.on_channel(channel, ChannelRequest::Leave)
    }

    /// Asks for the members of any channel that the server will show. Gives `Users`.
    pub fn users(&mut self, channel: &ChannelName) -> RequestId {
        self.on_channel(channel, ChannelRequest::Users)
    }

    /// Asks for the topic of a channel that we are on. Gives `Topic`.
    pub fn topic(&mut self, channel: &ChannelName) -> RequestId {
        self.on_channel(channel, ChannelRequest::Topic(None))
    }

    /// Sets a topic. silcd cuts one of more than 256 bytes.
    pub fn set_topic(&mut self, channel: &ChannelName, topic: &str) -> RequestId {
        // silcd takes an empty argument for a missing one.
        let topic = if topic.is_empty() { "\0" } else { topic };
        self.on_channel(channel, ChannelRequest::Topic(Some(topic.to_owned())))
    }

    /// Invites a peer to a channel.
    pub fn invite(&mut self, channel: &ChannelName, peer: PeerId) -> RequestId {
        self.on_channel(channel, ChannelRequest::Invite(peer))
    }

    /// Changes or just asks for the invite list. Gives `List`.
    pub fn invite_list(&mut self, channel: &ChannelName, change: Option<ListChange>) -> RequestId {
        self.on_channel(channel, ChannelRequest::Invites(change))
    }

    /// Changes or just asks for the ban list. Both take operator rights. Gives `List`.
    pub fn ban_list(&mut self, channel: &ChannelName, change: Option<ListChange>) -> RequestId {
        self.on_channel(channel, ChannelRequest::Bans(change))
    }

    /// Removes a member. silcd drops a reason of more than 128 bytes.
    pub fn kick(&mut self, channel: &ChannelName, peer: PeerId, reason: Option<&str>) -> RequestId {
        self.on_channel(
            channel,
            ChannelRequest::Kick(peer, reason.map(str::to_owned)),
        )
    }

    /// Asks for a channel's modes and keys. Gives `ChannelModes`.
    pub fn channel_modes(&mut self, channel: &ChannelName) -> RequestId {
        self.on_channel(channel, ChannelRequest::Modes)
    }

    /// Changes a channel's modes.
    pub fn change_channel_modes(&mut self, channel: &ChannelName, change: ModeChange) -> RequestId {
        let change = Box::new(change);
        self.on_channel(
            channel,
            ChannelRequest::ChangeModes {
                change,
                step: Step::Unset,
            },
        )
    }

    /// Changes a member's modes. Setting the founder mode on ourselves claims it with our key.
    pub fn change_member_modes(
        &mut self,
        channel: &ChannelName,
        peer: PeerId,
        set: MemberModes,
        unset: MemberModes,
    ) -> RequestId {
        self.on_channel(channel, ChannelRequest::ChangeMember { peer, set, unset })
    }

    /// Asks for our user modes. Gives `UserModes`.
    pub fn user_modes(&mut self) -> RequestId {
        self.submit(Request::UserModes(None))
    }

    /// Changes our user modes. Gives `UserModes`.
    pub fn change_user_modes(&mut self, set: UserModes, unset: UserModes) -> RequestId {
        self.submit(Request::UserModes(Some((set, unset))))
    }

    /// Asks for [`Event::Watch`](super::Event::Watch). A standalone silcd accepts, and sends none.
    pub fn watch(&mut self, target: WatchTarget) -> RequestId {
        self.submit(Request::Watch(target, true))
    }

    /// Ends a watch.
    pub fn unwatch(&mut self, target: WatchTarget) -> RequestId {
        self.submit(Request::Watch(target, false))
    }

    /// Fetches a peer's public key from the server. Gives `Key`.
    pub fn get_key(&mut self, peer: PeerId) -> RequestId {
        self.submit(Request::GetKey(peer))
    }

    /// Fetches a server's public key. Gives `Key`.
    pub fn get_server_key(&mut self, server: ServerId) -> RequestId {
        self.submit(Request::GetServerKey(server))
    }

    /// Asks a server, by default ours, to describe itself. Gives `Info`.
    pub fn info(&mut self, server: Option<&str>) -> RequestId {
        self.submit(Request::Info(server.map(str::to_owned)))
    }

    /// Asks for the message of the day of a server, by default ours. Gives `Motd`.
    pub fn motd(&mut self, server: Option<&str>) -> RequestId {
        self.submit(Request::Motd(server.map(str::to_owned)))
    }

    /// Asks for our server's counters. Gives `Stats`.
    pub fn stats(&mut self) -> RequestId {
        self.submit(Request::Stats)
    }

    /// Pings our server. Gives `Pong`.
    pub fn ping(&mut self) -> RequestId {
        self.submit(Request::Ping)
    }

    /// Asks for a service, or for the list of them. Gives `Service`.
    pub fn service(&mut self, name: Option<&str>) -> RequestId {
        self.submit(Request::Service(name.map(str::to_owned)))
    }

    /// Becomes a server operator.
    pub fn oper(&mut self, user: &str, credential: Credential) -> RequestId {
        self.submit(Request::Oper {
            user: user.to_owned(),
            credential,
            router: false,
        })
    }

    /// Becomes a router operator.
    pub fn silc_oper(&mut self, user: &str, credential: Credential) -> RequestId {
        self.submit(Request::Oper {
            user: user.to_owned(),
            credential,
            router: true,
        })
    }

    /// Removes a peer from the network. That takes a router operator, unless the peer has our own
    /// key, as a forgotten session of ours does.
    pub fn kill(&mut self, peer: PeerId, reason: Option<&str>) -> RequestId {
        self.submit(Request::Kill(peer, reason.map(str::to_owned)))
    }

    /// As an operator, has our server connect to another.
    pub fn connect_server(&mut self, host: &str, port: Option<u16>) -> RequestId {
        self.submit(Request::Connect(host.to_owned(), port))
    }

    /// As an operator, has our server close its connection to another.
    pub fn close_server(&mut self, host: &str, port: Option<u16>) -> RequestId {
        self.submit(Request::Close(host.to_owned(), port))
    }

    /// As an operator, stops our server.
    pub fn shutdown_server(&mut self) -> RequestId {
        self.submit(Request::Shutdown)
    }

    /// Leaves the session on the server, to be resumed with the record in
    /// [`Event::Detached`](super::Event::Detached). Earlier requests get four seconds to finish.
    pub fn detach(&mut self) -> RequestId {
        self.submit(Request::Detach)
    }

    /// Leaves the network, which ends in [`CloseReason::Quit`]. Earlier requests get four seconds
    /// to finish. silcd drops a message of more than 128 bytes.
    pub fn quit(&mut self, message: Option<&str>) {
        match self.phase {
            Phase::Restoring(_) | Phase::Ready => {
                self.submit(Request::Quit(message.map(str::to_owned)));
            }
            Phase::Ending(..) => {}
            _ => self.close(CloseReason::Quit),
        }
    }

    fn on_channel(&mut self, channel: &ChannelName, request: ChannelRequest) -> RequestId {
        self.submit(Request::Channel(channel.clone(), request))
    }
}
