//! A network behind a SOCKS5 proxy, which is microsocks.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command};

use silc::{Event, Offer};
use tempfile::NamedTempFile;

use super::*;

tests! {
    proxy_gets_the_login_and_the_name_and_nothing_goes_round_it [Program("microsocks")],
    new_proxy_takes_over_a_live_link_and_can_be_removed [Program("microsocks")],
    peers_are_dialled_through_the_proxy_and_never_listened_for [Program("microsocks")],
    bad_proxy_changes_nothing_and_is_not_quoted,
}

const SECRET: &str = "sw@rd:fish";

struct Microsocks {
    child: Child,
    port: Port,
    log: NamedTempFile,
}

impl Microsocks {
    fn start() -> Self {
        let (port, log) = (Port::reserve(), NamedTempFile::new().unwrap());
        let child = Command::new("microsocks")
            .args(["-i", "127.0.0.1", "-p", &port.number().to_string()])
            .args(["-u", "ann", "-P", SECRET])
            .stderr(log.reopen().unwrap())
            .spawn()
            .unwrap();
        let proxy = Self { child, port, log };
        wait_for("microsocks", || {
            TcpStream::connect(proxy.port.address()).ok()
        });
        proxy
    }

    fn url(&self) -> String {
        format!("socks5h://ann:sw%40rd%3Afish@{}", self.port.address())
    }

    /// How many connections it has made to a target, as that was named to it.
    fn carried(&self, target: &str) -> usize {
        let log = std::fs::read_to_string(self.log.path()).unwrap();
        log.lines().filter(|it| it.ends_with(target)).count()
    }
}

impl Drop for Microsocks {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

#[track_caller]
fn await_error(bouncer: &Bouncer, text: &str) {
    wait_for(text, || {
        bouncer.status().to_string().contains(text).then_some(())
    });
}

fn proxy_gets_the_login_and_the_name_and_nothing_goes_round_it() {
    let (server, proxy, mut bouncer) = (Server::start(), Microsocks::start(), Bouncer::new());
    let relay = Relay::to(server.near_port());
    let (name, address) = (format!("localhost:{}", relay.port()), proxy.port.address());
    bouncer.add_user("me");
    bouncer.run();
    bouncer.manage(&["network", "add", "me", "net", &name, "--proxy", &address]);
    await_error(&bouncer, "wants a user name and password");
    let wrong = format!("ann:wrong@{address}");
    bouncer.manage(&["network", "set", "me", "net", "--proxy", &wrong]);
    await_error(&bouncer, "refuses the user name or password");
    assert_eq!(relay.connections(), 0);

    let set = ["network", "set", "me", "net", "--proxy-stdin"];
    assert!(
        bouncer
            .cli(&set, &format!("\u{feff}{}\r\n", proxy.url()))
            .success
    );
    let mut scene = Scene::around(server, bouncer, "");
    scene.talk("through");
    scene.bouncer.restart();
    scene.me = scene.bouncer.device("me@a", "");
    scene.me.send("PRIVMSG #c :again");
    scene.bob.expect("message me c :again");
    assert_eq!((proxy.carried(&name), relay.connections()), (2, 2));
    let shown = format!("through socks5://ann@{address}");
    assert!(scene.bouncer.manage(&["network", "list"]).contains(&shown));
    answers(&mut scene.me, "network list", &format!("net: *{shown}"));

    drop(proxy);
    await_error(&scene.bouncer, "cannot be reached");
    assert_eq!(relay.connections(), 2);
    for secret in [SECRET, "rd%3Afish"] {
        assert_hidden(&scene.bouncer, secret);
    }
}

fn new_proxy_takes_over_a_live_link_and_can_be_removed() {
    let (mut scene, proxy) = (Scene::on(Server::alone(), ""), Microsocks::start());
    for value in [proxy.url(), "off".to_owned()] {
        scene
            .me
            .send(&format!("PRIVMSG *silc :network set net proxy {value}"));
        scene.bob.expect("quit me *");
        scene.bob.expect("joined me c");
        scene.talk("still here");
        assert_eq!(proxy.carried(&scene.server.address()), 1);
    }
    assert!(!scene.me.service("status").contains("Proxy"));
}

fn peers_are_dialled_through_the_proxy_and_never_listened_for() {
    let (server, proxy, mut bouncer) = (Server::alone(), Microsocks::start(), Bouncer::new());
    bouncer.set("crypto.allow_private_peers", "true");
    let web = Http::new(bouncer.listen("files.listen"));
    bouncer.add_user("me");
    bouncer.manage(&[
        "network",
        "add",
        "me",
        "net",
        &server.address(),
        "--proxy",
        &proxy.url(),
    ]);
    bouncer.run();
    let Scene {
        me, bob, bouncer, ..
    } = &mut Scene::around(server, bouncer, "");
    let next_offer = || {
        let is_offer =
            |it: &Event| matches!(it, Event::FileOffer { .. } | Event::KeyAgreement { .. });
        match bob.expect_event("an offer", is_offer) {
            Event::FileOffer { offer, .. } | Event::KeyAgreement { offer, .. } => offer,
            other => panic!("{other:?}"),
        }
    };
    let (us, door) = (bob.find("me"), TcpListener::bind("127.0.0.1:0").unwrap());
    door.set_nonblocking(true).unwrap();
    let port = door.local_addr().unwrap().port();
    let named = Offer {
        host: Some("localhost".into()),
        port,
        udp: false,
    };
    bob.with(|it| it.send_file_offer(us, &named)).unwrap();
    me.expect(":*silc!* :bob offers a file from localhost*");
    me.send("PRIVMSG *silc :file accept 1");
    wait_for("a call", || door.accept().ok());
    me.expect(":*silc!* :Transfer 1 * failed*");
    me.send(&format!(
        "PRIVMSG *silc :key msg bob negotiate localhost {port}"
    ));
    wait_for("a call", || door.accept().ok());
    me.expect(":*silc!* :The key agreement with bob failed*");
    assert_eq!(proxy.carried(&format!("localhost:{port}")), 2);

    web.login("me", PASSWORD)
        .request("PUT", "/upload/a", b"text");
    for command in ["file send a bob", "key msg bob agreement"] {
        me.request(
            &format!("PRIVMSG *silc :{command}"),
            ":*silc!* :*sked*to listen*proxy*",
        );
        assert_eq!(next_offer(), Offer::default());
    }
    bob.with(|it| it.send_file_offer(us, &Offer::default()))
        .unwrap();
    me.expect(":*silc!* :bob offers a file, and would connect*");
    answers(
        me,
        "file accept 3",
        "Nothing was fetched*file accept 3 -direct",
    );

    for command in ["file accept 3", "file send a bob", "key msg bob agreement"] {
        me.send(&format!("PRIVMSG *silc :{command} -direct"));
        assert_eq!(next_offer().host.as_deref(), Some("127.0.0.1"));
    }
    let other = Microsocks::start();
    bouncer.manage(&["network", "set", "me", "net", "--proxy", &other.url()]);
    me.expect(":*silc!* :Transfer 3 * failed: the network has a new proxy.");
    me.expect(":*silc!* :The key agreements under way were ended*");
}

fn bad_proxy_changes_nothing_and_is_not_quoted() {
    let (bouncer, unused) = (Bouncer::with_built_in_server(), Port::reserve());
    bouncer.add_user("me");
    for (url, cause) in [
        ("http://ann:swordfish@localhost:1", "only SOCKS5"),
        ("socks5://ann:swordfish", "the port must be"),
        ("socks5://swordfish@localhost", "a user name and a password"),
    ] {
        let add = [
            "network",
            "add",
            "me",
            "net",
            &unused.address(),
            "--proxy",
            url,
        ];
        let outcome = bouncer.cli(&add, "");
        assert!(
            !outcome.success && outcome.text.contains(cause),
            "{outcome:?}"
        );
        assert!(!outcome.text.contains("swordfish"));
    }
    let set = [
        "network",
        "set",
        "me",
        "local",
        "--proxy",
        &unused.address(),
    ];
    bouncer.refuses(&set, "*built-in server is not reached through a proxy*");
    let list = bouncer.manage(&["network", "list"]);
    assert!(
        list.lines().count() == 2 && !list.contains("through"),
        "{list}"
    );
}
