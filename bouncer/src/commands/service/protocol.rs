//! The SILC commands that IRC has no verb for. The gateway carries them out.

use translate::Service;

use super::{Answer, Invocation, Reply, Words};

pub(super) fn watch(call: &mut Invocation, mut words: Words) -> Answer {
    let nick = words.next().map(str::to_owned);
    words.end()?;
    request(call, nick.map_or(Service::Watches, Service::Watch))
}

pub(super) fn unwatch(call: &mut Invocation, words: Words) -> Answer {
    request(call, Service::Unwatch(words.only()?.to_owned()))
}

pub(super) fn oper(call: &mut Invocation, mut words: Words, router: bool) -> Answer {
    let (name, passphrase) = (words.word()?.to_owned(), words.rest().map(Into::into));
    let oper = Service::Oper {
        name,
        passphrase,
        router,
    };
    request(call, oper)
}

/// Has the server connect to another, or close such a connection.
pub(super) fn link(
    call: &mut Invocation,
    mut words: Words,
    act: fn(String, Option<u16>) -> Service,
) -> Answer {
    let host = words.word()?.to_owned();
    let port = words.next().map(str::parse).transpose();
    let port = port.or(Err("The port must be from 1 to 65535."))?;
    words.end()?;
    request(call, act(host, port))
}

pub(super) fn shutdown(call: &mut Invocation, words: Words) -> Answer {
    words.end()?;
    request(call, Service::Shutdown)
}

pub(super) fn ping(call: &mut Invocation, words: Words) -> Answer {
    words.end()?;
    request(call, Service::Ping)
}

pub(super) fn request(call: &mut Invocation, request: Service) -> Answer {
    let (ticket, cx) = (call.ticket, call.cx());
    cx.gateway
        .service(cx.upstream.client(), ticket, request, cx.now);
    Ok(Reply::Later)
}
