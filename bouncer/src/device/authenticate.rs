//! The `AUTHENTICATE` command, before and after login.

use irc::Message;
use irc::numeric::*;

use super::identity::Identity;
use super::sasl::{Sasl, Step};
use crate::attached::mechanisms;
use crate::voice::from_server;
use crate::{Account, Bouncer, Origin};

const MAX_FAILURES: u8 = 3;

#[derive(Default)]
pub(super) struct Authenticator {
    sasl: Sasl,
    failures: u8,
    /// The user whom the connection has logged in as. It cannot become another's.
    user: Option<String>,
}

/// What comes of one line.
#[derive(Default)]
pub(super) struct SaslStep {
    replies: Vec<(&'static str, Vec<String>, String)>,
    is_challenge: bool,
    pub(super) accepted: Option<(Account, Identity)>,
    /// Why a connection that has not logged in is to be closed.
    pub(super) fatal: Option<String>,
}

impl Authenticator {
    pub(super) fn logged_in_as(user: &str) -> Self {
        Self {
            user: Some(user.to_owned()),
            ..Self::default()
        }
    }

    pub(super) fn has_failed(&self) -> bool {
        self.failures > 0
    }

    /// Ends the exchange, and tells whether one was under way.
    pub(super) fn abort(&mut self) -> bool {
        self.sasl.abort()
    }

    pub(super) async fn take(
        &mut self,
        bouncer: &Bouncer,
        origin: &Origin,
        word: &str,
    ) -> SaslStep {
        let mut outcome = SaslStep::default();
        let is_another = |name: &str| {
            let user = self.user.as_deref();
            user.is_some_and(|user| !name.is_empty() && !user.eq_ignore_ascii_case(name))
        };
        let already = || (ERR_SASLALREADY, "this connection is another user's".into());
        let address = origin.address.ip();
        let checked = match self.sasl.take(word) {
            Step::Wait => return outcome,
            Step::Challenge => {
                outcome.is_challenge = true;
                return outcome;
            }
            Step::UnknownMechanism => {
                let offered = vec![mechanisms(origin.certificate.is_some()).into()];
                outcome.replies = vec![
                    (
                        RPL_SASLMECHS,
                        offered,
                        "are available SASL mechanisms".into(),
                    ),
                    (ERR_SASLFAIL, Vec::new(), failed("unknown mechanism")),
                ];
                return outcome;
            }
            Step::Plain(identity, _) | Step::External(identity) if is_another(&identity.user) => {
                Err(already())
            }
            Step::Plain(identity, password) => {
                let account = bouncer.authenticate(&identity.user, password, address);
                let account = account.await.map_err(|it| (ERR_SASLFAIL, it.to_string()));
                account.map(|account| (account, identity))
            }
            Step::External(identity) => match by_certificate(bouncer, origin).await {
                Some(account) if is_another(account.name()) => Err(already()),
                Some(account) if identity.is_of(account.name()) || identity.user.is_empty() => {
                    Ok((account, identity))
                }
                _ => {
                    bouncer.login_failed(address);
                    let reason = match &origin.certificate {
                        Some(print) => format!("the certificate {print} is not registered"),
                        None => "no client certificate was given".to_owned(),
                    };
                    Err((ERR_SASLFAIL, reason))
                }
            },
            Step::Malformed => Err((ERR_SASLFAIL, "the payload is malformed".into())),
            Step::LongChunk => Err((ERR_SASLTOOLONG, "a chunk has at most 400 bytes".into())),
            Step::LongPayload => Err((ERR_SASLFAIL, "the payload is too long".into())),
            Step::Aborted => Err((ERR_SASLABORTED, "aborted".into())),
        };
        match checked {
            Ok((account, mut identity)) => {
                account.name().clone_into(&mut identity.user);
                outcome.accepted = Some((account, identity));
            }
            Err((code, reason)) => {
                outcome.replies.push((code, Vec::new(), failed(&reason)));
                self.failures = self.failures.saturating_add(1);
                outcome.fatal = (self.failures >= MAX_FAILURES).then_some(reason);
            }
        }
        outcome
    }
}

impl SaslStep {
    /// The answer to a device with this nick and `nick!user@host`.
    pub(super) fn lines(&self, nick: &str, source: &str) -> Vec<Message> {
        let numeric = |code| from_server(code).param(nick);
        let replies = self.replies.iter();
        let replies = replies.map(|(code, words, text)| numeric(code).params(words).text(text));
        let mut lines: Vec<_> = replies.collect();
        lines.extend((self.is_challenge).then(|| Message::new("AUTHENTICATE").param("+")));
        if let Some((account, _)) = &self.accepted {
            let (name, logged_in) = (account.name(), numeric(RPL_LOGGEDIN).param(source));
            lines.push((logged_in.param(name)).text(format!("You are now logged in as {name}")));
            lines.push(numeric(RPL_SASLSUCCESS).text("SASL authentication successful"));
        }
        lines
    }
}

pub(super) async fn by_certificate(bouncer: &Bouncer, origin: &Origin) -> Option<Account> {
    let fingerprint = origin.certificate.as_deref()?;
    bouncer.check_certificate(fingerprint).await.ok()
}

fn failed(reason: &str) -> String {
    format!("SASL authentication failed: {reason}")
}
