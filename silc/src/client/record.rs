//! The resume record: what a detached session needs and no query returns.

use super::channel::ModeArguments;
use super::peer::Peers;
use super::private::SavedKey;
use super::{Channel, Client};
use crate::argument::Argument;
use crate::wire::{DecodeError, Put, Reader};
use crate::{ChannelId, ChannelName, ClientId, Fingerprint, PrivateKey, Secret};

const VERSION: u8 = 1;

/// Resumes one detached session, once, together with the key pair that the session had.
#[derive(Debug, Clone)]
pub struct ResumeRecord {
    pub(super) client: ClientId,
    pub(super) nick: String,
    /// Without members or public keys.
    pub(super) channels: Vec<(ChannelId, Channel)>,
    /// Peers go on sending under these.
    pub(super) keys: Vec<SavedKey>,
}

impl ResumeRecord {
    /// The session's nick.
    pub fn nick(&self) -> &str {
        &self.nick
    }

    /// The channels that the session was on.
    pub fn channels(&self) -> impl Iterator<Item = &ChannelName> {
        self.channels.iter().map(|(_, channel)| channel.name())
    }

    /// The form to store. It holds channel passphrases and message keys, so keep it as secret as they are.
    pub fn to_bytes(&self) -> Secret {
        let mut out = vec![VERSION];
        put_raw(&mut out, self.client.as_bytes());
        put_raw(&mut out, self.nick.as_bytes());
        out.put_u32(self.channels.len() as u32);
        for (id, channel) in &self.channels {
            put_raw(&mut out, id.as_bytes());
            put_raw(&mut out, channel.name.as_str().as_bytes());
            put(&mut out, Some(&channel.modes));
            put(&mut out, channel.topic.as_ref());
            put(&mut out, channel.arguments.limit.as_ref());
            put(&mut out, channel.arguments.passphrase.as_ref());
            put(&mut out, channel.arguments.cipher.as_ref());
            put(&mut out, channel.arguments.hmac.as_ref());
            put(&mut out, Some(&channel.bans));
            put(&mut out, Some(&channel.invites));
        }
        out.put_u32(self.keys.len() as u32);
        for saved in &self.keys {
            put_raw(&mut out, saved.peer.as_bytes());
            out.extend_from_slice(saved.fingerprint.as_bytes());
            put_raw(&mut out, &saved.key.to_bytes());
        }
        Secret::from(out)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(bytes, "resume record");
        if reader.u8()? != VERSION {
            return Err(DecodeError::Invalid("resume record version"));
        }
        let client = ClientId::from_bytes(reader.bytes32()?)?;
        let nick = get(&mut reader)?.unwrap_or_default();
        let mut channels = Vec::new();
        for _ in 0..reader.u32()? {
            let id = ChannelId::from_bytes(reader.bytes32()?)?;
            let channel = Channel {
                name: get(&mut reader)?.ok_or(DecodeError::Missing("channel name"))?,
                modes: get(&mut reader)?.unwrap_or_default(),
                topic: get(&mut reader)?,
                arguments: ModeArguments {
                    limit: get(&mut reader)?,
                    passphrase: get(&mut reader)?,
                    cipher: get(&mut reader)?,
                    hmac: get(&mut reader)?,
                    ..ModeArguments::default()
                },
                bans: get(&mut reader)?.unwrap_or_default(),
                invites: get(&mut reader)?.unwrap_or_default(),
                members: Vec::new(),
            };
            channels.push((id, channel));
        }
        let mut keys = Vec::new();
        for _ in 0..reader.u32()? {
            keys.push(SavedKey {
                peer: ClientId::from_bytes(reader.bytes32()?)?,
                fingerprint: Fingerprint::from_bytes(reader.array()?),
                key: PrivateKey::from_bytes(reader.bytes32()?)?,
            });
        }
        Ok(Self {
            client,
            keys,
            nick,
            channels,
        })
    }
}

impl Client {
    pub(super) fn resume_record(&self) -> Option<ResumeRecord> {
        let channels = self.channels.iter().filter_map(|channel| {
            let mut kept = Channel {
                members: Vec::new(),
                ..channel.clone()
            };
            (kept.arguments.founder_key, kept.arguments.public_keys) = (None, Vec::new());
            let route = self.route(&channel.name)?;
            kept.arguments.hmac = Some(route.hmac());
            Some((route.id, kept))
        });
        let me = self.peers.get(Peers::ME);
        let (client, nick) = (me.client_id()?, me.nick().to_owned());
        Some(ResumeRecord {
            client,
            nick,
            channels: channels.collect(),
            keys: self.saved_keys(),
        })
    }
}

/// Every field has a 32-bit length, and is empty if absent. None outgrows a packet.
fn put_raw(out: &mut Vec<u8>, bytes: &[u8]) {
    out.put_u32(bytes.len() as u32);
    out.extend_from_slice(bytes);
}

fn put(out: &mut Vec<u8>, value: Option<&impl Argument>) {
    let mut bytes = zeroize::Zeroizing::new(Vec::new());
    if value.is_some_and(|value| value.encode(&mut bytes).is_err()) {
        bytes.clear();
    }
    put_raw(out, &bytes);
}

fn get<T: Argument>(reader: &mut Reader<'_>) -> Result<Option<T>, DecodeError> {
    let bytes = reader.bytes32()?;
    (!bytes.is_empty()).then(|| T::decode(bytes)).transpose()
}
