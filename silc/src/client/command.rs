//! Turns a request into a command, with the IDs and mode masks of the moment it is sent.

use std::mem;

use super::RequestError::Refused;
use super::peer::Peers;
use super::pending::Purpose;
use super::proof::Statement;
use super::request::{ChannelRequest, Request, Step};
use super::{
    Client, Credential, JoinOptions, ModeChange, PeerId, RequestError, RequestId, ServerKind,
    WatchTarget,
};
use crate::auth::AuthPayload;
use crate::command::Command;
use crate::payload::KeyChange;
use crate::{
    ChannelId, ChannelModes, ChannelName, ClientId, Hash, Id, ListChange, ListEntry, MemberModes,
    ServerId, Status,
};

/// The most channels that we can be on. Servers allow far fewer.
pub(super) const MAX_CHANNELS: usize = 1024;

type RequestResult<T> = Result<T, RequestError>;

impl Client {
    /// Gives the request back if it must wait for a job to prove our key.
    pub(super) fn send_request(
        &mut self,
        id: RequestId,
        mut request: Request,
    ) -> RequestResult<Option<Request>> {
        if let Request::Channel(name, ChannelRequest::ChangeModes { change, step }) = &mut request
            && !replaced(change).intersects(self.latest_modes(name))
        {
            *step = Step::Set;
        }
        let command = self.command(&request);
        if mem::take(&mut self.jobs.proofs.missed) {
            return Ok(Some(request));
        }
        let command = command?;
        self.send_command(&command, Purpose::Request(id, request))?;
        self.renaming |= matches!(command, Command::Nick { .. });
        Ok(None)
    }

    fn command(&mut self, request: &Request) -> RequestResult<Command> {
        let me = self.address(Peers::ME)?;
        let server: ServerId = self.server.ok_or(Refused(Status::NoServerId))?;
        Ok(match request {
            Request::Whois(nick) => Command::Whois {
                nickname: Some(nick.clone()),
                count: None,
                attributes: None,
                clients: Vec::new(),
            },
            Request::WhoisPeer(peer, None) => {
                let address = self.address(*peer)?;
                let decoy = self
                    .is_copied(*peer)
                    .then(|| super::topology::decoy(address));
                super::lookup::whois([address].into_iter().chain(decoy).collect())
            }
            Request::WhoisPeer(peer, attributes) => Command::Whois {
                nickname: None,
                count: None,
                attributes: attributes.clone(),
                clients: vec![self.address(*peer)?],
            },
            Request::Whowas(nick) => Command::Whowas {
                nickname: nick.clone(),
                count: None,
            },
            Request::Identify(nick) => identify(Some(nick), None),
            Request::IdentifyServer(name) => identify(None, Some(name)),
            Request::Nick(nick) => Command::Nick {
                nickname: nick.clone(),
            },
            Request::List(name) => {
                // For a channel that we are not on, the whole list is filtered instead.
                Command::List {
                    channel: name.as_ref().and_then(|name| self.channel_id(name).ok()),
                }
            }
            Request::Channel(name, request) => self.channel_command(name, request, me)?,
            Request::UserModes(change) => {
                let current = self.peers.get(Peers::ME).modes();
                let modes = change.map(|(set, unset)| (current - unset) | set);
                Command::UserMode { client: me, modes }
            }
            Request::Watch(target, add) => watch(me, target, *add),
            Request::GetKey(peer) => Command::GetKey {
                id: Id::Client(self.address(*peer)?),
            },
            Request::GetServerKey(server) => Command::GetKey {
                id: Id::Server(*server),
            },
            Request::Info(name) => Command::Info {
                server: name.is_none().then_some(server),
                name: name.clone(),
            },
            Request::Motd(name) => {
                let name = name.as_ref().or(self.server_name.as_ref());
                Command::Motd {
                    server: name.ok_or(Refused(Status::NoSuchServer))?.clone(),
                }
            }
            Request::Stats => Command::Stats { server },
            Request::Ping => Command::Ping { server },
            Request::Service(name) => Command::Service {
                name: name.clone(),
                auth: None,
            },
            Request::Oper {
                user,
                credential,
                router,
            } => {
                let (name, auth) = (user.clone(), self.operator_proof(credential, me)?);
                match router {
                    true => Command::SilcOper { name, auth },
                    false => Command::Oper { name, auth },
                }
            }
            Request::Kill(peer, comment) => {
                let client = self.address(*peer)?;
                let ours = self.config.key_pair.public().fingerprint();
                let is_ours = self.peers.get(*peer).fingerprint() == Some(ours);
                let auth = self.proof_if(is_ours, client)?;
                Command::Kill {
                    client,
                    comment: comment.clone(),
                    auth,
                }
            }
            &Request::KillGhost(client) => Command::Kill {
                client,
                comment: None,
                auth: self.proof_if(true, client)?,
            },
            Request::Connect(host, port) => Command::Connect {
                host: host.clone(),
                port: port.map(u32::from),
            },
            Request::Close(host, port) => Command::Close {
                host: host.clone(),
                port: port.map(u32::from),
            },
            Request::Shutdown => Command::Shutdown,
            Request::Detach => {
                self.tell_stored();
                Command::Detach
            }
            Request::Quit(message) => Command::Quit {
                message: message.clone(),
            },
        })
    }

    fn channel_command(
        &mut self,
        name: &ChannelName,
        request: &ChannelRequest,
        me: ClientId,
    ) -> RequestResult<Command> {
        let id = self.channel_id(name);
        Ok(match request {
            ChannelRequest::Join(_) if id.is_ok() => return Err(Refused(Status::UserOnChannel)),
            ChannelRequest::Join(options) => self.join_command(name, options, me)?,
            ChannelRequest::Users => {
                let channel = id.ok();
                Command::Users {
                    channel,
                    name: channel.is_none().then(|| name.to_string()),
                }
            }
            ChannelRequest::Leave => Command::Leave { channel: id? },
            ChannelRequest::Topic(topic) => Command::Topic {
                channel: id?,
                topic: topic.clone(),
            },
            ChannelRequest::Invite(peer) => {
                let (channel, client) = (id?, self.address(*peer)?);
                // The router decides who may join, and hears only of changes that are spelled out.
                let must_list = self.server_kind() == ServerKind::UnderRouter
                    && self.latest_modes(name).contains(ChannelModes::INVITE_ONLY);
                Command::Invite {
                    channel,
                    client: Some(client),
                    change: must_list.then(|| ListChange::Add(vec![ListEntry::Client(client)])),
                }
            }
            ChannelRequest::Invites(change) => Command::Invite {
                channel: id?,
                client: None,
                change: change.clone(),
            },
            ChannelRequest::Bans(change) => Command::Ban {
                channel: id?,
                change: change.clone(),
            },
            ChannelRequest::Kick(peer, comment) => {
                let (channel, client) = (id?, self.address(*peer)?);
                Command::Kick {
                    channel,
                    client,
                    comment: comment.clone(),
                }
            }
            ChannelRequest::Modes => channel_modes(id?, None),
            ChannelRequest::ChangeModes {
                change,
                step: Step::Unset,
            } => channel_modes(id?, Some(self.latest_modes(name) - replaced(change))),
            ChannelRequest::ChangeModes { change, .. } => {
                self.mode_command(name, id?, change, me)?
            }
            &ChannelRequest::ChangeMember { peer, set, unset } => {
                let (channel, client) = (id?, self.address(peer)?);
                let current = (self.backlog.member_modes(name, peer))
                    .or_else(|| self.channel(name)?.member(peer))
                    .unwrap_or_default();
                let claims = peer == Peers::ME && (set - current).contains(MemberModes::FOUNDER);
                let founder_auth = self.proof_if(claims, me)?;
                Command::MemberMode {
                    channel,
                    modes: (current - unset) | set,
                    client,
                    founder_auth,
                }
            }
        })
    }

    fn join_command(
        &mut self,
        name: &ChannelName,
        options: &JoinOptions,
        me: ClientId,
    ) -> RequestResult<Command> {
        if self.routes.len() >= MAX_CHANNELS {
            return Err(Refused(Status::ResourceLimit));
        }
        let channel_auth = options
            .authenticate
            .then(|| self.prove(Statement::Listed(me)));
        Ok(Command::Join {
            name: name.clone(),
            client: me,
            passphrase: options.passphrase.clone(),
            cipher: options.cipher,
            hmac: options.hmac,
            founder_auth: self.proof_if(options.founder, me)?,
            channel_auth: channel_auth.transpose()?,
        })
    }

    fn mode_command(
        &mut self,
        name: &ChannelName,
        channel: ChannelId,
        change: &ModeChange,
        me: ClientId,
    ) -> RequestResult<Command> {
        let current = self.latest_modes(name);
        let added = change.add_keys.iter().cloned().map(KeyChange::Add);
        let removed = change.remove_keys.iter().cloned().map(KeyChange::Remove);
        let key_changes: Vec<_> = added.chain(removed).collect();
        Ok(Command::ChannelMode {
            channel,
            modes: Some((current - change.unset) | change.set | implied(change)),
            limit: change.limit,
            passphrase: change.passphrase.clone(),
            cipher: change.cipher,
            hmac: change.hmac,
            founder_auth: self.proof_if(change.set.contains(ChannelModes::FOUNDER_AUTH), me)?,
            founder_key: None,
            key_changes: (!key_changes.is_empty()).then_some(key_changes),
        })
    }

    fn latest_modes(&self, name: &ChannelName) -> ChannelModes {
        self.route(name)
            .map(|route| route.modes)
            .unwrap_or_default()
    }

    fn operator_proof(
        &mut self,
        credential: &Credential,
        me: ClientId,
    ) -> RequestResult<AuthPayload> {
        match credential {
            Credential::Passphrase(passphrase) => Ok(AuthPayload::Passphrase(passphrase.clone())),
            Credential::PublicKey => {
                let hash = self.link_info().ok_or(RequestError::NotConnected)?.hash;
                self.prove(Statement::Holder(me, hash))
            }
        }
    }

    /// Founder rights and KILL are always proved with SHA-1.
    fn proof_if(&mut self, needed: bool, id: ClientId) -> RequestResult<Option<AuthPayload>> {
        needed
            .then(|| self.prove(Statement::Holder(id, Hash::Sha1)))
            .transpose()
    }

    fn address(&self, peer: PeerId) -> RequestResult<ClientId> {
        self.peers
            .get(peer)
            .client_id()
            .ok_or(Refused(Status::NoSuchClientId))
    }

    fn channel_id(&self, name: &ChannelName) -> RequestResult<ChannelId> {
        self.route(name)
            .map(|route| route.id)
            .ok_or(Refused(Status::NotOnChannel))
    }
}

/// A CMODE without arguments. Without `modes` it is a query.
pub(super) fn channel_modes(channel: ChannelId, modes: Option<ChannelModes>) -> Command {
    Command::ChannelMode {
        channel,
        modes,
        limit: None,
        passphrase: None,
        cipher: None,
        hmac: None,
        founder_auth: None,
        founder_key: None,
        key_changes: None,
    }
}

fn implied(change: &ModeChange) -> ChannelModes {
    let mut modes = ChannelModes::empty();
    modes.set(ChannelModes::LIMIT, change.limit.is_some());
    modes.set(ChannelModes::PASSPHRASE, change.passphrase.is_some());
    modes.set(ChannelModes::CIPHER, change.cipher.is_some());
    modes.set(ChannelModes::HMAC, change.hmac.is_some());
    modes.set(ChannelModes::CHANNEL_AUTH, !change.add_keys.is_empty());
    modes
}

/// The modes that must be unset before they take the new argument.
fn replaced(change: &ModeChange) -> ChannelModes {
    implied(change) - ChannelModes::LIMIT - ChannelModes::CHANNEL_AUTH
}

fn identify(nickname: Option<&String>, server: Option<&String>) -> Command {
    let (nickname, server) = (nickname.cloned(), server.cloned());
    Command::Identify {
        nickname,
        server,
        channel: None,
        count: None,
        ids: Vec::new(),
    }
}

fn watch(client: ClientId, target: &WatchTarget, add: bool) -> Command {
    let (nick, key) = match target {
        WatchTarget::Nick(nick) => (Some(nick.clone()), None),
        WatchTarget::Key(key) if add => (None, Some(KeyChange::Add(key.clone()))),
        WatchTarget::Key(key) => (None, Some(KeyChange::Remove(key.clone()))),
    };
    let (add, remove) = if add { (nick, None) } else { (None, nick) };
    Command::Watch {
        client,
        add,
        remove,
        key_changes: key.map(|key| vec![key]),
    }
}
