//! DCC SEND between the shelf and the user's own IRC client. No DCC request reaches a peer, to whom
//! it would give the device's address away.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use irc::{DccSend, Message};
use tokio::net::TcpStream;
use tokio::time::timeout;
use translate::Ticket;

use super::outgoing::message_head;
use super::stream::{self, Failure, Meter};
use super::{Audience, Direction, Job, Transfers};
use crate::cx::{Contact, Cx};
use crate::direct::Route;
use crate::shelf::{File, Label, Source};
use crate::voice::SERVICE_SOURCE;

/// How long a device has to take up an offer.
const OFFER_TIME: Duration = Duration::from_secs(600);

/// What becomes of a device's file once it is stored.
pub(crate) enum Onward {
    Nowhere,
    Offer(Contact),
    Message(Audience),
}

impl Transfers {
    /// Offers a file to the device that gave a command.
    pub(crate) fn give_to_device(
        &mut self,
        cx: &mut Cx,
        ticket: Ticket,
        file: File,
    ) -> Result<String, String> {
        let (address, name) = (device_address(cx, ticket)?, file.label.name.clone());
        let meter = Meter::new(&file.label.name, file.size);
        let work = async move |job: Job| {
            let offer = DccSend {
                name: file.label.name.clone(),
                address: (address, 0).into(),
                size: file.size,
                token: None,
            };
            let stream = job
                .await_device(ticket, address, SERVICE_SOURCE.into(), offer)
                .await?;
            stream::to_device(stream, job.shelf(), &file, &job.meter).await
        };
        let number =
            self.start_transfer(cx, None, Direction::ToDevice, meter, work, |_, _, ()| {})?;
        Ok(format!(
            "Transfer {number}: offering {name} to your IRC client by DCC."
        ))
    }

    /// `source` is whom the device takes the other end for.
    pub(crate) fn take_from_device(
        &mut self,
        cx: &mut Cx,
        ticket: Ticket,
        offer: DccSend,
        source: String,
        onward: Onward,
    ) -> Result<String, String> {
        let (address, size) = (device_address(cx, ticket)?, offer.size);
        let label = Label::new(Some(&offer.name), None);
        let (name, meter) = (label.name.clone(), Meter::new(&label.name, size));
        if matches!(onward, Onward::Message(_)) {
            message_head(cx, &label, size)?;
        }
        let draft = cx
            .shared
            .shelf
            .draft(cx.saved.user.id, Source::Upload, label, Some(size));
        let draft = draft.map_err(|error| format!("Cannot take {name}: {error}."))?;
        let work = async move |job: Job| {
            let stream = match offer.address.port() {
                0 => job.await_device(ticket, address, source, offer).await?,
                _ => crate::direct::dial_device(offer.address, address).await?,
            };
            stream::from_device(stream, draft, size, &job.meter).await
        };
        let number = self.start_transfer(
            cx,
            None,
            Direction::FromDevice,
            meter,
            work,
            |transfers: &mut Self, cx, file| {
                let stored = format!("Stored {}", cx.shared.shelf.describe(&file));
                cx.news(stored);
                let (Ok(text) | Err(text)) = match onward {
                    Onward::Nowhere => return,
                    Onward::Offer(to) => transfers.offer_file(cx, file, to, true, Route::Usual),
                    Onward::Message(audience) => transfers.post_file(cx, file, audience),
                };
                cx.news(text);
            },
        )?;
        Ok(format!(
            "Transfer {number}: taking {name} from your IRC client."
        ))
    }

    /// `DCC REJECT SEND name`, by which clients decline or cancel.
    pub(crate) fn dcc_rejected(&mut self, text: &str) {
        let mut words = text.trim_matches('\x01').splitn(4, ' ').skip(1);
        if words
            .next()
            .is_some_and(|word| word.eq_ignore_ascii_case("REJECT"))
        {
            let name = words.nth(1).map(|name| name.trim_matches('"'));
            let is_dcc = |direction: &Direction| {
                matches!(direction, Direction::ToDevice | Direction::FromDevice)
            };
            self.take_transfer(|transfer| is_dcc(&transfer.direction) && transfer.name() == name);
        }
    }
}

fn device_address(cx: &mut Cx, ticket: Ticket) -> Result<IpAddr, String> {
    let device = cx
        .devices
        .of(ticket)
        .ok_or("The device that asked for DCC has left.")?;
    Ok(device.origin.address.ip().to_canonical())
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
        let (listener, address) = self.shared.direct.listen_for_device(device).await?;
        let text = DccSend { address, ..offer }.to_string();
        self.ask(move |_, cx, reply| {
            let line = Message::new("PRIVMSG")
                .source(source)
                .param(cx.gateway.nick());
            cx.devices.reply(ticket, line.text(text));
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
