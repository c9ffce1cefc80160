//! The offers that wait for the user's word. They are kept in the store, so they outlast a restart.

use serde::{Deserialize, Serialize};
use silc::Offer;

use super::{Transfers, next_transfer_number};
use crate::cx::{Contact, Cx};
use crate::direct::Direct;

const PREFERENCE: &str = "files.offers";
const LIFETIME_MS: i64 = 24 * 3_600_000;
const MAX_OFFERS: usize = 32;
const MAX_FROM_ONE: usize = 8;
const MAX_HOST: usize = 253;

/// A peer's offer. SILC tells the name and size of the file only over the direct connection.
#[derive(Serialize, Deserialize)]
pub(crate) struct PendingOffer {
    pub(crate) number: u64,
    pub(crate) from: Contact,
    /// Without one, the peer wants us to listen.
    pub(crate) address: Option<(String, u16)>,
    /// In Unix milliseconds.
    pub(crate) time: i64,
}

impl Transfers {
    /// Takes [`silc::Event::FileOffer`]. Nothing is connected to unless it answers our own offer.
    pub(crate) fn offered(&mut self, cx: &mut Cx, from: Contact, offer: Offer) {
        let nick = from.nick.clone();
        let address = offer.host.clone().filter(|_| offer.port != 0);
        if offer.udp || !address.as_deref().is_none_or(is_host) {
            return cx.news(format!(
                "{nick} offers a file, but not at a TCP address, so it cannot be fetched."
            ));
        }
        if address.is_some()
            && let Some(asker) = self.awaiting_address_of(&from)
        {
            _ = asker.send(offer);
            return;
        }
        let mut offers = pending(cx);
        let theirs = |offer: &&PendingOffer| offer.from.key == from.key;
        // The oldest gives way, and first the sender's own.
        let oldest = match offers.iter().filter(theirs).count() >= MAX_FROM_ONE {
            true => offers.iter().find(theirs),
            false => offers.first().filter(|_| offers.len() >= MAX_OFFERS),
        };
        let oldest = oldest.map(|offer| offer.number);
        offers.retain(|offer| Some(offer.number) != oldest);
        let waiting = PendingOffer {
            number: next_transfer_number(cx),
            from,
            address: address.map(|host| (host, offer.port)),
            time: cx.now.unix_ms,
        };
        let (text, number) = (waiting.describe(), waiting.number);
        offers.push(waiting);
        save(cx, &offers);
        cx.news(format!(
            "{text}. To fetch it: /msg *silc file accept {number}"
        ));
    }
}

/// Oldest first.
pub(crate) fn pending(cx: &mut Cx) -> Vec<PendingOffer> {
    let stored = cx.saved.preference(PREFERENCE).map(serde_json::from_str);
    let mut offers: Vec<PendingOffer> = stored
        .transpose()
        .unwrap_or_else(|error| {
            cx.news(format!(
                "The offers of files that were waiting cannot be read: {error}."
            ));
            cx.saved.set_preference(PREFERENCE, None);
            None
        })
        .unwrap_or_default();
    offers.retain(|offer| cx.now.unix_ms - offer.time < LIFETIME_MS);
    offers
}

/// Removes the newest offer that is wanted.
pub(crate) fn take(cx: &mut Cx, wanted: impl Fn(&PendingOffer) -> bool) -> Option<PendingOffer> {
    let mut offers = pending(cx);
    let offer = offers.remove(offers.iter().rposition(wanted)?);
    save(cx, &offers);
    Some(offer)
}

fn save(cx: &mut Cx, offers: &[PendingOffer]) {
    let json = (!offers.is_empty()).then(|| serde_json::json!(offers).to_string());
    cx.saved.set_preference(PREFERENCE, json);
}

impl PendingOffer {
    /// Refuses what a proxy cannot carry, while the offer can still be taken another way.
    pub(crate) fn check_route(&self, direct: &Direct) -> Result<(), String> {
        let host = self.address.as_ref().map(|(host, _)| host.as_str());
        direct.check_proxy_for(host).map_err(|error| {
            format!(
                "Nothing was fetched: {error}. To go round the proxy this once, which shows {} \
                 the bouncer's address, say: file accept {} -direct",
                self.from.nick, self.number
            )
        })
    }

    pub(crate) fn describe(&self) -> String {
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
