//! The IRC lines that a session runs after each fresh login. They may hold passwords, so they are
//! sealed at rest and no error quotes them.

use std::collections::VecDeque;

use irc::{DccSend, Message};
use store::NamedSecret;
use translate::{Gateway, Terms, Ticket, fold};
use zeroize::Zeroizing;

use crate::cx::Cx;
use crate::saved::Saved;
use crate::voice::{SERVICE, lines_or};
use crate::words::Words;

/// The kind and name of the secret that holds the lines.
const STORED_AS: (&str, &str) = ("perform", "lines");
const MAX_LINES: usize = 32;
const MAX_LENGTH: usize = 1024;
/// Stands for our nick at the time.
const NICK: &str = "$nick";
/// The service's commands that act on the network. The others set what lasts anyway, or would
/// bring about another login, and so run for ever.
const SERVICE_COMMANDS: [&str; 9] = [
    "oper",
    "silcoper",
    "founder",
    "smsg",
    "watch",
    "getkey",
    "key channel",
    "key msg",
    "server connect",
];

#[derive(Default)]
pub(crate) struct Perform {
    lines: Vec<Zeroizing<String>>,
    /// What is yet to run after this login, with each line's number.
    due: VecDeque<(usize, Zeroizing<String>)>,
}

/// A line that has been started.
pub(crate) enum Started {
    Forwarded,
    /// The caller is to give this command to the service.
    ForService(Ticket, Zeroizing<String>),
}

impl Perform {
    pub(crate) fn load(secrets: &[NamedSecret]) -> Result<Self, String> {
        let stored = secrets.iter().find(|it| it.kind == STORED_AS.0);
        let text = stored.map(|it| str::from_utf8(&it.value)).transpose();
        let text = text.or(Err("the perform list is damaged"))?;
        let lines = text.unwrap_or_default().lines();
        Ok(Self {
            lines: lines.map(|line| line.to_owned().into()).collect(),
            due: VecDeque::new(),
        })
    }

    pub(crate) fn add(&mut self, saved: &mut Saved, typed: &str) -> Result<String, String> {
        if self.lines.len() >= MAX_LINES {
            return Err(format!(
                "The perform list holds {MAX_LINES} lines. Remove one first."
            ));
        }
        self.lines.push(normalize(typed)?);
        self.save(saved);
        Ok(format!(
            "Added line {}. It runs after each fresh login; for one now, say: reconnect",
            self.lines.len()
        ))
    }

    pub(crate) fn remove(&mut self, saved: &mut Saved, number: &str) -> Result<String, String> {
        let number = number.trim_end_matches(['.', ':']).parse().ok();
        let number = number.filter(|it| (1..=self.lines.len()).contains(it));
        let number = number.ok_or("No line has that number. See: perform list")?;
        self.lines.remove(number - 1);
        self.save(saved);
        Ok(format!("Removed line {number}."))
    }

    pub(crate) fn list(&self) -> String {
        let lines = (1..).zip(&self.lines);
        let lines = lines.map(|(number, line)| format!("{number}: {}", line.as_str()));
        lines_or(lines, "Nothing is run after a login.")
    }

    /// Makes all lines due.
    pub(crate) fn begin(&mut self, cx: &mut Cx) {
        cx.end_script();
        self.rewind();
    }

    /// Drops the lines that have not run, since the connection has ended.
    pub(crate) fn abandon(&mut self) {
        self.due = VecDeque::new();
    }

    /// Starts the next line that is due, once the one before it has ended: SILC would let a
    /// message overtake a JOIN.
    pub(crate) fn advance(&mut self, cx: &mut Cx) -> Option<Started> {
        if cx.devices.is_watched_open() {
            return None;
        }
        let (number, line) = self.next_due(cx.gateway.nick())?;
        let verb = line.command.clone();
        let ticket = cx.scripted_ticket(move |cx, result| {
            if let Err(reason) = result {
                let reason = reason.trim_end_matches('.');
                cx.news(format!("Perform line {number} ({verb}) failed: {reason}."));
            }
        });
        Some(match service_command(&line) {
            Some(command) => Started::ForService(ticket, command),
            None => {
                cx.forward(ticket, Terms::empty(), line);
                Started::Forwarded
            }
        })
    }

    fn rewind(&mut self) {
        self.due = (1..).zip(self.lines.clone()).collect();
    }

    fn next_due(&mut self, nick: &str) -> Option<(usize, Message)> {
        let (number, line) = self.due.pop_front()?;
        let text = Zeroizing::new(line.replace(NICK, nick));
        Some((number, Message::parse(&text).unwrap_or_default()))
    }

    fn save(&self, saved: &mut Saved) {
        let lines: Vec<_> = self.lines.iter().map(|line| line.as_str()).collect();
        let text = Zeroizing::new(lines.join("\n"));
        let value = Some(text.as_bytes()).filter(|it| !it.is_empty());
        saved.set_secret(STORED_AS.0, STORED_AS.1.into(), value);
    }
}

/// Makes an IRC line of one as it is typed into a client: with a slash, `msg`, or no colon.
fn normalize(typed: &str) -> Result<Zeroizing<String>, String> {
    if typed.len() > MAX_LENGTH || typed.contains(['\r', '\n', '\0']) {
        return Err(format!("Give one line of up to {MAX_LENGTH} bytes."));
    }
    let (mut verb, mut rest) = first_word(config::pasted::trim(typed).trim_start_matches('/'));
    if ["quote", "raw"].contains(&&*verb.to_ascii_lowercase()) {
        (verb, rest) = first_word(rest);
    }
    let verb = verb.to_ascii_uppercase();
    // With the number of words before the text, if it takes any.
    let (verb, words) = match verb.as_str() {
        "MSG" | "PRIVMSG" => ("PRIVMSG", Some(1)),
        "J" => ("JOIN", None),
        verb @ "AWAY" => (verb, Some(0)),
        verb @ ("NOTICE" | "TOPIC" | "KILL") => (verb, Some(1)),
        verb @ "KICK" => (verb, Some(2)),
        verb => (verb, None),
    };
    let text = words.map_or("", |count| (0..count).fold(rest, |it, _| first_word(it).1));
    let head = &rest[..rest.len() - text.len()];
    let has_colon = text.is_empty() || rest.starts_with(':') || text.starts_with(':');
    let colon = if has_colon { "" } else { ":" };
    let line = Zeroizing::new(format!("{verb} {head}{colon}{text}"));
    check(&Message::parse(&line).unwrap_or_default())?;
    Ok(line.trim_end().to_owned().into())
}

fn check(line: &Message) -> Result<(), String> {
    if let Some(command) = service_command(line) {
        let is_it = |name: &&str| Words::new(&command).after(name).is_some();
        return match SERVICE_COMMANDS.iter().any(is_it) {
            true => Ok(()),
            false => Err(format!(
                "Of the commands of {SERVICE}, only these can be performed: {}.",
                SERVICE_COMMANDS.join(", ")
            )),
        };
    }
    let is_message = matches!(&*line.command, "PRIVMSG" | "NOTICE");
    match Gateway::least_params(&line.command) {
        None => Err("That is no IRC command for the network. /quote HELP lists them.".into()),
        Some(least) if line.params.len() < if is_message { 2 } else { least } => Err(format!(
            "{0} needs more than that. See: /quote HELP {0}",
            line.command
        )),
        Some(_) if is_message && line.get(1).is_some_and(DccSend::is_dcc) => {
            Err("A DCC request cannot be performed.".into())
        }
        Some(_) => Ok(()),
    }
}

fn service_command(line: &Message) -> Option<Zeroizing<String>> {
    let (start, words) = match (&*line.command, &line.params[..]) {
        ("SILC", words) => ("", words),
        ("KEY", words) => ("key ", words),
        ("PRIVMSG" | "NOTICE", [to, words @ ..]) if fold(to) == SERVICE => ("", words),
        _ => return None,
    };
    Some([start, &Zeroizing::new(words.join(" "))].concat().into())
}

fn first_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once(' ').unwrap_or((text, ""));
    (word, rest.trim_start_matches(' '))
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;
    use crate::saved::Write;
    use crate::saved::tests::session;

    #[test]
    fn lines_are_taken_as_people_type_them() {
        for (typed, kept) in [
            ("PRIVMSG bot :a  b", "PRIVMSG bot :a  b"),
            ("/msg bot identify a :b", "PRIVMSG bot :identify a :b"),
            ("/quote mode $nick +B", "MODE $nick +B"),
            ("/j #a key", "JOIN #a key"),
            ("away gone fishing", "AWAY :gone fishing"),
            ("topic #a", "TOPIC #a"),
            ("/msg *silc founder #a", "PRIVMSG *silc :founder #a"),
        ] {
            assert_eq!(*normalize(typed).unwrap(), kept);
        }
    }

    #[test]
    fn what_could_never_work_is_refused_without_being_quoted() {
        let long = format!("PRIVMSG a :{}", "hunter2".repeat(200));
        for typed in [
            "/",
            "hunter2",
            "QUIT :hunter2",
            "OPER hunter2",
            "msg hunter2",
            "JOIN #a\rOPER a hunter2",
            "SILC reconnect",
            "msg *SILC perform add hunter2",
            "msg bob \x01DCC SEND hunter2 1 2 3\x01",
            &long,
        ] {
            let error = normalize(typed).unwrap_err().to_lowercase();
            assert!(!error.contains("hunter2"), "{error}");
        }
    }

    #[test]
    fn lines_are_stored_as_a_secret_and_run_once_in_order() {
        let (mut perform, mut saved) = (Perform::default(), session(&[], "alice"));
        for line in ["JOIN #a", "JOIN #b", "MODE $nick +B"] {
            perform.add(&mut saved, line).unwrap();
        }
        for number in ["0", "4", "x"] {
            assert!(perform.remove(&mut saved, number).is_err());
        }
        perform.remove(&mut saved, "2").unwrap();
        let writes = saved.take_due(Instant::now(), false).unwrap().writes;
        let [Write::Secret { kind, name, value }] = &writes[..] else {
            panic!("{writes:?}");
        };
        let (kind, name, value) = (kind.to_string(), name.clone(), value.clone().unwrap());

        let mut perform = Perform::load(&[NamedSecret { kind, name, value }]).unwrap();
        assert!(perform.next_due("me").is_none());
        perform.rewind();
        let due = std::iter::from_fn(|| perform.next_due("me"));
        let due: Vec<_> = due
            .map(|(number, it)| (number, it.params.join(" ")))
            .collect();
        assert_eq!(due, [(1, "#a".into()), (2, "me +B".into())]);
    }

    #[test]
    fn the_list_is_bounded() {
        let (mut perform, mut saved) = (Perform::default(), session(&[], "alice"));
        assert!((0..MAX_LINES).all(|_| perform.add(&mut saved, "JOIN #a").is_ok()));
        assert!(perform.add(&mut saved, "JOIN #a").is_err());
    }
}
