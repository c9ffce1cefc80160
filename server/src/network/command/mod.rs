//! Commands: each is checked in full, then carried out and answered, at once and in order.

mod access;
mod attributes;
mod channel_mode;
mod info;
mod join;
mod lookup;
mod moderation;
mod operator;
mod user;

use std::sync::Arc;
use std::time::Duration;

use silc::{
    ClientId, Command, CommandKind, Id, Packet, PacketType, Position, Refusal, Reply, ReplyPayload,
    Status,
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

/// A command that succeeds has sent its own reply.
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

    /// Most commands end in one reply. Those that send a list, or notifies after it, return early.
    fn execute(&mut self, call: Call, command: Command) -> Handled {
        let from = call.from;
        let reply = match command {
            Command::Whois {
                nickname,
                count,
                attributes,
                clients,
            } => return self.whois(call, nickname.as_deref(), count, attributes, &clients),
            Command::Whowas { nickname, count } => return self.whowas(call, &nickname, count),
            Command::Identify { ids, .. } if !ids.is_empty() => {
                return self.identify_ids(call, &ids);
            }
            Command::Identify {
                nickname,
                server,
                channel,
                count,
                ..
            } => return self.identify_names(call, [nickname, server, channel], count),
            Command::List { channel } => return self.list(call, channel),
            Command::Users { channel, name } => self.users(from, channel, name.as_deref())?,
            Command::GetKey { id } => self.get_key(id)?,

            Command::Nick { nickname: nick } => {
                let sender = &self.clients[&from];
                if self
                    .obstacle(&nick, sender.key.fingerprint(), &sender.identity)
                    .is_some()
                {
                    return Err(Status::NicknameInUse.into());
                }
                let nickname = nick.to_string();
                let client = self.rename(from, nick);
                Reply::Nick { client, nickname }
            }
            Command::UserMode { client, modes } => return self.user_mode(call, client, modes),
            Command::Watch {
                client,
                add,
                remove,
                key_changes,
            } => {
                self.check_own_id(call, client)?;
                self.change_watches(from, add, remove, key_changes.unwrap_or_default())?;
                Reply::Watch
            }
            Command::Detach => return self.reply(call, Reply::Detach).map(|()| self.detach(from)),
            Command::Quit { message } => {
                self.remove_client(from, Departure::Quit(limits::comment(message)));
                return Ok(());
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
                return self.join(
                    call,
                    JoinRequest {
                        name,
                        passphrase,
                        cipher,
                        hmac,
                        founder_auth,
                        channel_auth,
                    },
                );
            }
            Command::Leave { channel } => return self.leave(call, channel),
            Command::Topic { channel, topic } => self.topic(from, channel, topic)?,
            Command::Invite {
                channel,
                client,
                change,
            } => self.invite(from, channel, client, change)?,
            Command::Ban { channel, change } => self.ban(from, channel, change)?,
            Command::Kick {
                channel,
                client,
                comment,
            } => return self.kick(call, channel, client, comment),
            Command::MemberMode {
                channel,
                modes,
                client,
                founder_auth,
            } => self.member_mode(from, channel, client, modes, founder_auth.as_ref())?,
            Command::ChannelMode {
                channel,
                modes: None,
                ..
            } => self.tell_modes(from, channel)?,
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
                self.channel_mode(from, channel, request)?
            }

            Command::Info { name, server } => self.info(name.as_deref(), server)?,
            Command::Motd { server } => self.motd(&server)?,
            Command::Stats { server } => self.stats(server)?,
            Command::Ping { server } => {
                self.check_server_id(server)?;
                self.tell_received(from, true);
                Reply::Ping
            }
            Command::Service {
                name: Some(name), ..
            } => match silc::access::Request::parse(&name) {
                Some(request) => self.access(from, request)?,
                None => return Err(Refusal::named(Status::NoSuchService, &name)),
            },
            Command::Service { .. } => Reply::Service {
                services: self
                    .offers_holding()
                    .then(|| silc::hold::SERVICE.to_owned()),
                name: None,
            },

            Command::Oper { name, auth } | Command::SilcOper { name, auth } => {
                return self.oper(call, &name, &auth);
            }
            Command::Kill {
                client,
                comment,
                auth,
            } => return self.kill(call, client, comment, auth.as_ref()),
            Command::Connect { .. } | Command::Close { .. } => {
                self.check_operator(call)?;
                return Err(Status::OperationNotAllowed.into());
            }
            Command::Shutdown => return self.shut_down(call),
            _ => return Err(Status::UnknownCommand.into()),
        };
        self.reply(call, reply)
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

    /// For a reply that changes what the client is on, and so has a number.
    fn reply_packet(&self, call: Call, payload: Option<Vec<u8>>) -> Arc<Packet> {
        let destination = Some(Id::Client(self.clients[&call.from].id));
        self.packet(
            PacketType::CommandReply,
            destination,
            payload.unwrap_or_default(),
        )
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
