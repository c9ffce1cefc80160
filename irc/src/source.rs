//! The parts of a message's source.

/// `nick!user@host` taken apart. A missing part is empty; a server's name is in `nick`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Source<'a> {
    /// The nick or server name.
    pub nick: &'a str,
    /// The user name.
    pub user: &'a str,
    /// The host.
    pub host: &'a str,
}

impl<'a> Source<'a> {
    /// Splits a source.
    pub fn parse(source: &'a str) -> Self {
        let (rest, host) = source.split_once('@').unwrap_or((source, ""));
        let (nick, user) = rest.split_once('!').unwrap_or((rest, ""));
        Self { nick, user, host }
    }
}
