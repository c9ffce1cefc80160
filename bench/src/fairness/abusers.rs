//! What one user or stranger can do to use up something that all share. Each ends by itself.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddrV4, TcpStream};
use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;
use socket2::{Domain, Socket, Type};

use crate::contender::Contender;
use crate::contender::silcbnc::Silcbnc;
use crate::corpus::Corpus;
use crate::process::PATIENCE;
use crate::workloads::CAPS;

/// How long idle connections are held, which is long enough to be measured.
const HOLD: Duration = Duration::from_secs(3);
/// The address of the quiet users, and another on loopback.
const OURS: Ipv4Addr = Ipv4Addr::LOCALHOST;
const ANOTHER: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 2);

pub(super) struct Abuser {
    pub(super) name: &'static str,
    pub(super) act: fn(&Silcbnc) -> Result<()>,
    /// The daemon's hard limit of open files.
    pub(super) open_files: Option<usize>,
}

pub(super) const ABUSERS: [Abuser; 8] = [
    abuser("10,000 read markers with names of 150 bytes", mark_read),
    abuser("a stranger sends 90 MB to one user", flood),
    abuser("30 devices that ask and never read", never_read),
    abuser("200 wrong logins at once, as a quiet user", guess),
    abuser("8 key rotations at once", rotate),
    abuser("5 times 200 signed lines", sign),
    abuser("2,048 idle connections to the server", crowd_the_server),
    Abuser {
        open_files: Some(1024),
        ..abuser("2,400 idle connections, 1,024 open files", use_up_files)
    },
];

const fn abuser(name: &'static str, act: fn(&Silcbnc) -> Result<()>) -> Abuser {
    Abuser {
        name,
        act,
        open_files: None,
    }
}

fn mark_read(bouncer: &Silcbnc) -> Result<()> {
    let line = |number| format!("MARKREAD #{number:0149} timestamp=2024-01-01T00:00:00.000Z\r\n");
    let lines: String = (0..10_000).map(line).collect();
    let mut device = bouncer.device(2, "a", "draft/read-marker")?;
    device.pour(&(lines + "PING :done"), |it| it.expect(" :done").map(drop))?;
    // Markers are saved some time after they are set.
    sleep(HOLD);
    Ok(())
}

/// The victim's other conversation must outlast the flood too.
fn flood(bouncer: &Silcbnc) -> Result<()> {
    let mut corpus = Corpus::new();
    let friendly = corpus.take(1);
    let mut device = bouncer.device(2, "a", CAPS)?;
    device.send(&format!("PRIVMSG #loud :{}", friendly[0]))?;
    device.fence()?;
    drop(device);
    let texts = (0..9000).map(|_| corpus.take(100).concat());
    bouncer.silc_peer("stranger")?.tell("u2", texts)?;
    sleep(HOLD);
    let mut device = bouncer.device(2, "b", "server-time batch draft/chathistory")?;
    device.send("CHATHISTORY LATEST #loud * 10\r\nPING :done")?;
    anyhow::ensure!(device.expect(" :done")? == 1, "the victim lost a line");
    Ok(())
}

fn never_read(bouncer: &Silcbnc) -> Result<()> {
    let attach = |number: usize| bouncer.device(2, &number.to_string(), "");
    let devices = (0..30).map(attach).collect::<Result<Vec<_>>>()?;
    let mut asking = Vec::new();
    for mut device in devices {
        device.pour(&"SILC help\r\n".repeat(2000), |_| Ok(()))?;
        asking.push(device);
    }
    bouncer.meter().wait_until_below(0.5)
}

fn guess(bouncer: &Silcbnc) -> Result<()> {
    let mut sockets = connect(OURS, bouncer.port, 200)?;
    for (number, socket) in sockets.iter_mut().enumerate() {
        socket.write_all(format!("PASS {number}\r\nNICK u1\r\nUSER u1 0 * :u1\r\n").as_bytes())?;
    }
    for mut socket in sockets {
        socket.set_read_timeout(Some(PATIENCE))?;
        // A reset is a refusal too.
        _ = socket.read_to_end(&mut Vec::new());
    }
    Ok(())
}

fn rotate(bouncer: &Silcbnc) -> Result<()> {
    let mut device = bouncer.device(2, "a", "")?;
    device.send(&["SILC key rotate confirm"; 8].join("\r\n"))?;
    (0..8).try_for_each(|_| device.expect("is now").map(drop))
}

fn sign(bouncer: &Silcbnc) -> Result<()> {
    let mut device = bouncer.device(2, "a", "echo-message")?;
    device.send("SILC sign on")?;
    // More at once would pass `limits.pending_commands`.
    let lines = "PRIVMSG #loud :signed\r\n".repeat(199) + "PRIVMSG #loud :done";
    (0..5).try_for_each(|_| device.pour(&lines, |it| it.expect("done").map(drop)))
}

fn crowd_the_server(bouncer: &Silcbnc) -> Result<()> {
    let _idle = connect(OURS, bouncer.server.port, 2048)?;
    reconnect(bouncer)
}

fn use_up_files(bouncer: &Silcbnc) -> Result<()> {
    let _idle = [
        connect(ANOTHER, bouncer.port, 1200)?,
        connect(ANOTHER, bouncer.server.port, 1200)?,
    ];
    reconnect(bouncer)
}

/// One of the daemon's own sessions has to get onto the server again.
fn reconnect(bouncer: &Silcbnc) -> Result<()> {
    let mut device = bouncer.device(2, "a", "")?;
    device.fence()?;
    device.send("SILC reconnect")?;
    device.expect("Connected to")?;
    sleep(HOLD);
    Ok(())
}

fn connect(from: Ipv4Addr, port: u16, count: usize) -> Result<Vec<TcpStream>> {
    let connect = |_| {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
        socket.bind(&SocketAddrV4::new(from, 0).into())?;
        socket.connect(&SocketAddrV4::new(OURS, port).into())?;
        Ok(socket.into())
    };
    (0..count).map(connect).collect()
}
