//! One direction of a negotiated key. Its messages carry no IV: the cipher runs on from each
//! message to the next, so the receiver has to find its place again when some are lost.

use super::{
    FIELDS, MessageFlags, MessageKey, OpenError, Opened, Plaintext, SealError, padded_len,
};
use crate::crypto::{BLOCK, Block};
use crate::{DecodeError, Id};

/// How far ahead a counter is looked for: 128 KiB of lost messages.
const SEARCH_BLOCKS: u128 = 8192;
const LOST: DecodeError =
    DecodeError::Invalid("message (it is a replay, or earlier ones were lost)");

pub(super) struct RunningKey<'a> {
    pub(super) key: MessageKey,
    /// Where the cipher stands.
    pub(super) iv: &'a mut Block,
}

impl RunningKey<'_> {
    pub(super) fn seal(
        &mut self,
        plaintext: Plaintext,
        sender: &Id,
        recipient: &Id,
    ) -> Result<Vec<u8>, SealError> {
        let (mut out, body) = plaintext.with_room(self.key.tag_len())?;
        self.key.cipher_key.encrypt(self.iv, &mut out[..body]);
        self.key.append_mac(&mut out, sender, recipient);
        Ok(out)
    }

    pub(super) fn open(
        &mut self,
        payload: &[u8],
        sender: &Id,
        recipient: &Id,
    ) -> Result<Opened, OpenError> {
        let sealed = self.key.check_mac(payload, sender, recipient)?;
        let ctr = self.key.cipher_key.is_ctr();
        let here = u128::from_be_bytes(*self.iv);
        let found = (0..if ctr { SEARCH_BLOCKS } else { 1 })
            .map(|skipped| here.wrapping_add(skipped).to_be_bytes())
            .find(|&iv| self.fits(sealed, iv));
        let Some(iv) = found else {
            // In CBC this message is gone, but unless it was signed the next one chains from it.
            if !ctr && let Some(last) = sealed.last_chunk() {
                *self.iv = *last;
            }
            return Err(LOST.into());
        };
        *self.iv = iv;
        Ok(super::read(self.key.decrypt(sealed, self.iv)?)?)
    }

    /// Whether decrypting from `iv` gives lengths that agree with each other and with the whole.
    /// The MAC does not cover the IV, so this is all that tells the right one. A wrong one passes
    /// about once in 2^28 tries.
    fn fits(&self, sealed: &[u8], iv: Block) -> bool {
        let Some(mut first) = sealed.first_chunk::<BLOCK>().copied() else {
            return false;
        };
        self.key.cipher_key.decrypt(&mut iv.clone(), &mut first);
        let flags = MessageFlags::from_bits_retain(u16::from_be_bytes([first[0], first[1]]));
        let len = usize::from(u16::from_be_bytes([first[2], first[3]]));
        let body = padded_len(len);
        let rest_agrees = match sealed.get(body..) {
            Some(rest) if flags.contains(MessageFlags::SIGNED) => is_signature(rest),
            Some(rest) => rest.is_empty(),
            None => false,
        };
        let padding = ((body - FIELDS - len) as u16).to_be_bytes();
        rest_agrees
            && (self.key.decrypt(sealed, &mut iv.clone()))
                .is_ok_and(|plain| plain.get(4 + len..FIELDS + len) == Some(&padding))
    }
}

/// Whether the two lengths in a signature part add up to its size.
fn is_signature(bytes: &[u8]) -> bool {
    let len_at = |at: usize| {
        Some(usize::from(u16::from_be_bytes(
            *bytes.get(at..)?.first_chunk()?,
        )))
    };
    let total = || Some(6 + len_at(0)? + len_at(4 + len_at(0)?)?);
    total() == Some(bytes.len())
}
