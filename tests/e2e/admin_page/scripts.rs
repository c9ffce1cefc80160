//! The pages, JSON, metrics and health, as a script with HTTP Basic uses them.

use serde_json::Value;

use super::start;
use crate::harness::*;

tests! {
    only_health_is_open_and_the_rest_needs_an_admin,
    page_json_and_metrics_show_sessions_but_no_text,
    foreign_text_is_escaped,
    forms_need_their_token,
    forms_manage_users_and_networks,
    page_is_served_over_tls,
}

fn token(admin: &Http) -> String {
    let page = admin.get("/users").body;
    let (_, rest) = page.split_once(r#"name="csrf" value=""#).expect("a token");
    rest.split('"').next().expect("its end").to_owned()
}

#[track_caller]
fn expect_page(admin: &Http, path: &str, pattern: &str) -> String {
    wait_for(&format!("`{pattern}` at {path}"), || {
        Some(admin.get(path).body).filter(|body| glob(pattern, body))
    })
}

fn only_health_is_open_and_the_rest_needs_an_admin() {
    let (bouncer, admin, port) = start();
    let nobody = Http::new(port);
    let health = nobody.get("/healthz");
    assert_eq!((health.status, health.body.as_str()), (200, "ok\n"));
    for path in ["/", "/api/status", "/metrics", "/users", "/users/me"] {
        let refused = nobody.get(path);
        assert!(
            refused.status == 401 && refused.header("www-authenticate").is_some(),
            "{refused:?}"
        );
        assert_eq!(nobody.login("me", PASSWORD).get(path).status, 403);
        let shown = admin.get(path);
        assert_eq!(shown.status, 200);
        assert!(
            shown
                .header("content-security-policy")
                .is_some_and(|policy| policy.starts_with("default-src 'none'"))
        );
    }
    let [wrong, unknown] = ["root", "ghost"].map(|name| nobody.login(name, "wrong").get("/"));
    assert_eq!((wrong.status, &wrong.body), (401, &unknown.body));
    assert_eq!(
        nobody.header("Authorization", "Basic !!").get("/").status,
        401
    );
    assert_eq!(bouncer.status()["traffic"]["failed_logins"], 2);
    assert_eq!(admin.get("/users/ghost").status, 404);
    bouncer.manage(&["user", "passwd", "root"]);
    assert_eq!(admin.get("/").status, 401);
}

fn page_json_and_metrics_show_sessions_but_no_text() {
    let (bouncer, admin, _) = start();
    let (mut me, mut root) = (bouncer.device("me@phone", ""), bouncer.device("root", ""));
    me.join("#c");
    root.join("#c");
    me.expect(":root!* JOIN #c");
    me.send("PRIVMSG #c :for your eyes");
    root.expect("PRIVMSG #c :for your eyes");

    let page = expect_page(
        &admin,
        "/",
        "*All is well*me/local*connected*aes-256*phone*1 received*1 sent*",
    );
    let json = admin.get("/api/status").body;
    let status: Value = serde_json::from_str(&json).expect("JSON");
    assert!(
        status["healthy"] == true && status["server"]["clients"] == 2,
        "{status}"
    );
    assert!(
        page.contains(
            status["server"]["fingerprint"]
                .as_str()
                .expect("the server's key")
        )
    );
    let metrics = admin.get("/metrics").body;
    for line in [
        "silcbnc_devices 2",
        "silcbnc_messages_sent_total 1",
        "silcbnc_sessions{state=\"connected\"} 2",
        "silcbnc_session_up{user=\"me\",network=\"local\"} 1",
        "# EOF",
    ] {
        assert!(
            metrics.lines().any(|found| found == line),
            "no `{line}` in {metrics}"
        );
    }
    for body in [page, json, metrics, admin.get("/users/me").body] {
        assert!(
            !["your eyes", PASSWORD, "argon2"]
                .iter()
                .any(|secret| body.contains(secret)),
            "{body}"
        );
    }
    assert!(!admin.get("/?find=ME%2F").body.contains(">root/local<"));
}

fn foreign_text_is_escaped() {
    let (bouncer, admin, _) = start();
    let mut me = bouncer.device("me", "");
    me.join("#c");
    bouncer.manage(&["network", "set", "me", "local", "--nick", "a'b(c)"]);
    let form = format!(
        "csrf={}&name=%22%3E%3Ci%3E&servers=%22%3E%3Ci%3E",
        token(&admin)
    );
    for page in [
        admin.get("/?find=%22%3E%3Ci%3E"),
        admin.post("/users/me/networks", &form),
    ] {
        assert!(
            page.body.contains("&#34;&#62;&#60;i&#62;") && !page.body.contains("<i>"),
            "{page:?}"
        );
    }
    expect_page(&admin, "/", "*a&#39;b(c)*");
    let missing = admin.get("/users/%3Ci%3E");
    assert!(
        missing
            .header("content-type")
            .is_some_and(|kind| kind.starts_with("text/plain"))
    );
}

fn forms_need_their_token() {
    let (bouncer, admin, port) = start();
    assert!(
        bouncer
            .cli(
                &["user", "add", "other", "--admin", "--password-stdin"],
                PASSWORD
            )
            .success
    );
    let (own, foreign) = (
        token(&admin),
        token(&Http::new(port).login("other", PASSWORD)),
    );
    for form in [
        "action=remove",
        "action=remove&csrf=",
        &format!("action=remove&csrf={foreign}"),
    ] {
        assert_eq!(admin.post("/users/me", form).status, 403);
    }
    let form = format!("action=remove&csrf={own}");
    assert_eq!(
        admin
            .header("Sec-Fetch-Site", "cross-site")
            .post("/users/me", &form)
            .status,
        403
    );
    assert_eq!(Http::new(port).post("/users/me", &form).status, 401);
    assert_eq!(admin.get(&format!("/users/me?{form}")).status, 200);
    assert_eq!(admin.post("/users/me", &form).status, 303);
    assert_eq!(admin.get("/users/me").status, 404);
}

fn forms_manage_users_and_networks() {
    let (bouncer, admin, _) = start();
    let (csrf, closed) = (token(&admin), Port::reserve());
    let post = |path: &str, form: &str| admin.post(path, &format!("csrf={csrf}&{form}"));
    let done = |path: &str, form: &str| assert_eq!(post(path, form).status, 303, "{path} {form}");

    done("/users", "name=ann&password=first");
    done(
        "/users/ann",
        &format!("action=password&password={PASSWORD}"),
    );
    let mut ann = bouncer.device("ann", "");
    ann.join("#c");
    done("/users/ann/networks/local", "action=detach");
    expect_page(&admin, "/users/ann", "*>detached<*");
    done("/users/ann/networks/local", "action=connect");
    expect_page(&admin, "/users/ann", "*>connected<*resumed*");
    done("/users/ann/networks/local", "action=reconnect");
    expect_page(&admin, "/users/ann", "*>connected<*new login*");

    done(
        "/users/ann/networks",
        &format!("name=down&servers={}", closed.address()),
    );
    expect_page(
        &admin,
        "/",
        "*Needs attention*ann/down is*refused*next retry in*",
    );
    done("/users/ann/networks/down", "action=remove");
    expect_page(&admin, "/", "*All is well*");
    done("/users/ann", "action=disable");
    ann.until_closed().one("ERROR *");

    for (path, form, reason) in [
        ("/users", "name=ann&password=hidden", "already exists"),
        (
            "/users/ann/networks",
            "name=x&servers=127.0.0.1:0",
            "the port must be",
        ),
        ("/users/ROOT", "action=remove", "lock you out"),
    ] {
        let page = post(path, form);
        assert!(
            page.status == 422
                && page.body.contains(reason)
                && !page.body.contains("value=\"hidden"),
            "{page:?}"
        );
    }
}

fn page_is_served_over_tls() {
    let mut bouncer = Bouncer::new();
    let port = bouncer.listen("admin.listen_tls");
    bouncer.run();
    let password = bouncer.expect_log("  Password:*").replace("Password:", "");
    let https = Http::new(port).tls(Certificate::of(&bouncer.data_dir()));
    assert!(
        https
            .login("admin", password.trim())
            .get("/")
            .body
            .contains("All is well")
    );
    assert_eq!(
        Http::new(port).get("/healthz").body,
        "This port needs TLS.\n"
    );
}
