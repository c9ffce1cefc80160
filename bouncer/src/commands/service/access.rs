//! Service commands for lasting rights on a channel.

use silc::access::Rank;
use translate::{Service, channel_to_silc};

use super::{Answer, Invocation, Refusal, Reply, Words, protocol};
use crate::access::{Errand, LocalAccess};

pub(super) fn access(call: &mut Invocation, mut words: Words) -> Answer {
    let errand = errand(call, words.word()?)?;
    let (access, cx) = call.part::<LocalAccess>();
    match &*words.next().unwrap_or("list").to_ascii_lowercase() {
        "list" => words.end().map(|()| errand.list(access, cx))?,
        "remove" => errand.revoke(access, cx, words.rest().ok_or(Refusal::Usage)?),
        "add" => {
            let nick = words.word()?;
            let rank = Rank::from_name(words.only()?).filter(|it| *it != Rank::Founder);
            errand.grant(cx, nick, rank.ok_or(Refusal::Usage)?);
        }
        _ => return Err(Refusal::Usage),
    }
    Ok(Reply::Later)
}

pub(super) fn founder(call: &mut Invocation, mut words: Words) -> Answer {
    let (channel, heir) = (words.word()?, words.next());
    words.end()?;
    let Some(heir) = heir else {
        return protocol::request(call, Service::Founder(channel.to_owned()));
    };
    errand(call, channel)?.grant(call.cx(), heir, Rank::Founder);
    Ok(Reply::Later)
}

fn errand(call: &Invocation, channel: &str) -> Result<Errand, Refusal> {
    let name = channel_to_silc(channel).ok_or_else(|| format!("{channel} is no channel name."))?;
    Ok(Errand {
        ticket: call.ticket,
        channel: name,
    })
}
