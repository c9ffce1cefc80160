//! SILC file transfer between the bouncer and a peer.

use silc::Offer;

use super::link::{Door, PeerLink, expect_offer, send_offer};
use super::*;

tests! {
    offer_waits_through_a_restart_and_is_fetched_only_when_accepted,
    inner_address_is_not_dialled_but_its_peer_can_call,
    only_the_peers_key_gets_or_gives_a_file,
    failed_transfers_leave_nothing,
    offers_are_bounded_and_can_be_declined,
    users_of_two_bouncers_exchange_files_whoever_listens,
    large_file_is_streamed [Slow, Program("curl")],
}

fn offer_waits_through_a_restart_and_is_fetched_only_when_accepted() {
    let (mut scene, web) = scene(&[PRIVATE_PEERS]);
    let (door, data) = (Door::open(), noise(1_100_000));
    send_offer(&scene.bob, "me", &door.offer());
    news(
        &mut scene.me,
        "bob offers a file from 127.0.0.1*file accept 1",
    );
    drop(scene.me);
    scene.bouncer.restart();

    let mut phone = scene.bouncer.device("me@phone", "");
    command(&mut phone, "file list", "Offer 1: bob offers*");
    assert!(door.caller().is_none());
    command(&mut phone, "file accept 1", "Transfer 1: fetching*");
    door.accept("bob")
        .serve("../../a\r\nb.png", data.len(), &data);
    let text = news(
        &mut phone,
        "Received from bob: a__b.png (image/png, 1.0 MiB) http://*",
    );
    assert!(download(&web, &text) == data);
    command(&mut phone, "file accept 1", "No such offer*");
}

fn inner_address_is_not_dialled_but_its_peer_can_call() {
    let (Scene { me, bob, .. }, web) = &mut scene(&[]);
    let door = Door::open();
    send_offer(bob, "me", &door.offer());
    news(me, "bob offers*");
    command(
        me,
        "file accept bob",
        "Transfer 1 * failed: *not a public address*",
    );

    upload(web, "a", b"text");
    command(me, "file send a bob -no-listener", "Transfer 2: offering*");
    assert_eq!(expect_offer(bob), Offer::default());
    send_offer(bob, "me", &door.offer());
    news(me, "Transfer 2 * failed: *not a public address*");
    assert!(door.caller().is_none());

    send_offer(bob, "me", &Offer::default());
    news(me, "bob offers a file, and would connect*");
    me.send("PRIVMSG *silc :file accept");
    PeerLink::dial(&expect_offer(bob), "bob").serve("empty", 0, b"");
    assert_eq!(download(web, &news(me, "Received from bob: empty *")), b"");
}

fn only_the_peers_key_gets_or_gives_a_file() {
    let (Scene { me, bob, .. }, web) = &mut scene(&[PRIVATE_PEERS]);
    let data = noise(200_000);
    let link = upload(web, "plans.txt", &data);
    command(
        me,
        &format!("file send {link} bob"),
        "Transfer 1: offering plans.txt to bob.",
    );
    let offer = expect_offer(bob);
    assert!(!PeerLink::dial(&offer, "alice").shakes_hands());
    assert!(PeerLink::dial(&offer, "bob").fetch() == ("plans.txt".into(), data));
    news(me, "Sent plans.txt to bob.");

    let door = Door::open();
    send_offer(bob, "me", &door.offer());
    news(me, "bob offers*");
    me.send("PRIVMSG *silc :file accept");
    assert!(!door.accept("alice").shakes_hands());
    news(me, "Transfer 2 * failed: *not the peer's*");
}

fn failed_transfers_leave_nothing() {
    let (mut scene, _) = scene(&[PRIVATE_PEERS, ("files.quota", "\"1 MiB\"")]);
    let (door, start) = (Door::open(), noise(2 * 62 * 1024));
    let begin = |scene: &mut Scene, size| {
        send_offer(&scene.bob, "me", &door.offer());
        news(&mut scene.me, "bob offers*");
        scene.me.send("PRIVMSG *silc :file accept");
        let mut link = door.accept("bob");
        link.serve("a", size, &start);
        link
    };
    let is_half_done = |scene: &mut Scene| {
        let list = scene.me.service("file list");
        list.contains("a from bob, 124.0 KiB of 248.0 KiB (50%)")
            .then_some(())
    };
    begin(&mut scene, 2 << 20);
    news(&mut scene.me, "Transfer 1 (a from bob) failed: *quota*");
    begin(&mut scene, 2 * start.len());
    news(&mut scene.me, "Transfer 2 (a from bob) failed: *");
    assert!(on_disk(&scene.bouncer).is_empty());

    let _stalled = begin(&mut scene, 2 * start.len());
    wait_for("progress", || is_half_done(&mut scene));
    command(&mut scene.me, "file close 3", "Closed transfer 3*");
    wait_for("no file", || {
        on_disk(&scene.bouncer).is_empty().then_some(())
    });

    let _stalled = begin(&mut scene, 2 * start.len());
    wait_for("progress", || is_half_done(&mut scene));
    scene.bouncer.kill();
    scene.bouncer.run();
    command(
        &mut scene.bouncer.device("me", ""),
        "file list",
        "You use 0 B of 1.0 MiB.",
    );
    assert!(on_disk(&scene.bouncer).is_empty());
}

fn offers_are_bounded_and_can_be_declined() {
    let (Scene { me, bob, .. }, _) = &mut scene(&[]);
    let forged = Offer {
        host: Some("x\r\nReceived from alice".into()),
        port: 1,
        udp: false,
    };
    send_offer(bob, "me", &forged);
    news(me, "bob offers a file, but not at a TCP address*");
    (0..10).for_each(|_| send_offer(bob, "me", &Offer::default()));
    news(me, "*file accept 10");
    command(me, "file accept", "Several offers wait*");
    command(me, "file close bob", "Declined offer 10 from bob.");
    let list = me.service("file list");
    assert!(
        list.starts_with("Offer 3:") && list.matches("Offer").count() == 7,
        "{list}"
    );
}

/// Two bouncers with a user each. The second one's nick is `you`.
fn pair(server: &Server) -> [(Bouncer, Http, Device); 2] {
    ["you", "me"].map(|nick| {
        let (bouncer, web) = bouncer(server, &[PRIVATE_PEERS]);
        let mut device = bouncer.device("me", "");
        device.send(&format!("NICK {nick}"));
        device.join("#c");
        (bouncer, web, device)
    })
}

fn users_of_two_bouncers_exchange_files_whoever_listens() {
    let server = Server::start();
    let [(_theirs, their_web, you), (ours, web, me)] = &mut pair(&server);
    let data = noise(300_000);
    upload(web, "a", &data);
    for option in ["", "-no-listener"] {
        command(
            me,
            &format!("file send a you {option}"),
            "Transfer *: offering a to you.",
        );
        news(you, "me offers a file*");
        assert!(
            download(
                their_web,
                &command(you, "file accept", "Received from me: a *")
            ) == data
        );
        news(me, "Sent a to you.");
    }
    command(me, "file send a you", "Transfer 3: offering*");
    ours.stop();
    news(me, "Transfer 3 (a to you) failed: the bouncer is stopping.");
}

/// 500 MB go up by HTTP, across by SILC and down by HTTP.
fn large_file_is_streamed() {
    let server = Server::start();
    let [(theirs, _, you), (ours, _, me)] = &mut pair(&server);
    let shell = |script: String| {
        let output = std::process::Command::new("sh")
            .args(["-ec", &script])
            .output()
            .expect("a shell");
        assert!(output.status.success(), "{output:?}");
        String::from_utf8_lossy(&output.stdout).into_owned()
    };
    let memories = [Memory::watch(ours), Memory::watch(theirs)];
    let (file, list) = (ours.file("large"), me.service("file list"));
    let url = list.rsplit(' ').next().expect("where to upload");
    shell(format!(
        "head -c 500000000 /dev/urandom >{file}; curl -fsS --noproxy '*' -u me:{PASSWORD} -T {file} {url}"
    ));
    me.send("PRIVMSG *silc :file send large you");
    news(you, "me offers a file*");
    command(you, "file accept", "Transfer 1: fetching*");
    wait_out_transfer(|| {
        me.fence();
        !you.service("file list").contains("Transfer 1")
    });
    let received = you
        .seen()
        .one("NOTICE * :Received from me: large *")
        .text()
        .to_owned();
    let link = received.rsplit(' ').next().expect("a link");
    shell(format!("curl -fsS --noproxy '*' {link} | cmp - {file}"));
    memories.iter().for_each(Memory::assert_flat);
}
