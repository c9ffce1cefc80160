//! Invitations: links with which someone chooses the password of an account, once.

use std::time::Duration;

use store::User;

use super::validate::invalid;
use super::{OperationError, Outcome, Result};
use crate::account::{Invited, Token};
use crate::clock::{unix_millis, utc};
use crate::{Bouncer, Password};

const LONGEST: Duration = Duration::from_secs(90 * 86_400);

impl Bouncer {
    /// The name of the user whose password this token of an invitation can set now.
    pub async fn guest(&self, token: &str) -> Result<Option<String>> {
        let Some(token) = Token::parse(token) else {
            return Ok(None);
        };
        let id = token.user;
        let user = self.stored(move |store| store.user(id)).await?;
        let user = user.filter(|it| Invited::admits(it, &token, unix_millis()));
        Ok(user.map(|it| it.name))
    }

    pub(super) async fn invite(
        &self,
        name: String,
        admin: bool,
        time: Duration,
    ) -> Result<Outcome> {
        expiry(time)?;
        match self.user(&name).await {
            Ok(user) if Invited::of(&user).is_none() => {
                return Err(invalid(
                    "name",
                    format!(
                        "the user {} already exists (a link that replaces their password is made \
                         on their page, or with --reset)",
                        user.name
                    ),
                ));
            }
            Ok(user) if user.admin != admin => drop(self.set_admin(&name, admin).await?),
            Ok(_) => {}
            // The token holds the user's id, so there is a password that nobody knows until then.
            Err(_) => drop(
                self.add_user(name.clone(), Password::random(), admin)
                    .await?,
            ),
        }
        self.reinvite(&name, time).await
    }

    pub(super) async fn reinvite(&self, name: &str, time: Duration) -> Result<Outcome> {
        let (user, expires) = (self.user(name).await?, expiry(time)?);
        if user.disabled {
            let reason = format!("{} is disabled; enable the user first", user.name);
            return Err(OperationError::Failed(reason));
        }
        let (kept, token) = Token::new(user.id);
        let hash = Invited::hash(&kept, expires);
        let name = self.update_user(name, |it| it.password_hash = hash).await?;
        let sentence = format!(
            "Invited {name}. The link works once, until {:.16} UTC.",
            utc(expires)
        );
        self.note_change(&sentence);
        Ok(Outcome::Invited {
            sentence,
            token,
            expires,
        })
    }

    pub(super) async fn accept_invitation(
        &self,
        token: &Password,
        password: Password,
    ) -> Result<String> {
        let spent = || OperationError::NotFound("the link has been used, or has expired".into());
        let name = self.guest(token.as_str()).await?.ok_or_else(spent)?;
        let token = Token::parse(token.as_str()).ok_or_else(spent)?;
        let hash = self.hash(password).await?;
        let (id, new) = (token.user, hash.clone());
        // Checked again within the write, so that of two who try at once only one gets in.
        let spend = move |user: &mut User| {
            if Invited::admits(user, &token, unix_millis()) {
                user.password_hash = new;
            }
        };
        let user = self.stored(move |it| it.update_user(id, spend)).await?;
        if user.password_hash != hash {
            return Err(spent());
        }
        self.refresh(id).await?;
        Ok(format!("{name} has chosen a password."))
    }
}

fn expiry(time: Duration) -> Result<i64> {
    match (Duration::from_secs(1)..=LONGEST).contains(&time) {
        true => Ok(unix_millis() + time.as_millis() as i64),
        false => Err(invalid("valid_for", "a link lasts from 1 s to 90 days")),
    }
}
