//! The members and bans of the server, as they are stored, and the changes that an operator makes.

use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use silc::{Fingerprint, Nickname};

use super::names::look_alike;
use crate::network::limits;

const VERSION: u32 = 1;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Roster {
    version: u32,
    pub(crate) members: Vec<Member>,
    pub(crate) bans: Vec<Ban>,
    /// The users of the bouncer beside the server.
    pub(crate) users: Vec<String>,
}

/// A key that is let in, and the name that is its own. A name may have several keys.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Member {
    /// The nickname.
    pub name: String,
    /// The key's fingerprint.
    pub key: String,
}

/// A key or a range of addresses that is kept off the server.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Ban {
    /// A fingerprint, or a range such as `192.0.2.0/24`.
    pub target: String,
    /// When it ends, in Unix milliseconds.
    pub until: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, derive_more::Display)]
pub(super) enum Target {
    Key(Fingerprint),
    Range(IpNet),
}

/// A sentence that says what was done, or why not.
type Said = Result<String, String>;

impl Default for Roster {
    fn default() -> Self {
        Self {
            version: VERSION,
            members: Vec::new(),
            bans: Vec::new(),
            users: Vec::new(),
        }
    }
}

impl Roster {
    /// Checks what was read from a file, and gives each value its usual spelling.
    pub(crate) fn checked(mut self) -> Result<Self, String> {
        if self.version != VERSION {
            return Err(format!(
                "its version is {}, and this release reads {VERSION}",
                self.version
            ));
        }
        for member in &mut self.members {
            *member = Member {
                name: name(&member.name)?.to_string(),
                key: key(&member.key)?.to_string(),
            };
        }
        for ban in &mut self.bans {
            ban.target = Target::parse(&ban.target)?.to_string();
        }
        Ok(self)
    }

    pub(crate) fn add_member(&mut self, typed_name: &str, typed_key: &str) -> Said {
        let (name, key) = (name(typed_name)?, key(typed_key)?.to_string());
        if let Some(known) = self.members.iter().find(|it| it.key == key) {
            return Err(format!("that key is already the member {}'s", known.name));
        }
        let mut names = self.members.iter().map(|it| &it.name).chain(&self.users);
        if let Some(other) = names.find(|it| !is_named(it, &name) && look_alike(it, name.as_str()))
        {
            return Err(format!(
                "the name {name} looks like {other}, which is taken"
            ));
        }
        if self.members.len() >= limits::SERVER_MEMBERS {
            return Err(format!(
                "the server has {} members, which is its limit",
                self.members.len()
            ));
        }
        let is_known = self.members.iter().any(|it| is_named(&it.name, &name));
        let said = match is_known {
            true => format!("Added another key for the member {name}: {key}"),
            false => format!("Added the member {name}, with the key {key}"),
        };
        self.members.push(Member {
            name: name.to_string(),
            key,
        });
        Ok(said)
    }

    /// Takes one key, or a name with all its keys.
    pub(crate) fn remove_member(&mut self, whom: &str) -> Said {
        let (key, name) = (key(whom).map(|it| it.to_string()).ok(), name(whom).ok());
        let is_meant = |it: &str| name.as_ref().is_some_and(|name| is_named(it, name));
        let gone = Vec::from_iter(
            self.members
                .extract_if(.., |it| Some(&it.key) == key.as_ref() || is_meant(&it.name)),
        );
        match gone.first() {
            Some(first) if self.members.iter().any(|it| it.name == first.name) => {
                Ok(format!("Removed that key of the member {}.", first.name))
            }
            Some(first) => Ok(format!("Removed the member {}.", first.name)),
            None if self.users.iter().any(|it| is_meant(it)) => Err(format!(
                "{whom} is a member as a user of the bouncer (disable or remove that user)"
            )),
            None => Err(format!("there is no member {whom:?}")),
        }
    }

    /// A ban of the same target is replaced. `now` is in Unix milliseconds.
    pub(crate) fn ban(&mut self, target: &str, time: Option<Duration>, now: u64) -> Said {
        let target = Target::parse(target)?.to_string();
        if time.is_some_and(|it| it < Duration::from_secs(1) || it > limits::LONGEST_BAN) {
            return Err(
                "a ban's time is from a second to ten years (without one, it lasts)".into(),
            );
        }
        self.bans.retain(|it| it.target != target);
        if self.bans.len() >= limits::SERVER_BANS {
            return Err(format!(
                "the server has {} bans, which is its limit",
                self.bans.len()
            ));
        }
        let said = format!("Banned {target}.");
        self.bans.push(Ban {
            target,
            until: time.map(|it| now + it.as_millis() as u64),
        });
        Ok(said)
    }

    pub(crate) fn unban(&mut self, target: &str) -> Said {
        let target = Target::parse(target)?.to_string();
        let found = self.bans.iter().position(|it| it.target == target);
        self.bans
            .remove(found.ok_or_else(|| format!("there is no ban of {target}"))?);
        Ok(format!("Lifted the ban of {target}."))
    }

    pub(crate) fn drop_expired(&mut self, now: u64) {
        self.bans
            .retain(|it| it.until.is_none_or(|until| until > now));
    }
}

impl Target {
    pub(super) fn parse(typed: &str) -> Result<Self, String> {
        let text = config::pasted::trim(typed);
        let single = || {
            text.trim_matches(['[', ']'])
                .parse()
                .ok()
                .map(|it: IpAddr| it.to_canonical().into())
        };
        let range = super::super::list::range(text).or_else(single);
        let target = range
            .map(|it| Self::Range(it.trunc()))
            .or_else(|| key(text).ok().map(Self::Key));
        target.ok_or_else(|| format!("{text:?} is neither a fingerprint of 40 hex digits nor an address or range such as 192.0.2.0/24"))
    }
}

fn is_named(listed: &str, name: &Nickname) -> bool {
    silc::fold_name(listed) == name.folded()
}

fn name(typed: &str) -> Result<Nickname, String> {
    let text = config::pasted::trim(typed);
    Nickname::new(text).map_err(|error| format!("{text:?} cannot be a member's name: {error}"))
}

fn key(typed: &str) -> Result<Fingerprint, String> {
    let bytes = config::pasted::hex(config::pasted::trim(typed));
    bytes
        .map(Fingerprint::from_bytes)
        .ok_or_else(|| format!("{typed:?} is not a fingerprint, which has 40 hex digits"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn targets_are_read_as_people_type_them() {
        let key = Fingerprint::from_bytes([0xAB; 20]).to_string();
        for (typed, meant) in [
            (" 192.0.2.77/24\n", "192.0.2.0/24"),
            ("192.0.2.7", "192.0.2.7/32"),
            ("::ffff:192.0.2.7", "192.0.2.7/32"),
            ("10.1.0.0/255.255.0.0", "10.1.0.0/16"),
            ("[2001:DB8::1]", "2001:db8::1/128"),
            (&["ab"; 20].join(":"), &key),
            (&key, &key),
        ] {
            assert_eq!(Target::parse(typed).unwrap().to_string(), meant);
        }
        for bad in ["", "ann", "192.0.2.0/33", "*.example.org"] {
            assert!(Target::parse(bad).is_err_and(|it| it.contains("neither")));
        }
    }

    #[test]
    fn name_has_several_keys_and_no_look_alike() {
        let mut roster = Roster {
            users: vec!["bill".into()],
            ..Roster::default()
        };
        let [one, two, three] = ["11", "22", "33"].map(|it| it.repeat(20));
        roster.add_member("ann", &one).unwrap();
        assert!(
            roster
                .add_member("Ann", &two)
                .unwrap()
                .contains("another key")
        );
        for (name, key, why) in [
            ("cat", &one, "already"),
            ("аnn", &three, "looks like ann"),
            ("bi11", &three, "looks like bill"),
            ("a b", &three, "cannot be"),
        ] {
            assert!(roster.add_member(name, key).unwrap_err().contains(why));
        }
        assert!(
            roster
                .remove_member("bill")
                .unwrap_err()
                .contains("user of the bouncer")
        );
        roster.remove_member("ANN").unwrap();
        assert_eq!(roster.members, []);
    }

    #[test]
    fn ban_is_replaced_and_ends() {
        let mut roster = Roster::default();
        roster.ban("192.0.2.1", None, 0).unwrap();
        roster
            .ban("192.0.2.1/32", Some(Duration::from_secs(5)), 1000)
            .unwrap();
        assert!(roster.ban("192.0.2.1", Some(Duration::MAX), 1000).is_err());
        roster.drop_expired(5999);
        assert_eq!(roster.bans.len(), 1);
        roster.drop_expired(6000);
        assert!(roster.unban("192.0.2.1").is_err());
    }
}
