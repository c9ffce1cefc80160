//! Turns the replies to a request into its events and its [`Response`].

use std::time::Duration;

use super::backlog::Item;
use super::channel::ModeArguments;
use super::lookup::{self, split_at_sign};
use super::peer::Peers;
use super::request::{ChannelRequest, Request, Step};
use super::route::Route;
use super::{
    Actor, Channel, Client, CloseReason, Event, Listing, PeerId, RequestError, RequestId, Response,
    Whois, Whowas,
};
use crate::payload::Member;
use crate::reply::Reply;
use crate::{ChannelModes, ChannelName, DecodeError, Id, MemberModes, Secret, Status, UserModes};

const UNEXPECTED: RequestError = RequestError::Malformed(DecodeError::Invalid("kind of reply"));

impl Client {
    pub(super) fn conclude(
        &mut self,
        id: RequestId,
        request: Request,
        replies: Result<Vec<Reply>, RequestError>,
        elapsed: Duration,
    ) {
        if matches!(request, Request::Nick(_)) {
            self.renaming = false;
        }
        let request = match (request, replies.as_deref()) {
            (
                Request::Channel(
                    name,
                    ChannelRequest::ChangeModes {
                        change,
                        step: Step::Unset,
                    },
                ),
                Ok(&[Reply::ChannelMode { modes, .. }]),
            ) => {
                if let Some(route) = self.route_mut(&name) {
                    route.modes = modes;
                }
                let second = ChannelRequest::ChangeModes {
                    change,
                    step: Step::Set,
                };
                return self.continue_request(id, Request::Channel(name, second));
            }
            (request, _) => request,
        };
        let result = replies.and_then(|replies| self.response(request, replies, elapsed));
        self.backlog.push(Event::Reply { id, result });
    }

    /// Takes in a reply that came after its time-out, since the command was carried out anyway.
    pub(super) fn absorb_late(&mut self, reply: Reply) {
        match reply {
            Reply::Join { .. } if self.routes.len() < super::command::MAX_CHANNELS => {
                let is_named = |it: &mut (ChannelName, Secret)| matches!(&reply, Reply::Join { name, .. } if it.0.as_str() == name);
                let passphrase = self.passphrases.extract_if(.., is_named).next();
                _ = self.joined(reply, passphrase.map(|it| it.1));
            }
            Reply::Leave { channel } => self.left(channel),
            Reply::Nick { client, nickname } => self.renamed(Peers::ME, client, nickname),
            Reply::UserMode { modes } => self.set_own_modes(modes),
            Reply::Detach => self.detached(),
            _ => {}
        }
    }

    fn response(
        &mut self,
        request: Request,
        mut replies: Vec<Reply>,
        elapsed: Duration,
    ) -> Result<Response, RequestError> {
        match &request {
            Request::Whois(_) | Request::WhoisPeer(..) => {
                let found = replies
                    .into_iter()
                    .filter_map(|reply| self.whois_item(reply));
                let found: Vec<_> = found.collect();
                self.check_namesakes(&Vec::from_iter(found.iter().map(|it| it.peer)));
                return Ok(Response::Whois(found));
            }
            Request::Whowas(_) => {
                return Ok(Response::Whowas(
                    replies.into_iter().filter_map(whowas_item).collect(),
                ));
            }
            Request::Identify(_) => {
                let found = replies.iter().filter_map(|reply| match *reply {
                    Reply::Identify {
                        id: Id::Client(address),
                        ..
                    } => Some(self.meet(address)),
                    _ => None,
                });
                let found: Vec<_> = found.collect();
                self.check_namesakes(&found);
                return Ok(Response::Peers(found));
            }
            Request::List(wanted) => {
                let listed = replies.into_iter().filter_map(list_item);
                let listed =
                    listed.filter(|it| wanted.as_ref().is_none_or(|name| *name == it.name));
                return Ok(Response::Channels(listed.collect()));
            }
            _ => {}
        }
        Ok(match (request, replies.pop().ok_or(UNEXPECTED)?) {
            (Request::Channel(name, request), reply) => {
                self.channel_response(name, request, reply)?
            }
            (
                _,
                Reply::Identify {
                    id: Id::Server(id),
                    name,
                    ..
                },
            ) => Response::Server {
                id,
                name: name.unwrap_or_default(),
            },
            (_, Reply::UserMode { modes }) => {
                self.set_own_modes(modes);
                Response::UserModes(modes)
            }
            (_, Reply::GetKey { key, .. }) => Response::Key(key),
            (_, Reply::Info { name, info, .. }) => Response::Info {
                server: name,
                text: info,
            },
            (_, Reply::Motd { motd, .. }) => Response::Motd(motd),
            (_, Reply::Stats { stats, .. }) => Response::Stats(stats),
            (_, Reply::Ping) => Response::Pong(elapsed),
            (_, Reply::Service { services, name }) => Response::Service {
                list: services,
                name,
            },
            (_, Reply::Oper) => self.promoted(UserModes::SERVER_OPERATOR),
            (_, Reply::SilcOper) => self.promoted(UserModes::ROUTER_OPERATOR),
            (_, reply @ (Reply::Nick { .. } | Reply::Detach)) => {
                self.absorb_late(reply);
                Response::Done
            }
            (_, Reply::Watch | Reply::Kill { .. })
            | (_, Reply::Connect | Reply::Close | Reply::Shutdown) => Response::Done,
            _ => return Err(UNEXPECTED),
        })
    }

    fn channel_response(
        &mut self,
        name: ChannelName,
        request: ChannelRequest,
        reply: Reply,
    ) -> Result<Response, RequestError> {
        Ok(match (request, reply) {
            (ChannelRequest::Join(options), reply) => self.joined(reply, options.passphrase)?,
            (_, Reply::Leave { channel }) => {
                self.left(channel);
                Response::Done
            }
            (_, Reply::Users { members, .. }) => Response::Users(self.meet_members(&members)),
            (ChannelRequest::Topic(None), Reply::Topic { topic, .. }) => {
                Response::Topic(topic.filter(|topic| !topic.is_empty()))
            }
            (ChannelRequest::Invites(_), Reply::Invite { list, .. }) => {
                let list = list.unwrap_or_default();
                self.backlog.push(Item::Invites(name, list.clone()));
                Response::List(list)
            }
            (_, Reply::Ban { list, .. }) => {
                let list = list.unwrap_or_default();
                self.backlog.push(Item::Bans(name, list.clone()));
                Response::List(list)
            }
            // The notify follows the reply, and will then be no news.
            (ChannelRequest::Kick(_, reason), Reply::Kick { channel, client }) => {
                // A held session must not act on what has no number.
                if !self.is_held() {
                    self.kicked(channel, client, Actor::Peer(Peers::ME), reason);
                }
                Response::Done
            }
            (
                ChannelRequest::Modes,
                Reply::ChannelMode {
                    modes,
                    founder_key,
                    channel_keys,
                    ..
                },
            ) => {
                let public_keys = channel_keys.unwrap_or_default();
                Response::ChannelModes {
                    modes,
                    founder_key,
                    public_keys,
                }
            }
            (_, Reply::Topic { .. } | Reply::Invite { .. })
            | (_, Reply::ChannelMode { .. } | Reply::MemberMode { .. }) => Response::Done,
            _ => return Err(UNEXPECTED),
        })
    }

    fn joined(
        &mut self,
        reply: Reply,
        passphrase: Option<Secret>,
    ) -> Result<Response, RequestError> {
        let Reply::Join {
            name,
            channel: id,
            modes,
            created,
            key,
            bans,
            invites,
            topic,
            hmac,
            members,
            founder_key,
            channel_keys,
            limit,
            ..
        } = reply
        else {
            return Err(UNEXPECTED);
        };
        let name = ChannelName::new(&name).or(Err(RequestError::Refused(Status::BadChannel)))?;
        self.note_origin(Id::Channel(id));
        let mut route = Route::new(name.clone(), id, modes, hmac);
        let arguments = ModeArguments {
            limit: limit.filter(|_| modes.contains(ChannelModes::LIMIT)),
            passphrase: passphrase.filter(|_| modes.contains(ChannelModes::PASSPHRASE)),
            cipher: key.as_ref().map(|key| key.cipher),
            hmac,
            founder_key,
            public_keys: channel_keys.unwrap_or_default(),
        };
        let restored = self.is_being_pictured();
        if restored {
            route.set_replayed(self.clock.now);
        }
        if let Some(key) = key {
            route.rotate(key, self.clock.now);
        }
        self.routes
            .retain(|other| other.id != id && other.name != name);
        self.routes.reserve_exact(1);
        self.routes.push(route);
        let channel = Box::new(Channel {
            name: name.clone(),
            topic: topic.filter(|topic| !topic.is_empty()),
            modes,
            arguments,
            bans: bans.unwrap_or_default(),
            invites: invites.unwrap_or_default(),
            members: self.meet_members(&members),
        });
        self.backlog.push(Item::Entered { channel, restored });
        Ok(Response::Joined {
            channel: name,
            created,
        })
    }

    fn left(&mut self, id: crate::ChannelId) {
        if let Some(channel) = self.drop_route(id) {
            self.backlog.push(Event::Left {
                channel,
                peer: Peers::ME,
            });
        }
    }

    fn detached(&mut self) {
        if !self.is_ending() {
            self.begin_ending(CloseReason::Detached);
            self.backlog.push(Item::Detached);
        }
    }

    fn promoted(&mut self, rights: UserModes) -> Response {
        self.set_own_modes(self.peers.get(Peers::ME).modes() | rights);
        Response::Done
    }

    fn set_own_modes(&mut self, new: UserModes) {
        self.backlog.push(Event::UserModes {
            peer: Peers::ME,
            old: new,
            new,
        });
    }

    pub(super) fn meet_members(&mut self, members: &[Member]) -> Vec<(PeerId, MemberModes)> {
        members
            .iter()
            .map(|member| (self.meet(member.client), member.modes))
            .collect()
    }

    fn whois_item(&mut self, reply: Reply) -> Option<Whois> {
        let (address, identity) = lookup::identity(&reply)?;
        let Reply::Whois {
            nickname,
            channels,
            idle,
            attributes,
            ..
        } = reply
        else {
            return None;
        };
        let channels = channels.iter();
        let channels = channels.filter_map(|it| Some((ChannelName::new(&it.name).ok()?, it.modes)));
        Some(Whois {
            peer: self.learn(address, identity),
            server: split_at_sign(&nickname).1.map(str::to_owned),
            channels: channels.collect(),
            idle: idle.map(|seconds| Duration::from_secs(seconds.into())),
            attributes,
        })
    }
}

fn whowas_item(reply: Reply) -> Option<Whowas> {
    let Reply::Whowas {
        nickname,
        user_host,
        real_name,
        ..
    } = reply
    else {
        return None;
    };
    let ((nick, server), (user, host)) = (split_at_sign(&nickname), split_at_sign(&user_host));
    Some(Whowas {
        nick: nick.to_owned(),
        server: server.map(str::to_owned),
        user: user.to_owned(),
        host: host.unwrap_or_default().to_owned(),
        real_name: real_name.unwrap_or_default(),
    })
}

fn list_item(reply: Reply) -> Option<Listing> {
    let Reply::List {
        name, topic, users, ..
    } = reply
    else {
        return None;
    };
    let topic = topic.filter(|topic| !topic.is_empty());
    Some(Listing {
        name: ChannelName::new(&name?).ok()?,
        topic,
        users,
    })
}
