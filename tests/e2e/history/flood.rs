//! A stranger sends more than `history.max_size` to one user.

use std::fs;

use silc::Message;

use crate::harness::*;

tests! {
    flood_pushes_out_only_itself_from_4_mib,
    flood_pushes_out_only_itself_from_64_mib [Slow],
}

fn flood_pushes_out_only_itself_from_4_mib() {
    flood(4 << 20);
}

fn flood_pushes_out_only_itself_from_64_mib() {
    flood(64 << 20);
}

fn flood(limit: u64) {
    let (server, mut bouncer) = (Server::start(), Bouncer::new());
    bouncer.set("history.max_size", &format!("'{} MiB'", limit >> 20));
    let bouncer = bouncer.serve(&server.address());
    let mut scene = Scene::around(server, bouncer, "");
    scene.bouncer.add_user("ann");
    (scene.bouncer).add_network("ann", "test", &scene.server.address());
    let mut ann = scene.bouncer.device("ann/test", "");
    ann.join("#c");
    scene.hear("worth keeping");
    scene.bob.tell("me", "worth keeping too");
    scene.me.expect(":bob!* PRIVMSG me :worth keeping too");
    drop(scene.me);

    let (eve, mut peak) = (Peer::connect(scene.server.port(), "eve"), 0);
    let (victim, noise) = (eve.find("me"), "noise!! ".repeat(4000));
    for _ in 0..limit * 3 / 2 / (8 * noise.len() as u64) {
        for _ in 0..8 {
            eve.with(|client| client.send_private(victim, Message::text(&noise)))
                .unwrap();
        }
        eve.sync();
        peak = size(&scene.bouncer).max(peak);
    }
    eve.tell("me", "the end");
    let mut me = scene.bouncer.device("me@c", "draft/chathistory");
    wait_for("the flood to be stored", || {
        peak = size(&scene.bouncer).max(peak);
        me.service("search the end").contains("<eve>").then_some(())
    });
    println!("the store took {peak} bytes at most, of {limit}");
    assert!(limit / 2 < peak && peak <= limit, "{peak}");
    assert_eq!(me.service("search keeping").matches("<bob>").count(), 2);
    assert!(ann.service("search keeping").contains("<bob>"));
}

fn size(bouncer: &Bouncer) -> u64 {
    let size = |name| fs::metadata(bouncer.data_dir().join(name)).map_or(0, |file| file.len());
    let names = ["silcbnc.db", "silcbnc.db-wal", "index.db", "index.db-wal"];
    names.into_iter().map(size).sum()
}
