//! Turns the MIME messages of peers into text and links.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytesize::ByteSize;
use encoding_rs::Encoding;
use silc::mime::{self, Assembler, Limits, Part, Piece};
use silc::{ChannelName, Event, MessageFlags, PeerId};
use translate::{Flags, MAX_TEXT};

use super::name::Label;
use super::shelf::{File, Shelf, Source};
use crate::Bouncer;
use crate::session::Session;

const MAX_INCOMPLETE: usize = 8;
const ASSEMBLY_TIME: Duration = Duration::from_secs(300);
/// Over all sessions, since each member of a channel holds a copy of its own.
const MAX_ASSEMBLING: usize = 512 << 20;
/// Longer text becomes a link.
const MAX_SHOWN: usize = MAX_TEXT / 4;

/// A session's incomplete messages.
pub(super) struct Assembly {
    assembler: Assembler<Origin>,
    bouncer: Bouncer,
    /// Its share of the bouncer's count.
    counted: usize,
}

/// Pieces join only if they agree in all of this, so that a signature or a key that covers one
/// covers the whole.
#[derive(PartialEq)]
struct Origin {
    peer: PeerId,
    nick: String,
    channel: Option<ChannelName>,
    flags: Flags,
    sealed: bool,
}

impl Session {
    /// Shows a peer's message with these further flags.
    pub(crate) fn receive(&mut self, event: Event, flags: Flags) {
        let mut text = None;
        if let Event::Message {
            from,
            channel,
            message,
            protection,
            ..
        } = &event
        {
            let receipt = MessageFlags::ACK | MessageFlags::AUTOREPLY;
            if channel.is_none() && message.flags.contains(receipt) {
                return;
            }
            if message.flags.contains(MessageFlags::DATA)
                && let Some(client) = self.upstream.view()
            {
                let origin = Origin {
                    peer: *from,
                    nick: self.gateway.nick_of(client, *from),
                    channel: channel.clone(),
                    flags,
                    sealed: protection.is_end_to_end(),
                };
                let Some(shown) = self.take_piece(origin, &message.data) else {
                    return;
                };
                text = Some(shown);
            }
        }
        if let Some(client) = self.upstream.client() {
            self.gateway.show(client, event, flags, text, self.now);
        }
    }

    /// A whole MIME object as text, with a line and a link for each part that is not text.
    pub(crate) fn open_object(&self, object: &[u8], sealed: bool) -> String {
        let parts = match mime::parse(object) {
            Ok(parts) => parts,
            Err(error) => return self.keep_unread(object, sealed, error),
        };
        let mut room = MAX_SHOWN;
        let show = |mut part: Part| {
            if part.media_type == "text/plain" && !part.attachment {
                let text = self.decode(&part);
                if let Some(left) = room.checked_sub(text.len()) {
                    room = left;
                    return text.trim_end_matches(['\r', '\n']).to_owned();
                }
                part.data = text.into_bytes();
            }
            let label = Label::new(part.name.as_deref(), Some(&part.media_type));
            self.keep(label, &part.data, sealed)
        };
        let lines: Vec<_> = parts
            .into_iter()
            .map(show)
            .filter(|it| !it.is_empty())
            .collect();
        match lines.is_empty() {
            true => "(an empty MIME message)".to_owned(),
            false => lines.join("\n"),
        }
    }

    /// What to show for a message's data; nothing while pieces are missing.
    fn take_piece(&mut self, origin: Origin, data: &[u8]) -> Option<String> {
        let (sealed, max) = (origin.sealed, self.bouncer.config().files.max_message);
        let whole = match Piece::parse(data) {
            Ok(None) if data.len() as u64 <= max => return Some(self.open_object(data, sealed)),
            Ok(None) => Err(mime::Error::TooLarge),
            Ok(Some(piece)) => self.assemble(origin, piece),
            Err(error) => return Some(self.keep_unread(data, sealed, error)),
        };
        match whole {
            Ok(object) => Some(self.open_object(&object?, sealed)),
            Err(mime::Error::TooLarge) => Some(format!(
                "(a MIME message was dropped: it is larger than {})",
                ByteSize(max)
            )),
            Err(error) => Some(format!("(a MIME message was dropped: {error})")),
        }
    }

    fn assemble(&mut self, origin: Origin, piece: Piece) -> Result<Option<Vec<u8>>, mime::Error> {
        let is_new = self.files.assembly.is_none();
        let bouncer = &self.bouncer;
        let assembly = self
            .files
            .assembly
            .get_or_insert_with(|| Assembly::new(bouncer).into());
        let spare = MAX_ASSEMBLING.saturating_sub(bouncer.0.files.assembling.load(Relaxed));
        let whole = assembly
            .assembler
            .add(origin, piece, spare, self.now.instant);
        assembly.recount();
        if is_new {
            self.expire_pieces();
        }
        whole
    }

    /// Drops what has taken too long, and comes back for as long as anything is incomplete.
    fn expire_pieces(&mut self) {
        let Some(mut assembly) = self.files.assembly.take() else {
            return;
        };
        while let Some(origin) = assembly.assembler.poll_expired(self.now.instant) {
            let place = origin
                .channel
                .map(|name| translate::channel_to_irc(name.as_str()));
            let place = place.map(|name| format!(" on {name}")).unwrap_or_default();
            self.news(format!(
                "A MIME message from {}{place} was dropped: some of its pieces never came.",
                origin.nick
            ));
        }
        assembly.recount();
        if let Some(due) = assembly.assembler.poll_timeout() {
            self.files.assembly = Some(assembly);
            self.defer(tokio::time::sleep_until(due.into()), |session, ()| {
                session.expire_pieces()
            });
        }
    }

    fn decode(&self, part: &Part) -> String {
        let named = part.charset.as_deref().map(str::as_bytes);
        match named.and_then(Encoding::for_label_no_replacement) {
            Some(encoding) => encoding.decode(&part.data).0.into(),
            None => self.bouncer.charset().decode(&part.data).into(),
        }
    }

    /// What cannot be opened is kept as it came.
    fn keep_unread(&self, object: &[u8], sealed: bool, error: mime::Error) -> String {
        let kept = self.keep(Label::new(Some("message.mime"), None), object, sealed);
        format!("{kept} (a MIME message that was not opened: {error})")
    }

    /// Writes in the session's turn, which keeps the order of messages. It does not wait for the disk.
    fn keep(&self, label: Label, data: &[u8], sealed: bool) -> String {
        let source = if sealed {
            Source::SealedMessage
        } else {
            Source::Message
        };
        let shelf = self.bouncer.shelf();
        match shelf.put(self.user.id, source, label.clone(), data) {
            Ok(file) => shelf.announce(&file),
            Err(error) => {
                let (Label { name, media_type }, size) = (label, ByteSize(data.len() as u64));
                format!("[file] {name} ({media_type}, {size}) was not kept: {error}")
            }
        }
    }
}

impl Shelf {
    /// A file as it stands in a conversation.
    pub(super) fn announce(&self, file: &File) -> String {
        format!("[file] {}", self.describe(file))
    }
}

impl Assembly {
    fn new(bouncer: &Bouncer) -> Self {
        let limits = Limits {
            size: bouncer.config().files.max_message as usize,
            count: MAX_INCOMPLETE,
            time: ASSEMBLY_TIME,
        };
        Self {
            assembler: Assembler::new(limits),
            bouncer: bouncer.clone(),
            counted: 0,
        }
    }

    fn recount(&mut self) {
        let (all, held) = (&self.bouncer.0.files.assembling, self.assembler.held());
        all.fetch_add(held, Relaxed);
        all.fetch_sub(std::mem::replace(&mut self.counted, held), Relaxed);
    }
}

impl Drop for Assembly {
    fn drop(&mut self) {
        self.bouncer
            .0
            .files
            .assembling
            .fetch_sub(self.counted, Relaxed);
    }
}
