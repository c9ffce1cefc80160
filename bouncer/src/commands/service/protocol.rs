//! The SILC commands that IRC has no verb for. The gateway carries them out.

use translate::Service;

use super::{Answer, Invocation, Refusal, Reply, Words};

pub(super) fn watch(call: &mut Invocation, mut words: Words) -> Answer {
    let nick = words.next().map(str::to_owned);
    words.end()?;
    request(call, nick.map_or(Service::Watches, Service::Watch))
}

pub(super) fn unwatch(call: &mut Invocation, words: Words) -> Answer {
    request(call, Service::Unwatch(words.only()?.to_owned()))
}

pub(super) fn founder(call: &mut Invocation, words: Words) -> Answer {
    request(call, Service::Founder(words.only()?.to_owned()))
}

pub(super) fn oper(call: &mut Invocation, words: Words) -> Answer {
    request(call, operator(words, false)?)
}

pub(super) fn silcoper(call: &mut Invocation, words: Words) -> Answer {
    request(call, operator(words, true)?)
}

pub(super) fn connect(call: &mut Invocation, words: Words) -> Answer {
    let (host, port) = host_and_port(words)?;
    request(call, Service::Connect(host, port))
}

pub(super) fn close(call: &mut Invocation, words: Words) -> Answer {
    let (host, port) = host_and_port(words)?;
    request(call, Service::Close(host, port))
}

pub(super) fn shutdown(call: &mut Invocation, words: Words) -> Answer {
    words.end()?;
    request(call, Service::Shutdown)
}

pub(super) fn ping(call: &mut Invocation, words: Words) -> Answer {
    words.end()?;
    request(call, Service::Ping)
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

fn request(call: &mut Invocation, request: Service) -> Answer {
    let (ticket, cx) = (call.ticket, call.cx());
    cx.gateway
        .service(cx.upstream.client(), ticket, request, cx.now);
    Ok(Reply::Later)
}
