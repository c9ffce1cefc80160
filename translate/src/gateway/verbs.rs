//! The one table of IRC commands, which drives dispatch, TARGMAX and HELP.

use irc::Message;
use irc::numeric::*;

use super::failure::{CommandResult, Failure};
use super::waits::{Key, Task};
use super::{Gateway, MaybeClient};
use crate::modes;

/// The most targets of a message, a KICK, a NAMES or a WHOIS.
const MAX_TARGETS: usize = 8;

pub(super) struct Verb {
    pub(super) name: &'static str,
    pub(super) run: fn(&mut Gateway, MaybeClient, &Message) -> CommandResult,
    /// How many parameters it cannot do without.
    needs: usize,
    /// Which parameter is a list of targets, each of which is a command of its own.
    list: Option<usize>,
    /// The numeric and text that end its answer.
    end: Option<(&'static str, &'static str)>,
    usage: &'static str,
    help: &'static str,
}

/// Which earlier commands on its channel a command waits for. The client orders the rest.
#[derive(Clone, Copy)]
pub(super) enum Order {
    /// None that have started.
    Message,
    /// Joins, parts and messages.
    Change,
    /// All, since it is answered from what they change.
    Query,
}

const fn verb(
    name: &'static str,
    run: fn(&mut Gateway, MaybeClient, &Message) -> CommandResult,
    needs: usize,
    usage: &'static str,
    help: &'static str,
) -> Verb {
    Verb {
        name,
        run,
        needs,
        list: None,
        end: None,
        usage,
        help,
    }
}

#[rustfmt::skip]
static VERBS: &[Verb] = &[
    verb("PRIVMSG", Gateway::privmsg, 0, "TARGETS :TEXT", "Sends a message.").list(0),
    verb("NOTICE", Gateway::privmsg, 0, "TARGETS :TEXT", "Sends a notice.").list(0),
    verb("TAGMSG", Gateway::tagmsg, 0, "TARGETS", "Sends a typing mark or a reaction, which only other bouncers show.").list(0),
    verb("REDACT", Gateway::redact, 2, "TARGET MSGID [:REASON]", "Has bouncers delete a message of yours, or as an operator anyone's."),
    verb("JOIN", Gateway::join, 1, "CHANNELS [KEYS] | 0", "Joins channels, or leaves all.").list(0),
    verb("PART", Gateway::part, 1, "CHANNELS", "Leaves channels. SILC carries no reason.").list(0),
    verb("TOPIC", Gateway::topic, 1, "CHANNEL [:TOPIC]", "Shows or sets a topic."),
    verb("NAMES", Gateway::names, 0, "CHANNELS", "Lists members.").list(0),
    verb("LIST", Gateway::list, 0, "[MASKS]", "Lists channels. >N and <N select by size.")
        .end(RPL_LISTEND, "End of /LIST"),
    verb("INVITE", Gateway::invite, 0, "[NICK CHANNEL]", "Invites someone, or lists your invitations."),
    verb("KICK", Gateway::kick, 2, "CHANNELS NICKS [:REASON]", "Removes members of one channel, or one of each.").list(1),
    verb("MODE", Gateway::mode, 1, "TARGET [CHANGES]", "Shows or changes modes: see HELP CMODES and HELP UMODES."),
    verb("NICK", Gateway::change_nick, 0, "NICK", "Changes your nick."),
    verb("AWAY", Gateway::change_away, 0, "[:TEXT]", "Marks you away, or back. Each peer who writes gets the text once."),
    verb("WHO", Gateway::who, 0, "MASK [%FIELDS[,TOKEN]]", "Describes a channel's members, a nick, or those in sight who match.")
        .end(RPL_ENDOFWHO, "End of /WHO list"),
    verb("WHOIS", Gateway::whois, 0, "NICKS", "Describes someone, with the fingerprint of their key.")
        .end(RPL_ENDOFWHOIS, "End of /WHOIS list"),
    verb("WHOWAS", Gateway::whowas, 0, "NICK [COUNT]", "Describes former holders of a nick.")
        .end(RPL_ENDOFWHOWAS, "End of WHOWAS"),
    verb("ISON", Gateway::ison, 1, "NICK...", "Tells which nicks are on the network."),
    verb("USERHOST", Gateway::userhost, 1, "NICK...", "Gives the user and host of up to five nicks."),
    verb("MONITOR", Gateway::monitor, 1, "+ NICKS | - NICKS | C | L | S", "Reports when nicks come and go."),
    verb("OPER", Gateway::oper, 2, "NAME PASSPHRASE", "Makes you a server operator."),
    verb("KILL", Gateway::kill, 1, "NICK [:REASON]", "Disconnects someone, or another session with your key."),
    verb("MOTD", Gateway::ask, 0, "[SERVER]", "Shows a server's message of the day."),
    verb("LUSERS", Gateway::ask, 0, "", "Counts users and channels."),
    verb("INFO", Gateway::ask, 0, "[SERVER]", "Describes a server.").end(RPL_ENDOFINFO, "End of INFO list"),
    verb("ADMIN", Gateway::ask, 0, "[SERVER]", "Tells who runs a server."),
    verb("STATS", Gateway::ask, 0, "[u]", "Shows the server's counters, or its uptime.")
        .end(RPL_ENDOFSTATS, "End of /STATS report"),
    verb("LINKS", Gateway::ask, 0, "", "Names the server: SILC does not list the others.")
        .end(RPL_ENDOFLINKS, "End of /LINKS list"),
    verb("VERSION", Gateway::version, 0, "", "Shows the versions of the bouncer and the server."),
    verb("TIME", Gateway::time, 0, "", "Shows the bouncer's clock."),
    verb("HELP", Gateway::help, 0, "[SUBJECT]", "Explains a command."),
    verb("HELPOP", Gateway::help, 0, "[SUBJECT]", "The same as HELP."),
];

impl Verb {
    const fn list(mut self, index: usize) -> Self {
        self.list = Some(index);
        self
    }

    const fn end(mut self, code: &'static str, text: &'static str) -> Self {
        self.end = Some((code, text));
        self
    }

    /// The parameter that may name a channel, and the command's place among others on it.
    pub(super) fn place<'a>(&self, line: &'a Message) -> Option<(&'a str, Order)> {
        let (index, order) = match (self.name, line.params.len()) {
            ("PRIVMSG" | "NOTICE" | "TAGMSG" | "REDACT", _) => (0, Order::Message),
            ("NAMES" | "WHO", _) | ("TOPIC" | "MODE", 1) => (0, Order::Query),
            ("MODE", _) if line.params[1].contains(['b', 'I']) => (0, Order::Query),
            ("JOIN" | "PART" | "TOPIC" | "MODE" | "KICK", _) => (0, Order::Change),
            ("INVITE", _) => (1, Order::Change),
            _ => return None,
        };
        Some((line.get(index)?, order))
    }
}

/// The `TARGMAX` token.
pub(super) fn targmax() -> String {
    let limited = ["KICK", "NAMES", "NOTICE", "PRIVMSG", "WHOIS"];
    let limited = limited.map(|name| format!("{name}:{MAX_TARGETS}"));
    format!("TARGMAX=JOIN:,PART:,{}", limited.join(","))
}

/// The items of a list of targets, unless there are too many.
pub(super) fn targets(list: &str) -> CommandResult<impl Iterator<Item = &str>> {
    let items = || list.split(',').filter(|item| !item.is_empty());
    match items().nth(MAX_TARGETS) {
        Some(extra) => Err(Failure::new(
            ERR_TOOMANYTARGETS,
            &[extra],
            "Too many targets",
        )),
        None => Ok(items()),
    }
}

impl Gateway {
    /// How many parameters a command cannot do without. `None` for one that no gateway knows.
    pub fn least_params(command: &str) -> Option<usize> {
        VERBS
            .iter()
            .find(|verb| verb.name == command)
            .map(|verb| verb.needs)
    }

    pub(super) fn dispatch(&mut self, client: MaybeClient, line: &Message) {
        if let Err(failure) = self.try_dispatch(client, line) {
            self.fail(failure);
        }
    }

    fn try_dispatch(&mut self, mut client: MaybeClient, line: &Message) -> CommandResult {
        let Some(verb) = VERBS.iter().find(|verb| verb.name == line.command) else {
            return Err(Failure::new(
                ERR_UNKNOWNCOMMAND,
                &[&line.command],
                "Unknown command",
            ));
        };
        self.call.verb = verb.name;
        if (0..verb.needs).any(|index| line.get(index).is_none_or(str::is_empty)) {
            return Err(Failure::need_more(verb.name));
        }
        self.promise_end(verb, line);
        self.check_room_to_wait()?;
        if verb.name == "KICK" && line.params[0].contains(',') {
            return self.kick_pairs(client, verb, line);
        }
        let list = verb.list.and_then(|index| Some((index, line.get(index)?)));
        let Some((index, list)) = list.filter(|(_, list)| list.contains(',')) else {
            self.admit(client, verb, line, None);
            return Ok(());
        };
        if !matches!(verb.name, "JOIN" | "PART") {
            drop(targets(list)?);
        }
        let mut keys = line.get(1).unwrap_or_default().split(',');
        for target in list.split(',') {
            let mut single = line.clone();
            single.params[index] = target.into();
            if verb.name == "JOIN" {
                single.params.truncate(1);
                single.params.extend(keys.next().map(str::to_owned));
            }
            if !target.is_empty() {
                self.admit(client.as_deref_mut(), verb, &single, None);
            }
        }
        Ok(())
    }

    /// `KICK #a,#b x,y` removes x from #a and y from #b.
    fn kick_pairs(
        &mut self,
        mut client: MaybeClient,
        verb: &'static Verb,
        line: &Message,
    ) -> CommandResult {
        let channels: Vec<_> = targets(&line.params[0])?.collect();
        let nicks: Vec<_> = targets(&line.params[1])?.collect();
        if channels.len() != nicks.len() && channels.len() != 1 {
            return Err(Failure::need_more(verb.name));
        }
        for (channel, nick) in channels.into_iter().cycle().zip(nicks) {
            let single = Message::new(verb.name).params([channel, nick]);
            self.admit(
                client.as_deref_mut(),
                verb,
                &single.params(line.get(2)),
                None,
            );
        }
        Ok(())
    }

    pub(super) fn check_room_to_wait(&self) -> CommandResult {
        let waiting = self.call.ticket.map(|it| self.waits.count_for(it.device));
        if waiting > Some(self.settings.max_pending) {
            let text = "Too many commands are waiting for the SILC server";
            return Err(Failure::new(RPL_TRYAGAIN, &[self.call.verb], text));
        }
        Ok(())
    }

    /// Arranges for the end of a listing, so that no failure leaves a client waiting for it.
    fn promise_end(&mut self, verb: &Verb, line: &Message) {
        let Some((code, text)) = verb.end else { return };
        let subject = match verb.name {
            "LIST" | "INFO" => None,
            "WHOIS" => Some(line.params.last().map_or("*", String::as_str)),
            _ => Some(line.get(0).unwrap_or("*")),
        };
        let end = self.numeric(code).params(subject).text(text);
        self.wait(Key::Rest, None, Task::End(end.into()));
    }

    /// Has the rest of a MODE line wait for what the channel has under way.
    pub(super) fn mode_later(&mut self, client: MaybeClient, line: &Message) {
        if let Some(mode) = VERBS.iter().find(|verb| verb.name == "MODE") {
            self.admit(client, mode, line, None);
        }
    }

    /// Has each channel parted as if by a command of its own.
    pub(super) fn part_all(&mut self, mut client: MaybeClient) {
        let Some(part) = VERBS.iter().find(|verb| verb.name == "PART") else {
            return;
        };
        let joining = self
            .waits
            .iter()
            .filter(|it| matches!(it.task, Task::Join { .. }));
        let joining = joining.filter_map(|wait| wait.channel.clone());
        let mut names: Vec<_> = self.rooms.all.iter().map(|it| it.name.clone()).collect();
        names.extend(joining.filter(|name| self.rooms.get(name).is_none()));
        for name in names {
            let line = Message::new("PART").param(self.rooms.label(&name));
            self.admit(client.as_deref_mut(), part, &line, None);
        }
    }

    fn help(&mut self, _: MaybeClient, line: &Message) -> CommandResult {
        fn table<T>(modes: &[modes::Mode<T>]) -> Vec<String> {
            let row = |mode: &modes::Mode<T>| format!("{}  {}", mode.letter, mode.help);
            modes.iter().map(row).collect()
        }
        let subject = line.get(0).unwrap_or("*").to_ascii_uppercase();
        let verb = VERBS.iter().find(|verb| verb.name == subject);
        let (title, body) = match (subject.as_str(), verb) {
            (_, Some(verb)) => (format!("{subject} {}", verb.usage), vec![verb.help.into()]),
            ("CMODES", _) => ("Channel modes".into(), table(modes::CHANNEL)),
            ("UMODES", _) => ("User modes".into(), table(modes::USER)),
            ("*" | "" | "INDEX", _) => {
                let subjects = VERBS.iter().map(|it| it.name).chain(["CMODES", "UMODES"]);
                (
                    "HELP SUBJECT explains these".into(),
                    crate::text::pack(subjects, ' ', 70),
                )
            }
            _ => {
                let text = "No help on that; for the bouncer's own commands, /msg *silc help";
                return Err(Failure::new(ERR_HELPNOTFOUND, &[&subject], text));
            }
        };
        self.reply(RPL_HELPSTART, &[&subject], title.trim_end());
        self.reply(RPL_HELPTXT, &[&subject], "");
        for text in body {
            self.reply(RPL_HELPTXT, &[&subject], &text);
        }
        self.reply(
            RPL_ENDOFHELP,
            &[&subject],
            "For what IRC has no command for, /msg *silc help",
        );
        Ok(())
    }
}
