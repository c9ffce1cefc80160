use std::time::Duration;

use super::*;
use crate::EXAMPLE;

fn refusal(text: &str) -> String {
    Config::parse(text).unwrap_err().to_string()
}

fn with_variables(path: Option<&Path>, variables: &[(&str, &str)]) -> Result<Setup, Error> {
    Setup::load_with(path, variables.iter().map(|(k, v)| (k.into(), v.into())))
}

#[test]
fn example_shows_every_key_with_its_default() {
    assert_eq!(Config::parse(EXAMPLE).unwrap(), Config::default());

    // "#key = ..." is a default; "# key = ..." is a sample for a key that has no fixed one.
    let uncomment = |samples: bool| {
        let lines = EXAMPLE.lines().map(|line| match line.strip_prefix('#') {
            Some(rest) if rest.starts_with(char::is_lowercase) => rest,
            Some(rest) if samples && rest.split(' ').nth(2) == Some("=") => rest,
            _ => line,
        });
        lines.collect::<Vec<_>>().join("\n")
    };
    assert_eq!(Setup::parse(&uncomment(false)).unwrap(), Setup::default());

    let mut loader = Loader::default();
    loader.apply_file(&uncomment(true)).unwrap();
    for name in loader.names() {
        assert!(
            loader.places.contains_key(&name),
            "the example lacks {name}"
        );
    }
    loader.finish().unwrap();
}

#[test]
fn times_sizes_and_addresses_are_read_as_people_write_them() {
    let config = Config::parse(
        r#"history = { max_age = "90 days", max_size = "1.5 GiB" }
           limits = { registration_time = "1m 30s", device_queue = 65_536 }
           [irc]
           listen = "localhost:7000"
           listen_tls = ["[::]:6697"]
           fallback_encoding = "latin2"
           trusted_proxies = ["10.0.0.0/8", "::1"]"#,
    )
    .unwrap();
    assert_eq!(
        config.history.max_age,
        Some(Duration::from_secs(90 * 86_400))
    );
    assert_eq!(config.history.max_size, Some(3 << 29));
    assert_eq!(config.limits.registration_time, Duration::from_secs(90));
    assert_eq!(config.limits.device_queue, 65_536);
    assert_eq!(config.irc.listen, ["127.0.0.1:7000".parse().unwrap()]);
    assert_eq!(config.irc.fallback_encoding.name(), "ISO-8859-2");
    let trusted = |address: &str| {
        config
            .irc
            .trusted_proxies
            .iter()
            .any(|net| net.contains(address.parse().unwrap()))
    };
    assert!(trusted("10.1.2.3") && trusted("::ffff:10.1.2.3") && trusted("::1"));
    assert!(!trusted("11.0.0.1") && !trusted("::2"));
}

#[test]
fn mistakes_are_named_with_line_key_and_fix() {
    for (text, expected) in [
        (
            "[irc]\n\nlisen = []",
            "line 3: unknown key irc.lisen (did you mean listen?)",
        ),
        ("[irc]\nListen-TLS = []", "did you mean listen_tls?"),
        (
            "[histroy]",
            "line 1: unknown section [histroy] (did you mean [history]?)",
        ),
        ("rsa_bits = 4096", "it belongs under [crypto]"),
        (
            "[log]\ndata_dir = 'x'",
            "it belongs above the first section",
        ),
        ("[log]\ncolour = true", "[log] has level, format"),
        ("[[irc]]", "irc is a section: write [irc]"),
        (
            "[irc]\nlisten = [6667]",
            "line 2: irc.listen: expected an IP address and port",
        ),
        (
            "[history]\nmax_age = 30",
            "line 2: history.max_age: expected a time with a unit",
        ),
        (
            "[history]\nmax_age = '0s'",
            "line 2: history.max_age: must be at least 1s",
        ),
        (
            "[history]\nmax_size = 0",
            "line 2: history.max_size: must be at least 1 MB",
        ),
        ("[history]\nmax_size = '1,5 GB'", "expected a size"),
        (
            "[crypto]\nrsa_bits = 1024",
            "line 2: crypto.rsa_bits: must be from 2048",
        ),
        ("[limits]\npending_commands = -1", "expected a whole number"),
        (
            "[tls]\ncert = 'a.pem'",
            "line 2: tls.cert: tls.key must be set too",
        ),
        (
            "[irc]\nfallback_encoding = 'utf-16'",
            "expected an ASCII-compatible encoding",
        ),
        ("[log]\nlevel = “info”", "curly quotes"),
        ("```toml\n[log]", "Markdown fence"),
        (
            "admin.listen = ['127.0.0.1:6667']",
            "already taken by irc.listen",
        ),
        (
            "[log]\nlevel = 'info'\nlevel = 'warn'",
            "line 3: invalid TOML at level: duplicate key",
        ),
    ] {
        let message = refusal(text);
        assert!(message.contains(expected), "{text:?} gave {message:?}");
    }
}

#[test]
fn plaintext_beyond_loopback_must_be_asked_for() {
    for (section, key) in [
        ("irc", "listen"),
        ("irc", "listen_websocket"),
        ("admin", "listen"),
    ] {
        let text = format!("[{section}]\n{key} = ['[::1]:1', '0.0.0.0:1']\n");
        let message = refusal(&text);
        assert!(
            message.starts_with(&format!("line 2: {section}.{key}: 0.0.0.0:1")),
            "{message}"
        );
        Config::parse(&format!("{text}allow_plaintext = true")).unwrap();
    }
}

#[test]
fn passphrase_is_never_printed() {
    let config = Config::parse("server.passphrase = 'hunter2'").unwrap();
    assert_eq!(
        config.server.passphrase.as_ref().unwrap().as_str(),
        "hunter2"
    );
    assert!(!format!("{config:?}").contains("hunter2"));
    for value in ["hunter2", "'hunter2", "['hunter2']", "1234567"] {
        let message = refusal(&format!("server.passphrase = {value}"));
        assert!(
            !message.contains("hunter2") && !message.contains("1234567"),
            "{message}"
        );
    }
}

#[test]
fn file_is_read_however_it_was_saved() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("silcbnc.toml");
    let text = "data_dir = 'data'\r\n[server]\r\nmotd = '''Hyvää\r\npäivää'''\r\n";
    let marked = format!("\u{feff}{text}");
    let mut forms = vec![text.replace("\r\n", "\r").into_bytes()];
    for text in [text, &marked] {
        forms.push(text.into());
        forms.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        forms.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
    }
    for bytes in forms {
        std::fs::write(&path, bytes).unwrap();
        let config = with_variables(Some(&path), &[]).unwrap();
        assert_eq!(config.server.motd.as_deref(), Some("Hyvää\npäivää"));
        assert_eq!(config.data_dir, dir.path().join("data"));
    }

    std::fs::write(&path, b"[server]\nmotd = 'Hyv\xe4\xe4'\n").unwrap();
    let message = with_variables(Some(&path), &[]).unwrap_err().to_string();
    assert!(
        message.contains("silcbnc.toml:2: this is neither UTF-8"),
        "{message}"
    );
    let message = with_variables(Some(&dir.path().join("gone")), &[])
        .unwrap_err()
        .to_string();
    assert!(message.contains("gone: cannot read"), "{message}");
}

#[test]
fn environment_overrides_the_file() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("silcbnc.toml");
    std::fs::write(&path, "history.max_age = '1d'\nserver.name = 'kept'").unwrap();
    let variables = [
        ("SILCBNC_IRC_LISTEN", "[::1]:1, 0.0.0.0:2"),
        ("SILCBNC_IRC_LISTEN_TLS", ""),
        ("SILCBNC_IRC_ALLOW_PLAINTEXT", "1"),
        ("SILCBNC_HISTORY_MAX_AGE", "off"),
        ("SILCBNC_SERVER_PASSPHRASE", "007"),
        ("SILCBNC_DATA_DIR", "here"),
        ("SILCBNC_CONFIG", "not a key"),
        ("SILCBNC_ADMIN_PORT", "not a key"),
    ];
    let config = with_variables(Some(&path), &variables).unwrap();
    assert_eq!(config.irc.listen.len(), 2);
    assert_eq!(config.irc.listen_tls, []);
    assert_eq!(config.history.max_age, None);
    assert_eq!(config.server.name, "kept");
    assert_eq!(config.server.passphrase, Some("007".into()));
    assert_eq!(config.data_dir, Path::new("here"));

    for (name, value, expected) in [
        ("SILCBNC_IRC_LISEN", "", "did you mean SILCBNC_IRC_LISTEN?"),
        (
            "SILCBNC_LOG_LEVEL",
            "loud",
            "variable SILCBNC_LOG_LEVEL: log.level: expected error",
        ),
        (
            "SILCBNC_CRYPTO_RSA_BITS",
            "512",
            "variable SILCBNC_CRYPTO_RSA_BITS: crypto.rsa_bits",
        ),
    ] {
        let message = with_variables(None, &[(name, value)])
            .unwrap_err()
            .to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_variable_that_is_meant_for_a_key_is_never_ignored() {
    for name in [
        "SILCBNC_SERVER_PASPHRASE",
        "SILCBNC_SERVER_PASSWORD",
        "SILCBNC_SERVER_PASS",
        "SILCBNC_PASSPHRASE",
        "SILCBNC_SILC_PASSPHRASE",
        "SILCBCN_SERVER_PASSPHRASE",
        "SILC_BNC_SERVER_PASSPHRASE",
        "SILCBNC__SERVER__PASSPHRASE",
        "silcbnc_server.passphrase",
        "\u{feff}SILCBNC_SERVER_PASSPHRASE ",
    ] {
        let message = with_variables(None, &[(name, "hunter2")])
            .unwrap_err()
            .to_string();
        assert!(
            message.ends_with("mean SILCBNC_SERVER_PASSPHRASE?)"),
            "{message}"
        );
    }
    let others = [
        "SILCBNC_VERSION",
        "SILCBNC_SERVICE_HOST",
        "SILCBNC_SERVER_PORT_7060_TCP",
        "SILCBNC_IRC_PORT",
        "PATH",
    ];
    let setup = with_variables(None, &others.map(|name| (name, "x"))).unwrap();
    let mut unknown = setup.unknown_variables;
    unknown.sort();
    assert_eq!(unknown, ["SILCBNC_IRC_PORT", "SILCBNC_VERSION"]);
}

#[test]
fn pasted_values_equal_clean_ones() {
    let print = "A999 3E36 4706 816A BA3E  2571 7850 C26C 9CD0 D89D";
    let bare = print.replace(' ', "");
    let cases: [(&str, &str, &[&str]); 11] = [
        (
            "IRC_LISTEN_TLS",
            "[::]:1,127.0.0.1:2",
            &[
                r#"["[::]:1", "127.0.0.1:2"]"#,
                r#"'["[::]:1","127.0.0.1:2"]'"#,
                r#""[::]:1","127.0.0.1:2""#,
                "\"[::]:1 LOCALHOST:2\"\r",
                "ircs://[::]:1/\n127.0.0.1 2,",
            ],
        ),
        ("IRC_LISTEN", "", &["[]", "[ ]", "''", " "]),
        (
            "IRC_TRUSTED_PROXIES",
            "10.0.0.0/8,::1",
            &["10.0.0.0/255.0.0.0,[::1]", "::ffff:10.0.0.0/104 ::1/128"],
        ),
        (
            "DIRECT_ADDRESS",
            "bnc.example",
            &[" BNC.example\u{200b}", "https://bnc.example/"],
        ),
        ("DIRECT_PORTS", "1-9", &["1 – 9", "'1:9'"]),
        (
            "FILES_URL",
            "https://a.example/F",
            &[" <HTTPS://a.example/F> "],
        ),
        (
            "FILES_ORIGINS",
            "https://a.example",
            &["HTTPS://A.example:443/chat/?x#y"],
        ),
        ("SERVER_PASSPHRASE", "open sesame", &["open sesame\r"]),
        ("SERVER_CLIENT_KEYS", &bare, &[print]),
        (
            "SERVER_OPERATOR_KEYS",
            &format!("a:{bare}"),
            &[&format!("a: {print}")],
        ),
        ("DATA_DIR", "/a b", &["\"/a b\" \r"]),
    ];
    for (key, clean, others) in cases {
        let read = |value| with_variables(None, &[(&format!("SILCBNC_{key}"), value)]).unwrap();
        for other in others {
            assert_eq!(read(other), read(clean), "{key}={other:?}");
        }
    }
}

#[test]
fn differences_name_the_keys_that_changed() {
    let old = Setup::parse("server.passphrase = 'a'\nlog.level = 'warn'").unwrap();
    let new = "server.passphrase = 'b'\nlog.level = 'WARN'\nfiles.origins = ['http://a']";
    let changed = old.differences(&Setup::parse(new).unwrap());
    assert_eq!(changed, ["server.passphrase", "files.origins"]);
}
