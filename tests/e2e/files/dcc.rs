//! DCC between the bouncer and the user's IRC client.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;

use irc::DccSend;

use super::link::{Door, PeerLink, expect_offer, send_offer};
use super::*;

tests! {
    dcc_is_for_the_bouncer_and_never_reaches_a_peer,
    irssi_sends_and_receives [Program("irssi"), Program("tmux")],
}

fn dcc_is_for_the_bouncer_and_never_reaches_a_peer() {
    let (
        Scene {
            me, bob, bouncer, ..
        },
        web,
    ) = &mut scene(&[]);
    let (door, data) = (Door::open(), noise(150_000));
    let offer = format!(
        "\x01DCC SEND \"a b\" 2130706433 {} {}\x01",
        door.port(),
        data.len()
    );
    let call = || wait_for("a connection", || door.caller());

    me.send(&format!("PRIVMSG bob :{offer}"));
    call().write_all(&data[..1000]).expect("an open socket");
    news(me, "Transfer 1 (a b from your IRC client) failed: *");
    assert!(on_disk(bouncer).is_empty());
    me.send(&format!("PRIVMSG nobody :{offer}"));
    news(me, "*No such nick*");
    me.send("PRIVMSG bob :\x01DCC CHAT chat 2130706433 5000\x01");
    news(me, "Of DCC, only SEND works*");

    me.send(&format!("PRIVMSG #c :{offer}"));
    let mut socket = call();
    socket.write_all(&data).expect("an open socket");
    let mut counts = Vec::new();
    socket.read_to_end(&mut counts).expect("acknowledgements");
    assert!(counts.ends_with(&150_000_u32.to_be_bytes()));
    assert!(download(web, &news(me, "Stored a b *")) == data);
    bob.expect("message me c :*number=3; total=3*");
    assert!(
        !bob.seen()
            .iter()
            .any(|it| it.contains("DCC ") || it.starts_with("FileOffer"))
    );

    me.send("PRIVMSG *silc :file dcc a b");
    let offer = DccSend::parse(me.expect("PRIVMSG me :\x01DCC SEND *").text()).expect("an offer");
    assert!(offer.address.ip().is_loopback());
    let mut socket = TcpStream::connect(offer.address).expect("a listener");
    let mut received = vec![0; offer.size as usize];
    socket.read_exact(&mut received).expect("the file");
    assert!(received == data);
}

fn irssi_sends_and_receives() {
    let server = Server::start();
    let (bouncer, _) = bouncer(&server, &[]);
    let bob = Peer::connect(server.port(), "bob");
    let (irssi, data) = (Terminal::irssi(bouncer.port(), "me"), noise(700_000));
    fs::write(irssi.home().join("out.bin"), &data).expect("a writable directory");
    for option in ["", "-passive "] {
        irssi.clear();
        irssi.enter(&format!("/dcc send {option}bob out.bin"));
        assert!(
            PeerLink::dial(&expect_offer(&bob), "bob").fetch() == ("out.bin".into(), data.clone())
        );
        irssi.expect("DCC sent file out.bin");
        irssi.expect("Sent out.bin to bob.");
    }

    send_offer(&bob, "me", &silc::Offer::default());
    irssi.expect("bob offers a file");
    irssi.enter("/msg *silc file accept -dcc");
    PeerLink::dial(&expect_offer(&bob), "bob").serve("in put.bin", data.len(), &data);
    irssi.expect("DCC SEND from *silc");
    irssi.enter("/dcc get");
    irssi.expect("DCC received file in put.bin");
    assert!(fs::read(irssi.home().join("in put.bin")).expect("a download") == data);
}
