//! Presence attributes: answers those who ask for the user's, and asks for a peer's.

mod published;
mod shown;

use silc::presence::{Presence, Request};
use silc::{AttributeQuery, Fingerprint, PeerId, Response};
use translate::Ticket;

use self::published::FIELDS;
use crate::service::{Answer, Refusal, Reply, Words, text};
use crate::session::Session;

const PREFIX: &str = "presence.";

/// The last answer that was signed, so that nobody can make us sign without end.
pub(crate) struct Signed {
    by: Fingerprint,
    answer: Vec<u8>,
}

impl Session {
    /// Answers with all that is published, whatever was asked for, as the draft allows.
    pub(crate) fn answer_presence(&mut self, query: AttributeQuery) {
        let by = self.key_pair.public().fingerprint();
        let signed = self.presence.take().filter(|signed| signed.by == by);
        let signed = signed.or_else(|| {
            let attributes = published::attributes(|name| self.published(name));
            let answer = Request::ALL.answer(&attributes, &self.key_pair, &mut rand::rng());
            Some(Box::new(Signed {
                by,
                answer: answer.ok()?,
            }))
        });
        if let (Some(signed), Some(client)) = (&signed, self.upstream.client()) {
            // If it cannot be sent, the server answers for us.
            _ = client.answer_attributes(query, &signed.answer);
        }
        self.presence = signed;
    }

    fn published(&self, name: &str) -> Option<&str> {
        self.preference(&format!("{PREFIX}{name}"))
    }

    fn publish(&mut self, name: &str, value: Option<String>) {
        self.presence = None;
        self.set_preference(&format!("{PREFIX}{name}"), value);
    }

    fn ask_presence(&mut self, ticket: Ticket, peer: PeerId) {
        let Some(client) = self.upstream.client() else {
            return self.answer(ticket, "Not connected to the SILC server.");
        };
        let nick = self.gateway.nick_of(client, peer);
        let request = client.whois_attributes(peer, &Request::ALL.encode());
        self.on_reply(request, move |session, result| {
            let found = match result {
                Ok(Response::Whois(found)) => found.into_iter().find_map(|it| it.attributes),
                Ok(_) => None,
                Err(error) => {
                    return session.answer(ticket, &format!("Cannot ask {nick}: {error}."));
                }
            };
            let key = session
                .upstream
                .view()
                .and_then(|it| it.peer(peer).fingerprint());
            let open = |object: &[u8]| session.open_object(object, false);
            let text = match Presence::decode(&found.unwrap_or_default()) {
                Ok(presence) => shown::describe(&nick, key, &presence, open),
                Err(error) => format!("Cannot read the answer of {nick}: {error}."),
            };
            session.answer(ticket, &text);
        });
    }
}

pub(crate) fn show(session: &mut Session, ticket: Ticket, mut words: Words) -> Answer {
    let Some(nick) = words.next() else {
        return own(session);
    };
    words.end()?;
    session.resolve(nick, move |session, peer| match peer {
        Ok(peer) => session.ask_presence(ticket, peer),
        Err(reason) => session.answer(ticket, &reason),
    });
    Ok(Reply::Later)
}

pub(crate) fn set(session: &mut Session, _: Ticket, mut words: Words) -> Answer {
    let field = published::field(words.word()?)?;
    let value = words.rest().ok_or(Refusal::Usage)?;
    field.check(value)?;
    session.publish(field.name, Some(value.to_owned()));
    text(format!(
        "Anyone on this network can now see your {}: {value}",
        field.name
    ))
}

pub(crate) fn unset(session: &mut Session, _: Ticket, words: Words) -> Answer {
    let name = words.only()?;
    if name == "*" {
        FIELDS
            .iter()
            .for_each(|field| session.publish(field.name, None));
        return text("You publish nothing.");
    }
    let name = published::field(name)?.name;
    session.publish(name, None);
    text(format!("You no longer publish your {name}."))
}

fn own(session: &Session) -> Answer {
    let set = FIELDS
        .iter()
        .filter_map(|it| Some(format!("{}: {}", it.name, session.published(it.name)?)));
    let mut lines: Vec<_> = set.collect();
    let title = if lines.is_empty() {
        "You publish nothing."
    } else {
        "You publish:"
    };
    lines.insert(0, title.to_owned());
    lines.push(format!(
        "To publish: presence set FIELD VALUE. Fields: {}.",
        published::names()
    ));
    text(lines.join("\n"))
}
