//! SILC file transfer: finding the peer, settling who listens, and the direct connection.

use std::time::Duration;

use silc::{Offer, PeerId};
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::offers::PendingOffer;
use super::stream::{self, Failure, Meter};
use super::{Direction, Job, Transfers};
use crate::cx::{Contact, Cx};
use crate::direct::{Connection, Direct, DirectError, Listener, Parties, Route, tcp_offer};
use crate::shelf::File;

/// How long our offer stands. The peer's user may be away.
const OFFER_TIME: Duration = Duration::from_secs(24 * 3600);
/// How long a sender has to connect once we have told it where. Its user may be asked about our key.
const CALL_TIME: Duration = Duration::from_secs(300);

impl Transfers {
    /// Finds a contact again, whose nick may have changed or passed to someone else.
    pub(super) fn locate(
        &mut self,
        cx: &mut Cx,
        contact: &Contact,
        then: impl FnOnce(&mut Self, &mut Cx, Result<PeerId, String>) + Send + 'static,
    ) {
        let Contact { nick, key } = contact.clone();
        let in_sight = cx.upstream.view().and_then(|client| {
            let is_them = |&peer: &PeerId| {
                let known = client.peer(peer);
                known.fingerprint() == Some(key)
                    && known.client_id().is_some()
                    && peer != client.me()
            };
            let all = client.peers().map(|(peer, _)| peer);
            cx.gateway
                .peer_of(client, &nick)
                .into_iter()
                .chain(all)
                .find(is_them)
        });
        if let Some(peer) = in_sight {
            return then(self, cx, Ok(peer));
        }
        cx.resolve(&nick.clone(), move |transfers: &mut Self, cx, peer| {
            let peer = peer.and_then(|peer| match cx.identify(peer) {
                Some((_, found)) if found == key => Ok(peer),
                _ => Err(format!("{nick} is now someone with another key")),
            });
            then(transfers, cx, peer);
        });
    }

    /// The oldest of our offers to this peer that left it to them to listen.
    pub(super) fn awaiting_address_of(&mut self, from: &Contact) -> Option<oneshot::Sender<Offer>> {
        let mut transfers = self.running.iter_mut();
        let found = transfers.find_map(|it| it.wants_address.take_if(|(to, _)| to.key == from.key));
        found.map(|(_, asker)| asker)
    }

    /// Fetches an offered file to the shelf.
    pub(crate) fn fetch_file(
        &mut self,
        cx: &mut Cx,
        offer: PendingOffer,
        route: Route,
        then: impl FnOnce(&mut Self, &mut Cx, File) + Send + 'static,
    ) -> Result<u64, String> {
        let (number, from, address) = (offer.number, offer.from, offer.address);
        let (nick, parties) = (from.nick.clone(), cx.parties(from.key));
        let direct = cx.direct(route);
        let work = async move |job: Job| {
            let connection = match address {
                Some((host, port)) => {
                    let offer = tcp_offer(host, port);
                    let dialled = direct.dial(&offer, parties).await;
                    dialled.map_err(|error| match error {
                        DirectError::Forbidden(_) | DirectError::Connect(_) => {
                            Failure::NotReached(error)
                        }
                        _ => error.into(),
                    })?
                }
                None => {
                    job.await_call(job.listen(&direct, &from).await?, &from, parties, CALL_TIME)
                        .await?
                }
            };
            stream::from_peer(connection, job.shelf(), job.owner, &job.meter).await
        };
        let direction = Direction::FromPeer(nick.clone());
        self.start_transfer(
            cx,
            Some(number),
            direction,
            Meter::default(),
            work,
            move |transfers: &mut Self, cx, file| {
                let about = cx.shared.shelf.describe(&file);
                cx.news(format!("Received from {nick}: {about}"));
                then(transfers, cx, file);
            },
        )
    }

    /// Offers a file, and gives the sentence that says so. If we cannot or may not listen, the
    /// peer is asked to.
    pub(crate) fn offer_file(
        &mut self,
        cx: &mut Cx,
        file: File,
        to: Contact,
        may_listen: bool,
        route: Route,
    ) -> Result<String, String> {
        let (name, nick, parties) = (file.label.name.clone(), to.nick.clone(), cx.parties(to.key));
        let (direction, meter) = (
            Direction::ToPeer(nick.clone()),
            Meter::new(&file.label.name, file.size),
        );
        let direct = cx.direct(route);
        let how = match direct.is_proxied() {
            true => {
                " They are asked to listen, since this network has a proxy (-direct goes round it)."
            }
            false => "",
        };
        let work = async move |job: Job| {
            let listener = match may_listen && !direct.is_proxied() {
                true => job.listen(&direct, &to).await,
                false => Err(DirectError::Unreachable.into()),
            };
            let connection = match listener {
                Err(Failure::Direct(DirectError::Unreachable)) => {
                    job.call(&direct, &to, parties).await?
                }
                listener => job.await_call(listener?, &to, parties, OFFER_TIME).await?,
            };
            stream::to_peer(connection, job.shelf(), &file, &job.meter).await
        };
        let sent = format!("Sent {name} to {nick}.");
        let number =
            self.start_transfer(cx, None, direction, meter, work, |_, cx, ()| cx.news(sent))?;
        Ok(format!(
            "Transfer {number}: offering {name} to {nick}.{how}"
        ))
    }
}

impl Job {
    /// Runs `act` in the session, with the peer who is the contact now.
    async fn with_peer<T: Send + 'static>(
        &self,
        contact: &Contact,
        act: impl FnOnce(&mut Transfers, &mut Cx, PeerId) -> Result<T, String> + Send + 'static,
    ) -> Result<T, Failure> {
        let contact = contact.clone();
        self.ask(move |transfers, cx, reply| {
            transfers.locate(cx, &contact, |transfers, cx, peer| {
                _ = reply.send(peer.and_then(|peer| act(transfers, cx, peer)));
            });
        })
        .await
    }

    async fn listen(&self, direct: &Direct, contact: &Contact) -> Result<Listener, Failure> {
        let toward = self.with_peer(contact, |_, cx, peer| Ok(cx.toward(peer)));
        let toward = toward.await?.ok_or(DirectError::Unreachable)?;
        Ok(direct.listen(toward).await?)
    }

    /// Tells the peer where we listen, and waits for them.
    async fn await_call(
        &self,
        listener: Listener,
        contact: &Contact,
        parties: Parties,
        patience: Duration,
    ) -> Result<Connection, Failure> {
        let offer = listener.offer();
        self.with_peer(contact, move |_, cx, peer| send_offer(cx, peer, &offer))
            .await?;
        let accepted = timeout(patience, listener.accept(parties)).await;
        Ok(accepted.map_err(|_| Failure::Unanswered)??)
    }

    /// Asks the peer to listen, and connects when they have said where.
    async fn call(
        &self,
        direct: &Direct,
        contact: &Contact,
        parties: Parties,
    ) -> Result<Connection, Failure> {
        let ((asker, answer), number, to) = (oneshot::channel(), self.number, contact.clone());
        self.with_peer(contact, move |transfers, cx, peer| {
            let transfer = transfers.running.iter_mut().find(|it| it.number == number);
            transfer.ok_or("it was closed")?.wants_address = Some((to, asker));
            send_offer(cx, peer, &Offer::default())
        })
        .await?;
        let offer = timeout(OFFER_TIME, answer).await.ok().and_then(Result::ok);
        let offer = offer.ok_or(Failure::Unanswered)?;
        Ok(direct.dial(&offer, parties).await?)
    }
}

fn send_offer(cx: &mut Cx, peer: PeerId, offer: &Offer) -> Result<(), String> {
    let client = cx
        .upstream
        .client()
        .ok_or("not connected to the SILC server")?;
    let sent = client.send_file_offer(peer, offer);
    sent.map(drop).map_err(|error| error.to_string())
}
