//! Fits what is imported to the account: legal and free names, limits, and what it has already.

use std::collections::HashSet;

use silc::{ChannelName, KeyPair, Nickname, PublicKey};
use store::{Channel, KnownPeer, NetworkSettings, Server};
use translate::{channel_to_irc, channel_to_silc, fold, nick_to_irc};

use super::ImportedNetwork;
use crate::operation::network::MAX_SERVERS;
use crate::operation::validate;
use crate::proxy::Proxy;
use crate::shared::BUILT_IN;
use crate::voice::MAX_REAL_NAME;

/// Leaves room for a number within the longest name.
const MAX_STEM: usize = 28;

pub(super) struct Plan {
    pub(super) user: String,
    pub(super) pair: KeyPair,
    pub(super) networks: Vec<ImportedNetwork>,
    pub(super) proxy: Option<Proxy>,
    pub(super) peers: Vec<PublicKey>,
    pub(super) has_built_in: bool,
    pub(super) limits: config::Limits,
}

impl Plan {
    /// The settings for a network beside the `others`. What is left goes into the report.
    pub(super) fn network(
        &self,
        wanted: &ImportedNetwork,
        others: &[NetworkSettings],
        report: &mut Vec<String>,
    ) -> Option<NetworkSettings> {
        let mut servers = Vec::<Server>::new();
        for (typed, key) in &wanted.servers {
            match server(typed, key.as_deref(), others) {
                Ok(it) if servers.iter().any(|known| known.address == it.address) => {}
                Ok(it) if servers.len() < MAX_SERVERS => servers.push(it),
                Ok(_) => report.push(format!(
                    "Left the server {typed:?}: a network has up to {MAX_SERVERS}."
                )),
                Err(why) => report.push(format!("Left the server {typed:?}: {why}.")),
            }
        }
        let (name, most) = (&wanted.name, self.limits.networks_per_user);
        if servers.is_empty() {
            report.push(format!(
                "Left the network {name:?} and its channels: it has no new server."
            ));
            return None;
        }
        if others.len() >= most {
            report.push(format!(
                "Left the network {name:?}: a user can have {most} (limits.networks_per_user)."
            ));
            return None;
        }
        let mut or_user = |what, value: &Option<String>, is_legal: fn(&str) -> bool| match value {
            Some(value) if is_legal(value) => value.clone(),
            Some(value) => {
                report.push(format!(
                    "Left the {what} {value:?}: SILC does not allow it."
                ));
                self.user.clone()
            }
            None => self.user.clone(),
        };
        let is_free = |it: &str| {
            !others
                .iter()
                .any(|other| other.name.eq_ignore_ascii_case(it))
        };
        Some(NetworkSettings {
            name: numbered(&legal_name(name), '-', is_free),
            servers,
            nick: or_user("nick", &wanted.nick, |it| Nickname::new(it).is_ok()),
            real_name: or_user("real name", &wanted.real_name, |it| {
                it.len() <= MAX_REAL_NAME
            }),
            passphrase: wanted.passphrase.as_ref().map(|it| it.as_str().into()),
            key_pair: None,
            enabled: wanted.enabled,
        })
    }

    pub(super) fn channels(
        &self,
        wanted: &ImportedNetwork,
        report: &mut Vec<String>,
    ) -> Vec<Channel> {
        let (mut channels, mut seen) = (Vec::new(), HashSet::new());
        for (silc_name, passphrase) in &wanted.channels {
            let name = channel_to_irc(silc_name);
            let why = if ChannelName::new(silc_name).is_err() || channel_to_silc(&name).is_none() {
                "SILC does not allow that name"
            } else if channels.len() >= self.limits.channels_per_session {
                "there are too many (limits.channels_per_session)"
            } else {
                channels.extend(seen.insert(fold(&name)).then(|| Channel {
                    name,
                    passphrase: passphrase.as_ref().map(|it| it.as_str().into()),
                    joined: true,
                    ..Channel::default()
                }));
                continue;
            };
            report.push(format!("Left the channel {silc_name:?}: {why}."));
        }
        channels
    }

    /// The pins that a network lacks, where we go by `own_nick`. A key file names no nick, so the
    /// user name in the key stands in. The pin follows the key to whatever nick its owner has.
    pub(super) fn pins(&self, own_nick: &str, known: &[KnownPeer]) -> Vec<KnownPeer> {
        let mut keys: HashSet<_> = known.iter().map(|it| it.fingerprint.clone()).collect();
        keys.insert(self.pair.public().fingerprint().to_string());
        let mut nicks: HashSet<_> = known.iter().map(|it| fold(&it.nick)).collect();
        nicks.insert(fold(&nick_to_irc(own_nick)));
        let pin = |key: &PublicKey| {
            let fingerprint = key.fingerprint().to_string();
            keys.insert(fingerprint.clone()).then_some(())?;
            let name = key.field("UN").filter(|it| Nickname::new(it).is_ok());
            let stem = nick_to_irc(name.unwrap_or("peer"));
            let nick = numbered(&stem, '_', |it| !nicks.contains(&fold(it)));
            nicks.insert(fold(&nick));
            Some(KnownPeer {
                nick,
                fingerprint,
                public_key: key.as_bytes().to_vec(),
                verified: false,
            })
        };
        self.peers.iter().filter_map(pin).collect()
    }
}

fn server(typed: &str, key: Option<&str>, others: &[NetworkSettings]) -> Result<Server, String> {
    let address = validate::address(typed).map_err(|error| error.to_string())?;
    if address == BUILT_IN {
        return Err("that name is kept for the bouncer's own server".into());
    }
    let has_it = |other: &&NetworkSettings| other.servers.iter().any(|it| it.address == address);
    if let Some(other) = others.iter().find(has_it) {
        return Err(format!("the network {} has it already", other.name));
    }
    let key = key.map(str::parse::<silc::Fingerprint>).transpose();
    Ok(Server {
        address,
        fingerprint: key
            .map_err(|error| error.to_string())?
            .map(|it| it.to_string()),
    })
}

fn legal_name(text: &str) -> String {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && !"._".contains(c));
    let mut name = Vec::from_iter(words.filter(|it| !it.is_empty())).join("-");
    name = name.trim_start_matches(['.', '_', '-']).to_owned();
    name.truncate(MAX_STEM);
    if name.is_empty() { "silc".into() } else { name }
}

/// The stem, or the first of `stem-2`, `stem-3` and so on that is free.
fn numbered(stem: &str, mark: char, is_free: impl Fn(&str) -> bool) -> String {
    let (mut name, mut number) = (stem.to_owned(), 1);
    while !is_free(&name) {
        number += 1;
        name = format!("{stem}{mark}{number}");
    }
    name
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::saved::tests::pair;

    pub(in crate::operation::import) fn plan(networks: &[(&str, &str)]) -> Plan {
        let network = |&(name, server): &(&str, &str)| ImportedNetwork {
            name: name.into(),
            servers: vec![(server.into(), None)],
            ..Default::default()
        };
        Plan {
            user: "me".into(),
            pair: pair("alice"),
            networks: networks.iter().map(network).collect(),
            proxy: None,
            peers: ["alice", "bob", "bob"]
                .map(|it| pair(it).public().clone())
                .into(),
            has_built_in: false,
            limits: config::Config::default().limits,
        }
    }

    #[test]
    fn networks_get_legal_and_free_names_and_the_rest_is_reported() {
        let mut plan = plan(&[
            ("My Net!", "a"),
            ("my/net", "b"),
            ("again", "A:706"),
            ("bad", "a b c"),
            ("日本", "c"),
            ("late", "d"),
        ]);
        plan.limits.networks_per_user = 3;
        let (mut taken, mut report) = (Vec::new(), Vec::new());
        for wanted in &plan.networks {
            taken.extend(plan.network(wanted, &taken, &mut report));
        }
        let names: Vec<_> = taken.iter().map(|it| it.name.as_str()).collect();
        assert_eq!(names, ["My-Net", "my-net-2", "silc"]);
        for cause in [
            "My-Net has it already",
            "not a server address",
            "networks_per_user",
        ] {
            assert!(report.concat().contains(cause), "{report:?}");
        }
    }

    #[test]
    fn a_pin_takes_no_nick_or_key_that_is_spoken_for() {
        let plan = plan(&[]);
        let [bob] = &plan.pins("me", &[])[..] else {
            panic!("not one pin");
        };
        assert_eq!(plan.pins("me", std::slice::from_ref(bob)), []);
        assert_eq!(plan.pins(&bob.nick, &[])[0].nick, format!("{}_2", bob.nick));
    }
}
