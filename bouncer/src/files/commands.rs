//! The service's `file` commands, and `export`.

use bytesize::ByteSize;
use translate::{Ticket, fold};

use super::name::Label;
use super::outgoing::Audience;
use super::shelf::{File, Source};
use super::transfer::Course;
use crate::Export;
use crate::service::{Answer, Refusal, Reply, Words, later, text};
use crate::session::{Session, clock};

const MAX_LISTED: usize = 50;

pub(crate) fn list(session: &mut Session, _: Ticket, words: Words) -> Answer {
    words.end()?;
    let mut lines = Vec::new();
    for offer in session.offers() {
        let (number, time) = (offer.number, clock(offer.time));
        lines.push(format!(
            "Offer {number}: {}, since {time}",
            offer.describe()
        ));
    }
    for transfer in &session.files.transfers {
        let (number, title) = (transfer.number, transfer.title());
        lines.push(format!(
            "Transfer {number}: {title}, {}",
            transfer.progress()
        ));
    }
    let shelf = session.bouncer.shelf();
    let files = shelf.list(session.user.id);
    let (older, newest) = files.split_at(files.len().saturating_sub(MAX_LISTED));
    if !older.is_empty() {
        lines.push(format!("Older files, not listed: {}", older.len()));
    }
    for file in newest {
        lines.push(format!(
            "File {} until {}",
            shelf.describe(file),
            clock(file.expires)
        ));
    }
    let (used, quota) = shelf.usage(session.user.id);
    lines.push(format!(
        "You use {} of {}.",
        ByteSize(used),
        ByteSize(quota)
    ));
    lines.push(match shelf.url() {
        Some(url) => format!(
            "To upload: curl -u {} -T FILE {url}/upload/",
            session.user.name
        ),
        None => "Nothing serves links (files.listen), so use DCC: file dcc FILE".to_owned(),
    });
    text(lines.join("\n"))
}

pub(crate) fn accept(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    let (mut which, mut dcc) = (None, false);
    for word in words {
        match word {
            "-dcc" => dcc = true,
            _ if which.is_none() => which = Some(word),
            _ => return Err(Refusal::Usage),
        }
    }
    if which.is_none() && session.offers().len() > 1 {
        return Err(
            "Several offers wait. Give the number or the nick; `file list` has them.".into(),
        );
    }
    session.check_transfer_room()?;
    if !session.upstream.view().is_some_and(silc::Client::is_ready) {
        return Err("Not connected to the SILC server. Offers keep for a day.".into());
    }
    let offer =
        session.take_offer(|it| which.is_none_or(|word| names(word, it.number, &it.from.nick)));
    let offer = offer.ok_or("No such offer waits. See: file list")?;
    let nick = offer.from.nick.clone();
    let number = session.fetch_file(offer, move |session, file| {
        if dcc && let Err(reason) = session.give_to_device(ticket, file) {
            session.news(reason);
        }
    })?;
    text(format!("Transfer {number}: fetching the file from {nick}."))
}

pub(crate) fn close(session: &mut Session, _: Ticket, words: Words) -> Answer {
    let which = words.only()?;
    if let Some(offer) = session.take_offer(|it| names(which, it.number, &it.from.nick)) {
        return text(format!(
            "Declined offer {} from {}.",
            offer.number, offer.from.nick
        ));
    }
    let transfer = session.take_transfer(|it| match &it.course {
        Course::FromPeer(end) | Course::ToPeer(end) | Course::Message(end) => {
            names(which, it.number, end)
        }
        Course::FromDevice | Course::ToDevice => names(which, it.number, crate::service::NICK),
    });
    let transfer = transfer.ok_or("There is no such offer or transfer. See: file list")?;
    text(format!(
        "Closed transfer {} ({}).",
        transfer.number,
        transfer.title()
    ))
}

pub(crate) fn send(session: &mut Session, ticket: Ticket, mut words: Words) -> Answer {
    let (file, nick) = (words.word()?, words.word()?);
    let may_listen = match words.rest() {
        None => true,
        Some("-no-listener") => false,
        Some(_) => return Err(Refusal::Usage),
    };
    if nick.starts_with('#') {
        return Err("A transfer goes to one person. For a channel, use: file post".into());
    }
    let file = own_file(session, file)?;
    session.find_contact(nick, move |session, to| {
        let (Ok(text) | Err(text)) = to.and_then(|to| session.offer_file(file, to, may_listen));
        session.answer(ticket, &text);
    });
    Ok(Reply::Later)
}

pub(crate) fn post(session: &mut Session, ticket: Ticket, mut words: Words) -> Answer {
    let (file, target) = (words.word()?, words.only()?);
    let file = own_file(session, file)?;
    if target.starts_with('#') {
        let audience = session.channel_audience(target)?;
        return text(session.post_file(file, audience)?);
    }
    session.find_contact(target, move |session, to| {
        let (Ok(text) | Err(text)) = to.and_then(|to| session.post_file(file, Audience::Peer(to)));
        session.answer(ticket, &text);
    });
    Ok(Reply::Later)
}

pub(crate) fn dcc(session: &mut Session, ticket: Ticket, mut words: Words) -> Answer {
    let file = own_file(session, words.rest().ok_or(Refusal::Usage)?)?;
    text(session.give_to_device(ticket, file)?)
}

pub(crate) fn delete(session: &mut Session, ticket: Ticket, mut words: Words) -> Answer {
    let (bouncer, user) = (session.bouncer.clone(), session.user.id);
    let which = words.rest().ok_or(Refusal::Usage)?;
    if which == "*" {
        return later(session, ticket, async move {
            format!("Files deleted: {}.", bouncer.delete_files(user).await)
        });
    }
    let (file, shelf) = (own_file(session, which)?, bouncer.shelf().clone());
    let delete = move || {
        shelf.delete(&file);
        format!("Deleted {}.", file.label.name)
    };
    later(session, ticket, async move {
        bouncer.0.work.bulk.run(delete).await
    })
}

/// The link is in the answer alone, which is not stored: it opens text that is sealed at rest.
pub(crate) fn export(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    let mut export = Export::default();
    for word in words {
        match word {
            "-json" => export.json = true,
            _ if export.conversation.is_none() => export.conversation = Some(word.to_owned()),
            _ => return Err(Refusal::Usage),
        }
    }
    let (bouncer, owner, network) = (session.bouncer.clone(), session.user.id, session.network.id);
    let label = match (&session.network.settings.name, export.json) {
        (name, true) => Label::new(Some(&format!("{name}.jsonl")), Some("application/jsonl")),
        (name, false) => Label::new(Some(&format!("{name}.log")), None),
    };
    let (shelf, store) = (bouncer.shelf().clone(), bouncer.0.store.clone());
    let write = move || -> Result<String, Box<dyn std::error::Error + Send + Sync>> {
        let mut draft = shelf.draft(owner, Source::Export, label, None)?;
        let count = export.write(&store, network, &mut draft)?;
        if count == 0 {
            return Ok("The scrollback has nothing there.".to_owned());
        }
        let file = draft.publish()?;
        let (about, until) = (shelf.describe(&file), clock(file.expires));
        Ok(format!("Exported {count} entries: {about} until {until}"))
    };
    later(session, ticket, async move {
        let written = bouncer.0.work.bulk.run(write).await;
        written.unwrap_or_else(|error| format!("The export failed: {error}."))
    })
}

fn names(word: &str, number: u64, nick: &str) -> bool {
    word.parse() == Ok(number) || fold(word) == fold(nick)
}

/// The user's file with this link, or their newest with this name.
fn own_file(session: &Session, word: &str) -> Result<File, String> {
    let (shelf, user) = (session.bouncer.shelf(), session.user.id);
    let linked = shelf.find(word).filter(|file| file.owner == user);
    let named = || {
        shelf
            .list(user)
            .into_iter()
            .rfind(|file| file.label.name == word)
    };
    let missing = || {
        format!(
            "You have no file {word:?} on the bouncer. `file list` shows what you have, and how to upload."
        )
    };
    linked.or_else(named).ok_or_else(missing)
}
