//! TOPIC, INVITE, BAN, KICK and CUMODE.

use silc::auth::AuthPayload;
use silc::{
    ChannelId, ChannelModes, ClientId, Id, ListChange, ListEntry, MemberModes, Notify, Refusal,
    Reply, Status, UserModes,
};

use super::{Answer, Call, Handled};
use crate::network::channel::refusal;
use crate::network::hold::Undo;
use crate::network::{Handle, Network, limits};

impl Network {
    pub(super) fn topic(&mut self, from: Handle, id: ChannelId, topic: Option<String>) -> Answer {
        self.membership(id, from)?;
        if let Some(topic) = topic {
            if self.channels[&id].has(ChannelModes::TOPIC_LOCK) {
                self.privilege(id, from)?;
            }
            // A topic would be a way to talk.
            if self.membership(id, from)?.contains(MemberModes::QUIET) {
                return Err(Status::PermissionDenied.into());
            }
            if topic.len() > limits::TOPIC_LEN {
                return Err(Status::ResourceLimit.into());
            }
            let new = Some(topic.clone()).filter(|topic| !topic.is_empty());
            let old = std::mem::replace(&mut self.channel_mut(id).topic, new);
            self.save();
            let by = Id::Client(self.clients[&from].id);
            self.notify_members(id, &Notify::TopicSet { by, topic }, Undo::Topic(id, old));
        }
        Ok(Reply::Topic {
            channel: id,
            topic: self.channels[&id].topic.clone(),
        })
    }

    pub(super) fn invite(
        &mut self,
        from: Handle,
        id: ChannelId,
        guest: Option<ClientId>,
        change: Option<ListChange>,
    ) -> Answer {
        let standing = self.membership(id, from)?;
        let closed = self.channels[&id].has(ChannelModes::INVITE_ONLY);
        if closed || change.is_some() {
            self.privilege(id, from)?;
        }
        let guest = guest.map(|guest| self.find_client(guest)).transpose()?;
        let mut list = self.channels[&id].invites.clone();
        if let Some(guest) = guest.map(|guest| &self.clients[&guest]) {
            if guest.channels.contains(&id) {
                return Err(Refusal::about(
                    Status::UserOnChannel,
                    [Id::Client(guest.id), Id::Channel(id)],
                ));
            }
            if standing.is_privileged() {
                let listed = list.apply(ListChange::Add(vec![ListEntry::Key(guest.key.clone())]));
                // While the channel is open, the invitation is good without an entry.
                listed.or_else(|full| if closed { Err(full) } else { Ok(()) })?;
            }
        }
        if let Some(change) = change {
            self.check_listed_clients(&change)?;
            list.apply(change)?;
        }
        let entries = list.entries().filter(|_| guest.is_none());
        if list.0 != self.channels[&id].invites.0 {
            self.channel_mut(id).invites = list;
            self.save();
        }
        let listening =
            guest.filter(|it| !self.clients[it].modes.contains(UserModes::BLOCK_INVITES));
        let (name, by) = (
            self.channels[&id].name.to_string(),
            Some(self.clients[&from].id),
        );
        self.notify(
            listening,
            &Notify::Invite {
                channel: id,
                name,
                by,
                change: None,
            },
        );
        Ok(Reply::Invite {
            channel: id,
            list: entries,
        })
    }

    pub(super) fn ban(
        &mut self,
        from: Handle,
        id: ChannelId,
        change: Option<ListChange>,
    ) -> Answer {
        self.privilege(id, from)?;
        if let Some(change) = change {
            self.check_listed_clients(&change)?;
            self.channel_mut(id).bans.apply(change)?;
            self.save();
        }
        Ok(Reply::Ban {
            channel: id,
            list: self.channels[&id].bans.entries(),
        })
    }

    fn check_listed_clients(&self, change: &ListChange) -> Handled {
        let ListChange::Add(entries) = change else {
            return Ok(());
        };
        entries.iter().try_for_each(|entry| match entry {
            ListEntry::Client(id) => self.find_client(*id).map(drop),
            _ => Ok(()),
        })
    }

    pub(super) fn kick(
        &mut self,
        call: Call,
        id: ChannelId,
        client: ClientId,
        comment: Option<String>,
    ) -> Handled {
        self.privilege(id, call.from)?;
        let (target, modes) = self.find_member(id, client)?;
        if modes.contains(MemberModes::FOUNDER) {
            return Err(refusal(Status::NoFounderPrivilege, id));
        }
        self.reply(
            call,
            Reply::Kick {
                channel: id,
                client,
            },
        )?;
        let (comment, by) = (limits::comment(comment), self.clients[&call.from].id);
        let kicked = Notify::Kicked {
            client,
            comment,
            by,
        };
        self.deliver_exit(
            target,
            id,
            call.from,
            self.notify_packet(Some(Id::Channel(id)), &kicked),
        );
        self.notify_some_members(id, &kicked, Undo::seat(client, id, Some(modes)), |it| {
            it.id != client
        });
        self.withdraw_invitation(id, target);
        self.remove_member(id, target);
        Ok(())
    }

    pub(super) fn member_mode(
        &mut self,
        from: Handle,
        id: ChannelId,
        client: ClientId,
        modes: MemberModes,
        founder_auth: Option<&AuthPayload>,
    ) -> Answer {
        let standing = self.membership(id, from)?;
        let (target, old) = self.find_member(id, client)?;
        let (own, changed, gained) = (target == from, old ^ modes, modes - old);
        let claims = gained.contains(MemberModes::FOUNDER);
        let sender = &self.clients[&from];
        let founder_key = self.channels[&id].rules.founder_key.as_ref();
        let recovers = sender.is_operator() && self.channels[&id].founder().is_none();
        let refused = match own {
            _ if !MemberModes::all().contains(modes) => Some(Status::UnknownMode),
            _ if changed.is_empty() => None,
            true if claims && !recovers && !self.proves(founder_auth, founder_key, sender) => {
                Some(Status::AuthFailed)
            }
            true if claims => None,
            true if changed.contains(MemberModes::QUIET) => Some(Status::PermissionDenied),
            true if gained.contains(MemberModes::OPERATOR) && !standing.is_privileged() => {
                Some(Status::NoChannelPrivilege)
            }
            true => None,
            false if !standing.is_privileged() => Some(Status::NoChannelPrivilege),
            false if old.contains(MemberModes::FOUNDER) => Some(Status::NoFounderPrivilege),
            false if claims || changed.intersects(MemberModes::PERSONAL) => Some(Status::NotYou),
            false => None,
        };
        if let Some(status) = refused {
            return Err(refusal(status, id));
        }
        let by = Id::Client(sender.id);
        if claims {
            self.depose_founder(id, by);
        }
        if !changed.is_empty() {
            self.channel_mut(id).members.insert(target, modes);
            self.announce_member_modes(id, target, old, by);
        }
        Ok(Reply::MemberMode {
            modes,
            channel: id,
            client,
        })
    }

    fn find_member(
        &self,
        id: ChannelId,
        client: ClientId,
    ) -> Result<(Handle, MemberModes), Refusal> {
        let handle = self.find_client(client)?;
        let absent = |_| {
            Refusal::about(
                Status::UserNotOnChannel,
                [Id::Client(client), Id::Channel(id)],
            )
        };
        Ok((handle, self.membership(id, handle).map_err(absent)?))
    }
}
