//! A silcd router with two servers under it: the bouncer is on one, and its peers on the other.

mod outages;
mod people;

use crate::harness::*;

pub(crate) fn trials() -> Vec<libtest_mimic::Trial> {
    [outages::trials(), people::trials()]
        .into_iter()
        .flatten()
        .collect()
}

fn scene() -> Scene {
    Scene::on(Server::options().linked().start(), "multi-prefix")
}

/// Quits, and returns once the router knows.
fn leave(scene: &Scene, peer: Peer) {
    let nick = peer.with(|client| client.peer(client.me()).nick().to_owned());
    peer.quit("bye");
    // The lookup follows the news over the same link.
    _ = scene.bob.request(|client| client.identify(&nick));
}
