//! Moves one file's bytes between the shelf and a connection: SFTP with a peer, DCC with a device.

use std::io;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use silc::sftp::{self, Answer, Progress};
use silc::{Packet, PacketType};
use store::UserId;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::direct::{Connection, DirectError};
use crate::shelf::{Draft, File, Label, Shelf, ShelfError, Source};

const CHUNK: u64 = 64 * 1024;
const SILENCE: Duration = Duration::from_secs(120);

/// How far a transfer has got. Its task writes, and its session reads.
#[derive(Default)]
pub(super) struct Meter {
    /// The name and the size, once they are known.
    pub(super) file: OnceLock<(String, u64)>,
    /// One more than the bytes moved, or zero before the transfer has begun.
    count: AtomicU64,
}

/// Why a transfer failed. The text is for the user.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error(transparent)]
    Direct(#[from] DirectError),
    #[error("{0}. They can offer it again with -no-listener")]
    NotReached(DirectError),
    #[error(transparent)]
    Sftp(#[from] sftp::Error),
    #[error(transparent)]
    Shelf(#[from] ShelfError),
    #[error("the connection to your IRC client failed: {0}")]
    Device(#[from] io::Error),
    #[error("the other end stopped before the end of the file")]
    CutShort,
    #[error("nobody connected in time")]
    Unanswered,
    #[error("{0}")]
    Session(String),
}

impl Meter {
    pub(super) fn new(name: &str, size: u64) -> Self {
        Self {
            file: (name.to_owned(), size).into(),
            count: AtomicU64::new(0),
        }
    }

    /// The bytes moved, once the transfer has begun.
    pub(super) fn moved(&self) -> Option<u64> {
        self.count.load(Ordering::Relaxed).checked_sub(1)
    }

    pub(super) fn set(&self, moved: u64) {
        self.count.store(moved.saturating_add(1), Ordering::Relaxed);
    }
}

/// Stores the file that a peer serves.
pub(super) async fn from_peer(
    mut peer: Connection,
    shelf: &Shelf,
    owner: UserId,
    meter: &Meter,
) -> Result<File, Failure> {
    let mut receiver = sftp::Receiver::default();
    let mut draft = None::<Draft>;
    loop {
        send_requests(&mut peer, &mut receiver).await?;
        receiver.handle(&next_message(&mut peer).await?)?;
        while let Some(progress) = receiver.poll_progress() {
            draft = Some(match (progress, draft) {
                (Progress::File { name, size }, _) => {
                    let label = Label::new(Some(&String::from_utf8_lossy(&name)), None);
                    _ = meter.file.set((label.name.clone(), size));
                    shelf.draft(owner, Source::Transfer, label, Some(size))?
                }
                (Progress::Data(data), Some(draft)) => draft.append(data.into()).await?,
                (Progress::Done, Some(draft)) => {
                    let file = draft.finish().await?;
                    // The file is ours whether or not the peer hears that we have closed it.
                    _ = send_requests(&mut peer, &mut receiver).await;
                    return Ok(file);
                }
                _ => return Err(Failure::CutShort),
            });
            meter.set(draft.as_ref().map_or(0, Draft::written));
        }
    }
}

/// Serves a file to a peer.
pub(super) async fn to_peer(
    mut peer: Connection,
    shelf: &Shelf,
    file: &File,
    meter: &Meter,
) -> Result<(), Failure> {
    let reader = shelf.open(file).await?;
    let mut sender = sftp::Sender::new(&file.label.name, file.size);
    while !sender.is_closed() {
        meter.set(sender.served());
        let reply = match sender.handle(&next_message(&mut peer).await?)? {
            Answer::Send(reply) => reply,
            Answer::Read(read) => {
                let data = reader.read(read.offset, read.len).await?;
                read.reply(&data)
            }
            _ => return Err(Failure::CutShort),
        };
        let sent = peer.send(&Packet::new(PacketType::Ftp, reply)).await;
        if !sender.is_closed() {
            sent?;
        }
    }
    sender.served_all().then_some(()).ok_or(Failure::CutShort)
}

/// Stores the `size` bytes that a device sends.
pub(super) async fn from_device(
    mut device: TcpStream,
    mut draft: Draft,
    size: u64,
    meter: &Meter,
) -> Result<File, Failure> {
    let mut acknowledgement = Vec::new();
    while draft.written() < size {
        meter.set(draft.written());
        let mut data = Vec::with_capacity(CHUNK as usize);
        let mut rest = (&mut device).take(size - draft.written());
        if patiently(rest.read_buf(&mut data)).await? == 0 {
            return Err(Failure::CutShort);
        }
        draft = draft.append(data.into()).await?;
        // Some clients read no acknowledgement until the end, so one that would block is skipped.
        if acknowledgement.is_empty() {
            acknowledgement.extend((draft.written() as u32).to_be_bytes());
        }
        acknowledgement.drain(..device.try_write(&acknowledgement).unwrap_or(0));
    }
    let file = draft.finish().await?;
    if !acknowledgement.is_empty() || size == 0 {
        acknowledgement.extend((size as u32).to_be_bytes());
        _ = patiently(device.write_all(&acknowledgement)).await;
    }
    Ok(file)
}

/// Sends a file to a device, and waits until it has acknowledged all of it or hung up.
pub(super) async fn to_device(
    mut device: TcpStream,
    shelf: &Shelf,
    file: &File,
    meter: &Meter,
) -> Result<(), Failure> {
    let reader = shelf.open(file).await?;
    let (mut input, mut output) = device.split();
    let sending = async {
        for offset in (0..file.size).step_by(CHUNK as usize) {
            meter.set(offset);
            let data = reader
                .read(offset, CHUNK.min(file.size - offset) as usize)
                .await;
            patiently(output.write_all(&data?)).await?;
        }
        meter.set(file.size);
        if file.size == 0 {
            return Ok(());
        }
        tokio::time::sleep(SILENCE).await;
        Err(Failure::Device(io::ErrorKind::TimedOut.into()))
    };
    // Acknowledgements count bytes modulo 2^32. Closing with some unread would reset the
    // connection, and lose the end of the file.
    let acknowledged = async {
        let (sent_all, mut acknowledges) = (|| meter.moved() == Some(file.size), false);
        loop {
            match input.read_u32().await {
                Ok(count) if count == file.size as u32 && sent_all() => return true,
                Ok(_) => acknowledges = true,
                // Some clients acknowledge nothing, and hang up when they have it all.
                Err(error) => {
                    return error.kind() == io::ErrorKind::UnexpectedEof
                        && !acknowledges
                        && sent_all();
                }
            }
        }
    };
    tokio::select! {
        failed = sending => failed,
        all = acknowledged => all.then_some(()).ok_or(Failure::CutShort),
    }
}

async fn send_requests(
    peer: &mut Connection,
    receiver: &mut sftp::Receiver,
) -> Result<(), DirectError> {
    while let Some(request) = receiver.poll_transmit() {
        peer.send(&Packet::new(PacketType::Ftp, request)).await?;
    }
    Ok(())
}

async fn next_message(peer: &mut Connection) -> Result<Vec<u8>, DirectError> {
    loop {
        let packet = peer.receive().await?;
        if packet.kind == PacketType::Ftp {
            return Ok(packet.payload);
        }
    }
}

async fn patiently<T>(work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(SILENCE, work).await?
}
