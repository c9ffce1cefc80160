//! The text that a peer is away with. SILC's modes hold none, so it is learnt from their automatic
//! reply, or asked for as a presence attribute.

use irc::numeric::RPL_AWAY;
use silc::presence::{Attribute, Presence, Proof};
use silc::{Client, PeerId, RequestError, Response, UserModes};

use super::Gateway;
use super::own::MAX_AWAY;
use super::picture::away_reason;
use super::waits::Task;
use crate::text::cut;

/// Asks for the attribute STATUS_FREETEXT alone.
const STATUS_REQUEST: [u8; 4] = [4, 0, 0, 0];
const MAX_TEXTS: usize = 64;
/// The most questions under way that no device waits for. Each delays the user's own commands.
const MAX_ASKING: usize = 2;

/// Why a peer is asked.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Asked {
    Whois,
    /// They have gone away, and devices are yet to hear of it.
    Gone,
    /// Devices know that they are away.
    Met,
}

impl Gateway {
    pub(super) fn away_text(&self, peer: PeerId) -> Option<&str> {
        let mut texts = self.asides.as_ref()?.away_texts.iter();
        texts.find(|it| it.0 == peer).map(|it| &*it.1)
    }

    /// Tells whether that is news.
    fn note_away_text(&mut self, peer: PeerId, text: Option<&str>) -> bool {
        let text = text.map(|it| cut(it, MAX_AWAY)).filter(|it| !it.is_empty());
        if self.away_text(peer) == text {
            return false;
        }
        let texts = &mut self.asides.get_or_insert_default().away_texts;
        texts.retain(|it| it.0 != peer);
        texts.extend(text.map(|text| (peer, text.into())));
        texts.drain(..texts.len().saturating_sub(MAX_TEXTS));
        texts.shrink_to_fit();
        true
    }

    pub(super) fn away_reply_heard(&mut self, client: &Client, peer: PeerId, text: &str) {
        if self.settings.tags
            && self.note_away_text(peer, Some(text))
            && client.peer(peer).modes().contains(UserModes::GONE)
        {
            self.show_away(client, peer);
        }
    }

    pub(super) fn peer_away_changed(&mut self, client: &mut Client, peer: PeerId) {
        if !client.peer(peer).modes().contains(UserModes::GONE) {
            self.note_away_text(peer, None);
        }
        if !self.ask_away_text(client, peer, Asked::Gone) {
            self.show_away(client, peer);
        }
    }

    /// Tells whether they are being asked.
    pub(super) fn ask_away_text(&mut self, client: &mut Client, peer: PeerId, why: Asked) -> bool {
        let is_asking = |task: &Task| matches!(task, Task::AwayText(_, Asked::Gone | Asked::Met));
        let is_wanted = why == Asked::Whois
            || (self.monitor.has_listeners()
                && self.waits.iter().filter(|it| is_asking(&it.task)).count() < MAX_ASKING);
        let state = client.peer(peer).modes() & (UserModes::GONE | UserModes::DETACHED);
        if !(self.settings.tags && is_wanted && state == UserModes::GONE && peer != client.me()) {
            return false;
        }
        let request = client.whois_attributes(peer, &STATUS_REQUEST);
        let call = self.call;
        if why != Asked::Whois {
            self.call = Default::default();
        }
        self.expect(request, None, Task::AwayText(peer, why));
        self.call = call;
        true
    }

    pub(super) fn away_text_fetched(
        &mut self,
        client: Option<&Client>,
        (peer, why): (PeerId, Asked),
        result: Result<&Response, &RequestError>,
    ) {
        let Some(client) = client.filter(|_| self.roster.contains(peer)) else {
            return;
        };
        let text = match result {
            Ok(Response::Whois(found)) => {
                found.iter().find_map(|it| status(it.attributes.as_ref()?))
            }
            _ => None,
        };
        let Some(reason) = away_reason(client.peer(peer).modes()) else {
            return;
        };
        let is_news = text.is_some() && self.note_away_text(peer, text.as_deref());
        if why == Asked::Whois {
            let text = self.away_text(peer).unwrap_or(reason).to_owned();
            self.reply(RPL_AWAY, &[&self.roster.label(client, peer)], &text);
        }
        if is_news || why == Asked::Gone {
            let call = std::mem::take(&mut self.call);
            self.show_away(client, peer);
            self.call = call;
        }
    }
}

fn status(attributes: &[u8]) -> Option<String> {
    let presence = Presence::decode(attributes).ok();
    // A server that answers in their place makes a text up.
    let presence = presence.filter(|it| matches!(it.proof, Proof::Signed(_)))?;
    presence.attributes.into_iter().find_map(|it| match it {
        Attribute::Text(text) => Some(text),
        _ => None,
    })
}
