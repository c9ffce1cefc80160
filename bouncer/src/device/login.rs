//! Registration: from the first line of a connection to its session.

use std::sync::Arc;

use irc::numeric::*;
use irc::{Caps, Message};
use store::NetworkId;
use tokio::io::AsyncRead;

use super::Admission;
use super::authenticate::{Authenticator, by_certificate};
use super::identity::{Identity, readings};
use super::reader::Reader;
use super::relay::{Attached, farewell};
use crate::attached::{Arrival, Negotiator};
use crate::commands::Input;
use crate::outbox::Outbox;
use crate::voice::{STOPPING, fail, from_server, name_source};
use crate::{Account, Bouncer, LoginError, Origin, Password};

const MAX_NICK: usize = 128;

/// Why a connection is closed.
type Reason = String;

/// Logs a connection in and attaches it, or else closes it with the reason.
pub(super) async fn run(
    admission: &mut Admission,
    origin: &Origin,
    reader: &mut Reader<impl AsyncRead + Unpin>,
    outbox: &Arc<Outbox>,
) -> Option<Attached> {
    let bouncer = &admission.bouncer.clone();
    let mut stop = bouncer.0.tasks.subscribe();
    let login = Login {
        bouncer,
        origin,
        outbox,
        caps: Negotiator::new(bouncer.config(), origin, admission.named),
        negotiating: false,
        sasl: Authenticator::default(),
        account: None,
        pass: None,
        nick: None,
        user: None,
        bound: None,
        away: None,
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
    sasl: Authenticator,
    /// Set by SASL.
    account: Option<(Account, Identity)>,
    pass: Option<Password>,
    nick: Option<String>,
    user: Option<String>,
    /// The network that `BOUNCER BIND` chose.
    bound: Option<String>,
    /// The text of AWAY, in which `*` says that nobody is at the device.
    away: Option<String>,
}

impl Login<'_> {
    async fn register(
        mut self,
        admission: &mut Admission,
        reader: &mut Reader<impl AsyncRead + Unpin>,
    ) -> Result<Attached, Reason> {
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
        let sasl = Authenticator::logged_in_as(account.name());
        let arrival = Arrival {
            name: identity.device().to_owned(),
            nick: self.nick.unwrap_or_default(),
            absent: self.away.as_deref() == Some("*"),
            caps: self.caps,
            origin: self.origin.clone(),
            outbox: self.outbox.clone(),
            password_hash: account.0.password_hash,
        };
        session.attach(arrival).await?;
        let away = self.away.filter(|text| text != "*");
        let early = away.map(|text| Input::Line(Message::new("AWAY").text(text)));
        Ok(Attached {
            session,
            sasl,
            early: early.into_iter().collect(),
        })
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
                    .into_iter()
                    .for_each(|line| self.send(line));
            }
            ("METADATA", Some("*"))
                if let Some(replies) = self.caps.labels.follow(&message, "*") =>
            {
                replies.into_iter().for_each(|line| self.send(line));
            }
            // Some clients send a password with spaces and no colon.
            ("PASS", Some(_)) => self.pass = Some(message.params.join(" ").into()),
            ("NICK", Some(nick)) => {
                self.nick = Some(nick[..nick.floor_char_boundary(MAX_NICK)].to_owned())
            }
            ("NICK", None) => self.reply(ERR_NONICKNAMEGIVEN, &[], "No nickname given"),
            ("USER", Some(user)) if message.get(3).is_some_and(|it| !it.is_empty()) => {
                self.user = Some(user.to_owned())
            }
            ("AUTHENTICATE", Some(word)) => self.authenticate(word).await?,
            ("AWAY", text) => {
                self.away = text.map(str::to_owned);
                match text {
                    Some(_) => self.reply(RPL_NOWAWAY, &[], "You have been marked as being away"),
                    None => self.reply(RPL_UNAWAY, &[], "You are no longer marked as being away"),
                }
            }
            ("BOUNCER", Some(verb)) if verb.eq_ignore_ascii_case("BIND") => {
                self.bound = Some(message.get(1).unwrap_or("*").to_owned());
            }
            ("PING", Some(token)) => {
                self.send(from_server("PONG").param(self.server()).text(token))
            }
            // senpai sends METADATA unasked, and would show the refusal as an error.
            ("PONG" | "METADATA", _) => {}
            ("QUIT", _) => return Err(farewell(&message)),
            ("GET" | "POST" | "PUT" | "HEAD" | "OPTIONS", _) => {
                return Err("this port speaks IRC, not HTTP".to_owned());
            }
            (command @ ("PASS" | "USER" | "AUTHENTICATE" | "PING"), _) => {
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
        let outcome = self.sasl.take(self.bouncer, self.origin, word).await;
        let nick = self.nick.as_deref();
        let user = outcome.accepted.as_ref().map_or("*", |it| it.0.name());
        let source = format!("{}!{user}@{}", nick.unwrap_or(user), self.server());
        for line in outcome.lines(nick.unwrap_or("*"), &source) {
            self.send(line);
        }
        self.account = outcome.accepted.or(self.account.take());
        outcome.fatal.map_or(Ok(()), Err)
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
            let Some(account) = by_certificate(self.bouncer, self.origin).await else {
                return Err(match self.sasl.has_failed() {
                    false => "a password is required: set the server password to USER:PASSWORD"
                        .to_owned(),
                    true => LoginError::Refused.to_string(),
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
                self.send(fail(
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
        self.send(start.params(words.iter().copied()).text(text));
    }

    fn send(&self, mut line: Message) {
        name_source(&mut line, self.server());
        self.outbox.send(&line);
    }

    fn server(&self) -> &str {
        self.bouncer.0.config.irc_name.as_str()
    }
}
