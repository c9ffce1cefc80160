//! The pages behind a reverse proxy.

use super::{handout, prepare};
use crate::harness::*;

tests! {
    everything_is_under_the_public_address,
    cookie_from_a_tls_listener_is_secure,
    certificate_from_two_sources_is_refused,
}

fn everything_is_under_the_public_address() {
    let (mut bouncer, port) = prepare();
    let tls = bouncer.listen("irc.listen_tls");
    bouncer.set("admin.url", "'https://bnc.test/chat/bnc'");
    bouncer.run();
    let proxied = Http::new(port).header("Origin", "https://bnc.test");
    // One proxy cuts the path off, and another passes it on.
    for path in ["/", "/chat/bnc", "/chat/bnc/"] {
        let answer = Tab::new(&proxied).http().get(path);
        assert_eq!(answer.header("location"), Some("/chat/bnc/login"));
    }
    for path in [
        "/healthz",
        "/chat/bnc/healthz",
        "/style.css",
        "/chat/bnc/live.js",
    ] {
        assert_eq!(proxied.get(path).status, 200);
    }
    assert_eq!(proxied.get("/chat/bncx").status, 404);

    let mut root = Tab::new(&proxied);
    root.open("/users")
        .press("Log in", &[("username", "root"), ("password", PASSWORD)]);
    assert!(glob("*; Path=/chat/bnc; *; Secure", &root.cookie));
    let link = handout(root.press("Make the invitation", &[("name", "ann")]));
    assert!(
        link.starts_with("https://bnc.test/chat/bnc/invite/"),
        "{link}"
    );
    root.shows(
        200,
        &format!("bnc.test {tls}*bnc.test/{tls}*bnc.test:{tls}"),
    );
    let printed = bouncer.manage(&["user", "invite", "bob"]);
    assert!(
        glob("*UTC.\nhttps://bnc.test/chat/bnc/invite/*", &printed),
        "{printed}"
    );

    let invitation = link.trim_start_matches("https://bnc.test");
    for path in [
        "/",
        "/users",
        "/users/me",
        "/account/networks/local",
        "/server",
        "/logout",
        "/none",
        invitation,
    ] {
        let html = root.open(path).html.clone();
        for mark in ["href=\"", "src=\"", "action=\"", "data-source=\""] {
            for target in html.split(&format!(" {mark}")).skip(1) {
                assert!(glob("/chat/bnc/* || #*", target), "{path}: {target:.40}");
            }
        }
    }
    bouncer.set("irc.public_address", "'irc.test:443'");
    bouncer.restart();
    root.open("/account").shows(200, "irc.test 443");
}

fn cookie_from_a_tls_listener_is_secure() {
    let (mut bouncer, _) = prepare();
    let port = bouncer.listen("admin.listen_tls");
    bouncer.run();
    let https = Http::new(port).tls(Certificate::of(&bouncer.data_dir()));
    let answer = https.post("/login", &format!("username=me&password={PASSWORD}"));
    assert!(answer.header("set-cookie").unwrap().ends_with("; Secure"));
}

fn certificate_from_two_sources_is_refused() {
    let (mut bouncer, closed) = (Bouncer::new(), Port::reserve());
    bouncer.listen("irc.listen_tls");
    bouncer.set(
        "tls.acme_directory",
        &format!("'https://{}/dir'", closed.address()),
    );
    bouncer.set("tls.acme_domains", "['bnc.test']");
    bouncer.set("tls.acme_ca", "'missing.pem'");
    bouncer.refuses(&["check-config"], "*tls.acme_ca*missing.pem*");
    bouncer.set("tls.cert", "'cert.pem'");
    bouncer.set("tls.key", "'key.pem'");
    bouncer.refuses(&["check-config"], "*tls.cert and tls.acme_domains*");
}
