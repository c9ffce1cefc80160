//! The `*silc` service: the commands that IRC has no verb for.

mod account;
mod history;
mod network;
mod protocol;
mod table;
mod words;

use translate::Ticket;

use self::table::COMMANDS;
pub(crate) use self::words::Words;
use crate::session::Session;
use crate::{Operation, Outcome};

/// No SILC nick can hold a `*`.
pub(crate) const NICK: &str = "*silc";
pub(crate) const SOURCE: &str = "*silc!silc@silcbnc";

/// One row of the table.
pub(crate) struct Command {
    /// One or more words. Of the rows that match, the longest wins.
    name: &'static str,
    arguments: &'static str,
    about: &'static str,
    /// Whether it needs the connection to be on a network.
    scoped: bool,
    run: fn(&mut Session, Ticket, Words) -> Answer,
}

pub(crate) type Answer = Result<Reply, Refusal>;

pub(crate) enum Reply {
    /// The whole answer.
    Text(String),
    /// The command ends its ticket itself.
    Later,
}

pub(crate) enum Refusal {
    /// Shows how the command is written.
    Usage,
    Because(String),
}

impl<T: Into<String>> From<T> for Refusal {
    fn from(reason: T) -> Self {
        Self::Because(reason.into())
    }
}

/// The answer of a command that is done.
pub(crate) fn text(text: impl Into<String>) -> Answer {
    Ok(Reply::Text(text.into()))
}

/// Carries out one command line, and sees that its ticket ends.
pub(crate) fn run(session: &mut Session, ticket: Ticket, line: &str) {
    let line = Some(line.trim().trim_start_matches('/'))
        .filter(|line| !line.is_empty())
        .unwrap_or("help");
    let matches = COMMANDS
        .iter()
        .filter_map(|command| Some((command, Words::new(line).after(command.name)?)));
    let Some((command, words)) = matches.max_by_key(|(command, _)| command.name.len()) else {
        return session.answer(ticket, &help_on(line.split(' ').next().unwrap_or_default()));
    };
    let answer = match command.scoped && session.is_lobby() {
        true => {
            Err("This connection is on no network. Log in as USER/NETWORK for that command.".into())
        }
        false => (command.run)(session, ticket, words),
    };
    match answer {
        Ok(Reply::Later) => {}
        Ok(Reply::Text(text)) | Err(Refusal::Because(text)) => session.answer(ticket, &text),
        Err(Refusal::Usage) => {
            session.answer(ticket, &format!("Usage:\n{}", help_on(command.name)))
        }
    }
}

fn help(_: &mut Session, _: Ticket, mut words: Words) -> Answer {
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
    let lines: Vec<_> = rows.map(Command::line).collect();
    if lines.is_empty() {
        format!("There is no command {topic:?}. Try: help")
    } else {
        lines.join("\n")
    }
}

impl Command {
    fn line(&self) -> String {
        let Self {
            name,
            arguments,
            about,
            ..
        } = self;
        format!("{} - {about}", format!("{name} {arguments}").trim_end())
    }
}

/// Answers with the result of an operation.
pub(crate) fn execute(session: &mut Session, ticket: Ticket, operation: Operation) -> Answer {
    let bouncer = session.bouncer.clone();
    later(session, ticket, async move {
        sentence(bouncer.execute(operation).await)
    })
}

/// Answers with the text that a job gives.
pub(crate) fn later(
    session: &mut Session,
    ticket: Ticket,
    work: impl Future<Output = String> + Send + 'static,
) -> Answer {
    session.job(ticket, work, move |session, text| {
        session.say(ticket, &text)
    });
    Ok(Reply::Later)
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
