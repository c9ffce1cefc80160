//! NICK and UMODE.

use silc::{ClientId, Nickname, Notify, Reply, Status, UserModes, WatchEvent};

use super::{Call, Handled};
use crate::network::hold::Undo;
use crate::network::{Handle, Network};

impl Network {
    /// Returns the ID that goes with the nickname.
    pub(in crate::network) fn rename(&mut self, handle: Handle, nick: Nickname) -> ClientId {
        let nickname = nick.to_string();
        let client = &self.clients[&handle];
        let (old, respelt) = (client.id, client.identity.nick == nick);
        if client.identity.nick.as_str() == nickname {
            return old;
        }
        self.tell_watchers_as(handle, &nick, Some(WatchEvent::NickChange));
        let new = self.new_client_id(&nick);
        let former = [self.person(handle)];
        self.unindex(handle);
        let client = self.client_mut(handle);
        (client.id, client.former_id, client.identity.nick) = (new, Some(old), nick);
        self.index(handle);
        if respelt {
            self.former.pop_back();
        }
        self.replace_listed_id(old, Some(new));
        let change = Notify::NickChange { old, new, nickname };
        self.notify_each(
            self.audience(handle),
            &change,
            &Undo::Renamed { old, new },
            &former,
        );
        self.tell_watchers(handle, None);
        new
    }

    pub(super) fn user_mode(
        &mut self,
        call: Call,
        id: ClientId,
        wanted: Option<UserModes>,
    ) -> Handled {
        self.check_own_id(call, id).or(Err(Status::NotYou))?;
        let old = self.clients[&call.from].modes;
        let modes = wanted.unwrap_or(old);
        if !UserModes::all().contains(modes) {
            return Err(Status::UnknownMode.into());
        }
        if (modes - old)
            .intersects(UserModes::OPERATORS | UserModes::ANONYMOUS | UserModes::DETACHED)
        {
            return Err(Status::PermissionDenied.into());
        }
        if modes != old {
            self.client_mut(call.from).modes = modes;
            self.tell_watchers(call.from, Some(WatchEvent::ModeChange));
        }
        self.reply(call, Reply::UserMode { modes })
    }
}
