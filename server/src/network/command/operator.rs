//! OPER, SILCOPER, KILL and SHUTDOWN.

use silc::auth::AuthPayload;
use silc::{ClientId, CommandKind, Reply, Secret, Status, UserModes, WatchEvent};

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
        let proofs = self.oper_proofs(client, name, auth);
        let by_key = proofs.into_iter().any(|proof| self.holds(proof));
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
            _ if self.proves(auth, Some(&victim.key), victim) => {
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
