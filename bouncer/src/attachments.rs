//! Turns the MIME messages of peers into text and links.

use std::sync::Arc;
use std::time::Duration;

use bytesize::ByteSize;
use silc::mime::{self, Assembler, Limits, Piece};
use silc::{ChannelName, Event, KeptId, MessageFlags, PeerId};
use store::UserId;
use translate::{Flags, Now};

use crate::cx::Cx;
use crate::opener::Opener;
use crate::shared::Shared;

const MAX_INCOMPLETE: usize = 8;
const ASSEMBLY_TIME: Duration = Duration::from_secs(300);

/// It holds no memory while no message lacks pieces.
#[derive(Default)]
pub(crate) struct Attachments {
    assembly: Option<Box<Assembly>>,
}

/// A session's incomplete messages.
struct Assembly {
    assembler: Assembler<Sender>,
    shared: Arc<Shared>,
    user: UserId,
    /// Its share of the bouncer's count.
    counted: usize,
    /// The client keeps the pieces too, for whoever takes the session over. With their object's name.
    kept: Vec<(PeerId, String, KeptId)>,
}

/// Pieces join only if they agree in all of this, so that a signature or a key that covers one
/// covers the whole.
#[derive(PartialEq)]
struct Sender {
    peer: PeerId,
    nick: String,
    channel: Option<ChannelName>,
    flags: Flags,
    sealed: bool,
}

impl Attachments {
    /// Gives an event to the gateway, and a MIME message as text once it is whole.
    pub(crate) fn show(&mut self, cx: &mut Cx, event: Event, flags: Flags) {
        let Event::Message {
            from,
            channel,
            message,
            protection,
            ..
        } = &event
        else {
            return show(cx, event, flags, None);
        };
        let receipt = MessageFlags::ACK | MessageFlags::AUTOREPLY;
        if channel.is_none() && message.flags.contains(receipt) {
            return;
        }
        if translate::is_remark(message) {
            cx.append_before(&event);
            return show(cx, event, flags, None);
        }
        let is_mime = message.flags.contains(MessageFlags::DATA);
        let Some(client) = cx.upstream.view().filter(|_| is_mime) else {
            return show(cx, event, flags, None);
        };
        let sender = Sender {
            peer: *from,
            nick: cx.gateway.nick_of(client, *from),
            channel: channel.clone(),
            flags,
            sealed: protection.is_end_to_end(),
        };
        let (opener, max) = (
            Opener::new(cx, sender.sealed),
            cx.shared.config.files.max_message,
        );
        let (whole, unread) = match Piece::parse(&message.data) {
            Ok(None) if message.data.len() as u64 > max => (Err(mime::Error::TooLarge), None),
            Ok(Some(piece)) => (self.assemble(cx, sender, piece, &event), None),
            other => (Ok(Some(message.data.clone())), other.err()),
        };
        let cause = match whole {
            Ok(None) => return,
            Ok(Some(object)) => {
                let open = move || match unread {
                    Some(error) => opener.keep_unread(&object, error),
                    None => opener.open(&object),
                };
                return cx.interlude(open, move |(), cx, text| show(cx, event, flags, Some(text)));
            }
            Err(mime::Error::TooLarge) => format!("it is larger than {}", ByteSize(max)),
            Err(error) => error.to_string(),
        };
        show(
            cx,
            event,
            flags,
            Some(format!("(a MIME message was dropped: {cause})")),
        );
    }

    /// The next client of a held session gives the pieces again, and their senders other handles.
    pub(crate) fn lose_link(&mut self, is_held: bool) {
        self.assembly.take_if(|_| is_held);
        self.assembly.iter_mut().for_each(|it| it.kept.clear());
    }

    fn assemble(
        &mut self,
        cx: &mut Cx,
        sender: Sender,
        piece: Piece,
        event: &Event,
    ) -> Result<Option<Vec<u8>>, mime::Error> {
        let is_new = self.assembly.is_none();
        let (shared, user) = (&cx.shared, cx.saved.user.id);
        let assembly = self
            .assembly
            .get_or_insert_with(|| Assembly::new(shared, user).into());
        let spare = shared.assembling.lock().spare(user);
        let (peer, id) = (sender.peer, piece.id().to_owned());
        let whole = assembly.assembler.add(sender, piece, spare, cx.now.instant);
        if !matches!(whole, Ok(None)) {
            assembly.release(cx, |it| (it.0, &it.1) == (peer, &id));
        } else if assembly.assembler.held() > assembly.counted {
            let kept = cx.upstream.client().and_then(|it| it.keep(event));
            assembly.kept.extend(kept.map(|it| (peer, id, it)));
        }
        assembly.recount();
        if is_new {
            self.expire_pieces(cx);
        }
        whole
    }

    /// Drops what has taken too long, and comes back for as long as anything is incomplete.
    fn expire_pieces(&mut self, cx: &mut Cx) {
        let Some(mut assembly) = self.assembly.take() else {
            return;
        };
        while let Some(sender) = assembly.assembler.poll_expired(cx.now.instant) {
            assembly.release(cx, |it| it.0 == sender.peer);
            let place = sender
                .channel
                .map(|name| translate::channel_to_irc(name.as_str()));
            let place = place.map(|name| format!(" on {name}")).unwrap_or_default();
            cx.news(format!(
                "A MIME message from {}{place} was dropped: some of its pieces never came.",
                sender.nick
            ));
        }
        assembly.recount();
        if let Some(due) = assembly.assembler.poll_timeout() {
            self.assembly = Some(assembly);
            cx.defer(
                tokio::time::sleep_until(due.into()),
                |attachments: &mut Self, cx, ()| attachments.expire_pieces(cx),
            );
        }
    }
}

fn show(cx: &mut Cx, event: Event, flags: Flags, text: Option<String>) {
    let Some(client) = cx.upstream.client() else {
        return;
    };
    let unix_ms = cx.now.unix_ms - client.event_age().as_millis() as i64;
    let unproved = match event {
        Event::Message {
            from,
            channel: None,
            protection,
            ..
        } if !protection.is_end_to_end() && text.is_none() => Some((from, event.clone())),
        _ => None,
    };
    cx.gateway
        .show(client, event, flags, text, Now { unix_ms, ..cx.now });
    if let Some((from, event)) = unproved.filter(|it| cx.gateway.holds_back(it.0)) {
        cx.progress.doubt(from, client.keep(&event));
    }
}

impl Assembly {
    fn new(shared: &Arc<Shared>, user: UserId) -> Self {
        let limits = Limits {
            size: shared.config.files.max_message as usize,
            count: MAX_INCOMPLETE,
            time: ASSEMBLY_TIME,
        };
        Self {
            assembler: Assembler::new(limits),
            shared: shared.clone(),
            user,
            counted: 0,
            kept: Vec::new(),
        }
    }

    fn release(&mut self, cx: &mut Cx, is_done: impl Fn(&(PeerId, String, KeptId)) -> bool) {
        for (.., piece) in self.kept.extract_if(.., |it| is_done(it)) {
            cx.upstream
                .client()
                .into_iter()
                .for_each(|it| it.release(piece));
        }
    }

    fn recount(&mut self) {
        let held = self.assembler.held();
        let counted = std::mem::replace(&mut self.counted, held);
        self.shared
            .assembling
            .lock()
            .exchange(self.user, counted, held);
    }
}

impl Drop for Assembly {
    fn drop(&mut self) {
        self.shared
            .assembling
            .lock()
            .exchange(self.user, self.counted, 0);
    }
}
