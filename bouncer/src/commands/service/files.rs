//! The service's `file` commands, and `export`.

use bytesize::ByteSize;
use translate::{Ticket, fold};

use super::{Answer, Invocation, Refusal, Reply, Words, text};
use crate::Export;
use crate::clock::utc;
use crate::cx::{Contact, Cx};
use crate::direct::Route;
use crate::session::Features;
use crate::shelf::{File, Label, Source};
use crate::transfers::offers::PendingOffer;
use crate::transfers::{Audience, Direction, Transfers, offers};
use crate::voice::SERVICE;

const MAX_LISTED: usize = 50;

pub(super) fn list(call: &mut Invocation, words: Words) -> Answer {
    let (ticket, (transfers, cx)) = (call.ticket, call.part::<Transfers>());
    words.end()?;
    let is_afar = (cx.devices.of(ticket)).is_some_and(|it| it.local_links.is_some());
    let mut lines = Vec::new();
    for offer in offers::pending(cx) {
        let (number, time) = (offer.number, utc(offer.time));
        lines.push(format!(
            "Offer {number}: {}, since {time}",
            offer.describe()
        ));
    }
    for transfer in transfers.running() {
        let (number, title) = (transfer.number, transfer.title());
        lines.push(format!(
            "Transfer {number}: {title}, {}",
            transfer.progress()
        ));
    }
    let shelf = &cx.shared.shelf;
    let files = shelf.list(cx.saved.user.id);
    let (older, newest) = files.split_at(files.len().saturating_sub(MAX_LISTED));
    if !older.is_empty() {
        lines.push(format!("Older files, not listed: {}", older.len()));
    }
    for file in newest {
        lines.push(format!(
            "File {} until {}",
            shelf.describe(file),
            utc(file.expires)
        ));
    }
    let (used, quota) = shelf.usage(cx.saved.user.id);
    lines.push(format!(
        "You use {} of {}.",
        ByteSize(used),
        ByteSize(quota)
    ));
    lines.push(match shelf.url() {
        Some(_) if is_afar => {
            "Links work only on the bouncer's own machine until its operator sets \
            files.url, so use DCC: file dcc FILE"
                .to_owned()
        }
        Some(url) => format!(
            "To upload: curl -u {} -T FILE {url}/upload/",
            cx.saved.user.name
        ),
        None => "Nothing serves links (files.listen), so use DCC: file dcc FILE".to_owned(),
    });
    text(lines.join("\n"))
}

pub(super) fn accept(call: &mut Invocation, words: Words) -> Answer {
    let (ticket, (transfers, cx)) = (call.ticket, call.part::<Transfers>());
    let (mut which, mut dcc, mut route) = (None, false, Route::Usual);
    for word in words {
        match word {
            "-dcc" => dcc = true,
            "-direct" => route = Route::Direct,
            _ if which.is_none() => which = Some(word),
            _ => return Err(Refusal::Usage),
        }
    }
    if which.is_none() && offers::pending(cx).len() > 1 {
        return Err(
            "Several offers wait. Give the number or the nick; `file list` has them.".into(),
        );
    }
    transfers.check_transfer_room()?;
    if !cx.upstream.view().is_some_and(silc::Client::is_ready) {
        return Err("Not connected to the SILC server. Offers keep for a day.".into());
    }
    let is_meant =
        |it: &PendingOffer| which.is_none_or(|word| names(word, it.number, &it.from.nick));
    if let Some(offer) = offers::pending(cx).into_iter().rfind(is_meant) {
        offer.check_route(&cx.direct(route))?;
    }
    let offer = offers::take(cx, is_meant).ok_or("No such offer waits. See: file list")?;
    let nick = offer.from.nick.clone();
    let number = transfers.fetch_file(cx, offer, route, move |transfers, cx, file| {
        if dcc && let Err(reason) = transfers.give_to_device(cx, ticket, file) {
            cx.news(reason);
        }
    })?;
    text(format!("Transfer {number}: fetching the file from {nick}."))
}

pub(super) fn close(call: &mut Invocation, words: Words) -> Answer {
    let (transfers, cx) = call.part::<Transfers>();
    let which = words.only()?;
    if let Some(offer) = offers::take(cx, |it| names(which, it.number, &it.from.nick)) {
        return text(format!(
            "Declined offer {} from {}.",
            offer.number, offer.from.nick
        ));
    }
    let transfer = transfers.take_transfer(|it| match &it.direction {
        Direction::FromPeer(end) | Direction::ToPeer(end) | Direction::Message(end) => {
            names(which, it.number, end)
        }
        Direction::FromDevice | Direction::ToDevice => names(which, it.number, SERVICE),
    });
    let transfer = transfer.ok_or("There is no such offer or transfer. See: file list")?;
    text(format!(
        "Closed transfer {} ({}).",
        transfer.number,
        transfer.title()
    ))
}

pub(super) fn send(call: &mut Invocation, mut words: Words) -> Answer {
    let (ticket, cx) = (call.ticket, call.cx());
    let (file, nick) = (words.word()?, words.word()?);
    let (mut may_listen, mut route) = (true, Route::Usual);
    for word in words {
        match word {
            "-no-listener" => may_listen = false,
            "-direct" => route = Route::Direct,
            _ => return Err(Refusal::Usage),
        }
    }
    if nick.starts_with('#') {
        return Err("A transfer goes to one person. For a channel, use: file post".into());
    }
    let file = own_file(cx, file)?;
    with_contact(cx, ticket, nick, move |transfers, cx, to| {
        transfers.offer_file(cx, file, to, may_listen, route)
    });
    Ok(Reply::Later)
}

pub(super) fn post(call: &mut Invocation, mut words: Words) -> Answer {
    let (ticket, (transfers, cx)) = (call.ticket, call.part::<Transfers>());
    let (file, target) = (words.word()?, words.only()?);
    let file = own_file(cx, file)?;
    if target.starts_with('#') {
        let audience = Audience::channel(cx, target)?;
        return text(transfers.post_file(cx, file, audience)?);
    }
    with_contact(cx, ticket, target, move |transfers, cx, to| {
        transfers.post_file(cx, file, Audience::Peer(to))
    });
    Ok(Reply::Later)
}

pub(super) fn dcc(call: &mut Invocation, mut words: Words) -> Answer {
    let (ticket, (transfers, cx)) = (call.ticket, call.part::<Transfers>());
    let file = own_file(cx, words.rest().ok_or(Refusal::Usage)?)?;
    text(transfers.give_to_device(cx, ticket, file)?)
}

pub(super) fn delete(call: &mut Invocation, mut words: Words) -> Answer {
    let cx = call.session.cx();
    let (bouncer, user) = (call.bouncer.clone(), cx.saved.user.id);
    let which = words.rest().ok_or(Refusal::Usage)?;
    if which == "*" {
        return call
            .later(async move { format!("Files deleted: {}.", bouncer.delete_files(user).await) });
    }
    let (file, shelf) = (own_file(cx, which)?, bouncer.shelf().clone());
    let delete = move || {
        shelf.delete(&file);
        format!("Deleted {}.", file.label.name)
    };
    call.later(async move { bouncer.0.work.upkeep.run_for(user, delete).await })
}

/// The link is in the answer alone, which is not stored: it opens text that is sealed at rest.
pub(super) fn export(call: &mut Invocation, words: Words) -> Answer {
    let cx = call.session.cx();
    let mut export = Export::default();
    for word in words {
        match word {
            "-json" => export.json = true,
            _ if export.conversation.is_none() => export.conversation = Some(word.to_owned()),
            _ => return Err(Refusal::Usage),
        }
    }
    let (bouncer, owner, network) = (
        call.bouncer.clone(),
        cx.saved.user.id,
        cx.saved.network().ok_or(Refusal::Usage)?,
    );
    let label = match (&cx.saved.settings().name, export.json) {
        (name, true) => Label::new(Some(&format!("{name}.jsonl")), Some("application/jsonl")),
        (name, false) => Label::new(Some(&format!("{name}.log")), None),
    };
    let folders = cx.gateway.folders();
    let (shelf, store) = (bouncer.shelf().clone(), bouncer.store().clone());
    let write = move || -> Result<String, Box<dyn std::error::Error + Send + Sync>> {
        let mut draft = shelf.draft(owner, Source::Export, label, None)?;
        let count = export.write(&store, network, &folders, &mut draft)?;
        if count == 0 {
            return Ok("The scrollback has nothing there.".to_owned());
        }
        let file = draft.publish()?;
        let (about, until) = (shelf.describe(&file), utc(file.expires));
        Ok(format!("Exported {count} entries: {about} until {until}"))
    };
    call.later(async move {
        let written = bouncer.0.work.bulk.run_for(owner, write).await;
        written.unwrap_or_else(|error| format!("The export failed: {error}."))
    })
}

/// Ends a command with what comes of starting a transfer to whoever has a nick now.
pub(in crate::commands) fn with_contact(
    cx: &mut Cx,
    ticket: Ticket,
    nick: &str,
    start: impl FnOnce(&mut Transfers, &mut Cx, Contact) -> Result<String, String> + Send + 'static,
) {
    cx.resolve(nick, move |features: &mut Features, cx, peer| {
        let contact = peer.and_then(|peer| features.keys.contact(cx, peer, true));
        let (Ok(text) | Err(text)) = contact.and_then(|to| start(&mut features.transfers, cx, to));
        cx.answer(ticket, &text);
    });
}

fn names(word: &str, number: u64, nick: &str) -> bool {
    word.parse() == Ok(number) || fold(word) == fold(nick)
}

/// The user's file with this link, or their newest with this name.
fn own_file(cx: &Cx, word: &str) -> Result<File, String> {
    let (shelf, user) = (&cx.shared.shelf, cx.saved.user.id);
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
