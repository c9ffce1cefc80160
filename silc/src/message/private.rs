//! The key of a private conversation: one key for each direction, and who sends with which.

use std::fmt;

use rand::CryptoRng;
use zeroize::Zeroizing;

use super::{MessageKey, OpenError, Opened, Plaintext, RunningKey, SealError};
use crate::crypto::{Block, DirectionKeys, KeyMaterial};
use crate::wire::{DecodeError, Put, Reader};
use crate::{Cipher, Hmac, Id, Secret};

const VERSION: u8 = 1;

/// Protects the private messages between two clients from the servers between them.
///
/// An [agreed](Self::is_agreed) key changes with every message, and any key changes when the peer
/// turns out to have taken our role. Whoever stores one compares it with the stored copy after
/// each message.
#[derive(Clone)]
pub struct PrivateKey {
    cipher: Cipher,
    hmac: Hmac,
    keys: KeyMaterial,
    responder: bool,
    /// Where the sending and the receiving cipher stand. Without them, each message has an IV.
    positions: Option<[Block; 2]>,
    set_back: bool,
}

impl PrivateKey {
    /// The cipher of a private key for which none is named.
    pub const DEFAULT_CIPHER: Cipher = Cipher::Aes256Cbc;
    /// The HMAC of a private key for which none is named.
    pub const DEFAULT_HMAC: Hmac = Hmac::Sha1_96;

    /// From a secret that both sides enter. One of them is the `responder`.
    ///
    /// The derivation is SILC's, a few rounds of SHA-1, so the secret must be hard to guess.
    pub fn from_secret(secret: &[u8], cipher: Cipher, hmac: Hmac, responder: bool) -> Self {
        Self {
            cipher,
            hmac,
            keys: KeyMaterial::pre_shared(secret),
            responder,
            positions: None,
            set_back: false,
        }
    }

    pub(crate) fn agreed(keys: KeyMaterial, cipher: Cipher, hmac: Hmac, responder: bool) -> Self {
        let mut key = Self {
            cipher,
            hmac,
            keys,
            responder,
            positions: None,
            set_back: false,
        };
        key.positions = Some(key.directions().map(|keys| keys.iv));
        key
    }

    /// The cipher.
    pub fn cipher(&self) -> Cipher {
        self.cipher
    }

    /// The HMAC.
    pub fn hmac(&self) -> Hmac {
        self.hmac
    }

    /// Whether it comes from a key exchange rather than from a secret.
    pub fn is_agreed(&self) -> bool {
        self.positions.is_some()
    }

    /// Whether we send with the responder's half.
    pub fn is_responder(&self) -> bool {
        self.responder
    }

    /// Notes that this may be an old copy of the key, as from a backup. An agreed key then only
    /// reads: sealing would use a counter or IV that it has used before.
    pub fn note_set_back(&mut self) {
        self.set_back = self.is_agreed();
    }

    /// Whether it [only reads](Self::note_set_back).
    pub fn is_set_back(&self) -> bool {
        self.set_back
    }

    /// The form to store, unencrypted.
    pub fn to_bytes(&self) -> Secret {
        let mut out = Vec::with_capacity(512);
        out.extend_from_slice(&[
            VERSION,
            u8::from(self.responder) | u8::from(self.set_back) << 1,
        ]);
        let mut put = |field: &[u8]| {
            out.put_u16(field.len() as u16);
            out.extend_from_slice(field);
        };
        put(self.cipher.name().as_bytes());
        put(self.hmac.name().as_bytes());
        for keys in [&self.keys.initiator, &self.keys.responder] {
            put(&keys.cipher);
            put(&keys.mac);
            put(&keys.iv);
        }
        put(&Zeroizing::new(
            self.positions.map(|it| it.concat()).unwrap_or_default(),
        ));
        out.into()
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, DecodeError> {
        const INVALID: DecodeError = DecodeError::Invalid("private message key");
        let mut reader = Reader::new(bytes, "private message key");
        let [VERSION, flags @ 0..4] = reader.array()? else {
            return Err(INVALID);
        };
        let cipher = Cipher::from_name(reader.str16()?).ok_or(INVALID)?;
        let hmac = Hmac::from_name(reader.str16()?).ok_or(INVALID)?;
        let mut direction = || {
            let keys = DirectionKeys {
                cipher: reader.bytes16()?.into(),
                mac: reader.bytes16()?.into(),
                iv: reader.bytes16()?.try_into().or(Err(INVALID))?,
            };
            matches!(keys.cipher.len(), 16 | 24 | 32)
                .then_some(keys)
                .ok_or(INVALID)
        };
        let keys = KeyMaterial {
            initiator: direction()?,
            responder: direction()?,
        };
        let positions = match reader.bytes16()?.as_chunks() {
            ([], []) => None,
            (&[sending, receiving], []) => Some([sending, receiving]),
            _ => return Err(INVALID),
        };
        Ok(Self {
            cipher,
            hmac,
            keys,
            responder: flags & 1 != 0,
            set_back: flags & 2 != 0,
            positions,
        })
    }

    /// Reads on from where an earlier copy of this agreed key stood. Sending never goes back.
    pub(crate) fn rewind_reading(&mut self, earlier: &Self) {
        let is_same = self.keys.initiator.cipher == earlier.keys.initiator.cipher
            && self.responder == earlier.responder;
        if let (true, Some([_, ours]), Some([_, then])) =
            (is_same, &mut self.positions, earlier.positions)
        {
            *ours = then;
        }
    }

    pub(crate) fn set_role(&mut self, responder: bool) {
        if self.responder != responder {
            self.responder = responder;
            self.positions = self
                .positions
                .map(|_| self.directions().map(|keys| keys.iv));
        }
    }

    pub(crate) fn seal(
        &mut self,
        plaintext: Plaintext,
        sender: &Id,
        recipient: &Id,
        rng: &mut impl CryptoRng,
    ) -> Result<Vec<u8>, SealError> {
        if self.set_back {
            return Err(SealError::SetBack);
        }
        let key = MessageKey::direction(self.cipher, self.hmac, self.directions()[0]);
        match &mut self.positions {
            Some([iv, _]) => RunningKey { key, iv }.seal(plaintext, sender, recipient),
            None => key.seal_plaintext(plaintext, sender, recipient, rng),
        }
    }

    pub(crate) fn open(
        &mut self,
        payload: &[u8],
        sender: &Id,
        recipient: &Id,
    ) -> Result<Opened, OpenError> {
        let key = MessageKey::direction(self.cipher, self.hmac, self.directions()[1]);
        match &mut self.positions {
            Some([_, iv]) => RunningKey { key, iv }.open(payload, sender, recipient),
            None => key.open(payload, sender, recipient),
        }
    }

    /// Like `open`, but gives way to a peer who has taken our role, as the reference client does
    /// whenever it replaces a key. The MAC covers both IDs, so our own messages cannot cause it.
    pub(crate) fn open_in_either_role(
        &mut self,
        payload: &[u8],
        sender: &Id,
        recipient: &Id,
    ) -> Result<Opened, OpenError> {
        match self.open(payload, sender, recipient) {
            Err(OpenError::WrongKey) if sender != recipient => {
                let ours = MessageKey::direction(self.cipher, self.hmac, self.directions()[0]);
                ours.check_mac(payload, sender, recipient)?;
                self.set_role(!self.responder);
                self.open(payload, sender, recipient)
            }
            result => result,
        }
    }

    /// Gives a payload that this key has sealed the MAC for another ID of its recipient.
    pub(crate) fn readdress(
        &self,
        payload: &[u8],
        sender: &Id,
        [old, new]: [Id; 2],
    ) -> Option<Vec<u8>> {
        let key = MessageKey::direction(self.cipher, self.hmac, self.directions()[0]);
        let mut payload = key.check_mac(payload, sender, &old).ok()?.to_vec();
        key.append_mac(&mut payload, sender, &new);
        Some(payload)
    }

    /// What acknowledges a payload that this key has opened.
    pub(crate) fn receipt(&self, payload: &[u8]) -> Vec<u8> {
        MessageKey::direction(self.cipher, self.hmac, self.directions()[1]).receipt(payload)
    }

    /// Our sending keys, then our receiving keys.
    fn directions(&self) -> [&DirectionKeys; 2] {
        match self.responder {
            true => [&self.keys.responder, &self.keys.initiator],
            false => [&self.keys.initiator, &self.keys.responder],
        }
    }
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PrivateKey({}, {})", self.cipher, self.hmac)
    }
}
