//! Sends a stored file as a MIME message, one piece at a time.

use std::time::Duration;

use bytesize::ByteSize;
use silc::{ChannelName, Message, MessageFlags, mime};
use translate::{Flags, Kind, Outgoing, Recipient, Ticket, channel_to_silc};

use super::name::Label;
use super::peer::Contact;
use super::shelf::File;
use super::stream::{Failure, Meter};
use super::transfer::{Course, Job};
use crate::session::Session;

/// How often a transfer looks whether the server has caught up.
const CONGESTION_PAUSE: Duration = Duration::from_millis(50);

/// Whom a message is for.
#[derive(Clone)]
pub(super) enum Audience {
    Channel(ChannelName),
    Peer(Contact),
}

impl Session {
    pub(super) fn channel_audience(&self, target: &str) -> Result<Audience, String> {
        let joined = |name: &_| {
            self.upstream
                .view()
                .is_some_and(|it| it.channel(name).is_some())
        };
        let name = channel_to_silc(target).filter(joined);
        name.map(Audience::Channel)
            .ok_or_else(|| format!("You are not on {target}."))
    }

    /// The MIME headers for a file, if it is small enough for a message.
    pub(super) fn message_head(&self, label: &Label, size: u64) -> Result<String, String> {
        let head = mime::file_head(&label.media_type, &label.name);
        let max = self.bouncer.config().files.max_message;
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

    /// Starts to send, and gives the sentence that says so. The last piece is recorded as a link.
    pub(super) fn post_file(&mut self, file: File, audience: Audience) -> Result<String, String> {
        let head = self.message_head(&file.label, file.size)?;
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
        let number = self.start_transfer(None, Course::Message(target), meter, work, |_, ()| {})?;
        Ok(format!("Transfer {number}: {text}."))
    }

    /// Takes the end of a message that was sent under one of the session's own tickets.
    pub(crate) fn piece_sent(&mut self, ticket: Ticket, result: Result<(), String>) {
        let mut transfers = self.files.transfers.iter_mut();
        if let Some((_, reply)) = transfers.find_map(|it| it.piece.take_if(|it| it.0 == ticket)) {
            _ = reply.send(result);
        }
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
        while self
            .ask(|session, reply| _ = reply.send(Ok(session.upstream.is_behind())))
            .await?
        {
            tokio::time::sleep(CONGESTION_PAUSE).await;
        }
        let number = self.number;
        self.ask(move |session, reply| {
            let send = move |session: &mut Session, to: Result<Recipient, String>| {
                let ticket = session.own_ticket();
                match (to, session.transfer_mut(number)) {
                    (Ok(to), Some(transfer)) => {
                        transfer.piece = Some((ticket, reply));
                        session.outgoing(Outgoing {
                            ticket: Some(ticket),
                            to,
                            message: Message {
                                flags: MessageFlags::DATA,
                                data,
                            },
                            kind: Kind::Privmsg,
                            text,
                            flags: Flags::empty(),
                        });
                    }
                    (to, _) => _ = reply.send(to.map(drop)),
                }
            };
            match audience {
                Audience::Channel(name) => send(session, Ok(Recipient::Channel(name))),
                Audience::Peer(contact) => {
                    session.locate(&contact, |session, peer| {
                        send(session, peer.map(Recipient::Peer))
                    });
                }
            }
        })
        .await
    }
}
