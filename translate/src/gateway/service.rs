//! The SILC commands that IRC has no verb for. Their answers are sentences from the service.

use irc::Caps;
use silc::{Client, Credential, MemberModes, PeerId, RequestError, Response};

use super::failure::{CommandResult, Failure, ready, sentence};
use super::lookup::Then;
use super::rooms::Entry;
use super::waits::Task;
use super::{Gateway, MaybeClient, Now, Service, Ticket};

/// The verb of a call whose failures are told in words.
pub(super) const VERB: &str = "SILC";

pub(super) enum Errand {
    /// On success, say this.
    Say(String),
    Key(String),
    Ping,
    /// After a join with the claim, which succeeds whether or not the claim does.
    Founder(silc::ChannelName),
}

impl Gateway {
    /// Carries out a request of the service. It is answered in [`Notice`](super::Output::Notice)s,
    /// and ends in one [`Done`](super::Output::Done).
    pub fn service(&mut self, mut client: MaybeClient, ticket: Ticket, request: Service, now: Now) {
        self.begin(now);
        self.open(ticket, Caps::empty());
        self.call.verb = VERB;
        let outcome = self.check_room_to_wait();
        if let Err(failure) = outcome.and_then(|()| self.run_errand(client.as_deref_mut(), request))
        {
            self.fail(failure);
        }
        self.settle(client, ticket);
    }

    pub(super) fn fetch_key(&mut self, client: &mut Client, nick: &str, peer: PeerId) {
        self.expect(
            client.get_key(peer),
            None,
            Task::Errand(Errand::Key(nick.into())),
        );
    }

    pub(super) fn errand_ended(
        &mut self,
        client: MaybeClient,
        errand: Errand,
        result: Result<&Response, &RequestError>,
    ) -> CommandResult {
        let failure = |error| Failure::Other("UNKNOWN_ERROR", format!("{}.", sentence(error)));
        match (errand, result.map_err(failure)?) {
            (Errand::Say(text), _) => self.notice(text),
            (Errand::Ping, Response::Pong(time)) => {
                self.notice(format!(
                    "The server answered in {:.1} ms.",
                    time.as_secs_f64() * 1e3
                ));
            }
            (errand @ Errand::Key(_), &Response::Server { id, .. }) => {
                self.expect(
                    ready(client)?.get_server_key(id),
                    None,
                    Task::Errand(errand),
                );
            }
            (Errand::Key(name), Response::Key(Some(key))) => {
                let fingerprint = key.fingerprint();
                self.notice(format!(
                    "Key of {name}: RSA, {} bits, {}",
                    key.bits(),
                    key.identifier()
                ));
                self.notice(format!("Fingerprint: {fingerprint}"));
                self.notice(format!("Babbleprint: {}", fingerprint.babbleprint()));
            }
            (Errand::Key(name), _) => self.notice(format!("The server has no key for {name}.")),
            (Errand::Founder(name), _) => {
                let client = ready(client)?;
                let rank = client.channel(&name).and_then(|it| it.member(client.me()));
                let label = self.rooms.label(&name);
                self.notice(
                    match rank.is_some_and(|rank| rank.contains(MemberModes::FOUNDER)) {
                        true => format!("You are the founder of {label}."),
                        false => format!("Your key is not the founder's key of {label}."),
                    },
                );
            }
            (Errand::Ping, _) => {}
        }
        Ok(())
    }

    fn run_errand(&mut self, client: MaybeClient, request: Service) -> CommandResult {
        let (id, errand) = match request {
            Service::Watch(nick) => return self.set_watch(client, &nick, true),
            Service::Unwatch(nick) => return self.set_watch(client, &nick, false),
            Service::Watches => {
                self.list_watches();
                return Ok(());
            }
            // No IRC nick holds a dot.
            Service::GetKey(name) if name.contains('.') => {
                (ready(client)?.identify_server(&name), Errand::Key(name))
            }
            Service::GetKey(nick) => return self.with_peer(ready(client)?, &nick, Then::GetKey),
            Service::Founder(channel) => return self.claim(ready(client)?, &channel),
            Service::Oper {
                name,
                passphrase,
                router,
            } => {
                let proof = passphrase.map_or(Credential::PublicKey, Credential::Passphrase);
                let (id, rank) = match router {
                    true => (ready(client)?.silc_oper(&name, proof), "router"),
                    false => (ready(client)?.oper(&name, proof), "server"),
                };
                (id, Errand::Say(format!("You are now a {rank} operator.")))
            }
            Service::Connect(host, port) => {
                let text = format!("The server is connecting to {host}.");
                (
                    ready(client)?.connect_server(&host, port),
                    Errand::Say(text),
                )
            }
            Service::Close(host, port) => {
                let text = format!("The server is closing its connection to {host}.");
                (ready(client)?.close_server(&host, port), Errand::Say(text))
            }
            Service::Shutdown => {
                let text = "The server is shutting down.".into();
                (ready(client)?.shutdown_server(), Errand::Say(text))
            }
            Service::Ping => (ready(client)?.ping(), Errand::Ping),
        };
        self.expect(id, None, Task::Errand(errand));
        Ok(())
    }

    fn claim(&mut self, client: &mut Client, channel: &str) -> CommandResult {
        let name = self.joinable(channel)?;
        let id = if client.channel(&name).is_some() || self.waits.is_joining(&name) {
            let rights = MemberModes::FOUNDER | MemberModes::OPERATOR;
            client.change_member_modes(&name, client.me(), rights, MemberModes::empty())
        } else {
            self.check_channel_limit(&name)?;
            let known = self.rooms.get(&name).map(|room| room.entry.clone());
            let entry = Entry {
                founder: true,
                ..known.unwrap_or_default()
            };
            client.join(&name, entry.options())
        };
        self.expect(id, Some(&name), Task::Errand(Errand::Founder(name.clone())));
        Ok(())
    }
}
