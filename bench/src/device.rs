//! An IRC client. It reads, and answers PINGs, only while a workload waits on it.

use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, TcpStream};

use anyhow::{Context, Result, ensure};

use crate::process::PATIENCE;

/// The password of every user.
pub(crate) const PASSWORD: &str = "correct-horse";

pub(crate) struct Device {
    socket: BufReader<TcpStream>,
    line: String,
}

impl Device {
    /// Registers, and reads up to the welcome.
    pub(crate) fn login(port: u16, nick: &str, user: &str, caps: &str) -> Result<Self> {
        let socket = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_write_timeout(Some(PATIENCE))?;
        let mut device = Self {
            socket: BufReader::with_capacity(1 << 16, socket),
            line: String::new(),
        };
        let password = match user == nick {
            true => String::new(),
            false => format!("PASS {PASSWORD}\r\n"),
        };
        let (request, end) = match caps {
            "" => Default::default(),
            _ => (format!("CAP LS 302\r\nCAP REQ :{caps}\r\n"), "\r\nCAP END"),
        };
        device.send(&format!(
            "{request}{password}NICK {nick}\r\nUSER {user} 0 * :{nick}{end}"
        ))?;
        device.expect(" 001 ")?;
        Ok(device)
    }

    pub(crate) fn send(&mut self, lines: &str) -> Result<()> {
        Ok(self
            .socket
            .get_mut()
            .write_all(format!("{lines}\r\n").as_bytes())?)
    }

    /// Sends lines from another thread, while `read` takes the answers.
    pub(crate) fn pour(&mut self, lines: &str, read: fn(&mut Self) -> Result<()>) -> Result<()> {
        let (mut socket, lines) = (self.socket.get_ref().try_clone()?, format!("{lines}\r\n"));
        std::thread::spawn(move || socket.write_all(lines.as_bytes()));
        read(self)
    }

    /// The next line that is not a PING, without its ending.
    pub(crate) fn read(&mut self) -> Result<&str> {
        loop {
            let mut line = std::mem::take(&mut self.line);
            let last = line.len();
            self.socket
                .read_line(&mut line)
                .with_context(|| format!("no line came after: {}", &line[..last]))?;
            ensure!(line.len() > last, "the connection closed after: {line}");
            line.truncate(line.trim_end().len());
            line.drain(..last);
            self.line = line;
            let mut words = self
                .line
                .split(' ')
                .skip_while(|word| word.starts_with(['@', ':']));
            if words.next() != Some("PING") {
                return Ok(&self.line);
            }
            let pong = format!("PONG {}", words.next().unwrap_or_default());
            self.send(&pong)?;
        }
    }

    /// Reads up to a line that contains the text, and counts the messages up to and with it.
    pub(crate) fn expect(&mut self, text: &str) -> Result<usize> {
        let mut messages = 0;
        loop {
            let line = self
                .read()
                .with_context(|| format!("waiting for `{text}`"))?;
            messages += usize::from(line.contains(" PRIVMSG #"));
            if line.contains(text) {
                return Ok(messages);
            }
        }
    }

    /// Checks that the next channel messages are exactly these.
    pub(crate) fn hear(&mut self, texts: &[String]) -> Result<()> {
        for text in texts {
            self.expect(" PRIVMSG #")?;
            ensure!(
                self.line.ends_with(text),
                "expected `{text}`, found: {}",
                self.line
            );
        }
        Ok(())
    }

    /// Reads all that came before the answer to a new PING.
    pub(crate) fn fence(&mut self) -> Result<()> {
        self.send("PING :fence")?;
        self.expect("fence").map(drop)
    }

    pub(crate) fn join(&mut self, channel: &str) -> Result<()> {
        self.send(&format!("JOIN #{channel}"))?;
        loop {
            self.expect(" 366 ")?;
            if self.line.contains(&format!(" #{channel} ")) {
                return Ok(());
            }
        }
    }

    /// Sends a command that is answered with a batch, and counts the messages in that.
    pub(crate) fn batch(&mut self, command: &str) -> Result<usize> {
        self.send(command)?;
        self.expect("BATCH -")
    }
}
