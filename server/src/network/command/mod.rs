//! Commands: each is checked in full, then carried out and answered, at once and in order.

mod attributes;
mod channel_mode;
mod info;
mod join;
mod lookup;
mod moderation;
mod operator;
mod user;

use std::time::Duration;

use silc::{
    ClientId, Command, CommandKind, Id, PacketType, Position, Refusal, Reply, ReplyPayload, Status,
};

pub(super) use attributes::AttributeQuery;
use channel_mode::ModeRequest;
use join::JoinRequest;

use super::{Departure, Handle, Network, limits};

/// Who sent a command, and what its replies must carry.
#[derive(Clone, Copy)]
struct Call {
    from: Handle,
    kind: CommandKind,
    identifier: u16,
}

/// A command that succeeds has sent its own reply, since some notifies must precede it.
type Handled = Result<(), Refusal>;
type Answer = Result<Reply, Refusal>;

impl Network {
    /// Returns the command's cost.
    pub(super) fn handle_command(&mut self, from: Handle, payload: &[u8]) -> Duration {
        let call = |kind, identifier| Call {
            from,
            kind,
            identifier,
        };
        let (call, command) = match Command::decode(payload) {
            Ok((identifier, command)) => (call(command.kind(), identifier), command),
            Err(bad) => {
                match bad.header.map(|(kind, identifier)| call(kind, identifier)) {
                    Some(call) => self.answer(call, Position::Only, Err(bad.status().into())),
                    None => self.report(from, bad.status(), None),
                }
                return limits::COMMAND_COST;
            }
        };
        let cost = match &command {
            Command::Whois {
                nickname: None,
                attributes: None,
                ..
            }
            | Command::Identify { nickname: None, .. } => limits::LOOKUP_COST,
            _ => limits::COMMAND_COST,
        };
        let Err(refusal) = self.execute(call, command) else {
            return cost;
        };
        let guessed = matches!(refusal.status, Status::AuthFailed | Status::BadPassword);
        self.answer(call, Position::Only, Err(refusal));
        if guessed { limits::GUESS_COST } else { cost }
    }

    fn execute(&mut self, call: Call, command: Command) -> Handled {
        match command {
            Command::Whois {
                nickname,
                count,
                attributes,
                clients,
            } => self.whois(call, nickname.as_deref(), count, attributes, &clients),
            Command::Whowas { nickname, count } => self.whowas(call, &nickname, count),
            Command::Identify { ids, .. } if !ids.is_empty() => self.identify_ids(call, &ids),
            Command::Identify {
                nickname,
                server,
                channel,
                count,
                ..
            } => self.identify_names(call, [nickname, server, channel], count),
            Command::List { channel } => self.list(call, channel),
            Command::Users { channel, name } => {
                self.reply(call, self.users(call.from, channel, name.as_deref())?)
            }
            Command::GetKey { id } => self.reply(call, self.get_key(id)?),

            Command::Nick { nickname: nick } => {
                let nickname = nick.to_string();
                let client = self.rename(call.from, nick);
                self.reply(call, Reply::Nick { client, nickname })
            }
            Command::UserMode { client, modes } => self.user_mode(call, client, modes),
            Command::Watch {
                client,
                add,
                remove,
                key_changes,
            } => {
                self.check_own_id(call, client)?;
                self.change_watches(call.from, add, remove, key_changes.unwrap_or_default())?;
                self.reply(call, Reply::Watch)
            }
            Command::Detach => self
                .reply(call, Reply::Detach)
                .map(|()| self.detach(call.from)),
            Command::Quit { message } => {
                self.remove_client(call.from, Departure::Quit(limits::comment(message)));
                Ok(())
            }

            Command::Join {
                name,
                client,
                passphrase,
                cipher,
                hmac,
                founder_auth,
                channel_auth,
            } => {
                self.check_own_id(call, client)?;
                self.join(
                    call,
                    JoinRequest {
                        name,
                        passphrase,
                        cipher,
                        hmac,
                        founder_auth,
                        channel_auth,
                    },
                )
            }
            Command::Leave { channel } => self.leave(call, channel),
            Command::Topic { channel, topic } => self.topic(call, channel, topic),
            Command::Invite {
                channel,
                client,
                change,
            } => self.invite(call, channel, client, change),
            Command::Ban { channel, change } => self.ban(call, channel, change),
            Command::Kick {
                channel,
                client,
                comment,
            } => self.kick(call, channel, client, comment),
            Command::MemberMode {
                channel,
                modes,
                client,
                founder_auth,
            } => self.member_mode(call, channel, client, modes, founder_auth.as_ref()),
            Command::ChannelMode {
                channel,
                modes: None,
                ..
            } => self.tell_modes(call, channel),
            Command::ChannelMode {
                channel,
                modes: Some(modes),
                limit,
                passphrase,
                cipher,
                hmac,
                founder_auth,
                founder_key,
                key_changes,
            } => {
                let key_changes = key_changes.unwrap_or_default();
                let request = ModeRequest {
                    modes,
                    limit,
                    passphrase,
                    cipher,
                    hmac,
                    founder_auth,
                    founder_key,
                    key_changes,
                };
                self.channel_mode(call, channel, request)
            }

            Command::Info { name, server } => self.reply(call, self.info(name.as_deref(), server)?),
            Command::Motd { server } => self.reply(call, self.motd(&server)?),
            Command::Stats { server } => self.reply(call, self.stats(server)?),
            Command::Ping { server } => {
                self.check_server_id(server)?;
                self.reply(call, Reply::Ping)
            }
            Command::Service {
                name: Some(name), ..
            } => Err(Refusal::named(Status::NoSuchService, &name)),
            Command::Service { .. } => self.reply(
                call,
                Reply::Service {
                    services: None,
                    name: None,
                },
            ),

            Command::Oper { name, auth } | Command::SilcOper { name, auth } => {
                self.oper(call, &name, &auth)
            }
            Command::Kill {
                client,
                comment,
                auth,
            } => self.kill(call, client, comment, auth.as_ref()),
            Command::Connect { .. } | Command::Close { .. } => {
                self.check_operator(call)?;
                Err(Status::OperationNotAllowed.into())
            }
            Command::Shutdown => self.shut_down(call),
            _ => Err(Status::UnknownCommand.into()),
        }
    }

    fn check_own_id(&self, call: Call, id: ClientId) -> Handled {
        match self.clients[&call.from].goes_by(id) {
            true => Ok(()),
            false => Err(Refusal::about(Status::BadClientId, [Id::Client(id)])),
        }
    }

    fn reply(&mut self, call: Call, reply: Reply) -> Handled {
        self.answer(call, Position::Only, Ok(reply));
        Ok(())
    }

    /// Sends a list, with the refusals last.
    fn reply_all(&mut self, call: Call, mut answers: Vec<Answer>) -> Handled {
        let count = answers.len();
        if count == 0 {
            return Err(Status::NotEnoughParams.into());
        }
        answers.sort_by_key(Result::is_err);
        for (index, answer) in answers.into_iter().enumerate() {
            self.answer(call, Position::of(index, count), answer);
        }
        Ok(())
    }

    fn answer(&mut self, call: Call, position: Position, answer: Answer) {
        let payload = encode(call, position, answer)
            .or_else(|| encode(call, position, Err(Status::ResourceLimit.into())));
        self.send(
            call.from,
            PacketType::CommandReply,
            payload.unwrap_or_default(),
        );
    }
}

/// `None` if it does not fit in a packet.
fn encode(call: Call, position: Position, result: Answer) -> Option<Vec<u8>> {
    let response = ReplyPayload {
        kind: call.kind,
        identifier: call.identifier,
        position,
        result,
    };
    response
        .encode()
        .ok()
        .filter(|payload| payload.len() <= limits::PAYLOAD_LEN)
}
