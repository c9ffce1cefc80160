//! Registration: from the first line of a connection to its session.

use std::sync::Arc;

use irc::numeric::*;
use irc::{Caps, Message};
use store::NetworkId;
use tokio::io::AsyncRead;

use super::Admission;
use super::identity::{Identity, readings};
use super::reader::Reader;
use super::sasl::{Sasl, Step};
use crate::attached::{Arrival, Negotiator};
use crate::outbox::Outbox;
use crate::session::Handle;
use crate::voice::{SERVER, STOPPING, fail, from_server};
use crate::{Account, Bouncer, LoginError, Origin, Password};

const MAX_SASL_FAILURES: u8 = 3;
const MAX_NICK: usize = 128;

/// Why a connection is closed.
type Reason = String;

/// Logs a connection in and attaches it, or else closes it with the reason.
pub(super) async fn run(
    admission: &mut Admission,
    origin: &Origin,
    reader: &mut Reader<impl AsyncRead + Unpin>,
    outbox: &Arc<Outbox>,
) -> Option<Handle> {
    let bouncer = &admission.bouncer.clone();
    let mut stop = bouncer.0.tasks.subscribe();
    let login = Login {
        bouncer,
        origin,
        outbox,
        caps: Negotiator::new(bouncer.config(), origin),
        negotiating: false,
        sasl: Sasl::default(),
        failures: 0,
        account: None,
        pass: None,
        nick: None,
        user: None,
        bound: None,
        absent: false,
    };
    let time = bouncer.config().limits.registration_time;
    let result = tokio::select! {
        result = tokio::time::timeout(time, login.register(admission, reader)) => result.unwrap_or_else(|_| {
            Err(format!("no login within {} s (limits.registration_time)", time.as_secs()))
        }),
        _ = stop.changed() => Err(STOPPING.to_owned()),
    };
    result.inspect_err(|reason| outbox.close(reason)).ok()
}

struct Login<'a> {
    bouncer: &'a Bouncer,
    origin: &'a Origin,
    outbox: &'a Arc<Outbox>,
    caps: Negotiator,
    /// `CAP END` is awaited.
    negotiating: bool,
    sasl: Sasl,
    failures: u8,
    /// Set by SASL.
    account: Option<(Account, Identity)>,
    pass: Option<Password>,
    nick: Option<String>,
    user: Option<String>,
    /// The network that `BOUNCER BIND` chose.
    bound: Option<String>,
    absent: bool,
}

impl Login<'_> {
    async fn register(
        mut self,
        admission: &mut Admission,
        reader: &mut Reader<impl AsyncRead + Unpin>,
    ) -> Result<Handle, Reason> {
        while self.negotiating || self.nick.is_none() || self.user.is_none() {
            match reader.next() {
                Some(Ok(message)) => admission.busy_with(self.take(message)).await?,
                Some(Err(error)) => self.reply(ERR_INPUTTOOLONG, &[], &error.to_string()),
                None if reader.fill().await => {}
                None => return Err("goodbye".to_owned()),
            }
        }
        if self.sasl.abort() {
            self.reply(ERR_SASLABORTED, &[], "SASL authentication aborted");
        }
        let refuse = |reason: &String| self.reply(ERR_PASSWDMISMATCH, &[], reason);
        let identified = admission.busy_with(self.identify()).await;
        let (account, identity) = identified.inspect_err(refuse)?;
        admission.seat(account.0.id)?;
        let explain = |reason: &String| self.reply("NOTICE", &[], reason);
        let network = self
            .network(&account, &identity)
            .await
            .inspect_err(explain)?;
        if !self.bouncer.is_running() {
            return Err("the bouncer is not running; try again shortly".to_owned());
        }
        let session = self.bouncer.0.sessions.session(account.0.id, network);
        let arrival = Arrival {
            name: identity.device().to_owned(),
            nick: self.nick.unwrap_or_default(),
            absent: self.absent,
            caps: self.caps,
            origin: self.origin.clone(),
            outbox: self.outbox.clone(),
            password_hash: account.0.password_hash,
        };
        session.attach(arrival).await.map(|()| session)
    }

    async fn take(&mut self, message: Message) -> Result<(), Reason> {
        let first = message.get(0).filter(|word| !word.is_empty());
        match (message.command.as_str(), first) {
            ("CAP", verb) => {
                match verb.unwrap_or_default().to_ascii_uppercase().as_str() {
                    "LS" | "REQ" => self.negotiating = true,
                    "END" => self.negotiating = false,
                    _ => {}
                }
                let nick = self.nick.as_deref().unwrap_or("*");
                self.caps
                    .answer(&message, nick)
                    .iter()
                    .for_each(|line| self.outbox.send(line));
            }
            // Some clients send a password with spaces and no colon.
            ("PASS", Some(_)) => self.pass = Some(message.params.join(" ").into()),
            ("NICK", Some(nick)) => {
                self.nick = Some(nick[..nick.floor_char_boundary(MAX_NICK)].to_owned())
            }
            ("NICK", None) => self.reply(ERR_NONICKNAMEGIVEN, &[], "No nickname given"),
            ("USER", Some(user)) => self.user = Some(user.to_owned()),
            ("AUTHENTICATE", Some(word)) => self.authenticate(word).await?,
            ("AWAY", text) => self.absent = text.is_some(),
            ("BOUNCER", Some(verb)) if verb.eq_ignore_ascii_case("BIND") => {
                self.bound = Some(message.get(1).unwrap_or("*").to_owned());
            }
            ("PING", Some(token)) => self
                .outbox
                .send(&from_server("PONG").param(SERVER).text(token)),
            // senpai sends METADATA unasked, and would show the refusal as an error.
            ("PONG" | "METADATA", _) => {}
            ("QUIT", _) => return Err("goodbye".to_owned()),
            ("GET" | "POST" | "PUT" | "HEAD" | "OPTIONS", _) => {
                return Err("this port speaks IRC, not HTTP".to_owned());
            }
            (command @ ("PASS" | "USER" | "AUTHENTICATE" | "PING"), None) => {
                self.reply(ERR_NEEDMOREPARAMS, &[command], "Not enough parameters");
            }
            _ => self.reply(ERR_NOTREGISTERED, &[], "You have not registered"),
        }
        if self.outbox.is_closed() {
            Err("goodbye".to_owned())
        } else {
            Ok(())
        }
    }

    async fn authenticate(&mut self, word: &str) -> Result<(), Reason> {
        if self.account.is_some() {
            self.reply(ERR_SASLALREADY, &[], "You have already authenticated");
            return Ok(());
        }
        let (code, reason) = match self.sasl.take(word) {
            Step::Wait => return Ok(()),
            Step::Challenge => {
                self.outbox.send(&Message::new("AUTHENTICATE").param("+"));
                return Ok(());
            }
            Step::Plain(identity, password) => {
                let address = self.origin.address.ip();
                match self
                    .bouncer
                    .authenticate(&identity.user, password, address)
                    .await
                {
                    Ok(account) => return self.accept(account, identity),
                    Err(error) => (ERR_SASLFAIL, error.to_string()),
                }
            }
            Step::External(identity) => match self.by_certificate().await {
                Some(account) if identity.is_of(account.name()) || identity.user.is_empty() => {
                    return self.accept(account, identity);
                }
                _ => (ERR_SASLFAIL, self.unknown_certificate()),
            },
            Step::UnknownMechanism => {
                self.reply(
                    RPL_SASLMECHS,
                    &[self.caps.mechanisms()],
                    "are available SASL mechanisms",
                );
                self.reply(
                    ERR_SASLFAIL,
                    &[],
                    "SASL authentication failed: unknown mechanism",
                );
                return Ok(());
            }
            Step::Malformed => (ERR_SASLFAIL, "the payload is malformed".to_owned()),
            Step::TooLong => (ERR_SASLTOOLONG, "the payload is too long".to_owned()),
            Step::Aborted => (ERR_SASLABORTED, "aborted".to_owned()),
        };
        self.reply(code, &[], &format!("SASL authentication failed: {reason}"));
        self.failures += 1;
        if self.failures < MAX_SASL_FAILURES {
            Ok(())
        } else {
            Err(reason)
        }
    }

    fn accept(&mut self, account: Account, mut identity: Identity) -> Result<(), Reason> {
        let name = account.name();
        let mask = format!("{}!{name}@{SERVER}", self.nick.as_deref().unwrap_or(name));
        self.reply(
            RPL_LOGGEDIN,
            &[&mask, name],
            &format!("You are now logged in as {name}"),
        );
        self.reply(RPL_SASLSUCCESS, &[], "SASL authentication successful");
        name.clone_into(&mut identity.user);
        self.account = Some((account, identity));
        Ok(())
    }

    async fn identify(&self) -> Result<(Account, Identity), Reason> {
        let user = self.user.as_deref().unwrap_or_default();
        let nick = self.nick.as_deref().unwrap_or_default();
        let complete = |(account, mut identity): (Account, Identity)| {
            identity.fill_from(Identity::parse(user));
            (account, identity)
        };
        if let Some(login) = self.account.clone() {
            return Ok(complete(login));
        }
        let Some(pass) = &self.pass else {
            let Some(account) = self.by_certificate().await else {
                return Err(match self.failures {
                    0 => "a password is required: set the server password to USER:PASSWORD"
                        .to_owned(),
                    _ => LoginError::Refused.to_string(),
                });
            };
            let identity = Identity::parse(account.name());
            return Ok(complete((account, identity)));
        };
        let address = self.origin.address.ip();
        let mut readings = readings(pass.as_str(), user, nick);
        let logins = readings.iter().map(|(who, it)| (&*who.user, (*it).into()));
        let found = self.bouncer.check_readings(logins.collect(), address).await;
        let (account, index) = found.map_err(|error| error.to_string())?;
        Ok((account, readings.swap_remove(index).0))
    }

    async fn by_certificate(&self) -> Option<Account> {
        self.bouncer
            .check_certificate(self.origin.certificate.as_deref()?)
            .await
            .ok()
    }

    fn unknown_certificate(&self) -> String {
        self.bouncer.login_failed(self.origin.address.ip());
        match &self.origin.certificate {
            Some(fingerprint) => format!("the certificate {fingerprint} is not registered"),
            None => "no client certificate was given".to_owned(),
        }
    }

    /// The network to attach to. A client that manages networks gets none unless it names one.
    async fn network(
        &self,
        account: &Account,
        identity: &Identity,
    ) -> Result<Option<NetworkId>, Reason> {
        if let (None, Some(name)) = (&self.bound, &identity.network) {
            let network = self.bouncer.find_network(&account.0, name).await;
            return network
                .map(|network| Some(network.id))
                .map_err(|error| error.to_string());
        }
        let user = account.0.id;
        let networks = self.bouncer.stored(move |store| store.networks(user)).await;
        let mut ids = networks
            .map_err(|error| error.to_string())?
            .into_iter()
            .map(|n| n.id);
        let Some(bound) = &self.bound else {
            return Ok(ids
                .next()
                .filter(|_| !self.caps.enabled.contains(Caps::BOUNCER_NETWORKS)));
        };
        ids.find(|id| bound.parse() == Ok(id.0))
            .map(Some)
            .ok_or_else(|| {
                self.outbox.send(&fail(
                    "BOUNCER",
                    "INVALID_NETID",
                    &["BIND", bound],
                    "Network not found",
                ));
                format!("there is no network with the number {bound}")
            })
    }

    fn reply(&self, command: &str, words: &[&str], text: &str) {
        let start = from_server(command).param(self.nick.as_deref().unwrap_or("*"));
        self.outbox
            .send(&start.params(words.iter().copied()).text(text));
    }
}
