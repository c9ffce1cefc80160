//! Splits, and restarts of the bouncer and of each server.

use std::time::Instant;

use silc::{Cipher, Hmac, PrivateKey};

use super::scene;
use crate::harness::*;

tests! {
    restart_leaves_cleanly_and_brings_everything_back [Silcd],
    resume_that_the_server_kills_is_followed_by_a_fresh_login [Silcd],
    reference_client_sees_no_kill_and_finds_us_again [Silcd, SilcClient],
    split_is_a_quit_and_the_relink_a_join [Silcd],
    restart_of_the_router [Silcd],
    restart_of_our_server [Silcd],
    restart_of_the_peers_server [Silcd],
    resume_on_the_router_works [Silcd],
    session_that_resumes_on_another_server_can_read_its_channel [Silcd],
}

fn restart_leaves_cleanly_and_brings_everything_back() {
    let mut scene = scene();
    scene.me.join("#own");
    scene.bob.join("own");
    scene
        .me
        .request("MODE #own +Pk secret", "MODE #own +k secret");
    scene.me.service("watch gus");
    scene.me.service("key channel #own set ours");
    scene.me.service("key msg bob set mine");
    let me = scene.bob.find("me");
    scene.bob.with(|client| {
        client.add_channel_key(&channel("own"), b"ours", Cipher::Aes256Cbc, Hmac::Sha1_96);
        let (cipher, hmac) = (PrivateKey::DEFAULT_CIPHER, PrivateKey::DEFAULT_HMAC);
        (client.share_secret(me, b"mine", cipher, hmac, true)).expect("a key");
    });
    for _ in 0..2 {
        let start = Instant::now();
        scene.bouncer.restart();
        scene.bob.expect("quit me :Quit*");
        let joins = [(); 2].map(|()| scene.bob.expect("joined me *"));
        println!("back on both channels after {:.1?}", start.elapsed());
        assert_ne!(format!("{:?}", joins[0]), format!("{:?}", joins[1]));
        scene.me = scene.bouncer.device("me@a", "multi-prefix");
        wait_for("the founder's rights", || {
            let names = scene.me.request("NAMES #c,#own", "366 me #own *");
            let back = names.matching("353 * #c :*bob* || 353 * #own :*~@me*");
            (back.len() == 2).then_some(())
        });
        scene.talk("back");
        for (target, heard, protection) in [
            ("#own", "message me own :keyed", "ChannelPrivateKey"),
            ("bob", "private me :keyed", "PrivateKey"),
        ] {
            scene.me.send(&format!("PRIVMSG {target} :keyed"));
            let event = format!("{:?}", scene.bob.expect(heard));
            assert!(event.contains(protection), "{event}");
        }
        let gus = Peer::connect(scene.server.port(), "gus");
        scene.me.expect("*gus is online*");
        gus.quit("bye");
        scene.me.expect("*gus is offline*");
    }
    assert!(!scene.bob.seen().iter().any(|it| it.contains("Killed")));
}

fn resume_that_the_server_kills_is_followed_by_a_fresh_login() {
    let server = Server::options().linked().start();
    server.split();
    let mut bouncer = Bouncer::start(&server.address());
    bouncer.expect_log("*Connected to*");
    // On no channel, it hears nothing of this until its next keepalive.
    server.relink();
    let far = Peer::connect(server.port(), "gus");
    wait_for("the router to learn of the session", || {
        far.request(|client| client.identify("me")).ok()
    });
    bouncer.restart();
    bouncer.expect_log("*ended the session that it resumed*");
    let mut scene = Scene::around(server, bouncer, "");
    scene.talk("afresh");
    scene.bouncer.restart();
    scene.bob.expect("quit me :Quit*");
    scene.bob.expect("joined me c");
}

fn reference_client_sees_no_kill_and_finds_us_again() {
    let mut scene = scene();
    let [member, stranger] = ["carol", "dave"].map(|it| Terminal::silc(scene.server.port(), it));
    member.enter("/join c");
    scene.me.expect(":carol!* JOIN #c");
    stranger.enter("/msg me before");
    stranger.expect("accept the key");
    stranger.enter("y");
    scene.me.expect(":dave!* PRIVMSG me :before");
    scene.bouncer.restart();
    member.expect("me * has quit");
    member.expect("me * has joined c");
    scene.me = scene.bouncer.device("me@a", "");
    member.enter("welcome back");
    scene.me.expect(":carol!* PRIVMSG #c :*welcome back");
    assert!(!member.screen().contains("killed"));
    // Nothing has told dave of our new ID.
    stranger.enter("/msg me lost");
    stranger.expect("no such client");
    stranger.enter("/msg me again");
    scene.me.expect(":dave!* PRIVMSG me :*again");
}

fn split_is_a_quit_and_the_relink_a_join() {
    let mut scene = scene();
    scene.me.request("MONITOR + gus", "731 me :gus");
    scene.server.split();
    scene.me.expect(":bob!* QUIT *");
    scene.bob.expect("quit me *");
    scene.me.request("PRIVMSG bob :there?", "401 me bob *");
    let ann = Peer::connect(scene.server.near_port(), "ann");
    ann.join("c");
    scene.me.expect(":ann!* JOIN #c");
    scene.me.send("PRIVMSG #c :just us");
    ann.expect("message me c :just us");
    scene.server.relink();
    scene.bob.expect("joined me c");
    met_again(&mut scene);
    let _gus = Peer::connect(scene.server.port(), "gus");
    scene.me.expect("730 me :gus!*");
}

fn met_again(scene: &mut Scene) {
    scene.me.expect(":bob!* JOIN #c");
    scene.talk("together");
    scene.me.send("PRIVMSG bob :psst");
    scene.bob.expect("private me :psst");
    scene.bob.tell("me", "what");
    scene.me.expect(":bob!* PRIVMSG me :what");
}

fn restart_of_the_router() {
    let mut scene = scene();
    scene.server.site(Site::Router).stop();
    scene.me.expect(":bob!* QUIT *");
    scene.server.site(Site::Router).run();
    scene.server.await_links();
    scene.bob.expect("joined me c");
    met_again(&mut scene);
}

fn restart_of_our_server() {
    let mut scene = scene();
    scene.server.site(Site::Near).stop();
    scene.me.expect("*Lost the connection*");
    scene.server.site(Site::Near).run();
    scene.server.await_links();
    scene.bob.expect("joined me c");
    scene.me.expect("*Connected to*");
    scene.talk("together");
}

fn restart_of_the_peers_server() {
    let mut scene = scene();
    scene.server.site(Site::Far).stop();
    scene.me.expect(":bob!* QUIT *");
    scene.server.site(Site::Far).run();
    scene.server.await_links();
    scene.bob = Peer::connect(scene.server.port(), "bob");
    scene.bob.join("c");
    met_again(&mut scene);
}

fn resume_on_the_router_works() {
    let mut server = Server::options().linked().start();
    let bouncer = Bouncer::start(&server.site(Site::Router).address());
    let mut scene = Scene::around(server, bouncer, "");
    scene.bouncer.restart();
    scene.bouncer.expect_log("*Resumed the session*");
    scene.me = scene.bouncer.device("me@a", "");
    scene.talk("back");
    assert!(!scene.bob.seen().iter().any(|it| glob("quit *", it)));
}

fn session_that_resumes_on_another_server_can_read_its_channel() {
    let mut server = Server::options().linked().start();
    let name = Relay::to(server.site(Site::Router).port());
    let mut scene = Scene::around(server, Bouncer::start(&name.address()), "");
    scene.bouncer.stop();
    name.redirect(scene.server.near_port());
    scene.bouncer.run();
    scene.bouncer.expect_log("*Resumed the session*");
    scene.bob.expect("joined me c");
    scene.me = scene.bouncer.device("me@a", "");
    scene.talk("moved");
}
