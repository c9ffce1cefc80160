//! The reference's key files, `public_key.pub` and `private_key.prv`. No draft describes them.
//!
//! The private file's key comes from two unsalted SHA-1 hashes of the passphrase, so the format
//! is for moving a key between programs, and a poor way to guard one.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use rand::CryptoRng;
use zeroize::Zeroizing;

use super::{KeyError, KeyPair, PublicKey};
use crate::crypto::{BLOCK, CipherKey, MacKey};
use crate::wire::{Put, Reader};
use crate::{Cipher, Hash, Hmac, Secret};

const PUBLIC: [&str; 2] = [
    "-----BEGIN SILC PUBLIC KEY-----",
    "-----END SILC PUBLIC KEY-----",
];
const PRIVATE: [&str; 2] = [
    "-----BEGIN SILC PRIVATE KEY-----",
    "-----END SILC PRIVATE KEY-----",
];
const MAGIC: [u8; 4] = [0x73, 0x8d, 0xf5, 0x31];
const COLUMNS: usize = 71;

impl PublicKey {
    /// Reads the contents of a public key file.
    pub fn from_file(file: &[u8]) -> Result<Self, KeyError> {
        let body = unwrap(file, PUBLIC).ok_or(KeyError::NotAKeyFile("public"))?;
        Ok(Self::decode(&body)?)
    }

    /// The contents of a public key file.
    pub fn to_file(&self) -> Vec<u8> {
        wrap(&to_base64(self.as_bytes()), PUBLIC)
    }
}

impl KeyPair {
    /// Reads the contents of a public and a private key file. The passphrase may be empty.
    pub fn from_files(public: &[u8], private: &[u8], passphrase: &[u8]) -> Result<Self, KeyError> {
        let public = PublicKey::from_file(public)?;
        let not_a_key = KeyError::NotAKeyFile("private");
        let body = unwrap(private, PRIVATE).ok_or(not_a_key)?;
        let (cipher, mac) = file_keys(passphrase);
        let (signed, tag) = body.split_at(body.len().saturating_sub(mac.tag_len()));
        let mut plain = Zeroizing::new(signed.strip_prefix(&MAGIC).ok_or(not_a_key)?.to_vec());
        if !mac.verify(&[signed], tag) {
            return Err(KeyError::Passphrase);
        }
        cipher.decrypt(&mut [0; BLOCK], &mut plain);
        Self::decode_private(public, Reader::new(&plain, "private key file").bytes32()?)
    }

    /// The contents of a private key file, which is binary. An empty passphrase is allowed.
    pub fn to_private_file(&self, passphrase: &[u8], rng: &mut impl CryptoRng) -> Vec<u8> {
        wrap(&self.private_body(passphrase, rng), PRIVATE)
    }

    /// The same file in base64, which the reference programs read as well.
    pub fn to_private_text(&self, passphrase: &[u8], rng: &mut impl CryptoRng) -> Vec<u8> {
        wrap(&to_base64(&self.private_body(passphrase, rng)), PRIVATE)
    }

    fn private_body(&self, passphrase: &[u8], rng: &mut impl CryptoRng) -> Vec<u8> {
        let key = self.encode_private();
        let (cipher, mac) = file_keys(passphrase);
        let mut padded = (4 + key.len() + 1).next_multiple_of(BLOCK) + BLOCK;
        // The reference takes the closing line for base64 unless a `=` has stopped it.
        if (MAGIC.len() + padded + mac.tag_len()).is_multiple_of(3) {
            padded += BLOCK;
        }
        let padding = Secret::random(padded - 4 - key.len(), rng);
        let mut body = Vec::with_capacity(padded + 2 * BLOCK);
        body.extend_from_slice(&MAGIC);
        body.put_u32(key.len() as u32);
        body.extend_from_slice(&key);
        body.extend_from_slice(&padding);
        cipher.encrypt(&mut [0; BLOCK], &mut body[MAGIC.len()..]);
        mac.append(&[], &mut body, 0, [&[], &[]]);
        body
    }
}

fn file_keys(passphrase: &[u8]) -> (CipherKey, MacKey) {
    let first = Hash::Sha1.digest(&[passphrase]);
    let second = Hash::Sha1.digest(&[passphrase, &first[..16]]);
    let key = Secret::from([&first[..16], &second[..16]].concat());
    (
        CipherKey::derived(Cipher::Aes256Cbc, &key),
        MacKey::new(Hmac::Sha1_96, &first[..16]),
    )
}

fn wrap(body: &[u8], [begin, end]: [&str; 2]) -> Vec<u8> {
    [begin.as_bytes(), b"\n", body, b"\n", end.as_bytes(), b"\n"].concat()
}

/// The body, whatever stands around it. A text file may also be indented, quoted or in UTF-16.
fn unwrap(file: &[u8], markers: [&str; 2]) -> Option<Vec<u8>> {
    // Exactly one line feed comes off each end of a binary body.
    let binary = between(file, markers.map(str::as_bytes))
        .and_then(|inner| inner.strip_prefix(b"\n"))
        .map(|inner| inner.strip_suffix(b"\n").unwrap_or(inner))
        // A public key starts with its length.
        .filter(|body| body.starts_with(&MAGIC) || body.starts_with(&[0, 0]));
    if let Some(body) = binary {
        return Some(body.to_vec());
    }
    let [begin, end] = markers.map(|marker| base64_only(marker.as_bytes()));
    STANDARD_NO_PAD
        .decode(between(&base64_only(file), [&begin, &end])?)
        .ok()
}

fn between<'a>(text: &'a [u8], [begin, end]: [&[u8]; 2]) -> Option<&'a [u8]> {
    let find = |text: &[u8], marker: &[u8]| text.windows(marker.len()).position(|it| it == marker);
    let rest = &text[find(text, begin)? + begin.len()..];
    Some(&rest[..find(rest, end)?])
}

fn base64_only(text: &[u8]) -> Zeroizing<Vec<u8>> {
    let mut text = Zeroizing::new(text.to_vec());
    text.retain(|byte| byte.is_ascii_alphanumeric() || b"+/".contains(byte));
    text
}

fn to_base64(body: &[u8]) -> Vec<u8> {
    let text = STANDARD.encode(body);
    let lines: Vec<_> = text.as_bytes().chunks(COLUMNS).collect();
    lines.join(&b'\n')
}
