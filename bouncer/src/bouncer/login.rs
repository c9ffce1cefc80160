//! Checks who is logging in, for IRC and HTTP alike.

use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use config::pasted;
use store::{User, UserId};
use tokio::time::{Instant, sleep_until};

use super::Bouncer;
use crate::account::{Token, Unchecked, Visits};
use crate::clock::unix_millis;
use crate::{Account, LoginError, Password};

/// The passwords to try on one name, and the reading that each comes from.
#[derive(Default)]
struct Candidates {
    name: String,
    passwords: Vec<Password>,
    readings: Vec<usize>,
}

/// A refusal has the time at which it may be told.
enum Checked {
    Right(Account, usize),
    Wrong(Instant),
    Not(Instant),
}

impl Bouncer {
    /// Checks a password. Failures slow later attempts on that name from that address, and take
    /// the same time whether or not the account exists.
    pub async fn authenticate(
        &self,
        name: &str,
        password: Password,
        address: IpAddr,
    ) -> Result<Account, LoginError> {
        let found = self.check_readings(vec![(name, password)], address).await;
        found.map(|(account, _)| account)
    }

    /// The same for a login that can be read as several names and passwords, likeliest first. It
    /// gives the index of one that is right.
    pub(crate) async fn check_readings(
        &self,
        readings: Vec<(&str, Password)>,
        address: IpAddr,
    ) -> Result<(Account, usize), LoginError> {
        // All that is tried on one name counts as one guess.
        let mut names = Vec::<Candidates>::new();
        for (index, (name, password)) in readings.into_iter().enumerate() {
            let name = pasted::unquote(name).to_ascii_lowercase();
            let at = names.iter().position(|it| it.name == name);
            let at = at.unwrap_or_else(|| {
                names.push(Candidates {
                    name,
                    ..Default::default()
                });
                names.len() - 1
            });
            for form in password.forms() {
                if !names[at].passwords.contains(&form) {
                    names[at].passwords.push(form);
                    names[at].readings.push(index);
                }
            }
        }
        let (mut error, mut told_at) = (LoginError::Refused, Instant::now());
        for candidates in &names {
            match self.check_name(candidates, address).await? {
                Checked::Right(account, index) => return Ok((account, index)),
                Checked::Wrong(time) => told_at = told_at.max(time),
                Checked::Not(time) => (error, told_at) = (LoginError::Crowded, told_at.max(time)),
            }
        }
        self.login_failed(address);
        sleep_until(told_at).await;
        Err(error)
    }

    async fn check_name(&self, it: &Candidates, address: IpAddr) -> Result<Checked, LoginError> {
        let (logins, passwords) = (&self.0.logins, &it.passwords[..]);
        let find = || {
            let name = it.name.clone();
            self.find_account(move |store| store.user_by_name(&name))
        };
        let came = Instant::now();
        let guess = (came, logins.digest(find().await?.as_ref(), passwords));
        let turn = match logins.throttle.turn(address, &it.name, guess).await {
            Ok(turn) => turn,
            Err(Unchecked::KnownWrong(delay)) => return Ok(Checked::Wrong(Instant::now() + delay)),
            Err(Unchecked::Overtaken(delay)) => return Ok(Checked::Not(Instant::now() + delay)),
        };
        // The account may have changed during the wait.
        let user = find().await?;
        let is_known = |password| user.iter().any(|user| logins.is_known(user, password));
        let (mut right, mut told_at) = (passwords.iter().position(is_known), Instant::now());
        for (index, password) in passwords.iter().cloned().enumerate() {
            if right.is_some() {
                break;
            }
            let hash = user.as_ref().map(|user| user.password_hash.clone());
            let matches = move || password.matches(hash.as_deref());
            let matches = self.0.work.passwords.run(matches);
            match logins.hashing.check(address, user.is_some(), matches).await {
                Ok(()) => right = Some(index),
                Err(time) => told_at = time,
            }
        }
        let (Some(user), Some(index)) = (user, right) else {
            return Ok(Checked::Wrong(told_at.max(Instant::now() + turn.failed())));
        };
        logins.remember(&user, &passwords[index]);
        turn.succeeded();
        Ok(Checked::Right(Account(user), it.readings[index]))
    }

    pub(crate) async fn check_certificate(&self, fingerprint: &str) -> Result<Account, LoginError> {
        let fingerprint = fingerprint.to_owned();
        let user = self
            .find_account(move |store| store.user_by_certificate(&fingerprint))
            .await?;
        user.map(Account).ok_or(LoginError::Refused)
    }

    /// Lets a browser act as this user for so long, or until the password changes or the user is
    /// disabled. It gives the secret for the browser's cookie.
    pub async fn start_visit(&self, account: &Account, time: Duration) -> Password {
        let (user, now) = (account.0.clone(), unix_millis());
        let (token, cookie) = Token::new(user.id);
        let expires = now.saturating_add(time.as_millis().try_into().unwrap_or(i64::MAX));
        let start =
            move |visits: &Visits, dir: &Path| visits.start(dir, &user, token, (now, expires));
        self.with_visits(account.0.id, start).await;
        cookie
    }

    /// Whose cookie this is, and how much longer it lasts.
    pub async fn visitor(&self, cookie: &str) -> Result<Option<(Account, Duration)>, LoginError> {
        let Some(token) = Token::parse(cookie) else {
            return Ok(None);
        };
        let id = token.user;
        let Some(user) = self.find_account(move |store| store.user(id)).await? else {
            return Ok(None);
        };
        let find = move |visits: &Visits, dir: &Path| {
            let now = unix_millis();
            let left = visits.find(dir, &user, &token, now)?.abs_diff(now);
            Some((Account(user), Duration::from_millis(left)))
        };
        Ok(self.with_visits(id, find).await)
    }

    /// Logs a browser out.
    pub async fn end_visit(&self, cookie: &str) {
        if let (Ok(Some(_)), Some(token)) = (self.visitor(cookie).await, Token::parse(cookie)) {
            self.with_visits(token.user, move |visits, dir| visits.end(dir, &token))
                .await;
        }
    }

    pub(crate) async fn end_visits(&self, user: UserId) {
        self.with_visits(user, move |visits, dir| visits.end_all(dir, user))
            .await;
    }

    async fn with_visits<T: Send + 'static>(
        &self,
        user: UserId,
        job: impl FnOnce(&Visits, &Path) -> T + Send + 'static,
    ) -> T {
        let whole = self.0.clone();
        let job = move || job(&whole.logins.visits, &whole.config.data_dir);
        self.0.work.store.run_for(user, job).await
    }

    /// The name is left out: people type their password there by mistake.
    pub(crate) fn login_failed(&self, address: IpAddr) {
        self.0.counters.failed_logins.add(1);
        self.0.journal.warn(&address.to_string(), "failed login");
    }

    async fn find_account(
        &self,
        find: impl FnOnce(&store::Store) -> store::Result<Option<User>> + Send + 'static,
    ) -> Result<Option<User>, LoginError> {
        let found = self.stored(find).await;
        let found = found.inspect_err(|error| self.0.journal.warn("store", &error.to_string()));
        Ok(found
            .map_err(LoginError::Store)?
            .filter(|user| !user.disabled))
    }
}
