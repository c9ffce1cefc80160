//! Web Push and the webhook.

use std::sync::Arc;

use super::mock::{Mock, SILENCE};
use super::*;

tests! {
    push_is_signed_sealed_and_outlasts_a_restart,
    only_what_is_meant_for_the_user_notifies,
    read_marker_withholds_a_push_or_clears_it,
    busy_service_is_tried_again_and_a_gone_one_is_not,
    flood_becomes_a_few_notifications,
    silent_endpoint_delays_nothing_else,
    webhook_gets_plain_text_but_none_from_under_a_key,
    webhook_is_reached_only_with_a_trusted_certificate,
    bad_endpoints_and_keys_are_refused_with_the_cause,
    new_password_ends_subscriptions,
}

const PHONE: &str = "soju.im/webpush message-tags server-time draft/read-marker";

fn scene(caps: &str) -> Scene {
    let (server, mut bouncer) = (Server::start(), Bouncer::new());
    bouncer.set("push.allow_private", "true");
    bouncer.set("log.level", "'trace'");
    let bouncer = bouncer.serve(&server.address());
    Scene::around(server, bouncer, caps)
}

/// Subscribes a phone, which then sleeps. Gives the VAPID key.
fn subscribe(bouncer: &Bouncer, mock: &Mock) -> String {
    let mut phone = bouncer.device("me@phone", PHONE);
    let answer = phone.request(&mock.register(), "WEBPUSH * || FAIL *");
    answer.one("WEBPUSH REGISTER http://*/secret-path");
    phone.send("QUIT");
    phone.until_closed();
    let mut tokens = phone.seen().iter().flat_map(|line| &line.params);
    tokens
        .find_map(|it| it.strip_prefix("VAPID="))
        .unwrap()
        .to_owned()
}

fn said(mock: &Mock) -> String {
    mock.next().line().params.join(" ")
}

fn push_is_signed_sealed_and_outlasts_a_restart() {
    let (mut scene, mock) = (scene("message-tags"), Mock::start());
    let key = subscribe(&scene.bouncer, &mock);
    scene.bouncer.restart();
    scene.me = scene.bouncer.device("me@a", "message-tags");
    scene.talk("back");
    scene.bob.say("c", "Me: wake up");
    let (request, live) = (mock.next(), scene.me.expect("PRIVMSG #c :Me: wake up"));
    let line = request.line();
    assert_eq!((&line.source, &line.params), (&live.source, &live.params));
    assert_eq!(line.tags.get("msgid"), Some(live.tag("msgid")));
    assert_eq!(
        (&*request.path, &*request.headers["ttl"]),
        ("/secret-path", "86400")
    );
    let (claims, now) = (request.claims(&key), jiff::Timestamp::now().as_second());
    assert_eq!(claims["aud"], *mock.origin);
    assert!((now..now + 86_400).contains(&claims["exp"].as_i64().unwrap()));

    assert!(scene.me.service("notify list").contains("the device phone"));
    assert!(!is_on_disk(&scene.bouncer, "secret-path"));
    assert!(!scene.bouncer.log().contains("secret-path"));
    let unregister = format!("WEBPUSH UNREGISTER {}/secret-path", mock.origin);
    scene.me.request(&unregister, &unregister);
    assert!(scene.me.service("notify list").contains("go nowhere"));
}

fn only_what_is_meant_for_the_user_notifies() {
    let (mut scene, mock) = (scene("batch draft/metadata-2"), Mock::start());
    subscribe(&scene.bouncer, &mock);
    let pest = Peer::connect(scene.server.port(), "pest");
    scene.me.service("highlight add Deploy");
    scene.me.service("ignore add pest");
    pest.tell("me", "me me me");
    pest.sync();
    scene.me.ask("PRIVMSG #c :me myself\r\nPRIVMSG me :a note");
    scene.hear("some theme, redeployed");
    scene.me.request("METADATA #c SET soju.im/muted 1", "761 *");
    scene.hear("me, muted");
    scene.me.request("METADATA #c SET soju.im/muted 0", "761 *");
    scene.hear("DEPLOY now");
    assert_eq!(said(&mock), "#c DEPLOY now");
    scene.bob.tell("me", "psst");
    assert_eq!(said(&mock), "me psst");
    scene.bob.join("d");
    let me = scene.bob.find("me");
    (scene.bob.request(|client| client.invite(&channel("d"), me))).unwrap();
    assert_eq!(said(&mock), "me #d");
}

fn read_marker_withholds_a_push_or_clears_it() {
    let (mut scene, mock) = (scene("server-time draft/read-marker"), Mock::start());
    subscribe(&scene.bouncer, &mock);
    let mut mark = |text: &str, wait: &dyn Fn()| {
        let time = scene.hear(text).pop().unwrap().tag("time").to_owned();
        wait();
        scene.me.ask(&format!("MARKREAD #c timestamp={time}"));
        time
    };
    mark("me: read at once", &|| {});
    let time = mark("me: read late", &|| {
        assert_eq!(said(&mock), "#c me: read late")
    });
    let line = mock.next().line();
    assert_eq!(line.command, "MARKREAD");
    assert_eq!(line.params, ["#c", &format!("timestamp={time}")]);
}

fn busy_service_is_tried_again_and_a_gone_one_is_not() {
    let (mut scene, mock) = (scene(""), Mock::start());
    subscribe(&scene.bouncer, &mock);
    mock.answer(&[
        "429 Slow\r\nRetry-After: 1",
        "503 Busy",
        "201 Created",
        "410 Gone",
        "404 No",
    ]);
    scene.hear("me 1");
    scene.hear("me 2");
    assert_eq!(
        [(); 4].map(|()| said(&mock)),
        ["#c me 1", "#c me 1", "#c me 1", "#c me 2"]
    );
    wait_for("the subscription to end", || {
        scene
            .me
            .service("notify list")
            .contains("go nowhere")
            .then_some(())
    });
    // Only a refusal makes a phone get a new address.
    let answer = scene.me.request(&mock.register(), "WEBPUSH * || FAIL *");
    answer.one("FAIL WEBPUSH INVALID_PARAMS REGISTER * :*HTTP 404*");
}

fn flood_becomes_a_few_notifications() {
    let (mut scene, mock) = (scene(""), Mock::start());
    subscribe(&scene.bouncer, &mock);
    (1..300).for_each(|n| scene.bob.say("c", &format!("me {n}")));
    scene.hear("me at last");
    let earlier = (0..).take_while(|_| said(&mock) != "#c me at last").count();
    assert!((5..12).contains(&earlier), "{earlier}");
}

fn silent_endpoint_delays_nothing_else() {
    let (mut scene, silent, quick) = (scene(""), Mock::start(), Mock::start());
    subscribe(&scene.bouncer, &silent);
    subscribe(&scene.bouncer, &quick);
    silent.answer(&[SILENCE]);
    scene.hear("me 1");
    silent.next();
    scene.talk("meanwhile");
    scene.hear("me 2");
    assert_eq!([said(&quick), said(&quick)], ["#c me 1", "#c me 2"]);
    silent.assert_idle();
}

fn webhook_gets_plain_text_but_none_from_under_a_key() {
    let (mut ours, mock) = (Pair::start(), Mock::start());
    ours.ours.set("push.allow_private", "true");
    ours.ours.restart();
    let (me, ann) = (&mut ours.ours.device("me@a", ""), &mut ours.ann);
    let url = mock.origin.replace("//", "//u:p@");
    assert!(
        me.service(&format!("notify url <{url}/topic>"))
            .contains("now go to")
    );
    me.request("PRIVMSG #c :back\r\nPING :x", "PONG *");
    ann.expect("PRIVMSG #c :back");
    ann.send("PRIVMSG #c :\x02me\x02: päivää");
    let request = mock.next();
    assert_eq!(
        (&*request.path, request.text()),
        ("/topic", "<ann> me: päivää")
    );
    assert_eq!(request.headers["title"], "#c on net");
    assert_eq!(request.headers["authorization"], "Basic dTpw");

    me.service("key channel #c set hunter2");
    ann.service("key channel #c set hunter2");
    ann.send("PRIVMSG #c :me: the plan");
    assert_eq!(mock.next().text(), "<ann> (a message under a private key)");

    let elsewhere = Mock::start();
    mock.answer(&[&format!("307 Moved\r\nLocation: {}/", elsewhere.origin)]);
    assert!(
        me.service("notify test")
            .contains("no redirect is followed")
    );
    elsewhere.assert_idle();
    assert!(me.service("notify test").starts_with("Sent to the webhook"));
    assert!(!me.service("notify list").contains("topic"));
    me.service("notify url off");
    assert!(me.service("notify test").contains("go nowhere"));
}

fn webhook_is_reached_only_with_a_trusted_certificate() {
    let serve = || {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        let key = rustls::pki_types::PrivatePkcs8KeyDer::from(made.signing_key.serialize_der());
        #[expect(deprecated, reason = "it is the provider that the binary has")]
        let provider = rustls::crypto::ring::default_provider();
        let config = rustls::ServerConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![made.cert.der().clone()], key.into());
        let config = Arc::new(config.unwrap());
        let mock = Mock::over("https", move |socket| {
            rustls::StreamOwned::new(
                rustls::ServerConnection::new(config.clone()).unwrap(),
                socket,
            )
        });
        (mock, made.cert.pem())
    };
    let ((trusted, root), (stranger, _)) = (serve(), serve());
    let (server, mut bouncer) = (Server::start(), Bouncer::new());
    bouncer.set("push.allow_private", "true");
    bouncer.add_user("me");
    bouncer.add_network("me", "net", &server.address());
    std::fs::write(bouncer.file("root.pem"), root).unwrap();
    let mut command = bouncer.command(&["run"]);
    command.env("SSL_CERT_FILE", bouncer.file("root.pem"));
    let _running = Running(command.stderr(std::process::Stdio::null()).spawn().unwrap());
    wait_for("the bouncer", || {
        std::net::TcpStream::connect(("127.0.0.1", bouncer.port())).ok()
    });
    let mut me = bouncer.device("me", "");
    me.service(&format!("notify url {}/topic", stranger.origin));
    assert!(me.service("notify test").contains("TLS failed"));
    me.service(&format!("notify url {}/topic", trusted.origin));
    assert!(me.service("notify test").starts_with("Sent"));
    assert!(trusted.next().text().contains("a test"));
    stranger.assert_idle();
}

struct Running(std::process::Child);

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

fn bad_endpoints_and_keys_are_refused_with_the_cause() {
    let (mut scene, mock) = (Scene::start(PHONE), Mock::start());
    let secure = mock.register().replace("http:", "https:");
    for (command, cause) in [
        (&*mock.register(), "must be HTTPS"),
        (&secure, "not a public address"),
        (&secure.replace("p256dh=B", "p256dh=A"), "p256dh must be"),
        (&secure.replace("auth=", "auth=AAAA"), "auth must be"),
        ("WEBPUSH REGISTER", "give REGISTER"),
    ] {
        let answer = scene.me.request(command, "WEBPUSH * || FAIL *");
        answer.one(&format!(
            "FAIL WEBPUSH INVALID_PARAMS REGISTER * :*{cause}*"
        ));
    }
    let url = mock.origin.replace("http:", "https:");
    assert!(
        scene
            .me
            .service(&format!("notify url {url}"))
            .contains("push.allow_private")
    );
    assert!(scene.me.service("notify list").contains("go nowhere"));
    mock.assert_idle();
}

fn new_password_ends_subscriptions() {
    let (mut scene, mock) = (scene(""), Mock::start());
    subscribe(&scene.bouncer, &mock);
    scene.me.service(&format!("notify url {}", mock.origin));
    scene
        .me
        .send(&format!("PRIVMSG *silc :password {PASSWORD} {PASSWORD}"));
    scene.me.until_closed();
    let list = scene.bouncer.device("me", "").service("notify list");
    assert!(
        list.contains("webhook") && !list.contains("device"),
        "{list}"
    );
}
