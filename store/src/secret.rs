//! Secrets, and the master key that seals them with XChaCha20-Poly1305.

use std::fmt::Write;
use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::Path;

use chacha20poly1305::XChaCha20Poly1305;
use chacha20poly1305::aead::{Aead, KeyInit, Payload};
use derive_more::{Debug, Deref, From};
use zeroize::{ZeroizeOnDrop, Zeroizing};

use crate::{Error, Result, files};

const FORMAT: u8 = 1;
const NONCE: usize = 24;

/// Bytes that are sealed at rest, wiped when dropped and never printed.
#[derive(Clone, Default, PartialEq, Eq, Debug, Deref, From, ZeroizeOnDrop)]
#[debug("Secret(..)")]
#[deref(forward)]
#[from(Vec<u8>, &[u8], String, &str)]
pub struct Secret(Vec<u8>);

impl Secret {
    /// The secret itself.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

/// Where a sealed value belongs: its column, its owner's id and the rest of its row's key.
/// Copied anywhere else, the value does not open. The column names are part of the file format.
#[derive(Clone, Copy)]
pub(crate) struct Cell<'a>(
    pub(crate) &'static str,
    pub(crate) i64,
    pub(crate) &'a [&'a [u8]],
);

impl Cell<'_> {
    fn associated_data(self) -> Vec<u8> {
        let mut data = Vec::with_capacity(96);
        for part in [self.0.as_bytes(), &self.1.to_be_bytes()]
            .iter()
            .chain(self.2)
        {
            data.extend_from_slice(&(part.len() as u32).to_be_bytes());
            data.extend_from_slice(part);
        }
        data
    }
}

#[derive(Clone)]
pub(crate) struct MasterKey(XChaCha20Poly1305);

impl MasterKey {
    pub(crate) fn generate(path: &Path) -> Result<()> {
        let key = Zeroizing::new(rand::random::<[u8; 32]>());
        let mut text = Zeroizing::new(String::with_capacity(65));
        for byte in key.iter() {
            let _ = write!(text, "{byte:02x}");
        }
        text.push('\n');
        files::create_whole(path, |file| {
            fs::write(file, text.as_bytes()).map_err(Error::io(path))
        })
    }

    pub(crate) fn read(path: &Path) -> Result<Self> {
        let mut text = Zeroizing::new(Vec::with_capacity(1024));
        File::open(path)
            .and_then(|file| file.take(512).read_to_end(&mut text))
            .map_err(|error| match error.kind() {
                ErrorKind::NotFound => Error::MasterKeyMissing(path.to_owned()),
                _ => Error::io(path)(error),
            })?;
        // A key that was pasted back may have gained a byte-order mark or quotes, or become UTF-16.
        text.retain(|byte| byte.is_ascii_graphic() && !b"\"'`".contains(byte));
        let digit = |byte: u8| char::from(byte).to_digit(16).map(|digit| digit as u8);
        let key: Option<Vec<u8>> = text
            .chunks(2)
            .map(|pair| Some(digit(pair[0])? << 4 | digit(*pair.get(1)?)?))
            .collect();
        key.and_then(|key| XChaCha20Poly1305::new_from_slice(&Zeroizing::new(key)).ok())
            .map(Self)
            .ok_or_else(|| Error::MasterKeyInvalid(path.to_owned()))
    }

    /// A format byte, a random nonce, and the ciphertext with its tag.
    pub(crate) fn seal(&self, cell: Cell<'_>, plain: &[u8]) -> Result<Vec<u8>> {
        let nonce: [u8; NONCE] = rand::random();
        let payload = Payload {
            msg: plain,
            aad: &cell.associated_data(),
        };
        let sealed = self.0.encrypt(&nonce.into(), payload);
        let sealed = sealed.map_err(|_| Error::Limit("the secret is too long".to_owned()))?;
        Ok([&[FORMAT][..], &nonce, &sealed].concat())
    }

    pub(crate) fn open(&self, cell: Cell<'_>, sealed: &[u8]) -> Result<Secret> {
        let open = || {
            let (nonce, msg) = sealed
                .strip_prefix(&[FORMAT])?
                .split_first_chunk::<NONCE>()?;
            self.0
                .decrypt(
                    &(*nonce).into(),
                    Payload {
                        msg,
                        aad: &cell.associated_data(),
                    },
                )
                .ok()
        };
        open().map(Secret::from).ok_or_else(|| {
            Error::Damaged(format!(
                "a sealed value in {} of id {} does not open",
                cell.0, cell.1
            ))
        })
    }

    pub(crate) fn seal_optional(
        &self,
        cell: Cell<'_>,
        plain: Option<&Secret>,
    ) -> Result<Option<Vec<u8>>> {
        plain.map(|plain| self.seal(cell, plain)).transpose()
    }

    pub(crate) fn open_optional(
        &self,
        cell: Cell<'_>,
        sealed: Option<Vec<u8>>,
    ) -> Result<Option<Secret>> {
        sealed.map(|sealed| self.open(cell, &sealed)).transpose()
    }
}
