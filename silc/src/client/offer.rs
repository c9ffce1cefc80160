//! The payload of KEY_AGREEMENT and FTP packets: where a peer can be reached directly.

use crate::wire::{DecodeError, Put, Reader, TooLong};

/// The one file transfer type that SILC defines.
const SFTP: u8 = 1;

/// An address at which a peer listens. Without a host, the sender cannot listen and asks the
/// receiver to. The host is the peer's unchecked word.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Offer {
    /// A host name or IP address.
    pub host: Option<String>,
    /// The port.
    pub port: u16,
    /// Whether the port is UDP rather than TCP.
    pub udp: bool,
}

impl Offer {
    pub(super) fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(payload, "key agreement payload");
        let host = reader.str16()?;
        let host = (!host.is_empty()).then(|| host.to_owned());
        Ok(Self {
            host,
            udp: reader.u16()? == 1,
            port: reader.u16()?,
        })
    }

    pub(super) fn encode(&self) -> Result<Vec<u8>, TooLong> {
        let mut out = Vec::new();
        out.put_bytes16(
            self.host.as_deref().unwrap_or_default().as_bytes(),
            "host name",
        )?;
        out.put_u16(self.udp.into());
        out.put_u16(self.port);
        Ok(out)
    }

    pub(super) fn decode_file(payload: &[u8]) -> Result<Self, DecodeError> {
        match payload {
            [SFTP, rest @ ..] => Self::decode(rest),
            _ => Err(DecodeError::Invalid("file transfer type")),
        }
    }

    pub(super) fn encode_file(&self) -> Result<Vec<u8>, TooLong> {
        Ok([&[SFTP][..], &self.encode()?].concat())
    }
}
