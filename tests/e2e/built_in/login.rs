//! Who gets onto the built-in server, and how long they may take.

use std::io::Write;
use std::net::TcpStream;

use rand::SeedableRng;
use silc::{Link, LinkConfig, LinkEvent};

use crate::harness::*;

tests! {
    listed_keys_connect_and_others_need_the_passphrase,
    reference_client_connects_by_its_key [SilcClient],
    user_may_take_their_time_over_the_fingerprint,
}

fn listing(nick: &str) -> String {
    format!("['{}']", key_pair(nick).public().fingerprint())
}

fn listed_keys_connect_and_others_need_the_passphrase() {
    for passphrase in ["", "sesame"] {
        let options = Server::options().built_in().passphrase(passphrase);
        let server = options.set("server.client_keys", &listing("alice")).start();
        Peer::connect(server.port(), "alice");
        Peer::open(server.port(), Peer::config("bob")).expect("closed *");
        let mut bob = Peer::config("bob");
        bob.passphrase = Some("sesame".into());
        let outcome = Peer::open(server.port(), bob).expect("Ready * || closed *");
        assert_eq!(
            matches!(outcome, silc::Event::Ready { .. }),
            !passphrase.is_empty()
        );
    }
}

fn reference_client_connects_by_its_key() {
    let options = Server::options().built_in();
    let server = options.set("server.client_keys", &listing("alice")).start();
    Terminal::silc(server.port(), "alice").expect("Welcome to");
}

fn user_may_take_their_time_over_the_fingerprint() {
    let options = Server::options().built_in();
    let server = options.set("server.handshake_time", "'3s'").start();
    let connect = || {
        let socket = TcpStream::connect(server.address()).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket
    };
    let rng = SeedableRng::seed_from_u64(0);
    let mut link = Link::initiator(LinkConfig::new(key_pair("alice")), rng);
    let mut socket = connect();
    let mut next = |link: &mut Link| loop {
        if let Some(event) = link.poll_event() {
            return event;
        }
        socket.write_all(&link.take_output()).unwrap();
        let mut buffer = [0; 4096];
        let len = read_some(&mut socket, &mut buffer).unwrap();
        assert!(len > 0, "the server hung up");
        link.handle_input(&buffer[..len]);
    };
    assert!(matches!(next(&mut link), LinkEvent::PeerKey(_)));
    // A later connection that says nothing has run out of time, so ours would have too.
    assert_eq!(read_some(connect(), &mut [0]).ok(), Some(0));
    link.accept_peer();
    assert_eq!(next(&mut link), LinkEvent::Established);
}
