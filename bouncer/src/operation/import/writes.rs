//! Writes an import to the store. That takes many transactions, so each notes how to undo it.

use store::{
    KnownPeer, Network, NetworkId, NetworkSettings, Result, Secret, Server, Store, UserId,
};

use super::plan::Plan;
use crate::operation::key::keep_for_detached_session;
use crate::proxy::Proxy;
use crate::shared::BUILT_IN;

pub(super) enum Account {
    New { hash: String, admin: bool },
    Existing(UserId),
}

pub(super) struct Done {
    pub(super) user: UserId,
    /// What was added to the networks that the user had before.
    pub(super) pins: Vec<(NetworkId, Vec<KnownPeer>)>,
    pub(super) report: Vec<String>,
}

struct Writer<'a> {
    store: &'a Store,
    plan: &'a Plan,
    undo: Vec<Undo>,
    report: Vec<String>,
}

enum Undo {
    User(UserId),
    Network(NetworkId),
    Pin(NetworkId, String),
    OwnPair(NetworkId),
    Pair(UserId, Secret),
}

pub(super) fn all_or_none(store: &Store, account: Account, plan: &Plan) -> Result<Done> {
    let mut writer = Writer {
        store,
        plan,
        undo: Vec::new(),
        report: Vec::new(),
    };
    writer.write(account).inspect_err(|_| writer.take_back())
}

impl Writer<'_> {
    fn write(&mut self, account: Account) -> Result<Done> {
        let (store, plan) = (self.store, self.plan);
        let pair = Secret::from(plan.pair.to_bytes().as_bytes());
        let (name, key) = (&plan.user, plan.pair.public().fingerprint());
        let (mut new, mut pins) = (Vec::new(), Vec::new());
        let user = match account {
            Account::New { hash, admin } => {
                let user = store.add_user(name, &hash, admin, &pair)?.id;
                self.undo.push(Undo::User(user));
                self.report.push(format!(
                    "Added the user {name}, with the imported key {key}."
                ));
                if plan.has_built_in {
                    new.push((self.add_network(user, local(name))?, true));
                    self.report.push("Added the network local.".to_owned());
                }
                user
            }
            Account::Existing(user) => {
                self.report.push(format!("The key of {name} is now {key}."));
                self.replace_pair(user, &pair)?;
                for network in store.networks(user)? {
                    pins.push((network.id, self.pin_peers(&network)?));
                }
                user
            }
        };
        let mut others: Vec<_> = store
            .networks(user)?
            .into_iter()
            .map(|it| it.settings)
            .collect();
        for wanted in &plan.networks {
            let Some(settings) = plan.network(wanted, &others, &mut self.report) else {
                continue;
            };
            let network = self.add_network(user, settings.clone())?;
            Proxy::save(plan.proxy.as_ref(), store, network.id)?;
            let channels = plan.channels(wanted, &mut self.report);
            for channel in &channels {
                store.put_channel(network.id, channel)?;
            }
            self.report.extend(describe(plan, &settings, &channels));
            new.push((network, settings.enabled));
            others.push(settings);
        }
        for (network, _) in &new {
            self.pin_peers(network)?;
        }
        if others.is_empty() && !plan.peers.is_empty() {
            self.report.push(format!(
                "Left the keys of peers: {name} has no network to pin them on. Add one, and import again."
            ));
        }
        for (network, enabled) in new {
            store.update_network(network.id, |it| it.enabled = enabled)?;
        }
        let report = std::mem::take(&mut self.report);
        Ok(Done { user, pins, report })
    }

    /// It stays off until its proxy and all else are there.
    fn add_network(&mut self, user: UserId, mut settings: NetworkSettings) -> Result<Network> {
        settings.enabled = false;
        let network = self.store.add_network(user, settings)?;
        self.undo.push(Undo::Network(network.id));
        Ok(network)
    }

    /// Founder rights and others' pins rest on the former pair, so it stays wherever it was used.
    fn replace_pair(&mut self, user: UserId, pair: &Secret) -> Result<()> {
        let (store, former) = (self.store, self.store.user_key_pair(user)?);
        if former == *pair {
            return Ok(());
        }
        let networks = store.networks(user)?;
        for network in networks.iter().filter(|it| it.settings.key_pair.is_none()) {
            let session = store.load_session(network.id)?;
            if session.channels.is_empty() && session.peers.is_empty() {
                keep_for_detached_session(store, network)?;
                continue;
            }
            store.update_network(network.id, |it| it.key_pair = Some(former.clone()))?;
            self.undo.push(Undo::OwnPair(network.id));
            self.report.push(format!(
                "The network {0} keeps the former key pair, by which its channels and peers know \
                 {1}. To give that up: silcbnc key remove {1} {0}",
                network.settings.name, self.plan.user
            ));
        }
        self.undo.push(Undo::Pair(user, former));
        store.set_user_key_pair(user, pair)
    }

    fn pin_peers(&mut self, Network { id, settings, .. }: &Network) -> Result<Vec<KnownPeer>> {
        let pins = self.plan.pins(&settings.nick, &self.store.peers(*id)?);
        for pin in &pins {
            self.store.put_peer(*id, pin)?;
            self.undo.push(Undo::Pin(*id, pin.nick.clone()));
        }
        if !pins.is_empty() {
            let nicks = Vec::from_iter(pins.iter().map(|it| it.nick.as_str())).join(", ");
            self.report.push(format!(
                "Took the keys of peers, pinned on {}: {nicks}.",
                settings.name
            ));
        }
        Ok(pins)
    }

    fn take_back(&mut self) {
        let store = self.store;
        for step in self.undo.drain(..).rev() {
            let result = match step {
                Undo::User(id) => store.remove_user(id),
                Undo::Network(id) => store.remove_network(id),
                Undo::Pin(id, nick) => store.delete_peer(id, &nick).map(drop),
                Undo::OwnPair(id) => store.update_network(id, |it| it.key_pair = None).map(drop),
                Undo::Pair(id, former) => store.set_user_key_pair(id, &former),
            };
            if let Err(error) = result {
                tracing::warn!(%error, user = self.plan.user, "part of a failed import remains");
            }
        }
    }
}

fn local(user: &str) -> NetworkSettings {
    NetworkSettings {
        name: "local".to_owned(),
        servers: vec![Server {
            address: BUILT_IN.to_owned(),
            fingerprint: None,
        }],
        nick: user.to_owned(),
        real_name: user.to_owned(),
        ..Default::default()
    }
}

fn describe(plan: &Plan, settings: &NetworkSettings, channels: &[store::Channel]) -> Vec<String> {
    let (user, name) = (&plan.user, &settings.name);
    let through = plan.proxy.as_ref().map(|it| format!(", through {it}"));
    let state = match settings.enabled {
        true => format!("Log in to it as {user}/{name}."),
        false => format!("It is disconnected until: silcbnc network connect {user} {name}"),
    };
    let (nick, through) = (&settings.nick, through.unwrap_or_default());
    let mut lines = vec![format!(
        "Took the network {name}, as {nick}{through}. {state}"
    )];
    lines.extend(
        settings
            .servers
            .iter()
            .map(|server| match &server.fingerprint {
                Some(key) => format!("  server {}, with the key {key}", server.address),
                None => format!(
                    "  server {}, whose key is pinned on first use",
                    server.address
                ),
            }),
    );
    lines.extend(channels.iter().map(|it| format!("  channel {}", it.name)));
    lines
}

#[cfg(test)]
mod tests {
    use super::super::plan::tests::plan;
    use super::*;

    #[test]
    fn an_import_that_fails_at_its_last_write_is_taken_back_whole() {
        let directory = tempfile::tempdir().unwrap();
        let store = &Store::open(directory.path(), None).unwrap();
        let user = store
            .add_user("old", "", false, &"former".into())
            .unwrap()
            .id;
        let used = store.add_network(user, local("old")).unwrap().id;
        store.put_channel(used, &store::Channel::default()).unwrap();
        let state = || {
            (
                store.users(),
                store.all_networks(),
                store.load_session(used),
            )
        };
        let before = format!("{:?}", state());

        let (hash, plan) = (String::new(), &plan(&[("net", "a")]));
        for account in [Account::Existing(user), Account::New { hash, admin: false }] {
            let (undo, report) = Default::default();
            let mut writer = Writer {
                store,
                plan,
                undo,
                report,
            };
            writer.write(account).unwrap();
            assert_ne!(format!("{:?}", state()), before);
            writer.take_back();
            assert_eq!(format!("{:?}", state()), before);
            assert_eq!(store.user_key_pair(user).unwrap(), "former".into());
        }
    }
}
