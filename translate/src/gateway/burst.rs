//! What a device is told on attaching. All of it comes from memory.

use std::collections::HashSet;

use irc::numeric::*;
use irc::{Caps, MAX_LINE, Message};
use silc::{ChannelModes, Client, UserModes};

use super::channel_modes::MAX_KEY;
use super::channels::{MAX_REASON, MAX_TOPIC};
use super::lookup::is_member;
use super::own::MAX_AWAY;
use super::picture::Person;
use super::rooms::Room;
use super::{Gateway, verbs};
use crate::modes::{self, Changes, Meaning};
use crate::names::{MAX_CHANNEL, MAX_HOST, MAX_NICK, MAX_USER};
use crate::remark::CLIENT_TAG_DENY;
use crate::text::pack;
use crate::{Present, fold, format_time, lines};

/// The most tokens in one 005.
const MAX_TOKENS: usize = 13;

impl Gateway {
    /// 001 to 005, the message of the day, our user modes, and whether we are away.
    pub fn welcome(&self) -> Vec<Message> {
        let settings = &self.settings;
        let (name, version) = (&settings.server_name, &settings.version);
        let with_argument = |meaning| !matches!(meaning, Meaning::Flag(_));
        let texts = [
            (
                RPL_WELCOME,
                format!(
                    "Welcome to the {} SILC network, {}",
                    settings.network, self.own.source
                ),
            ),
            (
                RPL_YOURHOST,
                format!("Your host is {name}, running version {version}"),
            ),
            (
                RPL_CREATED,
                format!("This server was created {}", format_time(settings.started)),
            ),
        ];
        let mut out = Vec::from(texts.map(|(code, text)| self.numeric(code).text(text)));
        out.push(self.numeric(RPL_MYINFO).params([name, version]).params([
            modes::letters(modes::USER, |_| true),
            modes::letters(modes::CHANNEL, |_| true),
            modes::letters(modes::CHANNEL, with_argument),
        ]));
        out.extend(self.isupport());
        let hint = "For keys, networks and all else that IRC has no command for: /msg *silc help";
        let motd = self
            .motd
            .as_deref()
            .map(|motd| format!("{}\n\n{hint}", motd.trim_end()));
        out.extend(self.motd_lines(name, motd.as_deref().unwrap_or(hint)));
        let mode = Message::new("MODE").source(&self.own.source);
        out.push(mode.param(&self.own.nick).text(self.user_mode_string()));
        if self.own.away.is_some() {
            out.push(self.away_line());
        }
        out
    }

    /// Our JOIN of one of [`channels`](Self::channels).
    pub fn join_line(&self, channel: &str, caps: Caps) -> Message {
        let line = Message::new("JOIN").source(&self.own.source).param(channel);
        match caps.contains(Caps::EXTENDED_JOIN) {
            true => line.param("*").text(&self.own.real_name),
            false => line,
        }
    }

    /// What follows our JOIN: the topic, if there is one, and the members.
    pub fn channel_details(
        &self,
        client: Option<&Client>,
        channel: &str,
        caps: Caps,
    ) -> Vec<Message> {
        let Some(room) = self.rooms.shown(channel) else {
            return Vec::new();
        };
        let setup = self.setup(client, room);
        let mut out = self.topic_lines(room, setup.topic.as_deref());
        if !caps.intersects(Caps::NO_IMPLICIT_NAMES | Caps::DRAFT_NO_IMPLICIT_NAMES) {
            let members = self.members(client, room);
            out.extend(self.names_lines(&room.irc_name, setup.modes, &members, caps));
        }
        out
    }

    /// The present as a device knows it from the burst, for replaying what it has missed.
    pub fn after_burst(&self, client: Option<&Client>, unix_ms: i64) -> Present {
        let mut nicks = HashSet::from([fold(&self.own.nick)]);
        let members = client.into_iter().flat_map(|client| {
            let members = self.roster.peers().filter(|&it| is_member(client, it));
            members.map(|peer| fold(&self.roster.label(client, peer)))
        });
        nicks.extend(members);
        nicks.extend(self.rooms.stale_members().map(|it| fold(&it.nick)));
        Present::at(unix_ms).listing(nicks)
    }

    pub(super) fn isupport(&self) -> Vec<Message> {
        let settings = &self.settings;
        let network = settings.network.replace('\\', "\\x5C");
        let mut tokens = vec![
            format!("AWAYLEN={MAX_AWAY}"),
            "BOT=B".into(),
            "CASEMAPPING=ascii".into(),
            format!("CHANLIMIT=#:{}", settings.max_channels),
            format!("CHANNELLEN={MAX_CHANNEL}"),
            "CHANTYPES=#".into(),
            if settings.tags {
                CLIENT_TAG_DENY
            } else {
                "CLIENTTAGDENY=*"
            }
            .into(),
            "ELIST=MNU".into(),
            format!("HOSTLEN={}", MAX_HOST + 1),
            "INVEX=I".into(),
            format!("KEYLEN={MAX_KEY}"),
            format!("KICKLEN={MAX_REASON}"),
            format!("MODES={}", modes::MAX_CHANGES),
            format!("MONITOR={}", settings.max_monitor),
            format!(
                "NETWORK={}",
                network.replace(' ', "\\x20").replace('=', "\\x3D")
            ),
            format!("NICKLEN={MAX_NICK}"),
            verbs::targmax(),
            format!("TOPICLEN={MAX_TOPIC}"),
            format!("USERLEN={}", MAX_USER + 1),
            "UTF8ONLY".into(),
            "WHOX".into(),
        ];
        tokens.extend(modes::isupport());
        tokens.extend(settings.isupport.iter().cloned());
        tokens.sort();
        let line = |tokens: &[String]| {
            let line = self.numeric(RPL_ISUPPORT).params(tokens);
            line.text("are supported by this server")
        };
        tokens.chunks(MAX_TOKENS).map(line).collect()
    }

    pub(super) fn motd_lines(&self, server: &str, text: &str) -> Vec<Message> {
        let start = format!("- {server} Message of the day -");
        let mut out = vec![self.numeric(RPL_MOTDSTART).text(start)];
        let room = room_after(&self.numeric(RPL_MOTD)).saturating_sub(2);
        let pieces = lines(text.trim_end(), room);
        out.extend(pieces.map(|it| self.numeric(RPL_MOTD).text(format!("- {}", it.text))));
        out.push(self.numeric(RPL_ENDOFMOTD).text("End of /MOTD command"));
        out
    }

    pub(super) fn user_mode_string(&self) -> String {
        let set = Changes::of_user(UserModes::empty(), self.own.shown_modes).into_params();
        format!("+i{}", set.concat().trim_start_matches('+'))
    }

    pub(super) fn topic_lines(&self, room: &Room, topic: Option<&str>) -> Vec<Message> {
        let Some(topic) = topic else {
            return Vec::new();
        };
        let line = |code| self.numeric(code).param(&room.irc_name);
        let origin = room.topic_origin.as_deref().map(|(who, time)| {
            line(RPL_TOPICWHOTIME).params([who.clone(), (time / 1000).to_string()])
        });
        [line(RPL_TOPIC).text(topic)]
            .into_iter()
            .chain(origin)
            .collect()
    }

    pub(super) fn names_lines(
        &self,
        channel: &str,
        modes: ChannelModes,
        members: &[Person],
        caps: Caps,
    ) -> Vec<Message> {
        let symbol = match modes {
            _ if modes.contains(ChannelModes::SECRET) => "@",
            _ if modes.contains(ChannelModes::PRIVATE) => "*",
            _ => "=",
        };
        let start = self.numeric(RPL_NAMREPLY).params([symbol, channel]);
        let room = room_after(&start);
        let names = members.iter().map(|member| {
            let prefixes = modes::prefixes(member.rank, caps.contains(Caps::MULTI_PREFIX));
            let full = caps
                .contains(Caps::USERHOST_IN_NAMES)
                .then(|| member.source());
            let full = full.filter(|full| prefixes.len() + full.len() <= room);
            prefixes + full.as_ref().unwrap_or(&member.nick)
        });
        let packed = pack(names, ' ', room).into_iter();
        let mut out: Vec<_> = packed.map(|names| start.clone().text(names)).collect();
        out.push(
            self.numeric(RPL_ENDOFNAMES)
                .param(channel)
                .text("End of /NAMES list"),
        );
        out
    }

    /// Replies with as many lines as `words` take, and with none if there are none.
    pub(super) fn reply_packed(
        &mut self,
        start: &Message,
        words: impl IntoIterator<Item = impl AsRef<str>>,
        separator: char,
    ) {
        for text in pack(words, separator, room_after(start)) {
            self.reply_line(start.clone().text(text));
        }
    }
}

/// How many bytes of text fit on a line that starts like this.
pub(super) fn room_after(start: &Message) -> usize {
    MAX_LINE.saturating_sub(start.to_string().len() + " :\r\n".len())
}
