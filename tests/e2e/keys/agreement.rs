//! Keys that are agreed over a direct connection.

use super::User;
use crate::harness::{Bouncer, Port, Server};

tests! {
    agreed_key_outlasts_restarts_and_crashes,
    loopback_is_dialled_only_with_the_operators_leave,
}

/// A user whose bouncer may dial loopback, and listens for peers on this port.
pub(super) fn reachable(server: &Server, name: &str, port: &Port) -> User {
    let mut bouncer = Bouncer::new();
    bouncer.set("crypto.allow_private_peers", "true");
    bouncer.set("direct.ports", &format!("'{0}-{0}'", port.number()));
    User::on(bouncer, server, name)
}

fn agreed_key_outlasts_restarts_and_crashes() {
    let (server, port) = (Server::start(), Port::reserve());
    let mut ann = reachable(&server, "ann", &port);
    let mut ben = reachable(&server, "ben", &port);
    ben.order("key msg ann negotiate", "has not said where");
    ann.order("key msg ben agreement 127.0.0.1 1", "direct.ports");
    ann.order(
        "key msg ben agreement",
        &format!("127.0.0.1 port {}", port.number()),
    );
    ben.expect_news("ann proposes a key agreement at 127.0.0.1*key msg ann negotiate");
    ben.say("*silc", "key msg ann negotiate");
    ben.expect_news("Agreed on a private message key with ann");
    ann.expect_news("Agreed on a private message key with ben");
    ann.converse(&mut ben, "agreed");
    ann.restart();
    ben.converse(&mut ann, "restarted");
    ben.bouncer.kill();
    ben.bouncer.run();
    ben.attach();
    ben.converse(&mut ann, "crashed");
    ben.order("key msg ann list", "agreed directly");
}

fn loopback_is_dialled_only_with_the_operators_leave() {
    let server = Server::start();
    let [mut ann, mut ben] = ["ann", "ben"].map(|name| User::start(&server, name));
    ann.order("key msg ben agreement", "Waiting for ben");
    ben.expect_news("ann proposes a key agreement");
    ben.say("*silc", "key msg ann negotiate");
    ben.expect_news("127.0.0.1 is not a public address*allow_private_peers");
    ben.order("key msg ann list", "No private message key");
}
