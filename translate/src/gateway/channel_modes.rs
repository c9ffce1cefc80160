//! MODE on a channel.

use irc::Message;
use irc::numeric::*;
use silc::{ChannelModes, ChannelName, Cipher, Client, Hmac, MemberModes, ModeChange, Secret};

use super::failure::{CommandResult, Failure, ready};
use super::waits::Task;
use super::{Gateway, MaybeClient};
use crate::modes::{self, List, Meaning};

/// More than ISUPPORT promises, since some clients do not read it.
const MAX_ARGUMENTS: usize = 4 * modes::MAX_CHANGES;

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

    /// The channel's own modes go in one request, ahead of its members': `+m-o me` must work.
    fn change_modes(&mut self, client: &mut Client, name: &ChannelName, items: &[&Item]) {
        let mut change = ModeChange::default();
        for item in items
            .iter()
            .filter(|it| it.meaning.channel_bits().is_some())
        {
            if let Err(text) = item.add_to(&mut change, client) {
                self.refuse_mode(name, item, text);
            }
        }
        if !(change.set | change.unset).is_empty() {
            let id = client.change_channel_modes(name, change);
            self.expect(id, Some(name), Task::Mode(String::new()));
        }
        for item in items
            .iter()
            .filter(|it| it.meaning.channel_bits().is_none())
        {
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
    }

    fn change_member(
        &mut self,
        client: &mut Client,
        name: &ChannelName,
        item: &Item,
        nick: &str,
    ) -> CommandResult {
        let peer = self.member(client, name, nick)?;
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

    fn add_to(&self, change: &mut ModeChange, client: &Client) -> Result<(), &'static str> {
        let bits = self.meaning.channel_bits().unwrap_or_default();
        if bits.is_empty() && !self.set {
            return Err("SILC takes no messages from outside a channel");
        }
        let argument = match self.meaning {
            Meaning::Flag(_) => self.set.then_some(""),
            _ if self.set => Some(self.argument.ok_or("This mode takes an argument")?),
            _ => None,
        };
        match bits {
            ChannelModes::LIMIT => {
                let limit = |it: &str| it.parse().ok().filter(|&limit| limit > 0);
                change.limit = read(argument, limit, "The limit is a number above 0")?;
            }
            ChannelModes::PASSPHRASE => {
                let key = |it: &str| (!it.contains([' ', ','])).then(|| Secret::from(it));
                change.passphrase = read(argument, key, "JOIN cannot carry a space or comma")?;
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
