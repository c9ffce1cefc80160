//! The SILC network of a test: `silcbnc server`, or silcd where `SILCD` names it. With
//! `SILC_LINKED` too, it is a router with two servers under it.

mod node;
mod silcd;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use silc::PublicKey;

use self::node::Node;
use self::silcd::{Role, Silcd};
use super::home::Home;
use super::runner::named_by;
use super::{Port, Relay, key_pair, wait_for};

pub(crate) const OPERATOR: &str = "oper";
pub(crate) const OPERATOR_PASSPHRASE: &str = "opersecret";
const NAME: &str = "silc.test";

pub(crate) struct Server {
    /// The bouncer's server first. In a linked network the peers' server and the router follow.
    nodes: Vec<Node>,
    /// Carries the link from the bouncer's server to the router.
    uplink: Option<Relay>,
}

/// One of the three servers of a linked network.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Site {
    /// `silc.test`, for the bouncer.
    Near,
    /// `far.test`, for peers.
    Far,
    /// `router.test`.
    Router,
}

impl Server {
    pub(crate) fn start() -> Self {
        Self::options().start()
    }

    /// One server even with `SILC_LINKED`, for resuming and all else that needs no router above.
    pub(crate) fn alone() -> Self {
        Self::options().alone().start()
    }

    /// Like [`alone`](Self::alone), and it holds nothing.
    pub(crate) fn forgetful() -> Self {
        Self::options().alone().forgetful().start()
    }

    /// The built-in server, whatever `SILCD` says.
    pub(crate) fn holding() -> Self {
        Self::options().built_in().start()
    }

    pub(crate) fn options() -> Options {
        Options {
            home: Home::new(),
            silcd: named_by("SILCD"),
            linked: named_by("SILC_LINKED").is_some(),
            passphrase: None,
            client_key: None,
            router: false,
        }
    }

    /// Where peers connect.
    pub(crate) fn port(&self) -> u16 {
        self.nodes.get(1).unwrap_or(&self.nodes[0]).port()
    }

    /// Where the bouncer connects.
    pub(crate) fn address(&self) -> String {
        self.nodes[0].address()
    }

    /// The port of [`address`](Self::address).
    pub(crate) fn near_port(&self) -> u16 {
        self.nodes[0].port()
    }

    pub(crate) fn pid(&self) -> u32 {
        self.nodes[0].pid()
    }

    pub(crate) fn is_silcd(&self) -> bool {
        self.nodes[0].is_silcd()
    }

    pub(crate) fn is_linked(&self) -> bool {
        self.uplink.is_some()
    }

    pub(crate) fn log(&self) -> String {
        self.nodes[0].log()
    }

    /// Starts the whole network, with the ports, keys and data of any earlier run.
    #[track_caller]
    pub(crate) fn run(&mut self) {
        self.nodes.iter_mut().rev().for_each(Node::run);
        if self.is_linked() {
            self.await_links();
        }
    }

    #[track_caller]
    pub(crate) fn stop(&mut self) {
        self.nodes.iter_mut().for_each(Node::stop);
    }

    pub(crate) fn kill(&mut self) {
        self.nodes.iter_mut().for_each(Node::kill);
    }

    #[track_caller]
    pub(crate) fn restart(&mut self) {
        self.stop();
        self.run();
    }

    /// How often silcd has failed to write to a connection.
    pub(crate) fn failed_writes(&self) -> usize {
        let count = |node: &Node| node.log().matches("Cannot write to stream").count();
        self.nodes.iter().map(count).sum()
    }

    pub(crate) fn freeze(&self) {
        self.nodes.iter().for_each(Node::freeze);
    }

    pub(crate) fn thaw(&self) {
        self.nodes.iter().for_each(Node::thaw);
    }

    pub(crate) fn site(&mut self, site: Site) -> &mut Node {
        &mut self.nodes[site as usize]
    }

    /// Cuts the bouncer's server off from the router, until [`relink`](Self::relink).
    #[track_caller]
    pub(crate) fn split(&self) {
        let uplink = self.uplink.as_ref().expect("a linked network");
        uplink.freeze();
        uplink.cut();
        wait_for("the split", || (!self.nodes[0].has_router()).then_some(()));
    }

    #[track_caller]
    pub(crate) fn relink(&self) {
        self.uplink.as_ref().expect("a linked network").thaw();
        self.await_links();
    }

    /// Waits until both servers are linked to the router.
    #[track_caller]
    pub(crate) fn await_links(&self) {
        wait_for("the servers to link", || {
            self.nodes[..2].iter().all(Node::has_router).then_some(())
        });
    }
}

pub(crate) struct Options {
    home: Home,
    silcd: Option<PathBuf>,
    linked: bool,
    passphrase: Option<String>,
    client_key: Option<Vec<u8>>,
    router: bool,
}

impl Options {
    /// Uses the built-in server even if `SILCD` is set.
    pub(crate) fn built_in(mut self) -> Self {
        self.silcd = None;
        self
    }

    /// Makes silcd a router with two servers under it, even without `SILC_LINKED`.
    pub(crate) fn linked(mut self) -> Self {
        self.linked = true;
        self
    }

    /// Makes it one server even with `SILC_LINKED`.
    pub(crate) fn alone(mut self) -> Self {
        self.linked = false;
        self
    }

    /// Makes a lone silcd a router, without which it sends no WATCH notifies.
    pub(crate) fn router(mut self) -> Self {
        self.router = true;
        self
    }

    /// Makes the built-in server hold nothing, like silcd.
    pub(crate) fn forgetful(self) -> Self {
        self.set("server.hold_size", "'off'")
    }

    pub(crate) fn passphrase(mut self, passphrase: &str) -> Self {
        self.passphrase = Some(passphrase.to_owned());
        self.set("server.passphrase", &format!("{passphrase:?}"))
    }

    /// Has silcd ask clients for this key.
    pub(crate) fn client_key(mut self, key: &PublicKey) -> Self {
        self.client_key = Some(key.to_file());
        self
    }

    /// Sets a dotted key of the built-in server's configuration to a TOML value.
    pub(crate) fn set(mut self, key: &str, value: &str) -> Self {
        self.home.set(key, value);
        self
    }

    #[track_caller]
    pub(crate) fn start(mut self) -> Server {
        let mut server = match self.silcd.take() {
            None => self.for_built_in(),
            Some(program) => self.for_silcd(program),
        };
        server.run();
        server
    }

    fn for_built_in(self) -> Server {
        let port = Port::reserve();
        let Self { home, .. } = self
            .set("server.enabled", "true")
            .set("server.name", &format!("{NAME:?}"))
            .set(
                "server.operators",
                &format!("['{OPERATOR}:{OPERATOR_PASSPHRASE}']"),
            )
            .set("server.listen", &port.listen());
        home.give_server_a_key();
        Server {
            nodes: vec![Node::new("server", home, None, port)],
            uplink: None,
        }
    }

    fn for_silcd(self, program: PathBuf) -> Server {
        let node = |name, host, role| {
            let silcd = Silcd {
                program: program.clone(),
                name,
                host,
                passphrase: self.passphrase.clone(),
                client_key: self.client_key.clone(),
                role,
            };
            Node::new(name, Home::new(), Some(silcd), Port::reserve())
        };
        if !self.linked {
            let role = [Role::Alone, Role::Router][usize::from(self.router)];
            return Server {
                nodes: vec![node(NAME, 1, role)],
                uplink: None,
            };
        }
        let router = node("router.test", 2, Role::Router);
        let uplink = Relay::to(router.port());
        let near = node(NAME, 1, Role::Under(uplink.port()));
        let far = node("far.test", 3, Role::Under(router.port()));
        Server {
            nodes: vec![near, far, router],
            uplink: Some(uplink),
        }
    }
}

/// Writes a key pair as the reference programs read it.
pub(super) fn write_key_files(label: &str, directory: &Path) {
    let pair = key_pair(label);
    for (name, bytes) in [
        ("public_key.pub", pair.public().to_file()),
        (
            "private_key.prv",
            pair.to_private_file(b"", &mut rand::rng()),
        ),
    ] {
        let path = directory.join(name);
        fs::write(&path, bytes).expect("a writable directory");
        fs::set_permissions(path, fs::Permissions::from_mode(0o600)).expect("our own file");
    }
}
