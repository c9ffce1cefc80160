//! The `WEBPUSH` command of `soju.im/webpush`.

use irc::Message;

use super::Invocation;
use crate::notify::Notifier;
use crate::push::{ClientKeys, Endpoint, Failure};
use crate::voice::{fail, from_server};

pub(super) fn run(call: &mut Invocation, line: &Message) {
    if let Err(cause) = start(call, line) {
        let ticket = call.ticket;
        (call.cx().devices).finish(ticket, refusal(line, "INVALID_PARAMS", cause));
    }
}

fn start(call: &mut Invocation, line: &Message) -> Result<(), &'static str> {
    let (ticket, (notifier, cx)) = (call.ticket, call.part::<Notifier>());
    let verb = line.get(0).unwrap_or_default().to_ascii_uppercase();
    let (url, keys) = match (&*verb, &line.params[..]) {
        ("REGISTER", [_, url, keys]) => (url, Some(keys)),
        ("UNREGISTER", [_, url]) => (url, None),
        _ => return Err("give REGISTER ENDPOINT KEYS, or UNREGISTER ENDPOINT"),
    };
    let echo = from_server("WEBPUSH").params([&verb, url]);
    let Some(keys) = keys else {
        let endpoint = Endpoint::parse(url);
        // In its turn, so that it comes after a subscription that is still being checked.
        cx.job(ticket, async {}, move |notifier: &mut Notifier, cx, ()| {
            if let Ok(endpoint) = endpoint {
                notifier.unsubscribe(cx, &endpoint);
            }
            cx.devices.reply(ticket, echo);
        });
        return Ok(());
    };
    if !url.contains("://") {
        return Err("the endpoint must start with https://");
    }
    let wanted = (Endpoint::parse(url)?, ClientKeys::parse(keys)?);
    let mut devices = cx.devices.all().iter();
    let device = devices.find(|it| it.id.number() == ticket.device);
    let check = notifier.check_subscription(cx, device.ok_or("no device has asked")?, wanted);
    cx.job(
        ticket,
        check,
        move |notifier: &mut Notifier, cx, checked| {
            let outcome = match checked {
                _ if cx.shared.push.public_key().is_none() => Err((
                    "INTERNAL_ERROR",
                    "the bouncer has no VAPID key; its log tells why".into(),
                )),
                // Nothing happens in a lobby, though clients subscribe there too.
                Ok(_) if cx.saved.is_lobby() => Ok(()),
                Ok(wanted) => (notifier.subscribe(cx, wanted)).map_err(|it| ("INTERNAL_ERROR", it)),
                Err(Failure::Passing(cause, _)) => Err(("INTERNAL_ERROR", cause)),
                Err(failure) => Err(("INVALID_PARAMS", failure.to_string())),
            };
            let refused = outcome
                .err()
                .map(|(code, cause)| refusal(&echo, code, &cause));
            cx.devices.reply(ticket, refused.unwrap_or(echo));
        },
    );
    Ok(())
}

fn refusal(line: &Message, code: &str, cause: &str) -> Message {
    // A long endpoint would leave no room for the cause.
    let words = [0, 1].map(|index| line.get(index).filter(|it| it.len() <= 280).unwrap_or("*"));
    fail("WEBPUSH", code, &words, format!("Refused: {cause}"))
}
