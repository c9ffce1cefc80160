//! Why a command failed, as the nearest numeric.

use irc::numeric::*;
use irc::{Caps, Message};
use silc::{ChannelName, Client, RequestError, Status};

use super::waits::{Key, Task};
use super::{Gateway, MaybeClient};

pub(super) type CommandResult<T = ()> = Result<T, Failure>;

pub(super) enum Failure {
    /// It takes the network, and we are off it.
    Offline,
    /// We are not on this channel, which may not even exist.
    Outside(String),
    /// A numeric, its parameters and its text.
    Numeric(&'static str, Vec<String>, String),
    /// IRC has no numeric for it: the code of a standard reply, and its text.
    Other(&'static str, String),
}

/// What a request was about.
#[derive(Clone, Copy, Default)]
pub(super) struct Subject<'a> {
    pub(super) channel: Option<&'a ChannelName>,
    /// A nick or a server's name.
    pub(super) nick: &'a str,
}

pub(super) const OFFLINE: &str = "Not connected to the SILC server";

impl Failure {
    pub(super) fn new(code: &'static str, params: &[&str], text: impl Into<String>) -> Self {
        Self::Numeric(
            code,
            params.iter().map(|&it| it.into()).collect(),
            text.into(),
        )
    }

    pub(super) fn no_such_nick(nick: &str) -> Self {
        Self::new(ERR_NOSUCHNICK, &[nick], "No such nick")
    }

    pub(super) fn no_such_channel(channel: &str) -> Self {
        Self::new(ERR_NOSUCHCHANNEL, &[channel], "No such channel")
    }

    /// For a channel that we are not on, given the error of asking for its members.
    pub(super) fn outside(channel: &str, error: Option<&RequestError>) -> Self {
        match error {
            Some(RequestError::Refused(Status::NoSuchChannel | Status::NoSuchChannelId)) => {
                Self::no_such_channel(channel)
            }
            _ => Self::new(ERR_NOTONCHANNEL, &[channel], "You're not on that channel"),
        }
    }

    pub(super) fn need_more(verb: &str) -> Self {
        Self::new(ERR_NEEDMOREPARAMS, &[verb], "Not enough parameters")
    }

    /// The failure as a sentence.
    pub(super) fn into_text(self) -> String {
        match self {
            Self::Offline => OFFLINE.into(),
            Self::Outside(channel) => Self::outside(&channel, None).into_text(),
            Self::Numeric(_, params, text) if !params.is_empty() => {
                format!("{}: {text}", params.join(" "))
            }
            Self::Numeric(_, _, text) | Self::Other(_, text) => text,
        }
    }
}

/// The client, if it can take requests.
pub(super) fn ready(client: MaybeClient<'_>) -> CommandResult<&mut Client> {
    client.filter(|it| it.is_ready()).ok_or(Failure::Offline)
}

/// An error's text with a capital.
pub(super) fn sentence(error: &impl ToString) -> String {
    let mut text = error.to_string();
    if let Some(first) = text.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    text
}

impl Gateway {
    pub(super) fn fail(&mut self, failure: Failure) {
        let verb = self.call.verb;
        match failure {
            _ if self.call.ticket.is_none() || self.call.is_quiet => {}
            _ if verb == super::service::VERB => self.notice(failure.into_text()),
            // A NOTICE must get no error, which a program might answer. Its user is still told.
            _ if verb == "NOTICE" => self.reply("NOTICE", &[], &failure.into_text()),
            Failure::Outside(channel) => self.fail(Failure::outside(&channel, None)),
            Failure::Offline => {
                self.fail(Failure::Other("TEMPORARILY_UNAVAILABLE", OFFLINE.into()))
            }
            Failure::Numeric(code, params, text) => {
                self.reply_line(self.numeric(code).params(params).text(text));
            }
            Failure::Other(code, text) if self.call.caps.contains(Caps::STANDARD_REPLIES) => {
                let line = Message::new("FAIL").source(&self.settings.server_name);
                self.reply_line(line.params([verb, code]).text(text));
            }
            Failure::Other(_, text) => self.reply(ERR_UNKNOWNERROR, &[verb], &text),
        }
    }

    /// Fails with 403 or 442. Only the server knows which.
    pub(super) fn refuse_outside(&mut self, client: MaybeClient, target: String) {
        match (ready(client), self.rooms.parse(&target)) {
            (Ok(client), Some(name)) => {
                self.expect(client.users(&name), None, Task::Outside(target))
            }
            (_, Some(_)) => self.fail(Failure::Outside(target)),
            (_, None) => self.fail(Failure::no_such_channel(&target)),
        }
    }

    /// Fails in this way if someone has the nick, and with 401 if nobody does.
    pub(super) fn refuse_if_there(
        &mut self,
        client: MaybeClient,
        nick: &str,
        failure: Failure,
    ) -> CommandResult {
        let Ok(client) = ready(client) else {
            return Err(failure);
        };
        self.check_presence(client, nick);
        self.wait(
            Key::Rest,
            None,
            Task::RefuseIfThere(nick.into(), failure.into()),
        );
        Ok(())
    }

    pub(super) fn refusal(&self, error: &RequestError, subject: Subject) -> Failure {
        let text = sentence(error);
        match *error {
            RequestError::Refused(status) => {
                let channel = subject.channel.map(|name| self.rooms.label(name));
                nearest(
                    status,
                    self.call.verb,
                    channel.as_deref(),
                    subject.nick,
                    text,
                )
            }
            RequestError::NotConnected => Failure::Offline,
            RequestError::TimedOut => Failure::Other("TEMPORARILY_UNAVAILABLE", text),
            RequestError::Busy => Failure::new(RPL_TRYAGAIN, &[self.call.verb], text),
            RequestError::TooLong(_) => Failure::new(ERR_INPUTTOOLONG, &[], text),
            _ => Failure::Other("UNKNOWN_ERROR", text),
        }
    }
}

fn nearest(status: Status, verb: &str, channel: Option<&str>, nick: &str, text: String) -> Failure {
    use Status::*;
    let on_channel = channel.is_some();
    let channel = channel.unwrap_or("*");
    let (code, params): (_, &[&str]) = match status {
        // Clients close the window of a failed JOIN only on the numerics that they know for it.
        ResourceLimit if verb == "JOIN" => (ERR_TOOMANYCHANNELS, &[channel]),
        PermissionDenied | AuthFailed if verb == "JOIN" => (ERR_INVITEONLYCHAN, &[channel]),
        AuthFailed if verb == "OPER" => (ERR_PASSWDMISMATCH, &[]),
        ResourceLimit if verb == "MODE" && on_channel => (ERR_BANLISTFULL, &[channel, "*"]),
        NoSuchNick | NoSuchClientId | BadClientId | NoClientId => (ERR_NOSUCHNICK, &[nick]),
        NoSuchChannel | NoSuchChannelId | BadChannelId | NoChannelId => {
            (ERR_NOSUCHCHANNEL, &[channel])
        }
        NoSuchServer | NoSuchServerId | BadServerId | NoServerId | BadServer => {
            (ERR_NOSUCHSERVER, &[nick])
        }
        NoRecipient => (ERR_NORECIPIENT, &[]),
        UnknownCommand => (ERR_UNKNOWNCOMMAND, &[verb]),
        NicknameInUse => (ERR_NICKNAMEINUSE, &[nick]),
        BadNickname | Wildcards if verb == "NICK" => (ERR_ERRONEUSNICKNAME, &[nick]),
        BadNickname | Wildcards => (ERR_NOSUCHNICK, &[nick]),
        NotOnChannel => (ERR_NOTONCHANNEL, &[channel]),
        UserNotOnChannel => (ERR_USERNOTINCHANNEL, &[nick, channel]),
        UserOnChannel => (ERR_USERONCHANNEL, &[nick, channel]),
        NotRegistered | NotAuthenticated => (ERR_NOTREGISTERED, &[]),
        NotEnoughParams | TooManyParams | IncompleteInformation => (ERR_NEEDMOREPARAMS, &[verb]),
        BannedFromServer => (ERR_YOUREBANNEDCREEP, &[]),
        BadPassword => (ERR_BADCHANNELKEY, &[channel]),
        ChannelIsFull => (ERR_CHANNELISFULL, &[channel]),
        NotInvited => (ERR_INVITEONLYCHAN, &[channel]),
        BannedFromChannel => (ERR_BANNEDFROMCHAN, &[channel]),
        BadChannel => (ERR_BADCHANMASK, &[channel]),
        UnknownMode if on_channel => (ERR_UNKNOWNMODE, &["*"]),
        UnknownMode => (ERR_UMODEUNKNOWNFLAG, &[]),
        NoChannelPrivilege | NoFounderPrivilege => (ERR_CHANOPRIVSNEEDED, &[channel]),
        PermissionDenied | AuthFailed | NotYou if on_channel => (ERR_CHANOPRIVSNEEDED, &[channel]),
        NotYou => (ERR_USERSDONTMATCH, &[]),
        PermissionDenied | NoServerPrivilege | NoRouterPrivilege | OperationNotAllowed => {
            (ERR_NOPRIVILEGES, &[])
        }
        AuthFailed => (ERR_PASSWDMISMATCH, &[]),
        ResourceLimit | TimedOut => (RPL_TRYAGAIN, &[verb]),
        _ => return Failure::Other("UNKNOWN_ERROR", text),
    };
    Failure::new(code, params, text)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn code(status: Status, verb: &str, channel: Option<&str>) -> &'static str {
        match nearest(status, verb, channel, "bob", String::new()) {
            Failure::Numeric(code, ..) => code,
            _ => "400",
        }
    }

    #[test]
    fn the_numeric_depends_on_what_was_asked() {
        assert_eq!(code(Status::ResourceLimit, "JOIN", Some("#c")), "405");
        assert_eq!(code(Status::ResourceLimit, "WHOIS", None), "263");
        assert_eq!(code(Status::BadNickname, "NICK", None), "432");
        assert_eq!(code(Status::BadNickname, "WHOIS", None), "401");
        assert_eq!(code(Status::AuthFailed, "OPER", None), "464");
        assert_eq!(code(Status::AuthFailed, "MODE", Some("#c")), "482");
    }

    #[test]
    fn only_statuses_with_no_counterpart_lack_a_numeric() {
        let lacking = (10..=59).filter(|&it| code(Status::from_code(it), "X", None) == "400");
        assert_eq!(lacking.collect::<Vec<_>>(), [46, 49, 52, 53, 55, 58, 59]);
    }
}
