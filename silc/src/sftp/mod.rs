//! The SFTP of a SILC file transfer: one side offers one file, and the other reads it.
//!
//! Each message is the payload of one FTP packet on a direct [`Link`](crate::Link). No SFTP crate
//! fits: they frame a byte stream, and SILC's length field leaves out the type byte that it counts
//! everywhere else.

mod receiver;
mod sender;
#[cfg(test)]
mod tests;

pub use receiver::{Progress, Receiver};
pub use sender::{Answer, Read, Sender};

use crate::wire::{DecodeError, Put, Reader};

/// The byte that marks an FTP packet's payload as SFTP.
const SFTP: u8 = 1;
const VERSION: u32 = 3;
/// The most file data in one message. It fits a SILC packet, and the reference sends no more.
const CHUNK: u32 = 62 * 1024;
/// In a set of file attributes: a size follows.
const HAS_SIZE: u32 = 1;

mod kind {
    pub(super) const INIT: u8 = 1;
    pub(super) const VERSION: u8 = 2;
    pub(super) const OPEN: u8 = 3;
    pub(super) const CLOSE: u8 = 4;
    pub(super) const READ: u8 = 5;
    pub(super) const LSTAT: u8 = 7;
    pub(super) const FSTAT: u8 = 8;
    pub(super) const OPENDIR: u8 = 11;
    pub(super) const READDIR: u8 = 12;
    pub(super) const STAT: u8 = 17;
    pub(super) const STATUS: u8 = 101;
    pub(super) const HANDLE: u8 = 102;
    pub(super) const DATA: u8 = 103;
    pub(super) const NAME: u8 = 104;
    pub(super) const ATTRS: u8 = 105;
}

mod status {
    pub(super) const OK: u32 = 0;
    pub(super) const EOF: u32 = 1;
    pub(super) const NO_SUCH_FILE: u32 = 2;
    pub(super) const DENIED: u32 = 3;
}

/// Why a transfer cannot go on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A message does not parse, or answers nothing that was asked.
    #[error("the peer sent bad SFTP: {0}")]
    Malformed(#[from] DecodeError),
    /// The sender answered with this SFTP status.
    #[error("the peer would not give the file (SFTP status {0})")]
    Refused(u32),
    /// The file ended before its announced size, or went on after it.
    #[error("the file is not of the size that the peer announced")]
    WrongSize,
}

/// A message being written. Every one starts with a number: a request ID or the version.
struct Writer(Vec<u8>);

impl Writer {
    fn new(kind: u8, number: u32) -> Self {
        Self(vec![SFTP, 0, 0, 0, 0, kind]).u32(number)
    }

    fn u32(mut self, value: u32) -> Self {
        self.0.put_u32(value);
        self
    }

    fn u64(mut self, value: u64) -> Self {
        self.0.extend_from_slice(&value.to_be_bytes());
        self
    }

    /// A field too long for its length is also too long for a packet, which the link refuses.
    fn bytes(self, bytes: &[u8]) -> Self {
        let mut this = self.u32(bytes.len() as u32);
        this.0.extend_from_slice(bytes);
        this
    }

    fn finish(mut self) -> Vec<u8> {
        let len = (self.0.len() - 6) as u32;
        self.0[1..5].copy_from_slice(&len.to_be_bytes());
        self.0
    }
}

/// A message's type, its leading number and the rest. The packet tells the length.
fn open(payload: &[u8]) -> Result<(u8, u32, Reader<'_>), DecodeError> {
    let mut reader = Reader::new(payload, "SFTP message");
    if reader.u8()? != SFTP {
        return Err(DecodeError::Invalid("file transfer type"));
    }
    reader.u32()?;
    Ok((reader.u8()?, reader.u32()?, reader))
}
