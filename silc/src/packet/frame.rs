//! One direction of a connection: header, padding, payload and MAC, in plaintext, CBC or CTR.

use rand::CryptoRng;

use super::{Packet, PacketFlags, PacketType};
use crate::crypto::{BLOCK, Block, CipherKey, DirectionKeys, MacKey};
use crate::wire::{DecodeError, Put, Reader, TooLong};
use crate::{Cipher, Hmac, Id, Secret};

/// The header without its two IDs.
const FIXED_HEADER: usize = 10;
const MIN_PADDING: usize = 8;
const MAX_PADDING: usize = 128;
const MAX_ID: usize = 28;

/// Writes or reads the packets of one direction. It starts in plaintext.
#[derive(Default)]
pub(crate) struct Framer {
    keys: Option<Keys>,
    /// Counts encrypted packets, straight through rekeys.
    sequence: u32,
}

struct Keys {
    cipher: CipherKey,
    mac: MacKey,
    /// CBC: the last block of ciphertext. CTR: the prefix and the last packet's number.
    chain: Block,
    /// What `cipher` and `mac` were made from, for a hand-over.
    secrets: [Secret; 2],
}

/// After either of these the stream cannot be followed any further.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FrameError {
    Header,
    Mac,
}

/// The next packet of a stream, which took up `len` bytes.
pub(crate) struct Frame {
    pub(crate) len: usize,
    pub(crate) packet: Result<Packet, DecodeError>,
}

impl Framer {
    /// Takes new keys into use. In CTR mode `prefix` gives the counter's first four bytes.
    pub(crate) fn set_keys(
        &mut self,
        cipher: Cipher,
        hmac: Hmac,
        keys: &DirectionKeys,
        prefix: &[u8],
    ) {
        let mut chain = keys.iv;
        if cipher.is_ctr() {
            chain = [0; BLOCK];
            chain[..4].copy_from_slice(&prefix[..4]);
            chain[4..12].copy_from_slice(&keys.iv[..8]);
        }
        let cipher = CipherKey::derived(cipher, &keys.cipher);
        self.keys = Some(Keys {
            cipher,
            mac: MacKey::new(hmac, &keys.mac),
            chain,
            secrets: [keys.cipher.clone(), keys.mac.clone()],
        });
    }

    /// The keys, with the chain as their IV, and the sequence number.
    pub(crate) fn position(&self) -> Option<(DirectionKeys, u32)> {
        let Keys { chain, secrets, .. } = self.keys.as_ref()?;
        let [cipher, mac] = secrets.clone();
        Some((
            DirectionKeys {
                iv: *chain,
                cipher,
                mac,
            },
            self.sequence,
        ))
    }

    /// Goes on from a [`position`](Self::position).
    pub(crate) fn at(
        cipher: Cipher,
        hmac: Hmac,
        (keys, sequence): (DirectionKeys, u32),
    ) -> Option<Self> {
        let keys = Some(Keys {
            cipher: CipherKey::new(cipher, &keys.cipher)?,
            mac: MacKey::new(hmac, &keys.mac),
            chain: keys.iv,
            secrets: [keys.cipher, keys.mac],
        });
        Some(Self { keys, sequence })
    }

    /// Appends `packet` to `out`. On an error nothing has changed.
    pub(crate) fn write(
        &mut self,
        packet: &Packet,
        out: &mut Vec<u8>,
        rng: &mut impl CryptoRng,
    ) -> Result<(), TooLong> {
        let (source_kind, source) = id_fields(&packet.source);
        let (destination_kind, destination) = id_fields(&packet.destination);
        let header = FIXED_HEADER + source.len() + destination.len();
        let len = header + packet.payload.len();
        let len_field = u16::try_from(len).map_err(|_| TooLong("payload"))?;
        let covered = if has_own_key(packet.kind, packet.flags) {
            header
        } else {
            len
        };
        let padding = match &self.keys {
            // Hides the length of a passphrase.
            _ if packet.kind == PacketType::ConnectionAuth => MAX_PADDING - covered % MAX_PADDING,
            Some(keys) if keys.cipher.is_ctr() => 0,
            _ => (covered + MIN_PADDING).next_multiple_of(BLOCK) - covered,
        };

        let start = out.len();
        out.reserve(len + padding + self.tag_len());
        out.put_u16(len_field);
        out.extend_from_slice(&[packet.flags.bits(), packet.kind.into(), padding as u8, 0]);
        out.extend_from_slice(&[source.len() as u8, destination.len() as u8, source_kind]);
        out.extend_from_slice(source);
        out.push(destination_kind);
        out.extend_from_slice(destination);
        if padding > 0 {
            out.resize(start + header + padding, 0);
            rng.fill_bytes(&mut out[start + header..]);
        }
        out.extend_from_slice(&packet.payload);

        if let Some(keys) = &mut self.keys {
            let mut iv = keys.next_iv();
            keys.cipher
                .encrypt(&mut iv, &mut out[start..start + covered + padding]);
            keys.chain = iv;
            keys.mac
                .append(&self.sequence.to_be_bytes(), out, start, [&[], &[]]);
            self.sequence = self.sequence.wrapping_add(1);
        }
        Ok(())
    }

    /// Decrypts the packet at the start of `input` in place, or gives `None` until it is whole.
    pub(crate) fn read(&mut self, input: &mut [u8]) -> Result<Option<Frame>, FrameError> {
        let Some(mut first) = input.first_chunk::<BLOCK>().copied() else {
            return Ok(None);
        };
        if let Some(keys) = &self.keys {
            keys.cipher.decrypt(&mut keys.next_iv(), &mut first);
        }
        let [
            high,
            low,
            flags,
            kind,
            padding,
            _,
            source_len,
            destination_len,
            ..,
        ] = first;
        let (kind, flags) = (PacketType::from(kind), PacketFlags::from_bits_retain(flags));
        let len = usize::from(u16::from_be_bytes([high, low]));
        let [padding, source_len, destination_len] =
            [padding, source_len, destination_len].map(usize::from);
        let header = FIXED_HEADER + source_len + destination_len;
        if len < header || padding > MAX_PADDING || source_len.max(destination_len) > MAX_ID {
            return Err(FrameError::Header);
        }
        let Some(frame) = input.get_mut(..len + padding + self.tag_len()) else {
            return Ok(None);
        };
        let (body, tag) = frame.split_at_mut(len + padding);

        if let Some(keys) = &mut self.keys {
            if !keys.mac.verify(&[&self.sequence.to_be_bytes(), body], tag) {
                return Err(FrameError::Mac);
            }
            let covered = padding
                + if has_own_key(kind, flags) {
                    header
                } else {
                    len
                };
            if !keys.cipher.is_ctr() && covered % BLOCK != 0 {
                return Err(FrameError::Header);
            }
            let mut iv = keys.next_iv();
            keys.cipher.decrypt(&mut iv, &mut body[..covered]);
            keys.chain = iv;
            self.sequence = self.sequence.wrapping_add(1);
        }

        let mut ids = Reader::new(&body[8..header], "packet header");
        let packet = read_id(&mut ids, source_len).and_then(|source| {
            let destination = read_id(&mut ids, destination_len)?;
            let payload = body[header + padding..].to_vec();
            Ok(Packet {
                kind,
                flags,
                source,
                destination,
                payload,
            })
        });
        Ok(Some(Frame {
            len: frame.len(),
            packet,
        }))
    }

    fn tag_len(&self) -> usize {
        self.keys.as_ref().map_or(0, |keys| keys.mac.tag_len())
    }
}

impl Keys {
    /// In CTR mode each packet adds one to a 64-bit number and counts its blocks afresh.
    fn next_iv(&self) -> Block {
        if !self.cipher.is_ctr() {
            return self.chain;
        }
        let chain = u128::from_be_bytes(self.chain);
        let number = ((chain >> 32) as u64).wrapping_add(1);
        (chain >> 96 << 96 | u128::from(number) << 32).to_be_bytes()
    }
}

/// Such a payload is already encrypted, so the session cipher covers only header and padding.
fn has_own_key(kind: PacketType, flags: PacketFlags) -> bool {
    kind == PacketType::ChannelMessage
        || (kind == PacketType::PrivateMessage && flags.contains(PacketFlags::PRIVATE_KEY))
}

fn id_fields(id: &Option<Id>) -> (u8, &[u8]) {
    id.as_ref()
        .map_or((0, &[]), |id| (id.kind(), id.as_bytes()))
}

fn read_id(reader: &mut Reader<'_>, len: usize) -> Result<Option<Id>, DecodeError> {
    match (reader.u8()?, reader.take(len)?) {
        (0, _) | (_, []) => Ok(None),
        (kind, raw) => Id::from_parts(kind.into(), raw).map(Some),
    }
}
