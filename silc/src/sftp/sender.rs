//! The side that has the file: an SFTP server whose only directory holds only that file.

use super::{CHUNK, Error, HAS_SIZE, VERSION, Writer, kind, open, status};

const DIRECTORY: &[u8] = b"d";
const FILE: &[u8] = b"f";
const READ_ONLY: u32 = 1;

/// Serves one file, read-only. No name that the peer sends ever reaches the caller.
#[derive(Debug)]
pub struct Sender {
    name: String,
    size: u64,
    listed: bool,
    /// How much has been asked for without a gap, once reading has begun.
    served: Option<u64>,
    closed: bool,
}

/// What to do about a request.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Answer {
    /// Send this payload.
    Send(Vec<u8>),
    /// Read from the file, and send [`Read::reply`].
    Read(Read),
}

/// A range that lies within the file and fits one packet.
#[derive(Debug, PartialEq, Eq)]
pub struct Read {
    id: u32,
    /// Where it starts.
    pub offset: u64,
    /// How many bytes it has.
    pub len: usize,
}

impl Read {
    /// The payload that carries the range's `data`.
    pub fn reply(self, data: &[u8]) -> Vec<u8> {
        Writer::new(kind::DATA, self.id).bytes(data).finish()
    }
}

impl Sender {
    /// Offers a file of `size` bytes under `name`.
    pub fn new(name: &str, size: u64) -> Self {
        Self {
            name: name.to_owned(),
            size,
            listed: false,
            served: None,
            closed: false,
        }
    }

    /// How many bytes from the start the peer has been given.
    pub fn served(&self) -> u64 {
        self.served.unwrap_or(0)
    }

    /// Whether the peer has been given every byte.
    pub fn served_all(&self) -> bool {
        self.served == Some(self.size)
    }

    /// Whether the peer has closed the file.
    pub fn is_closed(&self) -> bool {
        self.closed
    }

    /// Takes the payload of an FTP packet.
    pub fn handle(&mut self, payload: &[u8]) -> Result<Answer, Error> {
        let (kind, id, mut reader) = open(payload)?;
        let status = |code| {
            Writer::new(kind::STATUS, id)
                .u32(code)
                .bytes(b"")
                .bytes(b"")
        };
        let handle = |handle| Writer::new(kind::HANDLE, id).bytes(handle);
        if kind == kind::INIT {
            return Ok(Answer::Send(Writer::new(kind::VERSION, VERSION).finish()));
        }
        // Every other request starts with a path or a handle.
        let subject = reader.bytes32()?;
        let is_ours = subject.strip_prefix(b"/").unwrap_or(subject) == self.name.as_bytes();
        let attributes = || Writer::new(kind::ATTRS, id).u32(HAS_SIZE).u64(self.size);
        let reply = match (kind, subject) {
            (kind::OPENDIR, b"" | b"." | b"/") => {
                self.listed = false;
                handle(DIRECTORY)
            }
            (kind::READDIR, DIRECTORY) if self.listed => status(status::EOF),
            (kind::READDIR, DIRECTORY) => {
                self.listed = true;
                let name = self.name.as_bytes();
                let names = Writer::new(kind::NAME, id).u32(1).bytes(name).bytes(name);
                names.u32(HAS_SIZE).u64(self.size)
            }
            (kind::OPEN, _) if reader.u32()? != READ_ONLY => status(status::DENIED),
            (kind::OPEN, _) if is_ours => handle(FILE),
            (kind::STAT | kind::LSTAT, _) if is_ours => attributes(),
            (kind::FSTAT, FILE) => attributes(),
            (kind::READ, FILE) => {
                let offset = u64::from_be_bytes(reader.array()?);
                let wanted = reader.u32()?.min(CHUNK);
                let len = self.size.saturating_sub(offset).min(wanted.into());
                if offset <= self.served() {
                    self.served = Some(self.served().max(offset + len));
                }
                if offset < self.size {
                    return Ok(Answer::Read(Read {
                        id,
                        offset,
                        len: len as usize,
                    }));
                }
                status(status::EOF)
            }
            (kind::CLOSE, FILE | DIRECTORY) => {
                self.closed |= subject == FILE;
                status(status::OK)
            }
            (kind::OPEN | kind::OPENDIR | kind::STAT | kind::LSTAT, _) => {
                status(status::NO_SUCH_FILE)
            }
            _ => status(status::DENIED),
        };
        Ok(Answer::Send(reply.finish()))
    }
}
