//! Sends a stored file as a MIME message, one piece at a time.

use std::time::Duration;

use bytesize::ByteSize;
use silc::{ChannelName, Message, MessageFlags, mime};
use translate::{Flags, Kind, Outgoing, Recipient, channel_to_silc};

use super::stream::{Failure, Meter};
use super::{Direction, Job, Transfers};
use crate::cx::{Contact, Cx};
use crate::shelf::{File, Label};

/// How often a transfer looks whether the server has caught up.
const CONGESTION_PAUSE: Duration = Duration::from_millis(50);

/// Whom a message is for.
#[derive(Clone)]
pub(crate) enum Audience {
    Channel(ChannelName),
    Peer(Contact),
}

impl Audience {
    pub(crate) fn channel(cx: &Cx, target: &str) -> Result<Self, String> {
        let joined = |name: &_| {
            cx.upstream
                .view()
                .is_some_and(|it| it.channel(name).is_some())
        };
        let name = channel_to_silc(target).filter(joined);
        name.map(Audience::Channel)
            .ok_or_else(|| format!("You are not on {target}."))
    }
}

/// The MIME headers for a file, if it is small enough for a message.
pub(super) fn message_head(cx: &Cx, label: &Label, size: u64) -> Result<String, String> {
    let head = mime::file_head(&label.media_type, &label.name);
    let max = cx.shared.config.files.max_message;
    match size.saturating_add(head.len() as u64) <= max {
        true => Ok(head),
        false => Err(format!(
            "{} is too large for a message, which holds {} (files.max_message). \
                 Offer it with `file send`, or give its link.",
            label.name,
            ByteSize(max)
        )),
    }
}

impl Transfers {
    /// Starts to send, and gives the sentence that says so. The last piece is recorded as a link.
    pub(crate) fn post_file(
        &mut self,
        cx: &mut Cx,
        file: File,
        audience: Audience,
    ) -> Result<String, String> {
        let head = message_head(cx, &file.label, file.size)?;
        let target = match &audience {
            Audience::Channel(name) => translate::channel_to_irc(name.as_str()),
            Audience::Peer(contact) => contact.nick.clone(),
        };
        let text = format!("sending {} to {target}", file.label.name);
        let meter = Meter::new(&file.label.name, file.size);
        let work = async move |job: Job| {
            let reader = job.shelf().open(&file).await?;
            let object = [head.into_bytes(), reader.read(0, file.size as usize).await?].concat();
            let (mut pieces, mut sent) = (mime::fragment(&object, rand::random()).peekable(), 0);
            while let Some(data) = pieces.next() {
                job.meter.set(sent.min(file.size));
                sent += data.len() as u64;
                let text = pieces.peek().is_none().then(|| job.shelf().announce(&file));
                job.send_piece(audience.clone(), data, text).await?;
            }
            Ok(())
        };
        let number = self.start_transfer(
            cx,
            None,
            Direction::Message(target),
            meter,
            work,
            |_, _, ()| {},
        )?;
        Ok(format!("Transfer {number}: {text}."))
    }
}

impl Job {
    /// Sends when the server has taken what came before, so that chat can pass between pieces.
    async fn send_piece(
        &self,
        audience: Audience,
        data: Vec<u8>,
        text: Option<String>,
    ) -> Result<(), Failure> {
        let is_busy = |cx: &Cx| cx.upstream.is_behind() || cx.outbound.is_holding();
        while self
            .ask(move |_, cx, reply| _ = reply.send(Ok(is_busy(cx))))
            .await?
        {
            tokio::time::sleep(CONGESTION_PAUSE).await;
        }
        self.ask(move |transfers, cx, reply| {
            let send = move |cx: &mut Cx, to: Result<Recipient, String>| match to {
                // Nobody waits for the reply once the transfer has been closed.
                Ok(to) if !reply.is_closed() => {
                    let ticket = Some(cx.own_ticket(|_, result| _ = reply.send(result)));
                    let message = Message {
                        flags: MessageFlags::DATA,
                        data,
                    };
                    let (kind, flags) = (Kind::Privmsg, Flags::empty());
                    cx.send(Outgoing {
                        ticket,
                        to,
                        message,
                        kind,
                        text,
                        flags,
                    });
                }
                to => _ = reply.send(to.map(drop)),
            };
            match audience {
                Audience::Channel(name) => send(cx, Ok(Recipient::Channel(name))),
                Audience::Peer(contact) => {
                    transfers.locate(cx, &contact, |_, cx, peer| {
                        send(cx, peer.map(Recipient::Peer))
                    });
                }
            }
        })
        .await
    }
}
