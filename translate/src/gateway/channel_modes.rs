//! MODE on a channel.

use irc::Message;
use irc::numeric::*;
use silc::{ChannelModes, ChannelName, Cipher, Client, Hmac, MemberModes, ModeChange, Secret};
use silc::{RequestError, Response, Status};

use super::failure::{CommandResult, Failure, Subject, ready};
use super::waits::Task;
use super::{Gateway, MaybeClient};
use crate::modes::{self, List, Meaning};

/// More than ISUPPORT promises, since some clients do not read it.
const MAX_ARGUMENTS: usize = 4 * modes::MAX_CHANGES;
/// The longest passphrase that the built-in server takes. It leaves a MODE line room for the rest.
pub(super) const MAX_KEY: usize = 256;

/// A change of a channel's own modes that the server has yet to answer.
pub(super) struct ModeEdit {
    /// The letters of the modes that it sets.
    letters: String,
    /// The old arguments that it replaces. SILC unsets those first, so a failure can lose them.
    undo: ModeChange,
}

/// One letter of a mode string.
struct Item<'a> {
    set: bool,
    letter: char,
    meaning: Meaning,
    argument: Option<&'a str>,
}

impl Gateway {
    pub(super) fn mode(&mut self, mut client: MaybeClient, line: &Message) -> CommandResult {
        let target = &line.params[0];
        if !target.starts_with('#') {
            return self.user_mode(client, line);
        }
        let room = self.joined(target)?;
        let Some(letters) = line.get(1).filter(|letters| !letters.is_empty()) else {
            let modes = self.setup(client.as_deref(), room).all_modes();
            let line = self.numeric(RPL_CHANNELMODEIS).param(&room.irc_name);
            self.reply_line(line.params(modes.into_params()));
            return Ok(());
        };
        let name = room.name.clone();
        let (items, mut unknown) = parse(letters, &line.params[2..]);
        let (queries, changes): (Vec<_>, Vec<_>) =
            items.iter().partition(|it| it.query().is_some());
        if !changes.is_empty() {
            self.change_modes(ready(client.as_deref_mut())?, &name, &changes);
        }
        for list in [List::Bans, List::Invites] {
            if queries.iter().any(|item| item.query() == Some(list)) {
                self.ask_list(client.as_deref_mut(), &name, list)?;
            }
        }
        unknown.truncate(MAX_ARGUMENTS);
        for letter in unknown {
            let text = match letter {
                'v' => "is not a mode here: SILC has no voice (+Q silences one member)",
                'h' => "is not a mode here: SILC has no half-operators",
                'e' => "is not a mode here: SILC has no ban exceptions",
                _ => "is not a mode here: see HELP CMODES",
            };
            self.reply(ERR_UNKNOWNMODE, &[&letter.to_string()], text);
        }
        Ok(())
    }

    /// The channel's own modes go in one request. SILC checks our rank for each request, so what
    /// gives that up goes last: `-o+o me bob` must not leave the channel without an operator.
    fn change_modes(&mut self, client: &mut Client, name: &ChannelName, items: &[&Item]) {
        let (own, mut rest): (Vec<_>, Vec<_>) =
            (items.iter().copied()).partition(|it| it.meaning.channel_bits().is_some());
        self.change_own_modes(client, name, &own);
        let is_our_rank = |it: &Item| {
            it.meaning.member_bits().is_some() && it.argument.is_some_and(|nick| self.is_me(nick))
        };
        let mut later = Vec::new();
        if let Some(first) = rest.iter().position(|it| !it.set && is_our_rank(it)) {
            later.extend(rest.extract_if(first.., |it| is_our_rank(it)));
        }
        // A key may have to be fetched before it is listed.
        if !rest.iter().any(|it| it.lists_a_key()) {
            rest.append(&mut later);
        }
        for item in rest {
            let outcome = match (item.meaning, item.argument) {
                (Meaning::List(list), Some(mask)) => {
                    self.edit_list(client, name, list, item.set, mask)
                }
                (_, Some(nick)) => self.change_member(client, name, item, nick),
                (_, None) => Err(Failure::need_more("MODE")),
            };
            if let Err(failure) = outcome {
                self.fail(failure);
            }
        }
        if !later.is_empty() {
            let signed = |it: &&Item| [if it.set { '+' } else { '-' }, it.letter];
            let letters: String = later.iter().flat_map(signed).collect();
            let line = Message::new("MODE").params([self.rooms.label(name), letters]);
            let line = line.params(later.iter().filter_map(|it| it.argument));
            self.mode_later(Some(client), &line);
        }
    }

    /// One bad argument refuses them all, since `-i+k` must not leave the channel open. So does a
    /// missing one, unless the line takes no mode away: IRC then has that one mode ignored.
    fn change_own_modes(&mut self, client: &mut Client, name: &ChannelName, items: &[&Item]) {
        let (mut change, mut is_valid) = (ModeChange::default(), true);
        let mut is_whole = true;
        for item in items {
            let mut same = items.iter().filter(|it| it.letter == item.letter);
            if let Some(text) = item.why_ignored() {
                self.refuse_mode(name, item, text);
                is_whole &= !item.set;
            } else if same.all(|it| it.why_ignored().is_none())
                && let Err(text) = item.add_to(&mut change, client)
            {
                self.refuse_mode(name, item, text);
                is_valid = false;
            }
        }
        let takes_away = items.iter().any(|it| !it.set && it.why_ignored().is_none());
        if !is_valid || (!is_whole && takes_away) || (change.set | change.unset).is_empty() {
            return;
        }
        let mut undo = ModeChange::default();
        if let Some(channel) = client.channel(name) {
            let replaced = |mode| (change.set & channel.modes()).contains(mode);
            let passphrase = channel.passphrase().or(change.passphrase.as_ref()).cloned();
            undo.passphrase = passphrase.filter(|_| replaced(ChannelModes::PASSPHRASE));
            undo.cipher = channel.cipher().filter(|_| replaced(ChannelModes::CIPHER));
            undo.hmac = channel.hmac().filter(|_| replaced(ChannelModes::HMAC));
        }
        let is_set = |it: Meaning| {
            it.channel_bits()
                .is_some_and(|it| change.set.intersects(it))
        };
        let letters = modes::letters(modes::CHANNEL, is_set);
        let task = Task::OwnModes(ModeEdit { letters, undo }.into());
        self.expect(client.change_channel_modes(name, change), Some(name), task);
    }

    pub(super) fn own_modes_ended(
        &mut self,
        client: MaybeClient,
        name: &ChannelName,
        edit: ModeEdit,
        result: Result<&Response, &RequestError>,
    ) -> CommandResult {
        let is_unsure = matches!(
            result,
            Err(RequestError::TimedOut | RequestError::NotConnected)
        );
        if let Some(room) = self.rooms.get_mut(name) {
            room.undo = result.is_err().then(|| edit.undo.into());
        }
        if let Ok(client) = ready(client) {
            self.mend_modes(client, name, is_unsure);
        }
        let (channel, nick) = (Some(name), "");
        match result {
            Ok(_) => Ok(()),
            Err(RequestError::Refused(
                status @ (Status::ResourceLimit | Status::UnknownAlgorithm),
            )) => {
                let params = [&self.rooms.label(name), &edit.letters, "*"];
                let text = format!("No mode was changed: {status}");
                Err(Failure::new(ERR_INVALIDMODEPARAM, &params, text))
            }
            Err(error) => Err(self.refusal(error, Subject { channel, nick })),
        }
    }

    /// Sets again the modes that a failed change has left unset. If none is yet, but the server
    /// `may_still` carry out the first step, the next change of the channel's modes is checked too.
    pub(super) fn mend_modes(&mut self, client: &mut Client, name: &ChannelName, may_still: bool) {
        let (Some(channel), Some(room)) = (client.channel(name), self.rooms.get_mut(name)) else {
            return;
        };
        let Some(undo) = room.undo.take() else { return };
        let is_lost = |mode| !channel.modes().contains(mode);
        let change = ModeChange {
            passphrase: (undo.passphrase.clone()).filter(|_| is_lost(ChannelModes::PASSPHRASE)),
            cipher: undo.cipher.filter(|_| is_lost(ChannelModes::CIPHER)),
            hmac: undo.hmac.filter(|_| is_lost(ChannelModes::HMAC)),
            ..ModeChange::default()
        };
        if change.passphrase.is_some() || change.cipher.is_some() || change.hmac.is_some() {
            self.expect(
                client.change_channel_modes(name, change),
                Some(name),
                Task::Mend,
            );
        } else if may_still {
            room.undo = Some(undo);
        }
    }

    pub(super) fn mend_ended(&mut self, name: &ChannelName, error: Option<&RequestError>) {
        if let Some(error) = error {
            let label = self.rooms.label(name);
            self.out.push_back(super::Output::Notice(
                None,
                format!(
                    "Warning: a change of the modes of {label} failed half way, and could not be \
                     undone: {error}. It may have no key now; see /mode {label}"
                ),
            ));
        }
    }

    fn change_member(
        &mut self,
        client: &mut Client,
        name: &ChannelName,
        item: &Item,
        nick: &str,
    ) -> CommandResult {
        let peer = match self.member(client, name, nick) {
            Ok(peer) => peer,
            Err(failure) => return self.refuse_if_there(Some(client), nick, failure),
        };
        let (bits, none) = (
            item.meaning.member_bits().unwrap_or_default(),
            MemberModes::empty(),
        );
        let own_only =
            MemberModes::PERSONAL.contains(bits) || (item.set && bits == MemberModes::FOUNDER);
        if own_only && peer != client.me() {
            self.refuse_mode(name, item, "Members set this mode only on themselves");
            return Ok(());
        }
        let (set, unset) = if item.set { (bits, none) } else { (none, bits) };
        let id = client.change_member_modes(name, peer, set, unset);
        self.expect(id, Some(name), Task::Mode(nick.into()));
        Ok(())
    }

    fn refuse_mode(&mut self, name: &ChannelName, item: &Item, text: &str) {
        let shown = item
            .argument
            .filter(|_| item.meaning != Meaning::Passphrase);
        let (channel, letter) = (self.rooms.label(name), item.letter.to_string());
        self.reply(
            ERR_INVALIDMODEPARAM,
            &[&channel, &letter, shown.unwrap_or("*")],
            text,
        );
    }
}

impl Item<'_> {
    fn query(&self) -> Option<List> {
        match (self.meaning, self.argument) {
            (Meaning::List(list), None) => Some(list),
            _ => None,
        }
    }

    fn lists_a_key(&self) -> bool {
        matches!(self.meaning, Meaning::List(_))
            && self.argument.is_some_and(|it| it.starts_with("$key:"))
    }

    fn why_ignored(&self) -> Option<&'static str> {
        match (self.meaning, self.set, self.argument) {
            (Meaning::Flag(bits), false, _) if bits.is_empty() => {
                Some("SILC takes no messages from outside a channel")
            }
            (Meaning::Value(_) | Meaning::Passphrase, true, None) => {
                Some("This mode takes an argument")
            }
            _ => None,
        }
    }

    fn add_to(&self, change: &mut ModeChange, client: &Client) -> Result<(), &'static str> {
        let bits = self.meaning.channel_bits().unwrap_or_default();
        let argument = self.set.then(|| self.argument.unwrap_or_default());
        match bits {
            ChannelModes::LIMIT => {
                let limit = |it: &str| it.parse().ok().filter(|&limit| limit > 0);
                change.limit = read(argument, limit, "The limit is a number above 0")?;
            }
            ChannelModes::PASSPHRASE => {
                let key = |it: &str| is_key(it).then(|| Secret::from(it));
                let rule = "A key has at most 256 bytes, no space or comma, and no colon first";
                change.passphrase = read(argument, key, rule)?;
            }
            ChannelModes::CIPHER => {
                change.cipher = read(argument, Cipher::from_name, "No such cipher")?
            }
            ChannelModes::HMAC => change.hmac = read(argument, Hmac::from_name, "No such HMAC")?,
            ChannelModes::CHANNEL_AUTH => {
                let ours = argument.map(|_| client.key_pair().public().clone());
                change.add_keys = ours.into_iter().collect();
            }
            _ => {}
        }
        change.set.set(bits, self.set);
        change.unset.set(bits, !self.set);
        Ok(())
    }
}

/// Whether JOIN and MODE can carry it.
fn is_key(text: &str) -> bool {
    text.len() <= MAX_KEY && !text.starts_with(':') && !text.contains([' ', ',', '\0', '\r'])
}

fn read<T>(
    argument: Option<&str>,
    parse: impl Fn(&str) -> Option<T>,
    error: &'static str,
) -> Result<Option<T>, &'static str> {
    argument.map(|text| parse(text).ok_or(error)).transpose()
}

/// Pairs each letter with its argument, and lists the letters that mean nothing.
fn parse<'a>(letters: &str, arguments: &'a [String]) -> (Vec<Item<'a>>, Vec<char>) {
    let mut arguments = arguments.iter().take(MAX_ARGUMENTS).map(String::as_str);
    let (mut items, mut unknown) = (Vec::new(), Vec::new());
    for (set, letter) in modes::parse(letters).take(4 * MAX_ARGUMENTS) {
        let Some(meaning) = modes::find(modes::CHANNEL, letter) else {
            // On other networks these take an argument, which must not fall to the next letter.
            if matches!(letter, 'v' | 'h' | 'a' | 'e') {
                arguments.next();
            }
            unknown.extend(Some(letter).filter(|letter| !unknown.contains(letter)));
            continue;
        };
        let argument = match meaning {
            Meaning::Flag(_) => None,
            Meaning::Value(_) if !set => None,
            _ => arguments.next().filter(|argument| !argument.is_empty()),
        };
        items.push(Item {
            set,
            letter,
            meaning,
            argument,
        });
    }
    (items, unknown)
}
