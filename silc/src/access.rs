//! Lasting rights on a channel, which the built-in server keeps. `docs/server.md` has the format.
//!
//! A [`Request`] travels as the name in SERVICE, so it needs nothing that SILC lacks.

use std::fmt;

use crate::{ChannelName, Fingerprint, Nickname};

/// The first word of a request, and the name in its reply.
pub const SERVICE: &str = "access1@silcbnc";

/// What a key may do on a channel. Each rank has the rights of those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Rank {
    /// Needs no invitation.
    Member,
    /// Is made an operator on joining.
    Operator,
    /// Is made the founder on joining, and nothing keeps them out.
    Founder,
}

/// One entry of a channel's list. As text, it is `FINGERPRINT RANK NAME`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Grant {
    /// Whose it is.
    pub key: Fingerprint,
    /// What it gives.
    pub rank: Rank,
    /// Who had the key when it was given. It is only a label.
    pub name: Nickname,
}

/// What to do to a list. The reply has the list as it then is.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// Nothing.
    None,
    /// Add or replace an entry. With [`Rank::Founder`], this hands the channel over.
    Grant(Grant),
    /// Remove this key's entry.
    Revoke(Fingerprint),
}

/// A question to the server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Request {
    /// What to do.
    pub change: Change,
    /// Where.
    pub channel: ChannelName,
}

impl Rank {
    /// `member`, `op` or `founder`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Member => "member",
            Self::Operator => "op",
            Self::Founder => "founder",
        }
    }

    /// The other way, in either case.
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::Member, Self::Operator, Self::Founder]
            .into_iter()
            .find(|it| it.name().eq_ignore_ascii_case(name))
    }
}

impl Grant {
    /// Reads what `Display` writes.
    pub fn parse(text: &str) -> Option<Self> {
        let ((key, rest), name) = (text.split_once(' ')?, text.splitn(3, ' ').nth(2)?);
        Some(Self {
            key: key.parse().ok()?,
            rank: Rank::from_name(rest.split(' ').next()?)?,
            name: name.parse().ok()?,
        })
    }

    /// A list as a reply carries it.
    pub fn join<'a>(list: impl IntoIterator<Item = &'a Self>) -> String {
        Vec::from_iter(list.into_iter().map(Self::to_string)).join(",")
    }

    /// The entries of such a list that this release understands.
    pub fn split(list: &str) -> Vec<Self> {
        list.split(',').filter_map(Self::parse).collect()
    }
}

impl fmt::Display for Grant {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "{} {} {}",
            compact(self.key),
            self.rank.name(),
            self.name
        )
    }
}

impl Request {
    /// Reads what `Display` writes.
    pub fn parse(text: &str) -> Option<Self> {
        let (change, channel) = text.strip_prefix(SERVICE)?.split_once('\n')?;
        let change = match change.strip_prefix(' ').map(|it| it.split_once(' ')) {
            None if change.is_empty() => Change::None,
            Some(Some(("grant", grant))) => Change::Grant(Grant::parse(grant)?),
            Some(Some(("revoke", key))) => Change::Revoke(key.parse().ok()?),
            _ => return None,
        };
        Some(Self {
            change,
            channel: channel.parse().ok()?,
        })
    }
}

impl fmt::Display for Request {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let change = match &self.change {
            Change::None => String::new(),
            Change::Grant(grant) => format!(" grant {grant}"),
            Change::Revoke(key) => format!(" revoke {}", compact(*key)),
        };
        write!(out, "{SERVICE}{change}\n{}", self.channel)
    }
}

fn compact(key: Fingerprint) -> String {
    key.to_string().replace(' ', "")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_have_the_documented_form() {
        let (key, hex) = (Fingerprint::from_bytes([0xAB; 20]), "AB".repeat(20));
        let grant = Grant {
            key,
            rank: Rank::Operator,
            name: "änn".parse().unwrap(),
        };
        assert_eq!(
            Grant::split(&format!("{hex} owner x,{grant}")),
            std::slice::from_ref(&grant)
        );
        for (change, text) in [
            (Change::None, String::new()),
            (Change::Grant(grant), format!(" grant {hex} op änn")),
            (Change::Revoke(key), format!(" revoke {hex}")),
        ] {
            let (request, text) = (
                Request {
                    change,
                    channel: "c".parse().unwrap(),
                },
                format!("access1@silcbnc{text}\nc"),
            );
            assert_eq!(
                (request.to_string(), Request::parse(&text)),
                (text, Some(request))
            );
        }
        for bad in [
            "",
            "\n",
            "x\nc",
            " grant\nc",
            " grant AB op x\nc",
            " revoke \nc",
        ] {
            assert_eq!(Request::parse(&format!("{SERVICE}{bad}")), None);
        }
    }
}
