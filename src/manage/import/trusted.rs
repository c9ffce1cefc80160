//! The keys that the user has accepted in the client, and which server each belongs to.

use std::io::ErrorKind;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use bouncer::{Import, ImportedNetwork};
use config::pasted::Address;
use silc::PublicKey;

use crate::manage::key;

const MAX_SERVER_KEYS: usize = 256;
/// Well within what the daemon takes in one request.
const MAX_PEER_BYTES: usize = 600 << 10;
const LOOKUP_TIME: Duration = Duration::from_secs(5);

pub(super) struct ServerKeys(Vec<ServerKey>);

struct ServerKey {
    /// From the name of its file.
    address: Address,
    key: PublicKey,
    is_taken: bool,
}

/// The key files in `clientkeys/`, as text.
pub(super) fn peers(home: &Path, left: &mut Vec<String>) -> Result<Vec<String>> {
    let (mut texts, mut bytes) = (Vec::new(), 0);
    for (path, key) in keys_in(&home.join("clientkeys"), Import::MAX_PEERS, left)? {
        let text = String::from_utf8(key.to_file())?;
        bytes += text.len();
        match bytes <= MAX_PEER_BYTES {
            true => texts.push(text),
            false => left.push(format!(
                "Left {}: the keys before it are too long.",
                path.display()
            )),
        }
    }
    Ok(texts)
}

impl ServerKeys {
    pub(super) fn read(home: &Path, left: &mut Vec<String>) -> Result<Self> {
        let mut all = Vec::new();
        for (path, key) in keys_in(&home.join("serverkeys"), MAX_SERVER_KEYS, left)? {
            let is_taken = false;
            match address_in(&path) {
                Some(address) => all.push(ServerKey {
                    address,
                    key,
                    is_taken,
                }),
                None => left.push(format!(
                    "Left {}: its name tells no server.",
                    path.display()
                )),
            }
        }
        Ok(Self(all))
    }

    /// Gives a network's servers their keys.
    pub(super) async fn pin(&mut self, network: &mut ImportedNetwork, may_resolve: bool) {
        for (text, _) in std::mem::take(&mut network.servers) {
            let Ok(server) = Address::parse(&text, &[]) else {
                continue;
            };
            let found = self.keys_of(&server, may_resolve).await;
            let mut pinned: Vec<_> = found
                .into_iter()
                .map(|index| self.0[index].take())
                .collect();
            // One name for servers with several keys could have only one of them pinned.
            if pinned.iter().all(|it| it.1 == pinned[0].1) {
                pinned = vec![(text, pinned.pop().and_then(|it| it.1))];
            }
            network.servers.extend(pinned);
        }
    }

    /// The servers that no network has taken: a name for each, and its address and key.
    pub(super) fn rest(self) -> impl Iterator<Item = (String, (String, Option<String>))> {
        let rest = self.0.into_iter().filter(|it| !it.is_taken);
        rest.map(|mut it| (it.address.host.clone(), it.take()))
    }

    /// The client files a key under the IP address that it reached, so a name may need a lookup.
    async fn keys_of(&self, server: &Address, may_resolve: bool) -> Vec<usize> {
        let mut found = self.find(server, |it| it.address.host == server.host);
        if !found.is_empty() || server.ip().is_some() {
            return found;
        }
        if may_resolve && !self.find(server, |_| true).is_empty() {
            let ips = resolve(server).await;
            found = self.find(server, |it| {
                it.address.ip().is_some_and(|ip| ips.contains(&ip))
            });
        }
        if found.is_empty() {
            let is_its = |name: &str| name.eq_ignore_ascii_case(&server.host);
            found = self.find(server, |it| it.key.field("HN").is_some_and(is_its));
            // A key can claim any host, so a claim counts only if no other key makes it.
            found.truncate(usize::from(found.len() == 1));
        }
        found
    }

    fn find(&self, server: &Address, is_it: impl Fn(&ServerKey) -> bool) -> Vec<usize> {
        let fits =
            |index: &usize| self.0[*index].address.port == server.port && is_it(&self.0[*index]);
        (0..self.0.len()).filter(fits).collect()
    }
}

impl ServerKey {
    fn take(&mut self) -> (String, Option<String>) {
        self.is_taken = true;
        (
            self.address.to_string(),
            Some(self.key.fingerprint().to_string()),
        )
    }
}

/// The paths in a directory, in order. One that is not there has none.
pub(super) fn entries(directory: &Path) -> Result<Vec<PathBuf>> {
    let paths = match std::fs::read_dir(directory) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        entries => entries.and_then(|it| it.map(|entry| Ok(entry?.path())).collect()),
    };
    let mut paths = paths.with_context(|| format!("cannot read {}", directory.display()))?;
    paths.sort();
    Ok(paths)
}

fn keys_in(
    directory: &Path,
    most: usize,
    left: &mut Vec<String>,
) -> Result<Vec<(PathBuf, PublicKey)>> {
    let (mut keys, paths) = (Vec::new(), entries(directory)?);
    if let Some(more @ 1..) = paths.len().checked_sub(most) {
        left.push(format!(
            "Left {more} files in {}: {most} are read.",
            directory.display()
        ));
    }
    for path in paths.into_iter().take(most) {
        let read = || {
            anyhow::ensure!(path.is_file(), "it is not a file");
            Ok(PublicKey::from_file(&key::read(&path)?)?)
        };
        match read() {
            Ok(key) => keys.push((path, key)),
            Err(error) => left.push(format!("Left {}: {}.", path.display(), error.root_cause())),
        }
    }
    Ok(keys)
}

/// Reads `serverkey_HOST_PORT.pub`.
fn address_in(path: &Path) -> Option<Address> {
    let name = path.file_name()?.to_str()?.strip_prefix("serverkey_")?;
    let (host, port) = name.strip_suffix(".pub")?.rsplit_once('_')?;
    let mut address = Address::parse(host, &[]).ok()?;
    address.port = Some(port.parse().ok()?);
    Some(address)
}

/// An onion address is never looked up.
async fn resolve(server: &Address) -> Vec<IpAddr> {
    if server.host.trim_end_matches('.').ends_with(".onion") {
        return Vec::new();
    }
    let found =
        tokio::time::timeout(LOOKUP_TIME, tokio::net::lookup_host(server.to_string())).await;
    found
        .into_iter()
        .flatten()
        .flatten()
        .map(|it| it.ip())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(file: &str, owner: &str) -> ServerKey {
        let path = format!(
            "{}/silc/tests/fixtures/keys/{owner}.pub",
            env!("CARGO_MANIFEST_DIR")
        );
        ServerKey {
            address: address_in(file.as_ref()).unwrap(),
            key: PublicKey::from_file(&std::fs::read(path).unwrap()).unwrap(),
            is_taken: false,
        }
    }

    #[tokio::test]
    async fn a_key_goes_by_its_address_or_a_lookup_or_else_by_the_host_that_it_alone_claims() {
        for may_resolve in [false, true] {
            // The key `bob` claims localhost.
            let mut keys = ServerKeys(vec![
                key("serverkey_::1_7.pub", "server"),
                key("serverkey_127.0.0.1_8.pub", "bob"),
                key("serverkey_127.0.0.9_8.pub", "bob"),
                key("serverkey_127.0.0.9_9.pub", "bob"),
            ]);
            let [server, bob] = [0, 1].map(|it| Some(keys.0[it].key.fingerprint().to_string()));
            let expected = [
                ("[::1]:7".to_owned(), server),
                ("[::1]:8".to_owned(), None),
                (
                    "localhost:8".to_owned(),
                    bob.clone().filter(|_| may_resolve),
                ),
                ("localhost:9".to_owned(), bob),
            ];
            let mut network = ImportedNetwork::default();
            network.servers = expected.iter().map(|it| (it.0.clone(), None)).collect();
            keys.pin(&mut network, may_resolve).await;
            assert_eq!(network.servers, expected);
            assert_eq!(keys.rest().count(), if may_resolve { 1 } else { 2 });
        }
    }
}
