//! The side that wants the file: an SFTP client that lists the directory and reads its one entry.

use std::collections::VecDeque;

use super::{CHUNK, Error, HAS_SIZE, VERSION, Writer, kind, open, status};
use crate::wire::{DecodeError, Reader};

/// Reads under way at once, so that a long round trip does not set the speed.
const WINDOW: usize = 16;
const MAX_HANDLE: usize = 256;
const MAX_NAME: usize = 4096;
const READ_ONLY: u32 = 1;
const UNEXPECTED: Error = Error::Malformed(DecodeError::Invalid("SFTP reply"));

/// Fetches the one file that a peer offers.
///
/// After each [`handle`](Self::handle), drain [`poll_progress`](Self::poll_progress) and then
/// [`poll_transmit`](Self::poll_transmit). It holds about 1 MiB at most.
#[derive(Debug)]
pub struct Receiver {
    stage: Stage,
    last_id: u32,
    directory: Vec<u8>,
    file: Vec<u8>,
    size: u64,
    /// Where the next read starts. It is `None` once the read at the very end has been sent.
    next: Option<u64>,
    /// In the order of the file.
    reads: VecDeque<Pending>,
    announcement: Option<Progress>,
    output: VecDeque<Vec<u8>>,
}

/// What a [`Receiver`] has got.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    /// What is on offer. It comes first.
    File {
        /// The peer's word, which may hold any byte. Never use it as a path.
        name: Vec<u8>,
        /// Exactly this many bytes follow, or the transfer fails.
        size: u64,
    },
    /// The next bytes of the file.
    Data(Vec<u8>),
    /// The file is complete.
    Done,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    Greeting,
    OpeningDirectory,
    Listing,
    Opening,
    Reading,
    Done,
}

#[derive(Debug)]
struct Pending {
    id: u32,
    offset: u64,
    /// Zero for the read that must meet the end of the file.
    len: u32,
    data: Option<Vec<u8>>,
}

impl Default for Receiver {
    fn default() -> Self {
        Self {
            stage: Stage::Greeting,
            last_id: 0,
            directory: Vec::new(),
            file: Vec::new(),
            size: 0,
            next: Some(0),
            reads: VecDeque::new(),
            announcement: None,
            output: [Writer::new(kind::INIT, VERSION).finish()].into(),
        }
    }
}

impl Receiver {
    /// The next payload to send in an FTP packet.
    pub fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        self.output.pop_front()
    }

    /// The next thing learnt or received.
    pub fn poll_progress(&mut self) -> Option<Progress> {
        if let Some(announcement) = self.announcement.take() {
            return Some(announcement);
        }
        let data = self.reads.front_mut()?.data.take()?;
        let read = self.reads.pop_front()?;
        if read.len == 0 {
            self.stage = Stage::Done;
            let close = self.request(kind::CLOSE).bytes(&self.file);
            self.output.push_back(close.finish());
            return Some(Progress::Done);
        }
        let got = data.len() as u32;
        if got < read.len {
            let rest = self.read(read.offset + u64::from(got), read.len - got);
            self.reads.push_front(rest);
        }
        self.fill_window();
        Some(Progress::Data(data))
    }

    /// Takes the payload of an FTP packet.
    pub fn handle(&mut self, payload: &[u8]) -> Result<(), Error> {
        let (kind, id, mut reader) = open(payload)?;
        match (self.stage, kind) {
            (Stage::Done, _) => {}
            (Stage::Greeting, kind::VERSION) => {
                let open = self.request(kind::OPENDIR).bytes(b"");
                self.advance(Stage::OpeningDirectory, open);
            }
            (Stage::OpeningDirectory, kind::HANDLE) => {
                self.directory = short(&mut reader, MAX_HANDLE)?;
                let list = self.request(kind::READDIR).bytes(&self.directory);
                self.advance(Stage::Listing, list);
            }
            (Stage::Listing, kind::NAME) => self.handle_listing(reader)?,
            (Stage::Opening, kind::HANDLE) => {
                self.file = short(&mut reader, MAX_HANDLE)?;
                self.stage = Stage::Reading;
                self.fill_window();
            }
            (Stage::Reading, kind::DATA) => {
                let data = reader.bytes32()?;
                let read = self.pending(id)?;
                if data.is_empty() || data.len() > read.len as usize {
                    return Err(Error::WrongSize);
                }
                read.data = Some(data.to_vec());
            }
            (stage, kind::STATUS) => match reader.u32()? {
                status::EOF if stage == Stage::Reading => match self.pending(id)? {
                    read if read.len == 0 => read.data = Some(Vec::new()),
                    _ => return Err(Error::WrongSize),
                },
                code => return Err(Error::Refused(code)),
            },
            _ => return Err(UNEXPECTED),
        }
        Ok(())
    }

    fn handle_listing(&mut self, mut reader: Reader<'_>) -> Result<(), Error> {
        if reader.u32()? == 0 {
            return Err(Error::Refused(status::NO_SUCH_FILE));
        }
        let name = short(&mut reader, MAX_NAME)?;
        let _long_name = reader.bytes32()?;
        if reader.u32()? & HAS_SIZE == 0 {
            return Err(DecodeError::Missing("file size").into());
        }
        self.size = u64::from_be_bytes(reader.array()?);
        let open = self.request(kind::OPEN).bytes(&name).u32(READ_ONLY).u32(0);
        self.advance(Stage::Opening, open);
        self.announcement = Some(Progress::File {
            name,
            size: self.size,
        });
        Ok(())
    }

    fn fill_window(&mut self) {
        while self.reads.len() < WINDOW
            && let Some(offset) = self.next
        {
            let len = (self.size - offset).min(CHUNK.into());
            self.next = (len > 0).then_some(offset + len);
            let read = self.read(offset, len as u32);
            self.reads.push_back(read);
        }
    }

    fn read(&mut self, offset: u64, len: u32) -> Pending {
        let read = self
            .request(kind::READ)
            .bytes(&self.file)
            .u64(offset)
            .u32(len.max(1));
        self.output.push_back(read.finish());
        Pending {
            id: self.last_id,
            offset,
            len,
            data: None,
        }
    }

    fn pending(&mut self, id: u32) -> Result<&mut Pending, Error> {
        let mut reads = self.reads.iter_mut();
        reads
            .find(|read| read.id == id && read.data.is_none())
            .ok_or(UNEXPECTED)
    }

    fn request(&mut self, kind: u8) -> Writer {
        self.last_id = self.last_id.wrapping_add(1);
        Writer::new(kind, self.last_id)
    }

    fn advance(&mut self, stage: Stage, request: Writer) {
        self.stage = stage;
        self.output.push_back(request.finish());
    }
}

fn short(reader: &mut Reader<'_>, max: usize) -> Result<Vec<u8>, Error> {
    match reader.bytes32()? {
        bytes if bytes.len() <= max => Ok(bytes.to_vec()),
        _ => Err(UNEXPECTED),
    }
}
