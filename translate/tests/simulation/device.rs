//! A strict IRC client: it keeps track of channels, and panics at a line that contradicts them.

use std::collections::{BTreeMap, BTreeSet};

use irc::{Message, Source};
use silcbnc_translate::fold;

#[derive(Default)]
pub(crate) struct Device {
    pub(crate) nick: String,
    pub(crate) channels: BTreeMap<String, Channel>,
    /// The lines that the test has not taken yet.
    pub(crate) lines: Vec<Message>,
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Channel {
    /// By folded nick.
    pub(crate) members: BTreeMap<String, Member>,
    pub(crate) topic: String,
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Member {
    pub(crate) user: String,
    pub(crate) ranks: BTreeSet<char>,
}

impl Device {
    pub(crate) fn read(&mut self, line: Message) {
        if self.apply(&line).is_none() {
            let earlier = self.lines.iter().rev().take(40).rev();
            let earlier: Vec<_> = earlier.map(Message::to_string).collect();
            panic!(
                "`{line}` contradicts {:#?}\nafter {earlier:#?}",
                self.channels
            );
        }
        self.lines.push(line);
    }

    fn apply(&mut self, line: &Message) -> Option<()> {
        let source = Source::parse(line.source.as_deref().unwrap_or_default());
        let (who, me) = (fold(source.nick), fold(&self.nick));
        let key = |index| line.get(index).map(fold);
        let require = |holds: bool| holds.then_some(());
        match line.command.as_str() {
            "001" => self.nick = line.get(0)?.into(),
            "JOIN" if who == me => {
                require(self.channels.insert(key(0)?, Channel::default()).is_none())?
            }
            "JOIN" => {
                let members = &mut self.channels.get_mut(&key(0)?)?.members;
                require(members.insert(who, member(source.user, "")).is_none())?;
            }
            "PART" | "KICK" => {
                let who = if line.command == "KICK" { key(1)? } else { who };
                self.channels.get_mut(&key(0)?)?.members.remove(&who)?;
                if who == me {
                    self.channels.remove(&key(0)?);
                }
            }
            "QUIT" => self
                .channels
                .values_mut()
                .for_each(|it| _ = it.members.remove(&who)),
            "NICK" => {
                let new = key(0)?;
                for channel in self.channels.values_mut() {
                    let member = channel.members.remove(&who);
                    // A partner's conversation may move to the nick that they have on a channel.
                    require(member.is_none() || !channel.members.contains_key(&new))?;
                    channel.members.extend(member.map(|it| (new.clone(), it)));
                }
                if who == me {
                    self.nick = line.get(0)?.into();
                }
            }
            "353" => {
                for name in line.get(3)?.split(' ') {
                    let (ranks, rest) = name.split_at(name.find(|c| c != '~' && c != '@')?);
                    let named = Source::parse(rest);
                    if let Some(channel) = self.channels.get_mut(&key(2)?) {
                        channel
                            .members
                            .insert(fold(named.nick), member(named.user, ranks));
                    }
                }
            }
            "332" => self.channels.get_mut(&key(1)?)?.topic = line.get(2)?.into(),
            "TOPIC" => self.channels.get_mut(&key(0)?)?.topic = line.get(1)?.into(),
            "MODE" if line.get(0)?.starts_with('#') => self.apply_modes(line)?,
            "PRIVMSG" if line.get(0)?.starts_with('#') => {
                require(self.channels.contains_key(&key(0)?))?
            }
            _ => {}
        }
        Some(())
    }

    fn apply_modes(&mut self, line: &Message) -> Option<()> {
        let members = &mut self.channels.get_mut(&fold(line.get(0)?))?.members;
        let (mut set, mut arguments) = (true, line.params[2..].iter());
        for letter in line.get(1)?.chars() {
            match letter {
                '+' | '-' => set = letter == '+',
                'q' | 'o' => {
                    let ranks = &mut members.get_mut(&fold(arguments.next()?))?.ranks;
                    let rank = if letter == 'q' { '~' } else { '@' };
                    (if set {
                        ranks.insert(rank)
                    } else {
                        ranks.remove(&rank)
                    })
                    .then_some(())?;
                }
                'b' | 'I' | 'Q' | 'D' | 'U' | 'X' | 'k' => _ = arguments.next()?,
                'l' | 'E' | 'H' if set => _ = arguments.next()?,
                _ => {}
            }
        }
        arguments.next().is_none().then_some(())
    }
}

fn member(user: &str, ranks: &str) -> Member {
    Member {
        user: user.into(),
        ranks: ranks.chars().collect(),
    }
}
