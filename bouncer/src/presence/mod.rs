//! Presence attributes: answers those who ask for the user's, and asks for a peer's.

mod published;
mod shown;

use silc::presence::{self, Request};
use silc::{AttributeQuery, Fingerprint, PeerId, Response};
use translate::Ticket;

pub(crate) use self::published::{FIELDS, field, names};
use crate::cx::{Cx, OFFLINE};
use crate::opener::Opener;

const PREFIX: &str = "presence.";

#[derive(Default)]
pub(crate) struct Presence {
    signed: Option<Box<Signed>>,
}

/// The last answer that was signed, so that nobody can make us sign without end.
struct Signed {
    by: Fingerprint,
    away: Option<String>,
    answer: Vec<u8>,
}

impl Presence {
    /// Answers with all that is published, whatever was asked for, as the draft allows.
    pub(crate) fn answer(&mut self, cx: &mut Cx, query: AttributeQuery) {
        let by = cx.saved.key_pair().public().fingerprint();
        let away = cx.gateway.away().map(str::to_owned);
        if let Some(signed) = self
            .signed
            .as_ref()
            .filter(|it| it.by == by && it.away == away)
        {
            return signed.send(cx, query);
        }
        let attributes = published::attributes(|name| {
            // This is how other bouncers learn an away text.
            let away = away.as_deref().filter(|_| name == "status");
            away.or(published(cx, name))
        });
        let pair = cx.saved.key_pair().clone();
        let sign = move || Request::ALL.answer(&attributes, &pair, &mut rand::rng());
        cx.interlude(sign, move |presence: &mut Self, cx, answer| {
            if let Ok(answer) = answer {
                presence
                    .signed
                    .insert(Signed { by, away, answer }.into())
                    .send(cx, query);
            }
        });
    }

    /// Publishes a field, or with `None` takes it back.
    pub(crate) fn publish(&mut self, cx: &mut Cx, name: &str, value: Option<String>) {
        self.signed = None;
        cx.saved.set_preference(&format!("{PREFIX}{name}"), value);
    }
}

impl Signed {
    fn send(&self, cx: &mut Cx, query: AttributeQuery) {
        if let Some(client) = cx.upstream.client() {
            // If no answer can be signed or sent, the server answers for us.
            _ = client.answer_attributes(query, &self.answer);
        }
    }
}

pub(crate) fn published<'a>(cx: &'a Cx, name: &str) -> Option<&'a str> {
    cx.saved.preference(&format!("{PREFIX}{name}"))
}

/// Ends the command with what a peer publishes.
pub(crate) fn ask(cx: &mut Cx, ticket: Ticket, peer: PeerId) {
    let Some(client) = cx.upstream.client() else {
        return cx.answer(ticket, OFFLINE);
    };
    let nick = cx.gateway.nick_of(client, peer);
    let request = client.whois_attributes(peer, &Request::ALL.encode());
    cx.on_reply(request, move |(), cx, result| {
        let found = match result {
            Ok(Response::Whois(found)) => found.into_iter().find_map(|it| it.attributes),
            Ok(_) => None,
            Err(error) => {
                return cx.answer(ticket, &format!("Cannot ask {nick}: {error}."));
            }
        };
        let key = cx
            .upstream
            .view()
            .and_then(|it| it.peer(peer).fingerprint());
        let opener = Opener::new(cx, false);
        let read = move || match presence::Presence::decode(&found.unwrap_or_default()) {
            Ok(presence) => shown::describe(&nick, key, &presence, |object| opener.open(object)),
            Err(error) => format!("Cannot read the answer of {nick}: {error}."),
        };
        cx.interlude(read, move |(), cx, text| cx.answer(ticket, &text));
    });
}
