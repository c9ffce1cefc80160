//! The `*silc` service: the commands that IRC has no verb for.

mod access;
mod account;
mod files;
mod habits;
mod history;
mod identity;
mod keys;
mod network;
mod notify;
mod presence;
mod protocol;
mod table;

use irc::Message;
use irc::numeric::{RPL_ENDOFWHOIS, RPL_WHOISUSER};
use translate::Ticket;
use zeroize::Zeroizing;

pub(super) use self::files::with_contact;
use self::table::COMMANDS;
use super::Invocation;
use crate::cx::Cx;
use crate::voice::{SERVICE, SERVICE_SOURCE, fail, lines_or};
use crate::words::{Refusal, Words};
use crate::{Operation, Outcome};

/// One row of the table.
struct Command {
    /// One or more words. Of the rows that match, the longest wins.
    name: &'static str,
    arguments: &'static str,
    about: &'static str,
    /// Whether it needs the connection to be on a network.
    scoped: bool,
    run: fn(&mut Invocation, Words) -> Answer,
}

type Answer = Result<Reply, Refusal>;

enum Reply {
    /// The whole answer.
    Text(String),
    /// The command ends its ticket itself.
    Later,
}

/// The answer of a command that is done.
fn text(text: impl Into<String>) -> Answer {
    Ok(Reply::Text(text.into()))
}

/// Takes a message to the service. Commands may hold secrets, so they are wiped after use, and
/// never stored or shown to another device.
pub(super) fn message(call: &mut Invocation, line: Message) {
    let (ticket, cx) = (call.ticket, call.session.cx());
    let text = Zeroizing::new(Zeroizing::new(line.params)[1..].join(" "));
    if line.command == "TAGMSG" || text.starts_with('\x01') {
        return cx.devices.done(ticket);
    }
    if text.contains('\n') {
        let refusal = fail(
            "PRIVMSG",
            "INVALID_PARAMS",
            &[SERVICE],
            "Send one command at a time",
        );
        return cx.devices.finish(ticket, refusal);
    }
    cx.echo(ticket, &line.command, SERVICE, &text);
    run(call, &text);
}

/// Takes `SILC` or `KEY`, whose parameters are the rest of a command that starts like this.
pub(super) fn verb(call: &mut Invocation, start: &str, params: Vec<String>) {
    let rest = Zeroizing::new(Zeroizing::new(params).join(" "));
    run(call, &Zeroizing::new([start, &rest].concat()));
}

pub(super) fn whois(cx: &mut Cx, ticket: Ticket) {
    let irc::Source {
        nick, user, host, ..
    } = irc::Source::parse(SERVICE_SOURCE);
    let about = cx.numeric(RPL_WHOISUSER).params([nick, user, host, "*"]);
    cx.devices
        .reply(ticket, about.text("The bouncer's service: /msg *silc help"));
    let end = cx.numeric(RPL_ENDOFWHOIS).param(SERVICE);
    cx.devices.finish(ticket, end.text("End of /WHOIS list"));
}

/// Carries out one command line, and sees that its ticket ends.
pub(super) fn run(call: &mut Invocation, line: &str) {
    let ticket = call.ticket;
    let line = Some(line.trim().trim_start_matches('/'))
        .filter(|line| !line.is_empty())
        .unwrap_or("help");
    let matches = COMMANDS
        .iter()
        .filter_map(|command| Some((command, Words::new(line).after(command.name)?)));
    let Some((command, words)) = matches.max_by_key(|(command, _)| command.name.len()) else {
        return call
            .cx()
            .answer(ticket, &help_on(line.split(' ').next().unwrap_or_default()));
    };
    let answer = match command.scoped && call.cx().saved.is_lobby() {
        true => {
            Err("This connection is on no network. Log in as USER/NETWORK for that command.".into())
        }
        false => (command.run)(call, words),
    };
    match answer {
        Ok(Reply::Later) => {}
        Ok(Reply::Text(text)) | Err(Refusal::Because(text)) => call.cx().answer(ticket, &text),
        Err(Refusal::Usage) => call
            .cx()
            .answer(ticket, &format!("Usage:\n{}", help_on(command.name))),
    }
}

fn help(_: &mut Invocation, mut words: Words) -> Answer {
    if let Some(topic) = words.rest() {
        return text(help_on(topic));
    }
    let lines = COMMANDS
        .iter()
        .map(Command::line)
        .collect::<Vec<_>>()
        .join("\n");
    text(format!(
        "Commands (put \"quotes\" round an argument with spaces):\n{lines}"
    ))
}

fn help_on(topic: &str) -> String {
    let rows = COMMANDS
        .iter()
        .filter(|command| Words::new(command.name).after(topic).is_some());
    let none = format!("There is no command {topic:?}. Try: help");
    lines_or(rows.map(Command::line), &none)
}

impl Command {
    fn line(&self) -> String {
        let usage = format!("{} {}", self.name, self.arguments);
        format!("{} - {}", usage.trim_end(), self.about)
    }
}

impl Invocation<'_> {
    /// Answers with the result of an operation.
    fn execute(&mut self, operation: Operation) -> Answer {
        let bouncer = self.bouncer.clone();
        self.later(async move { sentence(bouncer.execute(operation).await) })
    }

    /// Answers with the text that a job gives.
    fn later(&mut self, work: impl Future<Output = String> + Send + 'static) -> Answer {
        let ticket = self.ticket;
        self.cx()
            .job(ticket, work, move |(), cx, text| cx.say(ticket, &text));
        Ok(Reply::Later)
    }
}

fn sentence(result: Result<Outcome, crate::OperationError>) -> String {
    match result {
        Ok(Outcome::Done(text)) => text,
        Ok(_) => "Done.".to_owned(),
        Err(error) => failed(error),
    }
}

fn failed(error: impl std::fmt::Display) -> String {
    format!("Failed: {error}.")
}
