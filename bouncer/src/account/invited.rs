//! An invitation as it is stored: in place of a password's hash, so that choosing a password
//! spends it in the same write, and no password matches until then.

use store::User;

use super::Token;

const MARK: &str = "$invitation$";

pub(crate) struct Invited<'a> {
    /// In Unix milliseconds.
    pub(crate) expires: i64,
    digest: &'a str,
}

impl<'a> Invited<'a> {
    /// What to store as the password's hash.
    pub(crate) fn hash(token: &Token, expires: i64) -> String {
        format!("{MARK}{expires}${}", token.digest)
    }

    pub(crate) fn of(user: &'a User) -> Option<Self> {
        let (expires, digest) = user.password_hash.strip_prefix(MARK)?.split_once('$')?;
        let expires = expires.parse().ok()?;
        Some(Self { expires, digest })
    }

    /// Whether the token lets someone choose this user's password now.
    pub(crate) fn admits(user: &'a User, token: &Token, now: i64) -> bool {
        let is_open = |it: Self| token.has(it.digest) && now < it.expires;
        !user.disabled && Self::of(user).is_some_and(is_open)
    }
}
