//! A certificate that the daemon gets and renews by itself.

use std::fs;

use rustls::pki_types::CertificateDer;

use crate::harness::*;

tests! {
    certificate_is_got_by_tls_and_kept_over_a_restart [Program("pebble")],
    certificate_is_got_by_http_where_port_443_is_another_s [Program("pebble")],
    certificate_is_renewed_and_a_failed_renewal_is_told [Program("pebble")],
    failed_order_is_told_and_a_reload_tries_again [Program("pebble")],
}

const YEAR: u32 = 365 * 86_400;
const GOT: &str = "*got the TLS certificate *acme.pem*";

/// Not running yet, with its IRC port for TLS and its port for the pages.
fn prepare() -> (Bouncer, Authority, u16, u16) {
    let mut bouncer = Bouncer::new();
    let ports = ["irc.listen_tls", "admin.listen"].map(|key| bouncer.listen(key));
    let authority = Authority::serving(&mut bouncer);
    bouncer.set("tls.acme_email", "'admin@example.org'");
    bouncer.add_user("me");
    (bouncer, authority, ports[0], ports[1])
}

/// The handshake fails unless `root` vouches for it.
fn served(root: &Certificate, port: u16) -> CertificateDer<'static> {
    let stream = root.connect(Device::connect(port, "tls").socket(), None);
    stream.conn.peer_certificates().unwrap()[0].clone()
}

fn problems(bouncer: &Bouncer) -> String {
    bouncer.status()["problems"].to_string()
}

fn certificate_is_got_by_tls_and_kept_over_a_restart() {
    let (mut bouncer, mut authority, tls, _) = prepare();
    let closed = Port::reserve();
    authority.run(tls, closed.number(), YEAR);
    bouncer.run();
    bouncer.expect_log(GOT);
    let root = authority.root();
    let first = served(&root, tls);

    authority.stop();
    bouncer.restart();
    bouncer.manage(&["reload"]);
    assert_eq!(served(&root, tls), first);
    assert_eq!(problems(&bouncer), "[]");
    assert!(!bouncer.log().contains("PRIVATE KEY"));

    // A name is added while the authority is away.
    bouncer.set("tls.acme_domains", "['localhost', 'bnc.test']");
    bouncer.restart();
    bouncer.expect_log("*for bnc.test, localhost could not be renewed*cannot reach*");
    assert_eq!(served(&root, tls), first);
}

fn certificate_is_got_by_http_where_port_443_is_another_s() {
    let (mut bouncer, mut authority, tls, http) = prepare();
    let closed = Port::reserve();
    authority.run(closed.number(), http, YEAR);
    bouncer.set("admin.url", "'https://localhost/bnc/'");
    fs::create_dir(bouncer.data_dir().join("tls")).unwrap();
    fs::write(bouncer.data_dir().join("tls/acme.pem"), "damaged").unwrap();
    bouncer.run();
    bouncer.expect_log(GOT);
    served(&authority.root(), tls);
    assert_eq!(problems(&bouncer), "[]");
}

fn certificate_is_renewed_and_a_failed_renewal_is_told() {
    let (mut bouncer, mut authority, tls, http) = prepare();
    authority.run(tls, http, 9);
    bouncer.run();
    wait_for("a renewal", || {
        (bouncer.log().matches("got the TLS certificate").count() >= 2).then_some(())
    });
    authority.stop();
    let failed = "*for localhost could not be renewed, so the one that ends on * stays in use*";
    wait_for("a failure", || {
        glob(failed, &problems(&bouncer)).then_some(())
    });

    // It comes back without the account.
    authority.run(tls, http, YEAR);
    wait_for("a recovery", || (problems(&bouncer) == "[]").then_some(()));
    served(&authority.root(), tls);
}

fn failed_order_is_told_and_a_reload_tries_again() {
    let (mut bouncer, mut authority, tls, http) = prepare();
    let closed = Port::reserve();
    authority.run(closed.number(), closed.number(), YEAR);
    bouncer.run();
    let warning = "*could not be got, so a self-signed one is in use: port 443 must lead*\
                   on 443: *on 80: *refused*silcbnc reload*";
    bouncer.expect_log(warning);
    assert!(glob(warning, &problems(&bouncer)));
    served(&Certificate::of(&bouncer.data_dir()), tls);

    authority.run(tls, http, YEAR);
    bouncer.manage(&["reload"]);
    bouncer.expect_log(GOT);
    served(&authority.root(), tls);
    wait_for("no problem", || (problems(&bouncer) == "[]").then_some(()));
}
