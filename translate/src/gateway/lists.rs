//! Ban and invite lists. SILC lists keys and Client IDs as well as masks; those are shown as
//! `$key:FINGERPRINT` and `$id:HEX`.

use irc::mask;
use irc::numeric::*;
use silc::{Channel, ChannelName, Client, Fingerprint, ListChange, ListEntry, PeerId};
use silc::{RequestError, Response, ServerKind};

use super::failure::{CommandResult, Failure, Subject, ready};
use super::lookup::Then;
use super::rooms::State;
use super::roster::spell;
use super::waits::Task;
use super::{Gateway, MaybeClient, Pin};
use crate::modes::List;
use crate::{Kind, fold, nick_to_irc, nick_to_silc};

/// silcd reads a mask as a regular expression, in which these would not stand for themselves.
const SPECIAL: [char; 12] = ['|', '[', ']', '{', '}', '(', ')', '^', '$', '+', '\\', ','];

pub(super) struct ListEdit {
    list: List,
    add: bool,
    /// `None` while the key that is to be listed is being fetched.
    entry: Option<ListEntry>,
    /// What that key must be, if the user has named or pinned it.
    expected: Option<Fingerprint>,
    /// How devices are told of it.
    shown: String,
}

impl Gateway {
    pub(super) fn ask_list(
        &mut self,
        client: MaybeClient,
        name: &ChannelName,
        list: List,
    ) -> CommandResult {
        // Clients ask for the bans once on attaching, which memory answers. A device that asks
        // again wants to know of changes, which SILC tells only to operators who ask.
        let device = self.call.ticket.map_or(0, |ticket| ticket.device);
        let mut fresh = list == List::Invites;
        if let Some(room) = self.rooms.get_mut(name).filter(|_| list == List::Bans) {
            fresh = room.ban_readers.contains(&device);
            room.ban_readers.extend((!fresh).then_some(device));
        }
        let may_ask = |client: &&mut Client| {
            let rank = client.channel(name).and_then(|it| it.member(client.me()));
            fresh && client.is_ready() && rank.is_some_and(|rank| rank.is_privileged())
        };
        match client {
            Some(client) if may_ask(&client) => {
                let id = request(client, name, list, None);
                self.expect(id, Some(name), Task::ShowList(list));
                Ok(())
            }
            client => self.show_list(client.as_deref(), name, list),
        }
    }

    pub(super) fn show_list(
        &mut self,
        client: Option<&Client>,
        name: &ChannelName,
        list: List,
    ) -> CommandResult {
        let live = client.and_then(|client| Some((client, client.channel(name)?)));
        let masks = match (live, self.rooms.get(name).map(|room| &room.state)) {
            (Some((client, channel)), _) => self.masks(client, entries(channel, list)),
            (_, Some(State::Stale(picture))) if list == List::Bans => picture.bans.clone(),
            _ => Vec::new(),
        };
        let (item, end, text) = match list {
            List::Bans => (RPL_BANLIST, RPL_ENDOFBANLIST, "End of channel ban list"),
            List::Invites => (
                RPL_INVEXLIST,
                RPL_ENDOFINVEXLIST,
                "End of channel invite list",
            ),
        };
        let channel = self.rooms.label(name);
        for mask in masks {
            self.reply_line(self.numeric(item).params([&channel, &mask]));
        }
        self.reply(end, &[&channel], text);
        Ok(())
    }

    pub(super) fn edit_list(
        &mut self,
        client: &mut Client,
        name: &ChannelName,
        list: List,
        add: bool,
        typed: &str,
    ) -> CommandResult {
        let mut edit = ListEdit {
            list,
            add,
            entry: None,
            expected: None,
            shown: String::new(),
        };
        let wanted = match typed.starts_with('$') {
            true => fold(typed),
            false => fold(&mask::complete(typed)),
        };
        let listed = client.channel(name).map_or(&[][..], |it| entries(it, list));
        let minds_case = add && client.server_kind() != ServerKind::Other;
        let listed = (listed
            .iter()
            .filter(|it| !minds_case || takes_either_case(it)))
        .find(|it| fold(&self.mask(client, it)) == wanted);
        let entry = match (listed, typed.strip_prefix("$key:")) {
            (Some(entry), _) => entry.clone(),
            (None, Some(nick)) => {
                edit.shown = nick.into();
                let is_meant = |pin: &&Pin| {
                    let holder = self.peer_of(client, nick).map(|it| client.peer(it));
                    holder.map_or(pin.goes_by(nick), |it| {
                        it.fingerprint() == Some(pin.fingerprint())
                    })
                };
                let named: Option<Fingerprint> = nick.parse().ok();
                let pinned = self.pin_for(nick).filter(is_meant);
                edit.expected = named.or(pinned.map(Pin::fingerprint));
                if let Some(key) = edit.expected.and_then(|it| self.pin_of(it)?.key()) {
                    self.send_edit(client, name, edit, ListEntry::Key(key));
                    return Ok(());
                }
                let holder = named.and_then(|key| {
                    let mut peers = self.roster.peers();
                    peers.find(|&peer| client.peer(peer).fingerprint() == Some(key))
                });
                let Some(peer) = holder else {
                    return self.with_peer(client, nick, Then::ListKey(name.clone(), edit.into()));
                };
                self.fetch_listed_key(client, name, edit, peer);
                return Ok(());
            }
            (None, None) => self.entry(client, &mask::complete(typed)),
        };
        self.send_edit(client, name, edit, entry);
        Ok(())
    }

    pub(super) fn fetch_listed_key(
        &mut self,
        client: &mut Client,
        name: &ChannelName,
        edit: ListEdit,
        peer: PeerId,
    ) {
        self.expect(
            client.get_key(peer),
            Some(name),
            Task::EditList(edit.into()),
        );
    }

    pub(super) fn list_edited(
        &mut self,
        client: MaybeClient,
        name: &ChannelName,
        edit: ListEdit,
        result: Result<&Response, &RequestError>,
    ) -> CommandResult {
        let subject = Subject {
            channel: Some(name),
            nick: &edit.shown,
        };
        match result.map_err(|error| self.refusal(error, subject))? {
            Response::Key(Some(key)) if edit.expected.is_some_and(|it| it != key.fingerprint()) => {
                let text = format!("The server gave another key than that of {}", edit.shown);
                return Err(Failure::Other("UNKNOWN_ERROR", text));
            }
            Response::Key(Some(key)) => {
                self.send_edit(ready(client)?, name, edit, ListEntry::Key(key.clone()));
            }
            Response::Key(None) => {
                let text = format!("The server has no key for {}", edit.shown);
                return Err(Failure::Other("UNKNOWN_ERROR", text));
            }
            // SILC tells no member of the change, so our devices hear of it from us.
            _ if edit.entry.is_some() => {
                let sign = if edit.add { '+' } else { '-' };
                let letter = if edit.list == List::Bans { 'b' } else { 'I' };
                let record = self.own_record(Kind::Mode, self.rooms.label(name));
                self.publish(record.subject(format!("{sign}{letter} {}", edit.shown)));
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn masks(&self, client: &Client, entries: &[ListEntry]) -> Vec<String> {
        entries.iter().map(|it| self.mask(client, it)).collect()
    }

    fn send_edit(
        &mut self,
        client: &mut Client,
        name: &ChannelName,
        mut edit: ListEdit,
        entry: ListEntry,
    ) {
        // silcd finds a mask on its list by matching it with the text that it is given.
        let listed = client.channel(name).map(|it| entries(it, edit.list));
        let is_listed = !edit.add || listed.is_some_and(|it| it.contains(&entry));
        let sent = vec![match &entry {
            ListEntry::Mask(mask) if is_listed && client.server_kind() != ServerKind::Other => {
                ListEntry::Mask(as_typed(mask))
            }
            _ => entry.clone(),
        }];
        let change = match edit.add {
            true => ListChange::Add(sent),
            false => ListChange::Remove(sent),
        };
        (edit.shown, edit.entry) = (self.mask(client, &entry), Some(entry));
        let id = request(client, name, edit.list, Some(change));
        self.expect(id, Some(name), Task::EditList(edit.into()));
    }

    /// The entry for a complete mask. `bob|2` means nothing to the server, so that is an ID.
    fn entry(&self, client: &Client, mask: &str) -> ListEntry {
        let (nick, rest) = mask.split_once('!').unwrap_or((mask, "*@*"));
        let numbered = self.roster.find(client, nick).map(|peer| client.peer(peer));
        let numbered = numbered.filter(|peer| fold(&spell(peer.nick(), 1)) != fold(nick));
        if let Some(id) = numbered.and_then(|peer| peer.client_id()) {
            return ListEntry::Client(id);
        }
        let mask = format!("{}!{rest}", nick_to_silc(nick)).replace(SPECIAL, "?");
        ListEntry::Mask(match client.server_kind() {
            ServerKind::Other => mask,
            _ => in_either_case(&mask),
        })
    }

    fn mask(&self, client: &Client, entry: &ListEntry) -> String {
        let hex = |bytes: &[u8]| {
            bytes
                .iter()
                .map(|it| format!("{it:02X}"))
                .collect::<String>()
        };
        match entry {
            ListEntry::Mask(mask) => {
                let mask = as_typed(mask);
                let (nick, rest) = mask.split_at(mask.find('!').unwrap_or(mask.len()));
                let nick = match nick.contains(['*', '?', '@']) {
                    true => nick.to_owned(),
                    false => nick_to_irc(nick),
                };
                let rest = if rest.is_empty() { "!*@*" } else { rest };
                (nick + rest).replace(|c: char| c.is_control() || c == ' ', "?")
            }
            ListEntry::Key(key) => format!("$key:{}", hex(key.fingerprint().as_bytes())),
            ListEntry::Client(id) => {
                let mut peers = self.roster.peers();
                match peers.find(|&peer| client.peer(peer).client_id() == Some(*id)) {
                    Some(peer) => format!("{}!*@*", self.roster.label(client, peer)),
                    None => format!("$id:{}", hex(id.as_bytes())),
                }
            }
            _ => "$unknown".into(),
        }
    }
}

/// silcd minds the case of a mask, so each letter becomes a choice. Its regular expressions work on
/// bytes, which rules out brackets for a letter beyond ASCII.
fn in_either_case(mask: &str) -> String {
    mask.chars().map(either_case).collect()
}

fn takes_either_case(entry: &ListEntry) -> bool {
    !matches!(entry, ListEntry::Mask(mask) if *mask != in_either_case(&as_typed(mask)))
}

fn either_case(letter: char) -> String {
    let other: String = match letter.is_lowercase() {
        true => letter.to_uppercase().collect(),
        false => letter.to_lowercase().collect(),
    };
    match letter {
        _ if other.chars().eq([letter]) => other,
        _ if letter.is_ascii() => format!("[{letter}{other}]"),
        _ => format!("({letter}|{other})"),
    }
}

/// Undoes [`in_either_case`].
fn as_typed(mut mask: &str) -> String {
    let mut typed = String::new();
    while let Some(first) = mask.chars().next() {
        let letter = mask.chars().nth(1).filter(|_| matches!(first, '[' | '('));
        let choice = letter.and_then(|it| {
            let choice = Some(either_case(it)).filter(|choice| choice.chars().count() > 1)?;
            Some((it, mask.strip_prefix(&choice)?))
        });
        let (letter, rest) = choice.unwrap_or((first, &mask[first.len_utf8()..]));
        typed.push(letter);
        mask = rest;
    }
    typed
}

fn entries(channel: &Channel, list: List) -> &[ListEntry] {
    match list {
        List::Bans => channel.bans(),
        List::Invites => channel.invites(),
    }
}

fn request(
    client: &mut Client,
    name: &ChannelName,
    list: List,
    change: Option<ListChange>,
) -> silc::RequestId {
    match list {
        List::Bans => client.ban_list(name, change),
        List::Invites => client.invite_list(name, change),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mask_for_silcd_takes_either_case_and_is_shown_as_typed() {
        assert_eq!(in_either_case("Bö1!*@x.?"), "[Bb](ö|Ö)1!*@[xX].?");
        for typed in ["BOB!*@*", "straße!Ünal@*.org", "京都!*@*"] {
            assert_eq!(as_typed(&in_either_case(typed)), typed);
        }
        for (listed, will_do) in [
            ("BOB!*@*", false),
            ("[Bb]o!*@*", false),
            ("[Bb]1!*@*", true),
        ] {
            assert_eq!(takes_either_case(&ListEntry::Mask(listed.into())), will_do);
        }
        for foreign in ["[ab]!*@*", "((a|b)", "[[", "["] {
            assert_eq!(as_typed(foreign), foreign);
        }
    }
}
