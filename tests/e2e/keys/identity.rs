//! A user's own key pair: showing, moving and replacing it.

use std::fs;
use std::os::unix::fs::{FileExt, PermissionsExt};

use silc::{Fingerprint, KeyPair};

use super::{User, field};
use crate::harness::{Bouncer, Peer, Server, key_pair, wait_for};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/silc/tests/fixtures/keys");

tests! {
    pair_moves_out_and_in_through_the_command_line,
    bad_key_files_are_refused_and_change_nothing,
    pair_moves_out_and_in_through_irc,
    pasted_key_is_wiped_from_memory,
    network_can_have_a_pair_of_its_own,
    new_pair_leaves_no_detached_session_behind,
}

fn shown(bouncer: &Bouncer, user: &str) -> String {
    field(&bouncer.manage(&["key", "show", user]), "Fingerprint")
}

/// The key with which the server says that `me` has logged in.
#[track_caller]
fn key_on_the_network(bob: &Peer) -> Fingerprint {
    let me = bob.find("me");
    bob.with(|client| client.peer(me).fingerprint())
        .expect("a fingerprint")
}

fn pair_moves_out_and_in_through_the_command_line() {
    let bouncer = Bouncer::new();
    bouncer.add_user("me");
    bouncer.add_user("twin");
    let (public, private) = (bouncer.file("k.pub"), bouncer.file("k.prv"));
    let with_passphrase = |verb, user, input| {
        bouncer.cli(
            &["key", verb, user, &public, &private, "--passphrase-stdin"],
            input,
        )
    };
    assert!(with_passphrase("export", "me", "pass phrase\n").success);
    assert_eq!(
        fs::metadata(&private).unwrap().permissions().mode() & 0o777,
        0o600
    );
    let files = [&public, &private].map(|path| fs::read(path).unwrap());
    let pair = KeyPair::from_files(&files[0], &files[1], b"pass phrase").unwrap();
    assert_eq!(
        pair.public().fingerprint().to_string(),
        shown(&bouncer, "me")
    );
    bouncer.refuses(
        &["key", "export", "twin", &public, &private],
        "*exists already*",
    );

    bouncer.refuses(
        &["key", "import", "twin", &public, &private],
        "*--passphrase-stdin*",
    );
    assert!(
        with_passphrase("import", "twin", "wrong\n")
            .text
            .contains("wrong passphrase")
    );
    assert_ne!(shown(&bouncer, "twin"), shown(&bouncer, "me"));
    assert!(with_passphrase("import", "twin", "pass phrase\n").success);
    assert_eq!(shown(&bouncer, "twin"), shown(&bouncer, "me"));
}

fn bad_key_files_are_refused_and_change_nothing() {
    let bouncer = Bouncer::new();
    bouncer.add_user("me");
    let before = shown(&bouncer, "me");
    let weak = KeyPair::generate(1024, "old", "host", &mut rand::rng()).unwrap();
    let (weak_public, weak_private) = (bouncer.file("weak.pub"), bouncer.file("weak.prv"));
    fs::write(&weak_public, weak.public().to_file()).unwrap();
    fs::write(&weak_private, weak.to_private_file(b"", &mut rand::rng())).unwrap();
    let [public, private, other, missing] =
        ["alice.pub", "alice.prv", "bob.prv", "none"].map(|name| format!("{FIXTURES}/{name}"));
    for (user, public, private, cause) in [
        ("me", &private, &public, "*not a SILC public key file*"),
        ("me", &public, &other, "*does not belong*"),
        ("me", &public, &missing, "*cannot read*none*"),
        ("me", &weak_public, &weak_private, "*1024 bits*allow_weak*"),
        ("nobody", &public, &private, "*no user*"),
    ] {
        bouncer.refuses(&["key", "import", user, public, private], cause);
    }
    bouncer.refuses(
        &["key", "rotate", "me", "--network", "nowhere"],
        "*no network*",
    );
    assert_eq!(shown(&bouncer, "me"), before);
}

fn pair_moves_out_and_in_through_irc() {
    let server = Server::start();
    let mut me = User::start(&server, "me");
    let first = me.fingerprint();
    let files = me.order("key export two words", "BEGIN SILC PRIVATE KEY");
    me.order("key rotate", "say: key rotate confirm");
    assert_eq!(me.fingerprint(), first);
    me.order("key rotate confirm", "is now");
    assert_ne!(me.fingerprint(), first);

    for line in files.lines().skip(1) {
        me.irc.send(&format!("KEY import :{line}"));
    }
    me.irc.expect("PRIVMSG * :Got the private key file.");
    me.order(
        "key import finish wrong",
        "Nothing was changed: wrong passphrase",
    );
    me.order("key import finish two words", &first);
    me.await_network();
    let bob = Peer::connect(server.port(), "bob");
    assert_eq!(key_on_the_network(&bob).to_string(), first);
}

fn pasted_key_is_wiped_from_memory() {
    let server = Server::start();
    let files = User::start(&server, "other").order("key export x", "BEGIN SILC PRIVATE KEY");
    let mut me = User::start(&server, "me");
    for (line, form) in files
        .lines()
        .skip(1)
        .zip(["KEY", "PRIVMSG *silc :key"].iter().cycle())
    {
        me.irc.send(&format!("{form} import {line}"));
    }
    me.irc.expect("PRIVMSG * :Got the private key file.");
    let private = files
        .lines()
        .skip_while(|line| !line.contains("BEGIN SILC PRIVATE"));
    // The allocator writes over the start of what is freed.
    let pieces: Vec<_> = private.filter_map(|line| line.get(40..60)).collect();
    let pid = me.bouncer.pid();
    assert_eq!(count_in_memory(pid, &pieces), pieces.len());
    me.order("key import finish x", "is now");
    assert_eq!(count_in_memory(pid, &pieces), 0);
}

/// How many of the pieces are in a child's writable memory.
fn count_in_memory(pid: u32, pieces: &[&str]) -> usize {
    let maps = fs::read_to_string(format!("/proc/{pid}/maps")).expect("a process");
    let memory = fs::File::open(format!("/proc/{pid}/mem")).expect("a child's memory");
    let mut missing = pieces.to_vec();
    for line in maps.lines().filter(|line| line.contains(" rw-p ")) {
        let mut bounds = line
            .split(['-', ' '])
            .map_while(|it| u64::from_str_radix(it, 16).ok());
        let (start, end) = bounds.next().zip(bounds.next()).expect("a range");
        let mut bytes = vec![0; (end - start) as usize];
        // The range may have shrunk meanwhile; its start is still read.
        _ = memory.read_exact_at(&mut bytes, start);
        // Most of it is untouched, and slow to search in a debug build.
        let used = Vec::from_iter(bytes.chunks(4096).filter(|it| **it != [0; 4096])).concat();
        missing.retain(|piece| memchr::memmem::find(&used, piece.as_bytes()).is_none());
    }
    pieces.len() - missing.len()
}

fn network_can_have_a_pair_of_its_own() {
    let server = Server::start();
    let mut me = User::start(&server, "me");
    let account = me.fingerprint();
    me.order("key remove -network confirm", "no key pair of its own");
    me.order("key rotate -network confirm", "The key of me/net is now");
    me.await_network();
    me.restart();
    let own = me.fingerprint();
    assert_ne!(own, account);
    assert_eq!(shown(&me.bouncer, "me"), account);
    let bob = Peer::connect(server.port(), "bob");
    assert_eq!(key_on_the_network(&bob).to_string(), own);
    me.order("key remove -network confirm", "now uses the key pair of me");
    assert_eq!(me.fingerprint(), account);
}

fn new_pair_leaves_no_detached_session_behind() {
    let server = Server::alone();
    let bob = Peer::connect(server.port(), "bob");
    bob.join("c");
    let mut me = User::start(&server, "me");
    me.irc.join("#c");
    bob.expect("joined me c");
    me.bouncer.stop();
    me.bouncer.manage(&["key", "rotate", "me"]);
    let (pair, public, private) = (
        key_pair("carol"),
        me.bouncer.file("pub"),
        me.bouncer.file("prv"),
    );
    fs::write(&public, pair.public().to_file()).unwrap();
    fs::write(&private, pair.to_private_file(b"", &mut rand::rng())).unwrap();
    me.bouncer
        .manage(&["key", "import", "me", &public, &private]);
    me.bouncer.run();
    bob.expect("quit me *");
    bob.expect("joined me c");
    assert_eq!(key_on_the_network(&bob), pair.public().fingerprint());

    me.attach();
    me.order("detach", "Detaching");
    wait_for("the detachment", || {
        me.irc
            .service("status")
            .contains(": detached")
            .then_some(())
    });
    me.order("key rotate confirm", "is now");
    me.order("connect", "Connecting");
    bob.expect("quit me *");
    bob.expect("joined me c");
    assert_eq!(key_on_the_network(&bob).to_string(), me.fingerprint());
}
