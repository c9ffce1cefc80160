//! DCC SEND between the shelf and the user's own IRC client. No DCC request reaches a peer, to whom
//! it would give the device's address away.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use irc::{DccSend, Message};
use tokio::net::TcpStream;
use tokio::time::timeout;
use translate::{Ticket, fold};

use super::name::Label;
use super::outgoing::Audience;
use super::peer::Contact;
use super::shelf::{File, Source};
use super::stream::{self, Failure, Meter};
use super::transfer::{Course, Job};
use crate::service;
use crate::session::Session;

/// How long a device has to take up an offer.
const OFFER_TIME: Duration = Duration::from_secs(600);

/// What becomes of a device's file once it is stored.
enum Onward {
    Nowhere,
    Offer(Contact),
    Post(Audience),
}

impl Session {
    /// Whether a device's line is for [`Self::dcc`].
    pub(crate) fn is_dcc(message: &Message) -> bool {
        message.get(1).is_some_and(DccSend::is_dcc)
    }

    /// Carries out a device's PRIVMSG or NOTICE that holds a DCC request.
    pub(crate) fn dcc(&mut self, ticket: Ticket, message: &Message) {
        let (target, text) = (
            message.get(0).unwrap_or_default(),
            message.get(1).unwrap_or_default(),
        );
        if message.command == "NOTICE" {
            self.dcc_rejected(text);
            return self.done(ticket);
        }
        let Some(offer) = DccSend::parse(text) else {
            let text = "Of DCC, only SEND works here, and only from the start of a file.";
            return self.answer(ticket, text);
        };
        let source = format!("{target}!dcc@silcbnc");
        let start = move |session: &mut Self, onward: Result<Onward, String>| {
            let started = onward.and_then(|it| session.take_from_device(ticket, offer, source, it));
            let (Ok(text) | Err(text)) = started;
            session.answer(ticket, &text);
        };
        if fold(target) == service::NICK {
            start(self, Ok(Onward::Nowhere));
        } else if target.starts_with('#') {
            let audience = self.channel_audience(target);
            start(self, audience.map(Onward::Post));
        } else {
            self.find_contact(target, |session, to| start(session, to.map(Onward::Offer)));
        }
    }

    /// Offers a file to the device that gave a command.
    pub(super) fn give_to_device(&mut self, ticket: Ticket, file: File) -> Result<String, String> {
        let (address, name) = (self.device_address(ticket)?, file.label.name.clone());
        let meter = Meter::new(&file.label.name, file.size);
        let work = async move |job: Job| {
            let offer = DccSend {
                name: file.label.name.clone(),
                address: (address, 0).into(),
                size: file.size,
                token: None,
            };
            let stream = job
                .await_device(ticket, address, service::SOURCE.into(), offer)
                .await?;
            stream::to_device(stream, job.shelf(), &file, &job.meter).await
        };
        let number = self.start_transfer(None, Course::ToDevice, meter, work, |_, ()| {})?;
        Ok(format!(
            "Transfer {number}: offering {name} to your IRC client by DCC."
        ))
    }

    /// `source` is whom the device takes the other end for.
    fn take_from_device(
        &mut self,
        ticket: Ticket,
        offer: DccSend,
        source: String,
        onward: Onward,
    ) -> Result<String, String> {
        let (address, size) = (self.device_address(ticket)?, offer.size);
        let label = Label::new(Some(&offer.name), None);
        let (name, meter) = (label.name.clone(), Meter::new(&label.name, size));
        if matches!(onward, Onward::Post(_)) {
            self.message_head(&label, size)?;
        }
        let draft = self
            .bouncer
            .shelf()
            .draft(self.user.id, Source::Upload, label, Some(size));
        let draft = draft.map_err(|error| format!("Cannot take {name}: {error}."))?;
        let work = async move |job: Job| {
            let stream = match offer.address.port() {
                0 => job.await_device(ticket, address, source, offer).await?,
                _ => crate::direct::dial_device(offer.address, address).await?,
            };
            stream::from_device(stream, draft, size, &job.meter).await
        };
        let number =
            self.start_transfer(None, Course::FromDevice, meter, work, |session, file| {
                let stored = format!("Stored {}", session.bouncer.shelf().describe(&file));
                session.news(stored);
                let (Ok(text) | Err(text)) = match onward {
                    Onward::Nowhere => return,
                    Onward::Offer(to) => session.offer_file(file, to, true),
                    Onward::Post(audience) => session.post_file(file, audience),
                };
                session.news(text);
            })?;
        Ok(format!(
            "Transfer {number}: taking {name} from your IRC client."
        ))
    }

    /// `DCC REJECT SEND name`, by which clients decline or cancel.
    fn dcc_rejected(&mut self, text: &str) {
        let mut words = text.trim_matches('\x01').splitn(4, ' ').skip(1);
        if words
            .next()
            .is_some_and(|word| word.eq_ignore_ascii_case("REJECT"))
        {
            let name = words.nth(1).map(|name| name.trim_matches('"'));
            let is_dcc = |course: &Course| matches!(course, Course::ToDevice | Course::FromDevice);
            self.take_transfer(|transfer| is_dcc(&transfer.course) && transfer.name() == name);
        }
    }

    fn device_address(&self, ticket: Ticket) -> Result<IpAddr, String> {
        let origin = self
            .origin_of(ticket)
            .ok_or("The device that asked for DCC has left.")?;
        Ok(origin.address.ip().to_canonical())
    }
}

impl Job {
    /// Listens, tells the device where in `offer`, and waits for it. Callers from elsewhere are
    /// dropped.
    async fn await_device(
        &self,
        ticket: Ticket,
        device: IpAddr,
        source: String,
        offer: DccSend,
    ) -> Result<TcpStream, Failure> {
        let (listener, address) = self.bouncer.0.direct.listen_for_device(device).await?;
        let text = DccSend { address, ..offer }.to_string();
        self.ask(move |session, reply| {
            let line = Message::new("PRIVMSG")
                .source(source)
                .param(session.gateway.nick());
            session.reply(ticket, line.text(text));
            _ = reply.send(Ok(()));
        })
        .await?;
        let is_device = |caller: SocketAddr| caller.ip().to_canonical() == device;
        let accept = async {
            loop {
                match listener.accept().await? {
                    (stream, caller) if is_device(caller) => return Ok(stream),
                    _ => {}
                }
            }
        };
        timeout(OFFER_TIME, accept)
            .await
            .map_err(|_| Failure::Unanswered)?
    }
}
