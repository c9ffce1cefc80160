//! The SILC commands that IRC has no verb for. The gateway carries them out.

use translate::{Service, Ticket};

use super::{Answer, Refusal, Reply, Words};
use crate::session::Session;

pub(super) fn watch(session: &mut Session, ticket: Ticket, mut words: Words) -> Answer {
    let nick = words.next().map(str::to_owned);
    words.end()?;
    request(
        session,
        ticket,
        nick.map_or(Service::Watches, Service::Watch),
    )
}

pub(super) fn unwatch(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    request(session, ticket, Service::Unwatch(words.only()?.to_owned()))
}

pub(super) fn founder(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    request(session, ticket, Service::Founder(words.only()?.to_owned()))
}

pub(super) fn oper(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    request(session, ticket, operator(words, false)?)
}

pub(super) fn silcoper(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    request(session, ticket, operator(words, true)?)
}

pub(super) fn connect(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    let (host, port) = host_and_port(words)?;
    request(session, ticket, Service::Connect(host, port))
}

pub(super) fn close(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    let (host, port) = host_and_port(words)?;
    request(session, ticket, Service::Close(host, port))
}

pub(super) fn shutdown(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    words.end()?;
    request(session, ticket, Service::Shutdown)
}

pub(super) fn ping(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    words.end()?;
    request(session, ticket, Service::Ping)
}

fn operator(mut words: Words, router: bool) -> Result<Service, Refusal> {
    let name = words.word()?.to_owned();
    Ok(Service::Oper {
        name,
        passphrase: words.rest().map(Into::into),
        router,
    })
}

fn host_and_port(mut words: Words) -> Result<(String, Option<u16>), Refusal> {
    let host = words.word()?.to_owned();
    let port = words
        .next()
        .map(str::parse)
        .transpose()
        .or(Err("The port must be from 1 to 65535."))?;
    words.end().map(|()| (host, port))
}

fn request(session: &mut Session, ticket: Ticket, request: Service) -> Answer {
    session
        .gateway
        .service(session.upstream.client(), ticket, request, session.now);
    Ok(Reply::Later)
}
