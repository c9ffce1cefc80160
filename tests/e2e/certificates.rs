//! Certificates as people really have them: joined by hand, run out, old or of a rare kind.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use rcgen::{CertificateParams, KeyPair, date_time_ymd};
use rustls::version::{TLS12, TLS13};

use crate::harness::*;

tests! {
    joined_chain_is_served_whole_with_ours_first,
    expired_certificate_is_told_everywhere_until_it_is_renewed,
    old_and_rare_client_certificates_connect [Program("openssl")],
    someone_elses_certificate_does_not_connect,
}

/// Running with the admin `me`, these files as its certificate and key, and a TLS port.
fn start(cert: &str, key: &str) -> (Bouncer, u16, Http) {
    let mut bouncer = Bouncer::new();
    let (port, page) = (
        bouncer.listen("irc.listen_tls"),
        bouncer.listen("admin.listen"),
    );
    install(&bouncer, cert, key);
    bouncer.set("tls.cert", "'cert.pem'");
    bouncer.set("tls.key", "'key.pem'");
    let add = ["user", "add", "me", "--admin", "--password-stdin"];
    assert!(bouncer.cli(&add, PASSWORD).success);
    bouncer.run();
    (bouncer, port, Http::new(page).login("me", PASSWORD))
}

fn install(bouncer: &Bouncer, cert: &str, key: &str) {
    fs::write(bouncer.file("cert.pem"), cert).unwrap();
    fs::write(bouncer.file("key.pem"), key).unwrap();
}

fn joined_chain_is_served_whole_with_ours_first() {
    let [ours, issuer, root] = [(); 3].map(|()| Certificate::new());
    let indented = root.pem.replace('\n', "\n  ");
    let mut params = CertificateParams::default();
    params.not_after = date_time_ymd(2020, 2, 3);
    let former = params.self_signed(&KeyPair::from_pem(&ours.key).unwrap());
    let joined = format!("{}\u{feff}{}{indented}", issuer.pem.trim_end(), ours.pem);
    let joined = former.unwrap().pem() + &joined;
    let (_bouncer, port, _) = start(&joined, &ours.key);
    let stream = ours.connect(Device::connect(port, "tls").socket(), None);
    let chain = [ours, issuer, root].map(|it| it.der());
    assert_eq!(stream.conn.peer_certificates(), Some(&chain[..]));
}

fn expired_certificate_is_told_everywhere_until_it_is_renewed() {
    let (key, mut params) = (KeyPair::generate().unwrap(), CertificateParams::default());
    params.not_after = date_time_ymd(2020, 2, 3);
    let (mut bouncer, _, page) = start(
        &params.self_signed(&key).unwrap().pem(),
        &key.serialize_pem(),
    );
    let warning = "*The TLS certificate in *cert.pem expired on 2020-02-03*silcbnc reload*";
    bouncer.expect_log(warning);
    let told = |bouncer: &Bouncer| {
        ["status", "check-config"].map(|it| glob(warning, &bouncer.manage(&[it])))
    };
    bouncer.stop();
    assert_eq!(told(&bouncer), [true; 2]);
    bouncer.run();
    assert_eq!(told(&bouncer), [true; 2]);
    assert!(glob(warning, &page.get("/").body));

    let new = Certificate::new();
    install(&bouncer, &new.pem, &new.key);
    assert!(bouncer.manage(&["reload"]).contains(&new.fingerprint()));
    assert_eq!(told(&bouncer), [false; 2]);
    assert!(page.get("/").body.contains("All is well"));
}

fn old_and_rare_client_certificates_connect() {
    let server = Certificate::new();
    let (bouncer, port, _) = start(&server.pem, &server.key);
    let openssl = |words: &str| {
        let mut command = Command::new("openssl");
        command.args(words.split(' ')).current_dir(bouncer.file(""));
        command.stderr(Stdio::null());
        command
    };
    let logs_in = |version: &str, pass: &str| {
        let words = "s_client -quiet -cipher DEFAULT@SECLEVEL=0 -cert own.pem -key own.key";
        let mut client = openssl(&format!("{words} {version} -connect 127.0.0.1:{port}"));
        let mut client = client
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        write!(
            client.stdin.take().unwrap(),
            "{pass}NICK me\r\nUSER me 0 * :me\r\n"
        )
        .unwrap();
        let lines = BufReader::new(client.stdout.take().unwrap()).lines();
        let answer = lines
            .map_while(Result::ok)
            .find(|it| glob("* 001 *", it) || glob("* 464 *", it));
        let _ = client.kill();
        client.wait().unwrap();
        answer.expect("a connection").contains(" 001 ")
    };
    for (key, can_prove) in [
        ("rsa:2048", true),
        ("ec -pkeyopt ec_paramgen_curve:P-384", true),
        ("ec -pkeyopt ec_paramgen_curve:P-521", false),
        ("rsa:1024", false),
    ] {
        // Signed without extensions, it is of version 1.
        let request =
            format!("req -new -newkey {key} -nodes -subj /CN=me -keyout own.key -out own.csr");
        for step in [
            &request,
            "x509 -req -in own.csr -signkey own.key -out own.pem",
        ] {
            assert!(openssl(step).status().unwrap().success());
        }
        let add = bouncer.cli(&["user", "cert", "add", "me", &bouncer.file("own.pem")], "");
        assert_eq!(add.success, can_prove, "{add:?}");
        if !can_prove {
            let print = openssl("x509 -in own.pem -noout -fingerprint -sha256")
                .output()
                .unwrap();
            bouncer.manage(&[
                "user",
                "cert",
                "add",
                "me",
                &String::from_utf8_lossy(&print.stdout),
            ]);
        }
        for version in ["-tls1_2", "-tls1_3"] {
            assert!(
                logs_in(version, &format!("PASS me:{PASSWORD}\r\n")),
                "{key} {version}"
            );
            assert_eq!(logs_in(version, ""), can_prove, "{key} {version}");
        }
    }
}

fn someone_elses_certificate_does_not_connect() {
    let [server, real, other] = [(); 3].map(|()| Certificate::new());
    let (bouncer, port, _) = start(&server.pem, &server.key);
    bouncer.manage(&["user", "cert", "add", "me", &real.fingerprint()]);
    let forged = Certificate {
        key: other.key,
        ..real.clone()
    };
    for version in [&TLS12, &TLS13] {
        let connect = |own| {
            let mut device = Device::over(port, "tls", |it| server.open(it, Some(own), &[version]));
            device.send("NICK me\r\nUSER me 0 * :me");
            device
        };
        connect(&real).expect("001 *");
        assert!(connect(&forged).until_closed().is_empty());
    }
}
