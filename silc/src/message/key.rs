//! A key for messages that each carry their own IV: channel keys and pre-shared keys.

use rand::CryptoRng;

use super::{Message, OpenError, Opened, Plaintext, SealError, padded_len};
use crate::crypto::{BLOCK, Block, CipherKey, DirectionKeys, KeyMaterial, MacKey};
use crate::{Cipher, DecodeError, Hmac, Id, KeyPair, Secret};

const TRUNCATED: DecodeError = DecodeError::Truncated("message");

/// Seals and opens messages, end to end, under one key.
#[derive(Clone, derive_more::Debug)]
#[debug("MessageKey({cipher}, {hmac})")]
pub struct MessageKey {
    cipher: Cipher,
    hmac: Hmac,
    pub(super) cipher_key: CipherKey,
    mac_key: MacKey,
    mac_secret: Secret,
}

impl MessageKey {
    /// A channel's key as the server hands it out.
    pub fn channel(cipher: Cipher, hmac: Hmac, key: &[u8]) -> Result<Self, DecodeError> {
        let cipher_key =
            CipherKey::new(cipher, key).ok_or(DecodeError::Invalid("channel key length"))?;
        let mac_secret = hmac.hash().digest(&[key]);
        Ok(Self::new(cipher, hmac, cipher_key, mac_secret))
    }

    /// A channel's private key, from a secret that its members share and servers never see.
    ///
    /// The derivation is SILC's, a few rounds of SHA-1, so the secret must be hard to guess.
    pub fn channel_private(cipher: Cipher, hmac: Hmac, secret: &[u8]) -> Self {
        let mut keys = KeyMaterial::pre_shared(secret).initiator;
        keys.mac = hmac.hash().digest(&[&keys.cipher]);
        Self::direction(cipher, hmac, &keys)
    }

    /// One direction of a private conversation.
    pub(crate) fn direction(cipher: Cipher, hmac: Hmac, keys: &DirectionKeys) -> Self {
        let cipher_key = CipherKey::derived(cipher, &keys.cipher);
        Self::new(cipher, hmac, cipher_key, keys.mac.clone())
    }

    fn new(cipher: Cipher, hmac: Hmac, cipher_key: CipherKey, mac_secret: Secret) -> Self {
        Self {
            cipher,
            hmac,
            cipher_key,
            mac_key: MacKey::new(hmac, &mac_secret),
            mac_secret,
        }
    }

    /// This key after the channel's HMAC has changed. As in the reference client, the MAC key
    /// stays what it was.
    pub(crate) fn with_hmac(&self, hmac: Hmac) -> Self {
        let (cipher_key, mac_secret) = (self.cipher_key.clone(), self.mac_secret.clone());
        Self::new(self.cipher, hmac, cipher_key, mac_secret)
    }

    /// The cipher.
    pub fn cipher(&self) -> Cipher {
        self.cipher
    }

    /// The HMAC.
    pub fn hmac(&self) -> Hmac {
        self.hmac
    }

    /// Makes the payload of a packet from `sender` to `recipient`, a channel or a client.
    pub fn seal(
        &self,
        message: &Message,
        sender: &Id,
        recipient: &Id,
        signer: Option<&KeyPair>,
        rng: &mut impl CryptoRng,
    ) -> Result<Vec<u8>, SealError> {
        self.seal_plaintext(message.plaintext(signer, rng)?, sender, recipient, rng)
    }

    pub(crate) fn seal_plaintext(
        &self,
        plaintext: Plaintext,
        sender: &Id,
        recipient: &Id,
        rng: &mut impl CryptoRng,
    ) -> Result<Vec<u8>, SealError> {
        let (mut out, body) = plaintext.with_room(BLOCK + self.tag_len())?;
        let mut iv = Block::default();
        rng.fill_bytes(&mut iv);
        out.extend_from_slice(&iv);
        self.cipher_key.encrypt(&mut iv, &mut out[..body]);
        self.append_mac(&mut out, sender, recipient);
        Ok(out)
    }

    /// Checks and decrypts the payload of a packet from `sender` to `recipient`.
    pub fn open(&self, payload: &[u8], sender: &Id, recipient: &Id) -> Result<Opened, OpenError> {
        let (sealed, iv) = self
            .check_mac(payload, sender, recipient)?
            .split_last_chunk()
            .ok_or(TRUNCATED)?;
        Ok(super::read(self.decrypt(sealed, &mut iv.clone())?)?)
    }

    pub(super) fn tag_len(&self) -> usize {
        self.mac_key.tag_len()
    }

    pub(super) fn append_mac(&self, payload: &mut Vec<u8>, sender: &Id, recipient: &Id) {
        self.mac_key
            .append(&[], payload, 0, [sender.as_bytes(), recipient.as_bytes()]);
    }

    /// The data of the message that acknowledges a payload: a MAC of its MAC.
    pub(super) fn receipt(&self, payload: &[u8]) -> Vec<u8> {
        let (tag, mut receipt) = (
            &payload[payload.len().saturating_sub(self.tag_len())..],
            Vec::new(),
        );
        self.mac_key.append(tag, &mut receipt, 0, [&[], &[]]);
        receipt
    }

    /// Returns the payload without its MAC.
    ///
    /// The draft's MAC, which leaves out the IDs, is refused: no living client sends it, and it
    /// would let a server put one member's words in another's mouth.
    pub(super) fn check_mac<'a>(
        &self,
        payload: &'a [u8],
        sender: &Id,
        recipient: &Id,
    ) -> Result<&'a [u8], OpenError> {
        let (covered, tag) = payload.split_at(payload.len().saturating_sub(self.tag_len()));
        let holds = self
            .mac_key
            .verify(&[covered, sender.as_bytes(), recipient.as_bytes()], tag);
        holds.then_some(covered).ok_or(OpenError::WrongKey)
    }

    /// A signature in the clear may follow the ciphertext, whose length is in its first block.
    pub(super) fn decrypt(&self, sealed: &[u8], iv: &mut Block) -> Result<Vec<u8>, DecodeError> {
        let mut plain = sealed.to_vec();
        let first = plain.first_chunk_mut::<BLOCK>().ok_or(TRUNCATED)?;
        self.cipher_key.decrypt(iv, first);
        let body = padded_len(u16::from_be_bytes([first[2], first[3]]).into()).min(sealed.len());
        self.cipher_key.decrypt(iv, &mut plain[BLOCK..body]);
        Ok(plain)
    }
}

#[cfg(test)]
mod tests {
    use hmac::{KeyInit, Mac};

    use super::*;

    #[test]
    fn a_receipt_is_the_mac_of_the_messages_mac() {
        let key = MessageKey::channel(Cipher::Aes256Cbc, Hmac::Sha1_96, &[7; 32]).unwrap();
        let mac = hmac::Hmac::<sha1::Sha1>::new_from_slice(&key.mac_secret).unwrap();
        let expected = mac.chain_update(b"twelve bytes").finalize().into_bytes();
        assert_eq!(key.receipt(b"ciphertext, twelve bytes"), expected[..12]);
    }
}
