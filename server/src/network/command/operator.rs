//! OPER, SILCOPER, KILL and SHUTDOWN.

use silc::auth::AuthPayload;
use silc::{ClientId, CommandKind, Hash, Id, Reply, Secret, Status, UserModes, WatchEvent};

use super::{Call, Handled};
use crate::network::{Departure, Network, Output, limits};

impl Network {
    /// A standalone server is its own router, so the two kinds of operator have the same rights.
    pub(super) fn oper(&mut self, call: Call, name: &str, auth: &AuthPayload) -> Handled {
        let (client, config) = (&self.clients[&call.from], &self.settings.config);
        let by_passphrase = config.operators.iter().any(|operator| {
            operator.name == name
                && auth.passphrase() == Some(&Secret::from(operator.passphrase.as_str()))
        });
        let link_hash = client
            .connection
            .map(|id| self.connections[&id].arrival.hash);
        let signed = |hash| auth.verify(&client.key, &Id::Client(client.id), hash);
        let by_key = config.operator_keys.iter().any(|operator| {
            operator.name == name
                && operator.fingerprint == *client.key.fingerprint().as_bytes()
                && (link_hash.is_some_and(signed) || signed(Hash::Sha1))
        });
        let (nick, address) = (&client.identity.nick, client.identity.address);
        if !by_passphrase && !by_key {
            tracing::warn!(%nick, %address, "a SILC client failed to become an operator");
            return Err(Status::AuthFailed.into());
        }
        tracing::info!(%nick, %address, operator = name, "a SILC client became an operator");
        let (mode, reply) = match call.kind == CommandKind::SILCOPER {
            true => (UserModes::ROUTER_OPERATOR, Reply::SilcOper),
            false => (UserModes::SERVER_OPERATOR, Reply::Oper),
        };
        self.client_mut(call.from).modes |= mode;
        self.tell_watchers(call.from, Some(WatchEvent::ModeChange));
        self.reply(call, reply)
    }

    pub(super) fn kill(
        &mut self,
        call: Call,
        id: ClientId,
        comment: Option<String>,
        auth: Option<&AuthPayload>,
    ) -> Handled {
        let target = self.find_client(id)?;
        let (killer, victim) = (&self.clients[&call.from], &self.clients[&target]);
        let departure = match auth {
            // Ending a session of one's own is a signoff, and costs no invitation.
            Some(auth) if auth.verify(&victim.key, &Id::Client(id), Hash::Sha1) => {
                Departure::Quit(Some("Killed".into()))
            }
            _ if killer.is_operator() => Departure::Killed {
                by: killer.id,
                comment: limits::comment(comment),
            },
            Some(_) => return Err(Status::AuthFailed.into()),
            None => return Err(Status::NoRouterPrivilege.into()),
        };
        tracing::info!(nick = %victim.identity.nick, by = %killer.identity.nick, "a SILC client was killed");
        self.reply(call, Reply::Kill { client: Some(id) })?;
        self.remove_client(target, departure);
        Ok(())
    }

    pub(super) fn shut_down(&mut self, call: Call) -> Handled {
        self.check_operator(call)?;
        let nick = &self.clients[&call.from].identity.nick;
        tracing::warn!(%nick, "an operator is stopping the SILC server");
        self.reply(call, Reply::Shutdown)?;
        self.outputs.push_back(Output::Shutdown);
        Ok(())
    }

    pub(super) fn check_operator(&self, call: Call) -> Handled {
        match self.clients[&call.from].is_operator() {
            true => Ok(()),
            false => Err(Status::NoServerPrivilege.into()),
        }
    }
}
