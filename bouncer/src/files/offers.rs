//! The offers that wait for the user's word. They are kept in the store, so they outlast a restart.

use serde::{Deserialize, Serialize};
use silc::{Offer, PeerId};

use super::peer::Contact;
use crate::session::Session;

const PREFERENCE: &str = "files.offers";
const LIFETIME_MS: i64 = 24 * 3_600_000;
const MAX_OFFERS: usize = 32;
const MAX_FROM_ONE: usize = 8;
const MAX_HOST: usize = 253;

/// A peer's offer. SILC tells the name and size of the file only over the direct connection.
#[derive(Serialize, Deserialize)]
pub(super) struct Waiting {
    pub(super) number: u64,
    pub(super) from: Contact,
    /// Without one, the peer wants us to listen.
    pub(super) address: Option<(String, u16)>,
    /// In Unix milliseconds.
    pub(super) time: i64,
}

impl Session {
    /// Takes [`silc::Event::FileOffer`]. Nothing is connected to unless it answers our own offer.
    pub(crate) fn file_offered(&mut self, from: PeerId, offer: Offer) {
        let from = match self.contact(from, false) {
            Ok(contact) => contact,
            Err(reason) => return self.news(format!("Ignored the offer of a file. {reason}")),
        };
        let nick = from.nick.clone();
        let address = offer.host.clone().filter(|_| offer.port != 0);
        if offer.udp || !address.as_deref().is_none_or(is_host) {
            return self.news(format!(
                "{nick} offers a file, but not at a TCP address, so it cannot be fetched."
            ));
        }
        if address.is_some()
            && let Some(asker) = self.awaiting_address_of(&from)
        {
            _ = asker.send(offer);
            return;
        }
        let mut offers = self.offers();
        let theirs = |offer: &&Waiting| offer.from.key == from.key;
        // The oldest gives way, and first the sender's own.
        let oldest = match offers.iter().filter(theirs).count() >= MAX_FROM_ONE {
            true => offers.iter().find(theirs),
            false => offers.first().filter(|_| offers.len() >= MAX_OFFERS),
        };
        let oldest = oldest.map(|offer| offer.number);
        offers.retain(|offer| Some(offer.number) != oldest);
        let waiting = Waiting {
            number: self.next_transfer_number(),
            from,
            address: address.map(|host| (host, offer.port)),
            time: self.now.unix_ms,
        };
        let (text, number) = (waiting.describe(), waiting.number);
        offers.push(waiting);
        self.set_offers(&offers);
        self.news(format!(
            "{text}. To fetch it: /msg *silc file accept {number}"
        ));
    }

    /// Oldest first.
    pub(super) fn offers(&self) -> Vec<Waiting> {
        let stored = self.preference(PREFERENCE).map(serde_json::from_str);
        let mut offers: Vec<Waiting> = stored.and_then(Result::ok).unwrap_or_default();
        offers.retain(|offer| self.now.unix_ms - offer.time < LIFETIME_MS);
        offers
    }

    /// Removes the newest offer that is wanted.
    pub(super) fn take_offer(&mut self, wanted: impl Fn(&Waiting) -> bool) -> Option<Waiting> {
        let mut offers = self.offers();
        let offer = offers.remove(offers.iter().rposition(wanted)?);
        self.set_offers(&offers);
        Some(offer)
    }

    fn set_offers(&mut self, offers: &[Waiting]) {
        let json = serde_json::to_string(offers).ok();
        self.set_preference(PREFERENCE, json.filter(|_| !offers.is_empty()));
    }
}

impl Waiting {
    pub(super) fn describe(&self) -> String {
        let nick = &self.from.nick;
        match &self.address {
            Some((host, port)) => format!("{nick} offers a file from {host} port {port}"),
            None => format!("{nick} offers a file, and would connect to the bouncer"),
        }
    }
}

fn is_host(host: &str) -> bool {
    let legal = |byte: u8| byte.is_ascii_alphanumeric() || b"-._:".contains(&byte);
    host.len() <= MAX_HOST && host.bytes().all(legal)
}
