//! The message payload of channel and private messages, and its signature.

mod key;
mod private;
mod running;
mod signature;

use rand::CryptoRng;

pub use key::MessageKey;
pub use private::PrivateKey;
use running::RunningKey;
pub use signature::Signature;

use crate::crypto::BLOCK;
use crate::wire::{DecodeError, Put, Reader, TooLong};
use crate::{KeyError, KeyPair, Secret};

/// What a packet can hold when both of its IDs are as long as IDs get.
const MAX_PAYLOAD: usize = 65_535 - 10 - 2 * 28;
/// The flags, the data's length and the padding's length.
const FIELDS: usize = 6;
/// An IV and the longest MAC.
const MAX_TRAILER: usize = BLOCK + 32;

/// What someone says. `Debug` leaves the data out.
#[derive(Clone, PartialEq, Eq, derive_more::Debug)]
#[debug("Message {{ flags: {flags:?}, len: {} }}", data.len())]
pub struct Message {
    /// What kind of message it is.
    pub flags: MessageFlags,
    /// Text, or with [`MessageFlags::DATA`] a MIME object. It may hold any byte.
    pub data: Vec<u8>,
}

bitflags::bitflags! {
    /// What kind of message a [`Message`] is.
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
    pub struct MessageFlags: u16 {
        /// Sent by a program in answer to another message.
        const AUTOREPLY = 0x0001;
        /// Must not be answered automatically.
        const NOREPLY = 0x0002;
        /// An action, like IRC's `/me`.
        const ACTION = 0x0004;
        /// A notice.
        const NOTICE = 0x0008;
        /// A request.
        const REQUEST = 0x0010;
        /// A signature follows. On sending, this is set exactly when there is a signer.
        const SIGNED = 0x0020;
        /// The reply to a request.
        const REPLY = 0x0040;
        /// The data is a MIME object.
        const DATA = 0x0080;
        /// The data is UTF-8 text.
        const UTF8 = 0x0100;
        /// Asks for an acknowledgement of a private message, which a [`Client`](crate::Client) gives
        /// by itself. With `AUTOREPLY`, the message is one.
        const ACK = 0x0200;
        /// The end of a stream of messages.
        const STOP = 0x0400;
        /// The data is a SILC packet.
        const PACKET = 0x0800;
    }
}

/// A message as received.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Opened {
    /// The message.
    pub message: Message,
    /// Its signature, not yet checked.
    pub signature: Option<Signature>,
}

/// Why a message could not be made into a payload.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SealError {
    /// It would not fit in a packet.
    #[error(transparent)]
    TooLong(#[from] TooLong),
    /// It could not be signed.
    #[error(transparent)]
    Sign(#[from] KeyError),
    /// The key is an [old copy](PrivateKey::note_set_back).
    #[error("the agreed key is an old copy")]
    SetBack,
}

/// Why a payload could not be read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// The MAC does not match.
    #[error("the message was sealed with another key, or altered")]
    WrongKey,
    /// The MAC matches, but what it covers is broken.
    #[error(transparent)]
    Malformed(#[from] DecodeError),
}

impl Message {
    /// Data up to this length always fits, whatever the key, the signature and the IDs.
    pub const MAX_LEN: usize = MAX_PAYLOAD - FIELDS - BLOCK - MAX_TRAILER - signature::MAX_LEN;

    /// A plain UTF-8 message.
    pub fn text(text: &str) -> Self {
        Self {
            flags: MessageFlags::UTF8,
            data: text.into(),
        }
    }

    /// The payload of a private message that only the session keys protect.
    pub fn encode(
        &self,
        signer: Option<&KeyPair>,
        rng: &mut impl CryptoRng,
    ) -> Result<Vec<u8>, SealError> {
        Ok(self.plaintext(signer, rng)?.into_payload()?)
    }

    /// Reads what [`encode`](Self::encode) wrote.
    pub fn decode(payload: &[u8]) -> Result<Opened, DecodeError> {
        read(payload.to_vec())
    }

    pub(crate) fn plaintext(
        &self,
        signer: Option<&KeyPair>,
        rng: &mut impl CryptoRng,
    ) -> Result<Plaintext, SealError> {
        let mut flags = self.flags;
        flags.set(MessageFlags::SIGNED, signer.is_some());
        let body = padded_len(self.data.len());
        let padding = body - FIELDS - self.data.len();
        let mut out = Vec::with_capacity(body + MAX_TRAILER);
        out.put_u16(flags.bits());
        out.put_bytes16(&self.data, "message")?;
        out.put_u16(padding as u16);
        out.resize(body, 0);
        rng.fill_bytes(&mut out[body - padding..]);
        if let Some(pair) = signer {
            signature::append(&mut out, pair, rng)?;
        }
        Ok(Plaintext { bytes: out, body })
    }
}

/// A payload that is padded and perhaps signed, which depends on no message key and no ID.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
#[serde(into = "Secret", try_from = "Secret")]
pub(crate) struct Plaintext {
    bytes: Vec<u8>,
    /// How much of it a key encrypts: all but the signature.
    body: usize,
}

impl Plaintext {
    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    /// The payload under no key.
    pub(crate) fn into_payload(self) -> Result<Vec<u8>, TooLong> {
        self.with_room(0).map(|(bytes, _)| bytes)
    }

    /// The bytes and the body's length, if `trailer` more bytes still fit in a packet.
    fn with_room(self, trailer: usize) -> Result<(Vec<u8>, usize), TooLong> {
        let fits = self.len() + trailer <= MAX_PAYLOAD;
        fits.then_some((self.bytes, self.body))
            .ok_or(TooLong("message"))
    }
}

impl From<Plaintext> for Secret {
    fn from(text: Plaintext) -> Self {
        text.bytes.into()
    }
}

impl TryFrom<Secret> for Plaintext {
    type Error = DecodeError;

    fn try_from(bytes: Secret) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(&bytes, "message");
        reader.u16()?;
        let body = padded_len(reader.u16()?.into());
        reader.take(body - 4)?;
        Ok(Self {
            bytes: bytes.to_vec(),
            body,
        })
    }
}

/// The reference pads with 1 to 16 bytes, and counts on that to find the end of the ciphertext.
fn padded_len(data_len: usize) -> usize {
    (FIELDS + data_len + 1).next_multiple_of(BLOCK)
}

/// Parses a payload in the clear, and keeps its buffer for the data.
fn read(mut plain: Vec<u8>) -> Result<Opened, DecodeError> {
    let mut reader = Reader::new(&plain, "message");
    let flags = MessageFlags::from_bits_retain(reader.u16()?);
    let len = reader.bytes16()?.len();
    reader.bytes16()?;
    let body = plain.len() - reader.rest().len();
    let signature = flags
        .contains(MessageFlags::SIGNED)
        .then(|| Signature::read(&plain, body));
    plain.truncate(4 + len);
    plain.drain(..4);
    Ok(Opened {
        message: Message { flags, data: plain },
        signature,
    })
}
