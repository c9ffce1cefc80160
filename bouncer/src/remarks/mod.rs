//! Replies, reactions and redactions: finds the message that each is about, in both directions.

mod finder;
mod reference;

use std::collections::VecDeque;

use irc::{Caps, Message};
use translate::{Kind, Record, Referent, Terms, Ticket, author_mark, msgid, parse_msgid};

use self::finder::Finder;
use self::reference::Print;
use crate::attached::Seq;
use crate::cx::Cx;
use crate::saved::Write;

const MAX_UNSTORED: usize = 256;

/// It holds memory only where history is off, for a device that is given `msgid`s.
#[derive(Default)]
pub(crate) struct Remarks {
    unstored: Option<Box<Unstored>>,
}

/// The last messages that were shown and not stored, each with its folder.
#[derive(Default)]
struct Unstored(VecDeque<(String, Print)>);

impl Remarks {
    /// Queues a device's line for the gateway, with the message that it is about, if any.
    pub(crate) fn forward(&self, cx: &mut Cx, ticket: Ticket, mut line: Message) {
        let Some(id) = Referent::named_by(&mut line) else {
            return cx.forward(ticket, Terms::empty(), line);
        };
        let finder = self.finder(cx, line.get(0).unwrap_or_default());
        cx.outbound.hold_behind(ticket);
        cx.forward(ticket, Terms::empty(), line);
        let (work, user, now) = (cx.shared.work.clone(), cx.saved.user.id, cx.now.unix_ms);
        let find = async move {
            work.history
                .run_for(user, move || finder.named(&id, now))
                .await
        };
        cx.defer(find, move |(): &mut (), cx, found| {
            if let Some((line, referent)) = cx.outbound.line_of(ticket).zip(found) {
                referent.attach(line);
            }
            cx.outbound.release(ticket, true);
        });
    }

    /// The work of finding what a peer's record is about. It blocks, and gives the record unless
    /// that is to be dropped.
    pub(crate) fn resolve(
        &self,
        cx: &Cx,
        mut record: Record,
        reference: String,
        by_operator: bool,
    ) -> impl FnOnce() -> Option<Record> + Send + use<> {
        let finder = self.finder(cx, &record.target);
        move || {
            let Some(message) = finder.meant(&reference, record.time) else {
                // A reply is still text.
                return Some(record).filter(|it| it.kind.is_message());
            };
            let is_author =
                message.author.is_some() && message.author.as_deref() == record.author();
            record.set_about(&msgid(message.seq, message.time));
            Some(record).filter(|it| it.kind != Kind::Redact || is_author || by_operator)
        }
    }

    /// Takes note of a record that has been given its number.
    pub(crate) fn note(&mut self, cx: &mut Cx, record: &Record, seq: Seq) {
        if record.kind == Kind::Redact
            && let Some((gone, _)) = record.about().and_then(parse_msgid)
        {
            (self.unstored.iter_mut()).for_each(|all| all.0.retain(|(_, it)| it.seq != gone));
            cx.saved.write(Write::Redact(gone));
        }
        let mut devices = cx.devices.all().iter();
        if let Seq::Reserved(seq) = seq
            && devices.any(|it| it.caps.enabled.contains(Caps::MESSAGE_TAGS))
            && let Some(print) = Print::of(seq, record, &own_mark(cx))
            && let Some(folder) = cx.gateway.folders_for(record).pop()
        {
            let Unstored(all) = &mut **self.unstored.get_or_insert_default();
            if all.len() >= MAX_UNSTORED {
                all.pop_front();
            }
            all.push_back((folder, print));
        }
    }

    fn finder(&self, cx: &Cx, target: &str) -> Finder {
        let folders = match target.starts_with('#') {
            true => vec![translate::fold(
                cx.gateway.channel_name(target).unwrap_or(target),
            )],
            false => cx.gateway.folders().of(target),
        };
        let unstored = self
            .unstored
            .iter()
            .flat_map(|all| &all.0)
            .filter(|it| folders.contains(&it.0));
        Finder {
            store: cx.store.clone(),
            own: own_mark(cx),
            unstored: unstored.map(|it| it.1.clone()).collect(),
            redacted: cx.saved.redactions(),
            folders,
        }
    }
}

fn own_mark(cx: &Cx) -> String {
    author_mark(cx.saved.key_pair().public().fingerprint())
}
