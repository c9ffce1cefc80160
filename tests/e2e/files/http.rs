//! The file listener, and what stays on the shelf.

use std::io::Write;
use std::net::{Ipv4Addr, TcpStream};

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;

tests! {
    filehost_upload_needs_a_login_and_gives_a_link,
    browser_is_given_nothing_to_run,
    links_prefer_tls_or_the_operators_url,
    quota_holds_and_a_broken_upload_frees_it,
    files_go_when_they_expire_or_their_owner_does,
    export_is_a_link_to_a_sealed_file,
}

fn filehost_upload_needs_a_login_and_gives_a_link() {
    let (Scene { me, bouncer, .. }, web) = &mut scene(&[]);
    me.seen()
        .one("005 *soju.im/FILEHOST=http://127.0.0.1:*/upload *");
    assert_eq!(web.request("OPTIONS", "/upload", "").status, 204);
    for stranger in [web.clone(), web.login("me", "guess")] {
        assert_eq!(stranger.request("POST", "/upload", "a").status, 401);
    }
    let client = web
        .login("me/net@phone", PASSWORD)
        .header("Content-Type", "image/png");
    let client = client.header("Content-Disposition", "attachment; filename=\"../é 1.png\"");
    let created = client.request("POST", "/upload", "0123456789");
    let link = created.header("Location").expect("a location");
    assert_eq!(
        (created.status, download(web, link)),
        (201, b"0123456789".into())
    );
    let head = web.request("HEAD", path(link), "");
    assert_eq!(
        (head.header("Content-Type"), head.header("Content-Length")),
        (Some("image/png"), Some("10"))
    );
    for (range, status, body) in [
        ("2-4", 206, "234"),
        ("-2", 206, "89"),
        ("8-99", 206, "89"),
        ("10-", 416, ""),
    ] {
        let part = web
            .header("Range", &format!("bytes={range}"))
            .get(path(link));
        assert_eq!((part.status, &*part.body), (status, body));
    }
    let guess = format!("/f/{:032}/a", 0);
    for other in ["/", "/metrics", "/api/status", "/f/../silcbnc.db", &guess] {
        assert_eq!(web.login("me", PASSWORD).get(other).status, 404, "{other}");
    }

    bouncer.add_user("other");
    command(
        &mut bouncer.device("other", ""),
        &format!("file delete {link}"),
        "You have no file*",
    );
    command(me, "file delete é 1.png", "Deleted é 1.png.");
    assert_eq!(web.get(path(link)).status, 404);
    assert!(!bouncer.log().contains(path(link)));
}

fn browser_is_given_nothing_to_run() {
    let server = Server::start();
    let (_bouncer, web) = bouncer(&server, &[]);
    for (told, served, disposition) in [
        ("text/html", "application/octet-stream", "attachment"),
        ("image/svg+xml", "application/octet-stream", "attachment"),
        ("audio/mp4", "audio/mp4", "inline"),
        (
            "text/plain; charset=utf-7",
            "text/plain; charset=utf-8",
            "inline",
        ),
    ] {
        let link = upload(
            &web.header("Content-Type", told),
            "a%22%0d%0a.html",
            b"<script>",
        );
        let response = web.get(path(&link));
        let header = |name| response.header(name).expect("the header");
        assert_eq!(
            (header("Content-Type"), header("X-Content-Type-Options")),
            (served, "nosniff")
        );
        assert!(glob(
            &format!("{disposition}; filename=\"a___.html\";*"),
            header("Content-Disposition")
        ));
        assert!(header("Content-Security-Policy").starts_with("sandbox; default-src 'none'"));
    }
}

fn links_prefer_tls_or_the_operators_url() {
    let mut bouncer = Bouncer::new();
    bouncer.listen("files.listen");
    let port = bouncer.listen("files.listen_tls");
    bouncer.add_user("me");
    bouncer.run();
    let web = Http::new(port).tls(Certificate::of(&bouncer.data_dir()));
    let link = upload(&web, "a", b"text");
    assert!(
        link.starts_with(&format!("https://127.0.0.1:{port}/f/")),
        "{link}"
    );

    bouncer.set("files.url", "\"https://example.org/bnc/\"");
    bouncer.restart();
    assert_eq!(download(&web, &link), b"text");
    assert!(upload(&web, "a", b"").starts_with("https://example.org/bnc/f/"));
}

fn quota_holds_and_a_broken_upload_frees_it() {
    let (Scene { me, bouncer, .. }, web) = &mut scene(&[("files.quota", "1000")]);
    let link = upload(web, "a", &noise(600));
    let refused = web
        .login("me", PASSWORD)
        .request("PUT", "/upload/b", noise(401));
    assert!(
        refused.status == 413 && refused.body.contains("400 B left"),
        "{refused:?}"
    );

    let port = link
        .split([':', '/'])
        .nth(4)
        .and_then(|port| port.parse().ok());
    let mut socket =
        TcpStream::connect((Ipv4Addr::LOCALHOST, port.expect("a port"))).expect("a listener");
    let login = BASE64_STANDARD.encode(format!("me:{PASSWORD}"));
    write!(
        socket,
        "PUT /upload/c HTTP/1.1\r\nAuthorization: Basic {login}\r\nContent-Length: 400\r\n\r\nhalf"
    )
    .expect("an open socket");
    let mut uses = |text| {
        wait_for(text, || {
            me.service("file list").contains(text).then_some(())
        })
    };
    uses("You use 1000 B");
    drop(socket);
    uses("You use 600 B");
    command(me, "file delete *", "Files deleted: 1.");
    assert!(on_disk(bouncer).is_empty());
}

fn files_go_when_they_expire_or_their_owner_does() {
    let server = Server::start();
    let (mut bouncer, web) = bouncer(&server, &[]);
    for running in [true, false] {
        bouncer.add_user("guest");
        assert_eq!(
            web.login("guest", PASSWORD)
                .request("PUT", "/upload/a", "a")
                .status,
            201
        );
        if !running {
            bouncer.stop();
        }
        bouncer.manage(&["user", "remove", "guest"]);
        assert!(on_disk(&bouncer).is_empty());
    }
    bouncer.set("files.max_age", "\"1s\"");
    bouncer.run();
    let link = upload(&web, "a", b"a");
    wait_for("no file", || on_disk(&bouncer).is_empty().then_some(()));
    assert_eq!(web.get(path(&link)).status, 404);
}

fn export_is_a_link_to_a_sealed_file() {
    let (mut scene, web) = scene(&[]);
    scene.talk("in public");
    scene.bob.tell("me", "in private");
    scene.me.expect("PRIVMSG me :in private");
    let log = web
        .get(path(&command(
            &mut scene.me,
            "export #c",
            "Exported * net.log *",
        )))
        .body;
    assert!(
        glob("*#c <me> in public?\n*#c <bob> in public!\n", &log) && !log.contains("private"),
        "{log}"
    );
    let json = web
        .get(path(&command(
            &mut scene.me,
            "export bob -json",
            "Exported 1 *",
        )))
        .body;
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&json).expect("JSON")["text"],
        "in private"
    );
    assert!(!String::from_utf8_lossy(&on_disk(&scene.bouncer).concat()).contains("in p"));
    command(
        &mut scene.me,
        "export #none",
        "The scrollback has nothing there.",
    );
}
