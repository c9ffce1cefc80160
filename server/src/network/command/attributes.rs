//! A WHOIS that asks for presence attributes, which only the clients themselves can give.

use std::time::Instant;

use silc::presence::Request;
use silc::{Command, PacketType, Position, Refusal, Reply, ReplyPayload, Status};

use super::lookup::at_most;
use super::{Answer, Call, Handled, encode};
use crate::network::{Handle, Network, limits};

/// A WHOIS whose replies wait for the clients that it describes.
pub(in crate::network) struct AttributeQuery {
    call: Call,
    answers: Vec<Answer>,
    /// The identifier that the clients were asked with.
    question: u16,
    /// Who has yet to answer, and which of `answers` is theirs.
    waiting: Vec<(Handle, usize)>,
    deadline: Instant,
}

impl AttributeQuery {
    pub(in crate::network) fn asker(&self) -> Handle {
        self.call.from
    }
}

impl Network {
    pub(super) fn ask_for_attributes(
        &mut self,
        call: Call,
        answers: Vec<Answer>,
        request: Vec<u8>,
    ) -> Handled {
        let connected = |(index, answer): (usize, &Answer)| match answer {
            Ok(Reply::Whois { client, .. }) => {
                let handle = *self.by_id.get(client)?;
                self.clients[&handle]
                    .live_connection()
                    .map(|_| (handle, index))
            }
            _ => None,
        };
        let waiting: Vec<_> = answers.iter().enumerate().filter_map(connected).collect();
        if waiting.is_empty() || answers.len() > limits::ATTRIBUTE_TARGETS {
            return self.reply_all(call, answers);
        }
        let open = self
            .queries
            .iter()
            .filter(|query| query.asker() == call.from)
            .count();
        self.next_question = self.next_question.checked_add(1).unwrap_or(1);
        let question = self.next_question;
        let command = Command::Whois {
            nickname: None,
            count: None,
            attributes: Some(request),
            clients: Vec::new(),
        };
        let payload = (command.encode(question).ok())
            .filter(|payload| {
                payload.len() <= limits::PAYLOAD_LEN && open < limits::QUERIES_PER_CLIENT
            })
            .ok_or(Status::ResourceLimit)?;
        for (subject, _) in &waiting {
            self.send(*subject, PacketType::Command, payload.clone());
        }
        let deadline = self.now + limits::ATTRIBUTE_TIME;
        self.queries.push(AttributeQuery {
            call,
            answers,
            question,
            waiting,
            deadline,
        });
        Ok(())
    }

    pub(in crate::network) fn handle_attributes(&mut self, from: Handle, payload: &[u8]) {
        let Ok(ReplyPayload {
            identifier, result, ..
        }) = ReplyPayload::decode(payload)
        else {
            return;
        };
        let asked = self.queries.iter().enumerate().find_map(|(index, query)| {
            let slot = query
                .waiting
                .iter()
                .position(|(subject, _)| *subject == from);
            Some((index, slot.filter(|_| query.question == identifier)?))
        });
        let Some((index, slot)) = asked else { return };
        let query = &mut self.queries[index];
        let answer = &mut query.answers[query.waiting.swap_remove(slot).1];
        let mut fuller = answer.clone();
        if let (Ok(Reply::Whois { attributes, .. }), Ok(Reply::Attributes { attributes: given })) =
            (&mut fuller, result)
        {
            *attributes = Some(given);
        }
        if encode(query.call, Position::Only, fuller.clone()).is_some() {
            *answer = fuller;
        }
        if query.waiting.is_empty() {
            let query = self.queries.remove(index);
            _ = self.reply_all(query.call, query.answers);
        }
    }

    /// Answers without the attributes of those who stayed silent: for too long, or `all`.
    pub(in crate::network) fn expire_queries(&mut self, all: bool) {
        let now = self.now;
        for query in self
            .queries
            .extract_if(.., |query| all || now >= query.deadline)
            .collect::<Vec<_>>()
        {
            _ = self.reply_all(query.call, query.answers);
        }
    }

    /// A WHOIS that names nobody looks for the public key among its attributes.
    pub(super) fn key_holders(
        &self,
        attributes: &[u8],
        count: Option<u32>,
    ) -> Result<Vec<Handle>, Refusal> {
        let key = Request::sought_key(attributes).ok_or(Status::NotEnoughParams)?;
        let holders = self.clients.iter().filter(|(_, client)| client.key == key);
        let holders: Vec<_> = holders
            .map(|(handle, _)| *handle)
            .take(at_most(count))
            .collect();
        match holders.is_empty() {
            true => Err(Status::NoSuchPublicKey.into()),
            false => Ok(holders),
        }
    }
}
