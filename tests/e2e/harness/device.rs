//! An IRC client. It reads, and answers PINGs, only while a test waits on it, so a device that is
//! left alone is a stalled one.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::Instant;

use super::{Line, Lines, PASSWORD, PATIENCE, note};

/// A socket, or a layer over one.
pub(crate) trait Transport: Read + Write + Send {}

impl<T: Read + Write + Send> Transport for T {}

pub(crate) struct Device {
    name: String,
    socket: TcpStream,
    stream: BufReader<Box<dyn Transport>>,
    seen: Vec<Line>,
    fences: u32,
}

impl Device {
    pub(crate) fn connect(port: u16, name: &str) -> Self {
        Self::over(port, name, |socket| socket)
    }

    /// Connects through a layer such as TLS.
    pub(crate) fn over<T: Transport + 'static>(
        port: u16,
        name: &str,
        layer: impl FnOnce(TcpStream) -> T,
    ) -> Self {
        let socket = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).expect("a listening bouncer");
        socket.set_nodelay(true).expect("an open socket");
        socket
            .set_write_timeout(Some(PATIENCE))
            .expect("an open socket");
        socket
            .set_read_timeout(Some(PATIENCE))
            .expect("an open socket");
        Self {
            name: name.to_owned(),
            socket: socket.try_clone().expect("a second handle"),
            stream: BufReader::new(Box::new(layer(socket))),
            seen: Vec::new(),
            fences: 0,
        }
    }

    /// Registers, and reads to the end of the MOTD.
    #[track_caller]
    pub(crate) fn login(&mut self, identity: &str, caps: &str) {
        let user = identity.split(['/', '@']).next().unwrap_or(identity);
        if !caps.is_empty() {
            self.send("CAP LS 302");
            self.request(&format!("CAP REQ :{caps}"), "CAP * ACK * || CAP * NAK *")
                .one("CAP * ACK *");
        }
        self.send(&format!("PASS {identity}:{PASSWORD}"));
        self.send(&format!("NICK {user}"));
        self.send(&format!("USER {user} 0 * :{user}"));
        if !caps.is_empty() {
            self.send("CAP END");
        }
        self.expect("376 * || 422 *");
    }

    pub(crate) fn send(&mut self, line: &str) {
        self.send_raw(format!("{line}\r\n").as_bytes());
    }

    /// A failed write is left for the next read to report, after the lines that tell why.
    pub(crate) fn send_raw(&mut self, bytes: &[u8]) {
        note(&format!("{} >", self.name), String::from_utf8_lossy(bytes));
        let _ = self.stream.get_mut().write_all(bytes);
    }

    /// Skips to the next line that matches.
    #[track_caller]
    pub(crate) fn expect(&mut self, pattern: &str) -> Line {
        self.until(pattern).pop().expect("the line that matched")
    }

    /// Every line up to and with the next that matches, apart from PINGs on the way.
    #[track_caller]
    pub(crate) fn until(&mut self, pattern: &str) -> Vec<Line> {
        let deadline = Instant::now() + PATIENCE;
        let mut lines = Vec::new();
        loop {
            let Some(line) = self.read(deadline, pattern) else {
                panic!("{} was closed while waiting for `{pattern}`", self.name);
            };
            if line.is(pattern) {
                lines.push(line);
                return lines;
            }
            lines.extend(Some(line).filter(|line| line.command != "PING"));
        }
    }

    /// Every line until the bouncer closes the connection.
    #[track_caller]
    pub(crate) fn until_closed(&mut self) -> Vec<Line> {
        let deadline = Instant::now() + PATIENCE;
        let mut lines = Vec::new();
        while let Some(line) = self.read(deadline, "the end of the connection") {
            lines.push(line);
        }
        lines
    }

    #[track_caller]
    pub(crate) fn request(&mut self, line: &str, end: &str) -> Vec<Line> {
        self.send(line);
        self.until(end)
    }

    /// Every line that comes before the answer to a new PING.
    #[track_caller]
    pub(crate) fn fence(&mut self) -> Vec<Line> {
        self.fences += 1;
        let token = format!("fence{}", self.fences);
        let mut lines = self.request(&format!("PING :{token}"), &format!("PONG *{token}"));
        lines.pop();
        lines
    }

    #[track_caller]
    pub(crate) fn ask(&mut self, line: &str) -> Vec<Line> {
        self.send(line);
        self.fence()
    }

    #[track_caller]
    pub(crate) fn join(&mut self, channel: &str) -> Vec<Line> {
        self.request(&format!("JOIN {channel}"), &format!("366 * {channel} *"))
    }

    /// What the service answers to a command.
    #[track_caller]
    pub(crate) fn service(&mut self, command: &str) -> String {
        self.fence();
        let mut lines = self.request(&format!("PRIVMSG *silc :{command}"), ":*silc!*");
        lines.extend(self.fence());
        lines.texts(":*silc!*").join("\n")
    }

    /// The lines inside the batch that answers a command.
    #[track_caller]
    pub(crate) fn batch(&mut self, line: &str) -> Vec<Line> {
        self.send(line);
        let start = self.expect("BATCH +* || FAIL *");
        assert_eq!(start.command, "BATCH", "{start:?}");
        self.rest_of_batch(&start)
    }

    /// The whole answer to a labelled command. An answer of one line comes in a batch too, when the
    /// line is ready before the command has ended.
    #[track_caller]
    pub(crate) fn labelled(&mut self, label: &str, command: &str) -> Vec<Line> {
        self.send(&format!("@label={label} {command}"));
        let first = loop {
            let line = self.expect("*");
            if line.command != "PING" {
                break line;
            }
        };
        assert_eq!(first.tag("label"), label);
        if !first.is("BATCH +* labeled-response") {
            return vec![first];
        }
        self.rest_of_batch(&first)
    }

    #[track_caller]
    fn rest_of_batch(&mut self, start: &Line) -> Vec<Line> {
        let name = &start.params[0][1..];
        let mut lines = self.until(&format!("BATCH -{name}"));
        lines.retain(|line| line.tags.get("batch") == Some(name));
        lines
    }

    /// Reads all that is on its way, and makes sure that the bouncer knows. The first fence draws
    /// the bouncer's PING, and the second follows our answer.
    #[track_caller]
    pub(crate) fn acknowledge(&mut self) -> Vec<Line> {
        [self.fence(), self.fence()].concat()
    }

    /// The connection itself, for more bytes than a transcript should hold.
    pub(crate) fn socket(&self) -> TcpStream {
        self.socket.try_clone().expect("a second handle")
    }

    /// Every line read so far.
    pub(crate) fn seen(&self) -> &[Line] {
        &self.seen
    }

    #[track_caller]
    fn read(&mut self, deadline: Instant, awaited: &str) -> Option<Line> {
        let mut bytes = Vec::new();
        let left = deadline.saturating_duration_since(Instant::now());
        let result = match self.socket.set_read_timeout(Some(left)) {
            Err(_) if left.is_zero() => Err(ErrorKind::TimedOut),
            _ => self
                .stream
                .read_until(b'\n', &mut bytes)
                .map_err(|error| error.kind()),
        };
        if let Err(ErrorKind::WouldBlock | ErrorKind::TimedOut) = result {
            panic!("{} timed out waiting for `{awaited}`", self.name);
        }
        if !bytes.ends_with(b"\n") {
            note(&self.name, "is closed");
            return None;
        }
        note(&format!("{} <", self.name), String::from_utf8_lossy(&bytes));
        let line = Line::parse(&bytes);
        if line.command == "PING" {
            self.send(&format!("PONG :{}", line.text()));
        }
        self.seen.push(line.clone());
        Some(line)
    }
}
