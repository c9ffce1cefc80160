//! The resume record: what a detached session needs and no query returns.

use super::channel::ModeArguments;
use super::peer::Peers;
use super::private::SavedKey;
use super::{Channel, Client};
use crate::argument::Argument;
use crate::hold::Hold;
use crate::wire::{DecodeError, Put, Reader};
use crate::{ChannelId, ChannelName, ClientId, Fingerprint, PrivateKey, Secret};

const DETACHED: u8 = 1;
const HELD: u8 = 2;

/// Resumes a session, together with the key pair that it had: one that was detached once, and one
/// that [is held](Self::is_held) for as long as it lasts.
#[derive(Debug, Clone)]
pub struct ResumeRecord {
    nick: String,
    session: Session,
}

#[derive(Debug, Clone)]
enum Session {
    Detached(Detached),
    Held(Held),
}

#[derive(Debug, Clone)]
pub(super) struct Detached {
    pub(super) client: ClientId,
    /// Without members or public keys.
    pub(super) channels: Vec<(ChannelId, Channel)>,
    /// Peers go on sending under these.
    pub(super) keys: Vec<SavedKey>,
}

#[derive(Debug, Clone)]
pub(super) struct Held {
    pub(super) token: Secret,
    position: u64,
    pub(super) parts: Vec<Secret>,
    pub(super) is_latest: bool,
}

impl Held {
    pub(super) fn new(token: Secret) -> Self {
        Self {
            token,
            position: 0,
            parts: Vec::new(),
            is_latest: false,
        }
    }
}

impl ResumeRecord {
    pub(super) fn held(nick: &str, held: Held) -> Self {
        let (nick, session) = (nick.to_owned(), Session::Held(held));
        Self { nick, session }
    }

    /// The session's nick.
    pub fn nick(&self) -> &str {
        &self.nick
    }

    /// The channels that the session was on. A server that holds names them itself.
    pub fn channels(&self) -> impl Iterator<Item = &ChannelName> {
        let channels = match &self.session {
            Session::Detached(it) => &it.channels[..],
            Session::Held(_) => &[],
        };
        channels.iter().map(|(_, channel)| channel.name())
    }

    /// Whether the server holds for the session.
    pub fn is_held(&self) -> bool {
        matches!(self.session, Session::Held(_))
    }

    /// Adds the sum of the stored [`Progress`](super::Progress), which the bytes leave out.
    pub fn go_on_from(&mut self, position: u64, parts: Vec<Secret>) {
        if let Session::Held(held) = &mut self.session {
            (held.position, held.parts) = (position, parts);
        }
    }

    /// Promises that no client has gone on from these parts, and that none other will. Only then
    /// are their keys sent under. Otherwise they only read, and new ones are negotiated.
    pub fn vouch(&mut self) {
        if let Session::Held(held) = &mut self.session {
            held.is_latest = true;
        }
    }

    /// Whether it is [vouched](Self::vouch) for, and has parts that may gain by that.
    pub fn is_worth_vouching(&self) -> bool {
        matches!(&self.session, Session::Held(it) if it.is_latest && it.parts.len() > 1)
    }

    pub(super) fn client(&self) -> Option<ClientId> {
        match &self.session {
            Session::Detached(it) => Some(it.client),
            Session::Held(_) => None,
        }
    }

    /// What asks for a held session.
    pub(super) fn request(&self) -> Option<Hold> {
        let Session::Held(Held {
            token, position, ..
        }) = &self.session
        else {
            return None;
        };
        Some(Hold::Resume {
            token: token.clone(),
            position: *position,
        })
    }

    pub(super) fn into_held(self) -> Option<Held> {
        match self.session {
            Session::Held(it) => Some(it),
            Session::Detached(_) => None,
        }
    }

    pub(super) fn into_detached(self) -> Option<Detached> {
        match self.session {
            Session::Detached(it) => Some(it),
            Session::Held(_) => None,
        }
    }

    /// The form to store. It holds channel passphrases and message keys, so keep it as secret as they are.
    pub fn to_bytes(&self) -> Secret {
        let session = match &self.session {
            Session::Detached(session) => session,
            Session::Held(held) => {
                let mut out = vec![HELD];
                put_raw(&mut out, &held.token);
                put_raw(&mut out, self.nick.as_bytes());
                return out.into();
            }
        };
        let mut out = vec![DETACHED];
        put_raw(&mut out, session.client.as_bytes());
        put_raw(&mut out, self.nick.as_bytes());
        out.put_u32(session.channels.len() as u32);
        for (id, channel) in &session.channels {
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
        out.put_u32(session.keys.len() as u32);
        for saved in &session.keys {
            put_raw(&mut out, saved.peer.as_bytes());
            out.extend_from_slice(saved.fingerprint.as_bytes());
            put_raw(&mut out, &saved.key.to_bytes());
        }
        Secret::from(out)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(bytes, "resume record");
        match reader.u8()? {
            DETACHED => {}
            HELD => {
                let held = Held::new(reader.bytes32()?.into());
                return Ok(Self::held(
                    &get::<String>(&mut reader)?.unwrap_or_default(),
                    held,
                ));
            }
            _ => return Err(DecodeError::Invalid("resume record version")),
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
        let session = Session::Detached(Detached {
            client,
            channels,
            keys,
        });
        Ok(Self { nick, session })
    }
}

impl Client {
    pub(super) fn resume_record(&self) -> Option<ResumeRecord> {
        if self.holding.is_some() {
            return self.progress_record();
        }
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
        let (channels, keys) = (channels.collect(), self.saved_keys());
        let session = Session::Detached(Detached {
            client,
            channels,
            keys,
        });
        Some(ResumeRecord { nick, session })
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
