//! The signatures that a packet carries. They are listed first and checked apart, since RSA would
//! hold up every other client.

use silc::auth::AuthPayload;
use silc::payload::{ConnectionAuth, ResumeClient};
use silc::{ClientId, Command, Hash, Id, Packet, PacketType, PublicKey, Secret};

use super::client::Client;
use super::login::{Connection, Stage};
use super::{ConnectionId, Network};

/// A signature to check. It borrows nothing, so any thread can.
#[derive(Debug, Clone, PartialEq)]
pub struct Proof {
    key: PublicKey,
    hash: Hash,
    claim: Claim,
}

#[derive(Debug, Clone, PartialEq)]
enum Claim {
    /// That the key's holder stands behind this client.
    Client(ClientId, AuthPayload),
    /// That the key's holder made this connection.
    Connection { signed: Secret, signature: Secret },
}

/// A [`Proof`] that has been checked.
#[derive(Debug, Clone)]
pub struct Verdict(Proof, bool);

impl Proof {
    /// Does the arithmetic.
    pub fn check(self) -> Verdict {
        let holds = match &self.claim {
            Claim::Client(id, auth) => auth.verify(&self.key, &Id::Client(*id), self.hash),
            Claim::Connection { signed, signature } => {
                self.key.verify(self.hash, signed, signature)
            }
        };
        Verdict(self, holds)
    }

    pub(super) fn of_client(
        auth: &AuthPayload,
        key: &PublicKey,
        id: ClientId,
        hash: Hash,
    ) -> Option<Self> {
        matches!(auth, AuthPayload::Signature { .. }).then(|| Self {
            key: key.clone(),
            hash,
            claim: Claim::Client(id, auth.clone()),
        })
    }

    /// What founders and holders of a channel's key show.
    fn of_member(
        auth: Option<&AuthPayload>,
        key: Option<&PublicKey>,
        client: &Client,
    ) -> Option<Self> {
        Self::of_client(auth?, key?, client.id, Hash::Sha1)
    }
}

impl Network {
    /// The signatures that decide what becomes of a packet, and have no verdict yet. The answer
    /// holds until the network next changes.
    pub fn unchecked_proofs(
        &self,
        from: ConnectionId,
        packet: &Packet,
        verdicts: &[Verdict],
    ) -> Vec<Proof> {
        let Some(connection) = self.connections.get(&from) else {
            return Vec::new();
        };
        let payload = &packet.payload;
        let proofs = match (connection.stage, packet.kind) {
            (Stage::Authenticating, PacketType::ConnectionAuth) => {
                let auth = ConnectionAuth::decode(payload).ok();
                [
                    auth.and_then(|auth| self.login_proof(connection, &auth)),
                    None,
                ]
            }
            (Stage::Registering, PacketType::ResumeClient) => {
                let request = ResumeClient::decode(payload).ok();
                [request.and_then(|it| connection.resume_proof(&it)), None]
            }
            (Stage::Registered(sender), PacketType::Command) => Command::decode(payload)
                .map(|(_, command)| self.command_proofs(&self.clients[&sender], &command))
                .unwrap_or_default(),
            _ => return Vec::new(),
        };
        let is_unchecked = |proof: &Proof| verdicts.iter().all(|verdict| verdict.0 != *proof);
        proofs.into_iter().flatten().filter(is_unchecked).collect()
    }

    pub(super) fn holds(&self, proof: Option<Proof>) -> bool {
        let Some(proof) = proof else { return false };
        let verdict = self.verdicts.iter().find(|verdict| verdict.0 == proof);
        debug_assert!(verdict.is_some(), "`unchecked_proofs` lacks {proof:?}");
        verdict.is_some_and(|verdict| verdict.1)
    }

    /// Whether `auth` is `key`'s signature over the client's ID.
    pub(super) fn proves(
        &self,
        auth: Option<&AuthPayload>,
        key: Option<&PublicKey>,
        client: &Client,
    ) -> bool {
        self.holds(Proof::of_member(auth, key, client))
    }

    pub(super) fn login_proof(
        &self,
        connection: &Connection,
        auth: &ConnectionAuth,
    ) -> Option<Proof> {
        let signed = connection.credentials.auth_data.as_ref()?;
        self.lists_key(connection).then(|| Proof {
            key: connection.arrival.key.clone(),
            hash: connection.arrival.hash,
            claim: Claim::Connection {
                signed: signed.clone(),
                signature: auth.data.clone(),
            },
        })
    }

    /// An operator signs with the link's hash or with SHA-1.
    pub(super) fn oper_proofs(
        &self,
        client: &Client,
        name: &str,
        auth: &AuthPayload,
    ) -> [Option<Proof>; 2] {
        let listed = self.settings.config.operator_keys.iter().any(|operator| {
            operator.name == name && operator.fingerprint == *client.key.fingerprint().as_bytes()
        });
        let link_hash = client
            .connection
            .map(|id| self.connections[&id].arrival.hash);
        [
            link_hash.filter(|hash| *hash != Hash::Sha1),
            Some(Hash::Sha1),
        ]
        .map(|hash| Proof::of_client(auth, &client.key, client.id, hash.filter(|_| listed)?))
    }

    fn command_proofs(&self, client: &Client, command: &Command) -> [Option<Proof>; 2] {
        let member = |auth: &Option<AuthPayload>, key| Proof::of_member(auth.as_ref(), key, client);
        let rules = |id| self.channels.get(id).map(|channel| &channel.rules);
        match command {
            Command::Join {
                name,
                founder_auth,
                channel_auth,
                ..
            } => {
                let Some(rules) = self.by_name.get(name).and_then(rules) else {
                    return [None, None];
                };
                let key = channel_auth
                    .as_ref()
                    .and_then(|auth| named_key(auth, &rules.keys));
                [
                    member(founder_auth, rules.founder_key.as_ref()),
                    member(channel_auth, key),
                ]
            }
            Command::MemberMode {
                channel,
                founder_auth,
                ..
            } => {
                let key = rules(channel).and_then(|rules| rules.founder_key.as_ref());
                [member(founder_auth, key), None]
            }
            Command::ChannelMode {
                founder_auth,
                founder_key,
                ..
            } => [
                member(founder_auth, founder_key.as_ref().or(Some(&client.key))),
                None,
            ],
            Command::Oper { name, auth } | Command::SilcOper { name, auth } => {
                self.oper_proofs(client, name, auth)
            }
            Command::Kill { client, auth, .. } => {
                let victim = self.by_id.get(client).map(|handle| &self.clients[handle]);
                [
                    victim.and_then(|it| Proof::of_member(auth.as_ref(), Some(&it.key), it)),
                    None,
                ]
            }
            _ => [None, None],
        }
    }
}

/// The key whose fingerprint opens the signed bytes.
pub(super) fn named_key<'a>(auth: &AuthPayload, keys: &'a [PublicKey]) -> Option<&'a PublicKey> {
    let AuthPayload::Signature { random, .. } = auth else {
        return None;
    };
    keys.iter()
        .find(|key| random.starts_with(key.fingerprint().as_bytes()))
}
