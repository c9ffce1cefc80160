//! IRC commands through the gateway and the client to an honest server, with hostile peers on it.

#![no_main]

use silcbnc_fuzz::{Session, Source, Step, call, forgery, line, nick};
use translate::Service;

silcbnc_fuzz::scripted_target!(run);

fn run(steps: &[Step]) {
    let mut session = Session::joined();
    for step in steps {
        let mut settles = true;
        match (step.kind, step.data.first()) {
            (b'i', _) => session.command(0, &String::from_utf8_lossy(&step.data)),
            (b'c', Some(1 | 2)) => session.net.replay(&step.data),
            _ => {
                session.net.source.feed(&step.data);
                settles = session.net.source.below(4) < 3;
                act(&mut session);
            }
        }
        if settles {
            session.settle();
        }
    }
    session.settle();
    session.finish();
}

fn act(session: &mut Session) {
    let it = &mut session.net.source;
    let device = u64::from(it.any::<bool>());
    match it.below(40) {
        0..18 => {
            let line = line(it);
            session.command(device, &line);
        }
        18..21 => session.pass_time(),
        21 => session.net.act(1),
        22..25 => session.net.act(2),
        25..29 => session.peer_acts(),
        29 | 30 => {
            let (request, ticket) = (service(it), session.ticket(device));
            session.with_gateway(|it, client, now| it.service(client, ticket, request, now));
        }
        31 => {
            let (nick, ticket) = (nick(it), session.ticket(device));
            session.with_gateway(|it, client, now| it.resolve(client, ticket, &nick, now));
        }
        32 => session.attach(device),
        33 => {
            let text = it.any::<bool>().then_some("gone");
            session.with_gateway(|it, client, _| it.set_auto_away(client, text));
        }
        34 => {
            let (nick, key) = (nick(it), it.any());
            session.with_gateway(|it, _, _| it.reserve(&nick, key));
        }
        35 => session.reconnect(device == 0),
        36 => match it.below(4) {
            0 => session.me.deaf ^= true,
            1 => session.net.restart(device == 0),
            2 => _ = session.me.client.detach(),
            _ => session.with_gateway(|it, client, _| it.drop_device(client, device)),
        },
        37 => call(&mut session.me.client, it),
        // What our own server never sends, such as a netsplit or most refusals.
        _ => {
            let packet = forgery(it, &session.me.asked);
            session.me.forge(&packet);
        }
    }
}

fn service(it: &mut Source) -> Service {
    match it.below(10) {
        0 => Service::GetKey(it.any()),
        1 => Service::Watch(nick(it)),
        2 => Service::Unwatch(nick(it)),
        3 => Service::Watches,
        4 => Service::Oper {
            name: "a".into(),
            router: it.any(),
            passphrase: it.any(),
        },
        5 => Service::Founder(it.pick(&["#a", "#b", "#d", "x"]).into()),
        6 => Service::Connect(it.any(), it.any()),
        7 => Service::Close(it.any(), it.any()),
        8 => Service::Shutdown,
        _ => Service::Ping,
    }
}
