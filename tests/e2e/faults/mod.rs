//! The nth write, sync, rename or removal goes wrong. Afterwards the data opens, and nothing that
//! was acknowledged is missing.
//!
//! Each scenario is tried at a seeded sample of its calls, or with `SLOW_TESTS` at every one.

mod rig;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::path::Path;
use std::{env, fs};

use base64::prelude::{BASE64_STANDARD, Engine};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use store::{NetworkId, Store};

use self::rig::{Fault, Run};
use crate::harness::*;
use crate::upgrade::{assert_released_history, assert_released_store};

tests! {
    in_making_the_store [Program("cc")],
    in_upgrade_start_chat_upload_and_stop [Program("cc")],
    in_a_backup [Program("cc")],
    in_a_restore [Program("cc")],
    in_removing_a_user [Program("cc")],
    chat_reaches_the_disk_while_a_backup_runs [Program("cc")],
}

const FAULTS: [Fault; 4] = [Fault::Once, Fault::Full, Fault::Kill, Fault::PowerCut];
const SAMPLES: usize = 3;
const ANN: NetworkId = NetworkId(1);

/// Runs a scenario once with the power cut only after its end, and then with each fault.
fn sweep(scenario: impl Fn((Fault, usize)) -> Run) {
    let calls = scenario((Fault::PowerCut, 0)).calls();
    for kind in [" write ", " sync ", " remove "] {
        assert!(
            calls.iter().any(|call| call.contains(kind)),
            "no{kind}was seen"
        );
    }
    let seed = env::var("FAULT_SEED").map_or(1, |seed| seed.parse().expect("a number"));
    let mut rng = StdRng::seed_from_u64(seed);
    for fault in FAULTS {
        let mut numbers: Vec<_> = (1..=calls.len()).collect();
        if env::var_os("SLOW_TESTS").is_none() {
            // Writes are the many, and the other calls the likelier to matter.
            numbers.shuffle(&mut rng);
            let (writes, others): (Vec<_>, _) = numbers
                .iter()
                .partition(|n| calls[*n - 1].contains(" write "));
            numbers = [writes, others]
                .into_iter()
                .flat_map(|some| some.into_iter().take(SAMPLES))
                .collect();
        }
        numbers
            .into_iter()
            .for_each(|at| drop(scenario((fault, at))));
    }
    println!("{} calls", calls.len());
}

/// Runs a command to its end, and tells whether it reported success.
fn command(bouncer: &Bouncer, arguments: &[&str], fault: (Fault, usize)) -> (Run, bool) {
    let mut run = Run::start(bouncer, arguments, fault);
    let succeeded = run.finish();
    assert!(succeeded || fault.1 > 0);
    (run, succeeded)
}

fn open(bouncer: &Bouncer) -> Store {
    let store = Store::open(&bouncer.data_dir(), None).unwrap();
    store.check_integrity().unwrap();
    store
}

/// The data of the release, brought up to date.
fn upgraded() -> Bouncer {
    let bouncer = Bouncer::from_release();
    open(&bouncer).flush().unwrap();
    bouncer
}

fn in_making_the_store() {
    sweep(|fault| {
        let bouncer = Bouncer::new();
        let (run, added) = command(&bouncer, &["user", "add", "me", "--password-stdin"], fault);
        Store::check(&bouncer.data_dir(), None).unwrap();
        let store = open(&bouncer);
        match store.user_by_name("me").unwrap() {
            Some(user) => drop(store.user_key_pair(user.id).unwrap()),
            None => assert!(!added),
        }
        run
    });
}

fn in_upgrade_start_chat_upload_and_stop() {
    sweep(|fault| {
        let mut bouncer = Bouncer::from_release();
        let web = bouncer.listen("files.listen");
        let mut run = Run::start(&bouncer, &["run"], fault);
        let shown = connect(&mut run, bouncer.port())
            .map(chat)
            .unwrap_or_default();
        let link = connect(&mut run, web).and_then(upload);
        run.stop();
        let stopped_well = run.finish();
        assert!(fault.1 > 0 || stopped_well && shown.len() == 3 && link.is_some());

        let store = open(&bouncer);
        assert_released_store(&store);
        // A stop that fails has owned up to a loss, and a power cut may take the last 5 s.
        if stopped_well || run.fault == Fault::Kill {
            let stored = store.tail(ANN, false, 99).unwrap();
            for text in shown {
                assert_eq!(
                    stored.iter().filter(|it| it.entry.text == text).count(),
                    1,
                    "{text}"
                );
            }
        }
        drop(store);
        bouncer.run();
        assert_released_history(&bouncer, &Http::new(web));
        if let Some(link) = link {
            assert_eq!(Http::new(web).get(&link).body, "content");
        }
        run
    });
}

/// `None` if the bouncer ends first. Unlike the harness, what follows takes that for no failure.
fn connect(run: &mut Run, port: u16) -> Option<TcpStream> {
    let socket = wait_for("the bouncer to listen or end", || match run.has_ended() {
        true => Some(None),
        false => TcpStream::connect((Ipv4Addr::LOCALHOST, port))
            .ok()
            .map(Some),
    })?;
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    Some(socket)
}

/// Says three lines, one after the other, and returns those that were shown.
fn chat(mut socket: TcpStream) -> Vec<String> {
    let lines = BufReader::new(socket.try_clone().unwrap()).lines();
    let _ = write!(
        socket,
        "CAP REQ echo-message\r\nPASS ann@new:{PASSWORD}\r\nNICK ann\r\nUSER ann 0 * ann\r\nCAP END\r\n"
    );
    let mut shown = Vec::new();
    for line in lines.map_while(Result::ok) {
        if let Some((_, text)) = line.split_once(" PRIVMSG #locked :") {
            shown.push(text.to_owned());
        } else if !line.contains(" 366 ann #locked ") {
            continue;
        }
        if shown.len() == 3 {
            break;
        }
        let _ = write!(socket, "PRIVMSG #locked :new line {}\r\n", shown.len());
    }
    shown
}

/// The path of the link, if one was given.
fn upload(mut socket: TcpStream) -> Option<String> {
    let login = BASE64_STANDARD.encode(format!("ann:{PASSWORD}"));
    let request = format!(
        "PUT /upload/new.txt HTTP/1.1\r\nHost: localhost\r\nAuthorization: Basic {login}\r\n\
         Content-Length: 7\r\nConnection: close\r\n\r\ncontent"
    );
    socket.write_all(request.as_bytes()).ok()?;
    let mut response = String::new();
    socket.read_to_string(&mut response).ok()?;
    let link = &response[response
        .strip_prefix("HTTP/1.1 201")
        .and(response.rfind("/f/"))?..];
    Some(link.trim().to_owned())
}

/// A new directory, with the key of the old.
fn heir_of(old: &Bouncer) -> (Bouncer, String) {
    (
        Bouncer::new(),
        old.data_dir().join("master.key").display().to_string(),
    )
}

fn in_a_backup() {
    sweep(|fault| {
        let bouncer = upgraded();
        let copy = bouncer.file("copy");
        let (run, written) = command(&bouncer, &["backup", &copy], fault);
        assert_released_store(&open(&bouncer));
        if !Path::new(&copy).exists() {
            assert!(!written);
            bouncer.manage(&["backup", &copy]);
        }
        let (new, key) = heir_of(&bouncer);
        new.manage(&["restore", &copy, "--master-key", &key]);
        assert_released_store(&open(&new));
        run
    });
}

fn in_a_restore() {
    let old = Bouncer::from_release();
    // A backup as the release made them, so that the restore upgrades it too.
    let copy = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/fixtures/0.1.0/backup.db"
    );
    sweep(|fault| {
        let (new, key) = heir_of(&old);
        let restore = ["restore", copy, "--master-key", &key];
        let (run, restored) = command(&new, &restore, fault);
        if !new.data_dir().join("silcbnc.db").exists() {
            assert!(!restored);
            new.manage(&restore);
        }
        let store = open(&new);
        assert_released_store(&store);
        assert!(
            store
                .load_session(ANN)
                .unwrap()
                .preferences
                .contains_key(store::RESTORED)
        );
        run
    });
}

fn in_removing_a_user() {
    sweep(|fault| {
        let mut bouncer = upgraded();
        let cys = NetworkId(3);
        let before = open(&bouncer).tail(cys, true, 99).unwrap();
        let (run, removed) = command(&bouncer, &["user", "remove", "cy"], fault);
        let store = open(&bouncer);
        assert_released_store(&store);
        let is_there = store.user_by_name("cy").unwrap().is_some();
        assert!(!(removed && is_there));
        wait_for("all of the scrollback or none", || {
            let left = store.tail(cys, true, 99).unwrap();
            (left == before[..if is_there { before.len() } else { 0 }]).then_some(())
        });
        drop(store);
        bouncer.run();
        // Two are ann's, one is ben's and one is cy's.
        let files = fs::read_dir(bouncer.data_dir().join("files"))
            .unwrap()
            .flatten();
        let contents = files.filter(|file| file.path().extension().is_some_and(|it| it == "data"));
        assert_eq!(contents.count(), 3 + usize::from(is_there));
        run
    });
}

fn chat_reaches_the_disk_while_a_backup_runs() {
    let bouncer = upgraded();
    let mut run = Run::start(&bouncer, &["run"], (Fault::PowerCut, 0));
    connect(&mut run, bouncer.port()).expect("a bouncer");
    let mut ann = bouncer.device("ann@new", "echo-message");
    ann.expect("366 * #locked *");
    // More than the backup can hold in memory, so that it writes while it still reads.
    for _ in 0..15 {
        (0..100).for_each(|_| ann.send(&format!("PRIVMSG #locked :{}", "x".repeat(400))));
        ann.request("PRIVMSG #locked :so far", "PRIVMSG #locked :so far");
    }
    run.stall(true);
    let mut backup = bouncer.command(&["backup", &bouncer.file("copy")]);
    let backup = spawn(move || assert!(backup.output().unwrap().status.success()));
    let has_begun = |call: &String| glob("* write /copy.partial*", call);
    wait_for("the backup to begin", || {
        run.calls().iter().any(has_begun).then_some(())
    });
    // The first checkpoint may still have older changes to copy, and syncs for their sake.
    for text in ["first meanwhile", "second meanwhile"] {
        ann.request(
            &format!("PRIVMSG #locked :{text}"),
            &format!("PRIVMSG #locked :{text}"),
        );
        wait_for("the line to be synced", || {
            run.is_on_disk(text).then_some(())
        });
    }
    run.stall(false);
    backup.join().unwrap();
}
