//! Files, MIME messages, presence and message flags.

mod dcc;
mod http;
mod link;
mod mime;
mod presence;
mod reference;
mod transfer;

use std::time::{Duration, Instant};

use rand::{Rng, SeedableRng};

use crate::harness::*;

/// Lets the bouncer dial a peer on loopback.
const PRIVATE_PEERS: (&str, &str) = ("crypto.allow_private_peers", "true");

pub(crate) fn trials() -> Vec<libtest_mimic::Trial> {
    let topics = [
        dcc::trials(),
        http::trials(),
        mime::trials(),
        presence::trials(),
        reference::trials(),
        transfer::trials(),
    ];
    topics.into_iter().flatten().collect()
}

/// A running bouncer with the user `me` and these settings, and its file listener.
fn bouncer(server: &Server, settings: &[(&str, &str)]) -> (Bouncer, Http) {
    let mut bouncer = Bouncer::new();
    let web = Http::new(bouncer.listen("files.listen"));
    for (key, value) in settings {
        bouncer.set(key, value);
    }
    (bouncer.serve(&server.address()), web)
}

fn scene(settings: &[(&str, &str)]) -> (Scene, Http) {
    let server = Server::start();
    let (bouncer, web) = bouncer(&server, settings);
    (Scene::around(server, bouncer, ""), web)
}

/// Bytes with no pattern, so that any piece out of place shows.
fn noise(len: usize) -> Vec<u8> {
    let mut data = vec![0; len];
    rand::rngs::StdRng::seed_from_u64(len as u64).fill_bytes(&mut data);
    data
}

/// The path of the link in a text.
#[track_caller]
fn path(text: &str) -> &str {
    let start = text.find("/f/").expect("a link");
    text[start..].split([' ', '\n']).next().unwrap_or_default()
}

#[track_caller]
fn download(web: &Http, text: &str) -> Vec<u8> {
    let response = web.get(path(text));
    assert_eq!(response.status, 200, "{text}");
    response.bytes
}

/// Stores a file for `me`, and gives its link.
#[track_caller]
fn upload(web: &Http, name: &str, data: &[u8]) -> String {
    let response = web
        .login("me", PASSWORD)
        .request("PUT", &format!("/upload/{name}"), data);
    assert_eq!(response.status, 201, "{}", response.body);
    response.body.trim().to_owned()
}

/// The content of everything in the bouncer's directory of files.
fn on_disk(bouncer: &Bouncer) -> Vec<Vec<u8>> {
    let entries = std::fs::read_dir(bouncer.data_dir().join("files")).expect("a directory");
    entries
        .filter_map(|entry| std::fs::read(entry.ok()?.path()).ok())
        .collect()
}

/// Sends a service command, and waits for a line from the service that matches.
#[track_caller]
fn command(device: &mut Device, command: &str, pattern: &str) -> String {
    device.send(&format!("PRIVMSG *silc :{command}"));
    news(device, pattern)
}

#[track_caller]
fn news(device: &mut Device, pattern: &str) -> String {
    device
        .expect(&format!(":*silc!* :{pattern}"))
        .text()
        .to_owned()
}

/// Like [`wait_for`], with the time that a large file takes in a debug build.
fn wait_out_transfer(mut has_ended: impl FnMut() -> bool) {
    let deadline = Instant::now() + 20 * PATIENCE;
    while !has_ended() && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(250));
    }
}

/// A bouncer's resident memory from some moment on, in KiB.
struct Memory {
    pid: u32,
    start: u64,
}

impl Memory {
    fn watch(bouncer: &Bouncer) -> Self {
        let pid = bouncer.pid();
        // The login's password hash has left a higher peak.
        std::fs::write(format!("/proc/{pid}/clear_refs"), "5").expect("Linux");
        Self {
            pid,
            start: Self::read(pid, "VmRSS"),
        }
    }

    fn assert_flat(&self) {
        let added = Self::read(self.pid, "VmHWM") - self.start;
        println!("peak memory rose by {added} KiB from {} KiB", self.start);
        assert!(added * 1024 < 20_000_000);
    }

    fn read(pid: u32, field: &str) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{pid}/status")).expect("Linux");
        let line = status.lines().find_map(|line| line.strip_prefix(field));
        let number = line
            .expect("the field")
            .trim_matches(|c: char| !c.is_ascii_digit());
        number.parse().expect("a number")
    }
}
