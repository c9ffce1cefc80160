//! From the end of the key exchange to a client ID: the passphrase or key, then registration or resume.

use std::time::Instant;

use silc::hold::Hold;
use silc::payload::{
    AuthMethod, AuthRequest, ChannelKey, ConnectionAuth, ConnectionType, NewClient, NewId,
    ResumeClient,
};
use silc::{Nickname, Notify, Packet, PacketType, Secret, Status, WatchEvent};

use super::client::{Client, Identity};
use super::{Arrival, ConnectionId, Handle, Network, Proof, limits};

/// What speaks for a connection, beside its [`Arrival`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Credentials {
    /// It is a session of the bouncer beside the server, which needs no passphrase or listed key,
    /// and is never told that the server is full.
    pub own: bool,
    /// What a login by public key signs, from [`silc::Link::auth_data`].
    pub auth_data: Option<Secret>,
}

pub(super) struct Connection {
    pub(super) arrival: Arrival,
    pub(super) stage: Stage,
    pub(super) credentials: Credentials,
    since: Instant,
    deadline: Instant,
}

impl Connection {
    pub(super) fn resume_proof(&self, request: &ResumeClient) -> Option<Proof> {
        let Arrival { key, hash, .. } = &self.arrival;
        Proof::of_client(&request.auth, key, request.client, *hash)
    }
}

#[derive(Clone, Copy)]
pub(super) enum Stage {
    Authenticating,
    Registering,
    Registered(Handle),
}

/// The status and text of a DISCONNECT.
type Step = Result<(), (Status, String)>;

impl Network {
    /// Takes a connection whose key exchange is over.
    pub fn handle_arrival(&mut self, id: ConnectionId, arrival: Arrival, now: Instant) {
        self.handle_arrival_with(id, arrival, Credentials::default(), now);
    }

    /// The same, for a connection that has more to show.
    pub fn handle_arrival_with(
        &mut self,
        id: ConnectionId,
        arrival: Arrival,
        credentials: Credentials,
        now: Instant,
    ) {
        self.now = now;
        if arrival.key.as_bytes().len() > limits::KEY_LEN {
            return self.refuse(
                id,
                Status::UnsupportedPublicKey,
                "the public key is too long",
            );
        }
        self.add_connection(id, arrival, credentials);
    }

    pub(super) fn add_connection(
        &mut self,
        id: ConnectionId,
        arrival: Arrival,
        credentials: Credentials,
    ) {
        let now = self.now;
        self.connections.insert(
            id,
            Connection {
                arrival,
                stage: Stage::Authenticating,
                credentials,
                since: now,
                deadline: now + self.settings.config.handshake_time,
            },
        );
    }

    /// Whether the connection has a client.
    pub fn is_registered(&self, id: ConnectionId) -> bool {
        let stage = self.connections.get(&id).map(|it| it.stage);
        matches!(stage, Some(Stage::Registered(_)))
    }

    pub(super) fn handle_login(&mut self, id: ConnectionId, packet: &Packet) {
        if self.turns_away(id) {
            return;
        }
        let step = match (self.connections[&id].stage, packet.kind) {
            (_, PacketType::Heartbeat) => Ok(()),
            (Stage::Authenticating, PacketType::ConnectionAuthRequest) => {
                return self.name_method(id);
            }
            (Stage::Authenticating, PacketType::ConnectionAuth) => {
                self.authenticate(id, &packet.payload)
            }
            (Stage::Authenticating, _) => Err((Status::NotAuthenticated, String::new())),
            (_, PacketType::NewClient) => self.register(id, &packet.payload),
            (_, PacketType::ResumeClient) => self.resume(id, &packet.payload),
            (_, silc::hold::PACKET) => match Hold::decode(&packet.payload) {
                Ok(Hold::Resume { token, position }) => self
                    .resume_held(id, &token, position)
                    .ok_or_else(|| incomplete("there is no such held session")),
                _ => Err((Status::NotRegistered, String::new())),
            },
            _ => Err((Status::NotRegistered, String::new())),
        };
        if let Err((status, message)) = step {
            self.refuse(id, status, &message);
        }
    }

    pub(super) fn expire_logins(&mut self) {
        let late = self.connections.iter().filter(|(_, connection)| {
            !matches!(connection.stage, Stage::Registered(_)) && self.now >= connection.deadline
        });
        for id in late.map(|(id, _)| *id).collect::<Vec<_>>() {
            self.refuse(id, Status::TimedOut, "registration took too long");
        }
    }

    pub(super) fn lists_key(&self, connection: &Connection) -> bool {
        let fingerprint = connection.arrival.key.fingerprint();
        self.client_keys.contains(fingerprint.as_bytes())
    }

    /// The key exchange has shown the client's key, so each is asked for what it can give.
    fn method_for(&self, connection: &Connection) -> AuthMethod {
        match self.settings.config.passphrase {
            _ if connection.credentials.own => AuthMethod::None,
            _ if self
                .door
                .member(connection.arrival.key.fingerprint())
                .is_some() =>
            {
                AuthMethod::None
            }
            Some(_) if !self.lists_key(connection) => AuthMethod::Passphrase,
            _ if self.client_keys.is_empty() => AuthMethod::None,
            _ => AuthMethod::PublicKey,
        }
    }

    fn name_method(&mut self, id: ConnectionId) {
        let method = self.method_for(&self.connections[&id]);
        if method == AuthMethod::Passphrase
            && let Some(connection) = self.connections.get_mut(&id)
        {
            // Someone is about to type it.
            connection.deadline = connection
                .deadline
                .max(connection.since + limits::PROMPT_TIME);
        }
        let answer = AuthRequest {
            connection: ConnectionType::Client,
            method,
        };
        self.send_unregistered(id, PacketType::ConnectionAuthRequest, answer.encode());
    }

    fn authenticate(&mut self, id: ConnectionId, payload: &[u8]) -> Step {
        let auth = ConnectionAuth::decode(payload).map_err(incomplete)?;
        if auth.connection != ConnectionType::Client {
            return Err((
                Status::OperationNotAllowed,
                "this server links to no others".into(),
            ));
        }
        let (connection, wanted) = (&self.connections[&id], &self.settings.config.passphrase);
        let method = self.method_for(connection);
        let admitted = method == AuthMethod::None
            || wanted
                .as_ref()
                .is_some_and(|it| Secret::from(it.as_str()) == auth.data)
            || self.holds(self.login_proof(connection, &auth));
        if !admitted {
            let (address, key) = (
                connection.arrival.address,
                connection.arrival.key.fingerprint(),
            );
            let fault = match method {
                AuthMethod::Passphrase => "gave a wrong passphrase",
                _ if self.lists_key(connection) => "gave a wrong signature",
                _ => "has a key that is not in server.client_keys",
            };
            tracing::info!(%address, %key, "a SILC client {fault}");
            self.send_unregistered(id, PacketType::Failure, 1u32.to_be_bytes().into());
            return Err((Status::AuthFailed, String::new()));
        }
        self.set_stage(id, Stage::Registering);
        self.send_unregistered(id, PacketType::Success, 0u32.to_be_bytes().into());
        Ok(())
    }

    fn register(&mut self, id: ConnectionId, payload: &[u8]) -> Step {
        let NewClient {
            user,
            real_name,
            nickname,
        } = NewClient::decode(payload).map_err(incomplete)?;
        let own = self.connections[&id].credentials.own;
        if self.clients.len() >= self.settings.config.max_clients && !own {
            return Err((Status::ResourceLimit, "the server is full".into()));
        }
        // A client may append its own idea of its host, which nothing vouches for.
        let user = user.split('@').next().unwrap_or_default();
        let user = Nickname::new(user).map_err(|error| (Status::BadUsername, error.to_string()))?;
        let nick = nickname.map_or(Ok(user.clone()), |nick| Nickname::new(&nick));
        let nick = nick.map_err(|error| (Status::BadNickname, error.to_string()))?;
        // The reference client rejects a WHOIS reply without a real name.
        let real_name = limits::comment(Some(real_name)).unwrap_or_else(|| user.to_string());
        let Arrival { address, key, .. } = self.connections[&id].arrival.clone();
        let mut identity = Identity {
            nick,
            user,
            address,
            real_name,
            is_own: own,
        };
        let (other_nick, why) = self.substitute(key.fingerprint(), &identity).unzip();
        identity.nick = other_nick.unwrap_or(identity.nick);
        let client_id = self.new_client_id(&identity.nick);
        let handle = self.admit(Client::new(client_id, identity, key, self.now));
        self.welcome(id, handle);
        why.into_iter().for_each(|it| self.explain(handle, it));
        self.tell_watchers(handle, None);
        Ok(())
    }

    fn resume(&mut self, id: ConnectionId, payload: &[u8]) -> Step {
        let request = ResumeClient::decode(payload).map_err(incomplete)?;
        let connection = &self.connections[&id];
        let key = connection.arrival.key.clone();
        let handle = self.find_client(request.client).ok().filter(|handle| {
            let session = &self.clients[handle];
            session.connection.is_none()
                && session.key == key
                && self.holds(connection.resume_proof(&request))
        });
        let handle = handle.ok_or_else(|| incomplete("there is no such detached session"))?;
        self.end_holding(handle);
        self.welcome(id, handle);
        let channels = self.clients[&handle].channels.iter();
        let keys = channels.filter_map(|channel| self.channels[channel].key.as_ref());
        for payload in keys.flat_map(ChannelKey::encode).collect::<Vec<_>>() {
            self.send(handle, PacketType::ChannelKey, payload);
        }
        self.tell_watchers(handle, Some(WatchEvent::ModeChange));
        Ok(())
    }

    fn welcome(&mut self, id: ConnectionId, handle: Handle) {
        self.seat(id, handle, self.connections[&id].arrival.address);
        let Client {
            id: new_id,
            identity,
            ..
        } = &self.clients[&handle];
        tracing::debug!(nick = %identity.nick, address = %identity.address, "a SILC client is on");
        self.send(handle, PacketType::NewId, NewId(*new_id).encode());
        for greeting in self.greetings(handle) {
            self.notify([handle], &greeting);
        }
    }

    pub(super) fn greetings(&self, handle: Handle) -> Vec<Notify> {
        let (config, nick) = (&self.settings.config, &self.clients[&handle].identity.nick);
        let text = format!("Welcome to the SILC network at {}, {nick}", config.name);
        let motd = config.motd.clone().map(|text| Notify::Motd { text });
        [Notify::Text { text }].into_iter().chain(motd).collect()
    }

    pub(super) fn set_stage(&mut self, id: ConnectionId, stage: Stage) {
        if let Some(connection) = self.connections.get_mut(&id) {
            (connection.stage, connection.credentials.auth_data) = (stage, None);
        }
    }
}

fn incomplete(cause: impl ToString) -> (Status, String) {
    (Status::IncompleteInformation, cause.to_string())
}
