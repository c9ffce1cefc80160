//! Lasting rights on a channel. The server keeps the list if it can, and else the bouncer does.

mod local;

use silc::access::{Change, Grant, Rank, Request, SERVICE};
use silc::{
    ChannelName, Fingerprint, Nickname, PeerId, RequestError, Response, ServerKind, Status,
};
use translate::{Ticket, channel_to_irc, fold};

pub(crate) use self::local::LocalAccess;
use crate::cx::{Cx, NO_KEY, OFFLINE};
use crate::voice::lines_or;

const WHILE_OPERATOR: &str = "This server keeps no access lists, so the bouncer applies yours while you are an operator there.";

/// One command of the user, on its way.
pub(crate) struct Errand {
    pub(crate) ticket: Ticket,
    pub(crate) channel: ChannelName,
}

/// The server's list, or `None` if it keeps none.
type Kept = Option<Vec<Grant>>;

impl Errand {
    pub(crate) fn list(self, access: &mut LocalAccess, cx: &mut Cx) {
        self.ask(access, cx, Change::None, |errand, access, cx, kept| {
            let note = kept.is_none().then_some(WHILE_OPERATOR.to_owned());
            let mut list = kept.unwrap_or_else(|| access.list(&errand.channel));
            list.sort_by_key(|it| std::cmp::Reverse(it.rank));
            let rows = list
                .iter()
                .map(|it| format!("{}: {}, {}", it.name, it.rank.name(), it.key));
            let text = lines_or(
                rows.chain(note.filter(|_| !list.is_empty())),
                &format!("{} has no access list.", errand.label()),
            );
            cx.answer(errand.ticket, &text);
        });
    }

    /// With [`Rank::Founder`], this hands the channel over.
    pub(crate) fn grant(self, cx: &mut Cx, nick: &str, rank: Rank) {
        let typed = nick.to_owned();
        cx.resolve(nick, move |access: &mut LocalAccess, cx, found| {
            let peer = found.as_ref().ok().copied();
            let (name, key) = match identify(cx, &typed, found) {
                Ok(known) => known,
                Err(why) => return cx.answer(self.ticket, &why),
            };
            let grant = Grant { key, rank, name };
            self.ask(
                access,
                cx,
                Change::Grant(grant.clone()),
                move |errand, _, cx, kept| match kept {
                    Some(_) => cx.answer(errand.ticket, &errand.granted(&grant)),
                    None => errand.grant_here(cx, grant, peer),
                },
            );
        });
    }

    /// Takes a name on the list, a fingerprint, or the nick that someone in sight has now.
    pub(crate) fn revoke(self, access: &mut LocalAccess, cx: &mut Cx, whom: &str) {
        let holder = cx
            .upstream
            .view()
            .and_then(|it| it.peer(cx.gateway.peer_of(it, whom)?).fingerprint());
        let whom = whom.to_owned();
        self.ask(access, cx, Change::None, move |errand, access, cx, kept| {
            let list = kept.unwrap_or_else(|| access.list(&errand.channel));
            let Grant { key, name, .. } = match find(&list, &whom, holder) {
                Ok(grant) => grant.clone(),
                Err(why) => return cx.answer(errand.ticket, &why),
            };
            errand.ask(
                access,
                cx,
                Change::Revoke(key),
                move |errand, access, cx, _| {
                    access.remove(cx, &errand.channel, key);
                    cx.answer(
                        errand.ticket,
                        &format!("{name} is off the access list of {}.", errand.label()),
                    );
                },
            );
        });
    }

    fn grant_here(self, cx: &mut Cx, grant: Grant, peer: Option<PeerId>) {
        let is_operator = local::is_operator(cx, &self.channel);
        let request = match (cx.upstream.client(), peer) {
            _ if grant.rank == Rank::Founder => Err(
                "This server cannot hand a channel over. Make them a lasting operator with: access"
                    .to_owned(),
            ),
            _ if !is_operator => Err(format!("You are not an operator of {}.", self.label())),
            (Some(client), Some(peer)) => Ok(client.get_key(peer)),
            _ => Err(format!(
                "{} must be on the network, so that their key can be fetched.",
                grant.name
            )),
        };
        let request = match request {
            Ok(request) => request,
            Err(why) => return cx.answer(self.ticket, &why),
        };
        cx.on_reply(request, move |access: &mut LocalAccess, cx, result| {
            let added = match result {
                Ok(Response::Key(Some(key))) if key.fingerprint() == grant.key => {
                    let text = format!("{} {WHILE_OPERATOR}", self.granted(&grant));
                    access
                        .add(&mut cx.saved, &self.channel, grant, key)
                        .map(|()| text)
                }
                _ => Err(format!(
                    "The server does not give the key of {}.",
                    grant.name
                )),
            };
            access.enforce(cx, &self.channel);
            cx.answer(self.ticket, &added.unwrap_or_else(|why| why));
        });
    }

    /// Goes on unless the server refuses.
    fn ask(
        self,
        access: &mut LocalAccess,
        cx: &mut Cx,
        change: Change,
        then: impl FnOnce(Self, &mut LocalAccess, &mut Cx, Kept) + Send + 'static,
    ) {
        let Some(client) = cx.upstream.client().filter(|it| it.is_ready()) else {
            return cx.answer(self.ticket, OFFLINE);
        };
        if client.server_kind() != ServerKind::Other {
            return then(self, access, cx, None);
        }
        let request = client.service(Some(
            &Request {
                change,
                channel: self.channel.clone(),
            }
            .to_string(),
        ));
        cx.on_reply(
            request,
            move |access: &mut LocalAccess, cx, result| match result {
                Ok(Response::Service { list, name }) if name.as_deref() == Some(SERVICE) => then(
                    self,
                    access,
                    cx,
                    Some(Grant::split(&list.unwrap_or_default())),
                ),
                Ok(_)
                | Err(RequestError::Refused(Status::NoSuchService | Status::UnknownCommand)) => {
                    then(self, access, cx, None)
                }
                Err(error) => cx.answer(self.ticket, &self.refusal(&error)),
            },
        );
    }

    fn granted(&self, grant: &Grant) -> String {
        let (Grant { name, key, rank }, channel) = (grant, self.label());
        match rank {
            Rank::Founder => format!("{name} is now the founder of {channel}, by the key {key}."),
            Rank::Operator => {
                format!("{name} is a lasting operator of {channel}, by the key {key}.")
            }
            _ => format!("{name} needs no invitation to {channel}, by the key {key}."),
        }
    }

    fn refusal(&self, error: &RequestError) -> String {
        let channel = self.label();
        match error {
            RequestError::Refused(Status::NoSuchChannel | Status::NotOnChannel) => {
                format!("You are not on {channel}.")
            }
            RequestError::Refused(Status::NoChannelPrivilege) => {
                format!("You are not an operator of {channel}.")
            }
            RequestError::Refused(Status::NoFounderPrivilege) => format!(
                "Only the founder of {channel} may do that, or a server operator while the founder is away."
            ),
            RequestError::Refused(Status::OperationNotAllowed) => format!(
                "That is the founder of {channel}. Hand it over first: founder {channel} NICK"
            ),
            RequestError::Refused(Status::NoSuchNick) => {
                "The new founder must be on the server.".to_owned()
            }
            RequestError::Refused(Status::ResourceLimit) => {
                "The list is full, or you have as many lasting channels as the server allows."
                    .to_owned()
            }
            error => format!("Failed: {error}."),
        }
    }

    fn label(&self) -> String {
        channel_to_irc(self.channel.as_str())
    }
}

/// Someone who is off the network goes by their pin. A nick that is pinned to another key is refused.
fn identify(
    cx: &Cx,
    nick: &str,
    found: Result<PeerId, String>,
) -> Result<(Nickname, Fingerprint), String> {
    let pinned = cx.gateway.pin_for(nick).map(|it| it.fingerprint());
    let (name, key) = match (found, cx.upstream.view()) {
        (Ok(peer), Some(client)) => (
            client.peer(peer).nick(),
            client.peer(peer).fingerprint().ok_or(NO_KEY)?,
        ),
        (Err(why), _) => (nick, pinned.ok_or(why)?),
        _ => return Err(OFFLINE.to_owned()),
    };
    if pinned.is_some_and(|it| it != key) {
        return Err(format!(
            "{nick} has another key than the one that you have pinned. See: peer list {nick}"
        ));
    }
    Ok((
        Nickname::new(name).map_err(|error| format!("{nick}: {error}."))?,
        key,
    ))
}

fn find<'a>(
    list: &'a [Grant],
    whom: &str,
    holder: Option<Fingerprint>,
) -> Result<&'a Grant, String> {
    let named = Vec::from_iter(
        list.iter()
            .filter(|it| fold(it.name.as_str()) == fold(whom)),
    );
    let by_key = || {
        list.iter()
            .find(|it| Some(it.key) == whom.parse().ok().or(holder))
    };
    match named[..] {
        [only] => Ok(only),
        [] => by_key().ok_or_else(|| format!("{whom} is not on the access list.")),
        _ => Err(format!(
            "Several keys are listed as {whom}. Give the fingerprint."
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entry_is_found_by_name_key_or_present_nick() {
        let key = |byte| Fingerprint::from_bytes([byte; 20]);
        let list = [(1, "ann"), (2, "bob"), (3, "bob")].map(|(byte, name)| Grant {
            key: key(byte),
            rank: Rank::Member,
            name: name.parse().unwrap(),
        });
        let found = |whom: &str, holder| find(&list, whom, holder).map(|it| it.key);
        assert_eq!(found("ANN", Some(key(2))), Ok(key(1)));
        assert_eq!(found(&key(3).to_string(), None), Ok(key(3)));
        assert_eq!(found("robert", Some(key(2))), Ok(key(2)));
        assert!(found("bob", None).unwrap_err().contains("Several"));
        assert!(found("cat", Some(key(9))).unwrap_err().contains("not on"));
    }
}
