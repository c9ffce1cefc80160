//! SILC file transfer: finding the peer, settling who listens, and the direct connection.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use silc::{Fingerprint, Offer, PeerId};
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::offers::Waiting;
use super::shelf::File;
use super::stream::{self, Failure, Meter};
use super::transfer::{Course, Job};
use crate::direct::{Connection, DirectError, Listener, Parties};
use crate::session::Session;

/// How long our offer stands. The peer's user may be away.
const OFFER_TIME: Duration = Duration::from_secs(24 * 3600);
/// How long a sender has to connect once we have told it where. Its user may be asked about our key.
const CALL_TIME: Duration = Duration::from_secs(300);

/// A peer in terms that outlast a connection. The key decides; the nick helps to find them.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Contact {
    pub(super) nick: String,
    #[serde(with = "as_text")]
    pub(super) key: Fingerprint,
}

impl Session {
    /// Dealing with someone pins their key, as a private message does.
    pub(super) fn contact(&mut self, peer: PeerId, asked: bool) -> Result<Contact, String> {
        self.meet_partner(peer, asked);
        let (nick, key) = self.identify(peer).ok_or(crate::keys::NO_KEY)?;
        match self.has_anothers_nick(peer) {
            true => Err(format!(
                "The key of {nick} is not the one pinned for that nick; see: peer list"
            )),
            false => Ok(Contact { nick, key }),
        }
    }

    /// Finds who has a nick now.
    pub(super) fn find_contact(
        &mut self,
        nick: &str,
        then: impl FnOnce(&mut Self, Result<Contact, String>) + Send + 'static,
    ) {
        self.resolve(nick, |session, peer| {
            let contact = peer.and_then(|peer| session.contact(peer, true));
            then(session, contact);
        });
    }

    /// Finds a contact again, whose nick may have changed or passed to someone else.
    pub(super) fn locate(
        &mut self,
        contact: &Contact,
        then: impl FnOnce(&mut Self, Result<PeerId, String>) + Send + 'static,
    ) {
        let Contact { nick, key } = contact.clone();
        let in_sight = self.upstream.view().and_then(|client| {
            let is_them = |&peer: &PeerId| {
                let known = client.peer(peer);
                known.fingerprint() == Some(key)
                    && known.client_id().is_some()
                    && peer != client.me()
            };
            let all = client.peers().map(|(peer, _)| peer);
            self.gateway
                .peer_of(client, &nick)
                .into_iter()
                .chain(all)
                .find(is_them)
        });
        if let Some(peer) = in_sight {
            return then(self, Ok(peer));
        }
        self.resolve(&nick.clone(), move |session, peer| {
            let peer = peer.and_then(|peer| match session.identify(peer) {
                Some((_, found)) if found == key => Ok(peer),
                _ => Err(format!("{nick} is now someone with another key")),
            });
            then(session, peer);
        });
    }

    /// The oldest of our offers to this peer that left it to them to listen.
    pub(super) fn awaiting_address_of(&mut self, from: &Contact) -> Option<oneshot::Sender<Offer>> {
        let mut transfers = self.files.transfers.iter_mut();
        let found = transfers.find_map(|it| it.wants_address.take_if(|(to, _)| to.key == from.key));
        found.map(|(_, asker)| asker)
    }

    /// Fetches an offered file to the shelf.
    pub(super) fn fetch_file(
        &mut self,
        offer: Waiting,
        then: impl FnOnce(&mut Self, File) + Send + 'static,
    ) -> Result<u64, String> {
        let Waiting {
            number,
            from,
            address,
            ..
        } = offer;
        let (nick, parties) = (from.nick.clone(), self.parties(from.key));
        let work = async move |job: Job| {
            let connection = match address {
                Some((host, port)) => {
                    let offer = Offer {
                        host: Some(host),
                        port,
                        udp: false,
                    };
                    let dialled = job.bouncer.0.direct.dial(&offer, parties).await;
                    dialled.map_err(|error| match error {
                        DirectError::Forbidden(_) | DirectError::Connect(_) => {
                            Failure::NotReached(error)
                        }
                        _ => error.into(),
                    })?
                }
                None => {
                    job.await_call(job.listen(&from).await?, &from, parties, CALL_TIME)
                        .await?
                }
            };
            stream::from_peer(connection, job.shelf(), job.owner, &job.meter).await
        };
        let course = Course::FromPeer(nick.clone());
        self.start_transfer(
            Some(number),
            course,
            Meter::default(),
            work,
            move |session, file| {
                let about = session.bouncer.shelf().describe(&file);
                session.news(format!("Received from {nick}: {about}"));
                then(session, file);
            },
        )
    }

    /// Offers a file, and gives the sentence that says so. If we cannot or may not listen, the
    /// peer is asked to.
    pub(super) fn offer_file(
        &mut self,
        file: File,
        to: Contact,
        may_listen: bool,
    ) -> Result<String, String> {
        let (name, nick, parties) = (
            file.label.name.clone(),
            to.nick.clone(),
            self.parties(to.key),
        );
        let (course, meter) = (
            Course::ToPeer(nick.clone()),
            Meter::new(&file.label.name, file.size),
        );
        let work = async move |job: Job| {
            let listener = match may_listen {
                true => job.listen(&to).await,
                false => Err(DirectError::Unreachable.into()),
            };
            let connection = match listener {
                Err(Failure::Direct(DirectError::Unreachable)) => job.call(&to, parties).await?,
                listener => job.await_call(listener?, &to, parties, OFFER_TIME).await?,
            };
            stream::to_peer(connection, job.shelf(), &file, &job.meter).await
        };
        let sent = format!("Sent {name} to {nick}.");
        let number =
            self.start_transfer(None, course, meter, work, |session, ()| session.news(sent))?;
        Ok(format!("Transfer {number}: offering {name} to {nick}."))
    }
}

impl Job {
    /// Runs `act` in the session, with the peer who is the contact now.
    async fn with_peer<T: Send + 'static>(
        &self,
        contact: &Contact,
        act: impl FnOnce(&mut Session, PeerId) -> Result<T, String> + Send + 'static,
    ) -> Result<T, Failure> {
        let contact = contact.clone();
        self.ask(move |session, reply| {
            session.locate(&contact, |session, peer| {
                _ = reply.send(peer.and_then(|peer| act(session, peer)));
            });
        })
        .await
    }

    async fn listen(&self, contact: &Contact) -> Result<Listener, Failure> {
        let toward = self.with_peer(contact, |session, peer| Ok(session.toward(peer)));
        let toward = toward.await?.ok_or(DirectError::Unreachable)?;
        Ok(self.bouncer.0.direct.listen(toward).await?)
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
        self.with_peer(contact, move |session, peer| {
            send_offer(session, peer, &offer)
        })
        .await?;
        let accepted = timeout(patience, listener.accept(parties)).await;
        Ok(accepted.map_err(|_| Failure::Unanswered)??)
    }

    /// Asks the peer to listen, and connects when they have said where.
    async fn call(&self, contact: &Contact, parties: Parties) -> Result<Connection, Failure> {
        let ((asker, answer), number, to) = (oneshot::channel(), self.number, contact.clone());
        self.with_peer(contact, move |session, peer| {
            let transfer = session.transfer_mut(number).ok_or("it was closed")?;
            transfer.wants_address = Some((to, asker));
            send_offer(session, peer, &Offer::default())
        })
        .await?;
        let offer = timeout(OFFER_TIME, answer).await.ok().and_then(Result::ok);
        let offer = offer.ok_or(Failure::Unanswered)?;
        Ok(self.bouncer.0.direct.dial(&offer, parties).await?)
    }
}

fn send_offer(session: &mut Session, peer: PeerId, offer: &Offer) -> Result<(), String> {
    let client = session
        .upstream
        .client()
        .ok_or("not connected to the SILC server")?;
    let sent = client.send_file_offer(peer, offer);
    sent.map(drop).map_err(|error| error.to_string())
}

mod as_text {
    use serde::{Deserialize, Deserializer, Serializer, de};
    use silc::Fingerprint;

    pub(super) fn serialize<S: Serializer>(key: &Fingerprint, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(key)
    }

    pub(super) fn deserialize<'a, D: Deserializer<'a>>(input: D) -> Result<Fingerprint, D::Error> {
        String::deserialize(input)?
            .parse()
            .map_err(de::Error::custom)
    }
}
