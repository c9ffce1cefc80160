//! Someone who is connected straight to the chat server, by IRC or by SILC.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::Instant;

use anyhow::{Context, Result, anyhow, bail, ensure};
use rand::SeedableRng;
use rand::rngs::StdRng;
use silc::{
    ChannelName, Client, ClientConfig, Event, JoinOptions, KeyPair, Message, Nickname, RequestId,
    Response,
};

use crate::device::Device;
use crate::process::PATIENCE;

/// Channels are named without IRC's `#`.
pub(crate) trait Peer {
    fn join(&mut self, channel: &str) -> Result<()>;

    /// Sends all the texts in one write.
    fn say(&mut self, channel: &str, texts: &[String]) -> Result<()>;

    /// Checks that the next channel messages are exactly these.
    fn hear(&mut self, texts: &[String]) -> Result<()>;

    /// Reads all that the server has sent so far.
    fn catch_up(&mut self) -> Result<()>;
}

impl Peer for Device {
    fn join(&mut self, channel: &str) -> Result<()> {
        Device::join(self, channel)
    }

    fn say(&mut self, channel: &str, texts: &[String]) -> Result<()> {
        let lines: Vec<_> = texts
            .iter()
            .map(|text| format!("PRIVMSG #{channel} :{text}"))
            .collect();
        self.send(&lines.join("\r\n"))
    }

    fn hear(&mut self, texts: &[String]) -> Result<()> {
        Device::hear(self, texts)
    }

    fn catch_up(&mut self) -> Result<()> {
        self.fence()
    }
}

pub(crate) struct SilcPeer {
    client: Client,
    socket: TcpStream,
    buffer: Vec<u8>,
}

impl SilcPeer {
    pub(crate) fn connect(port: u16, nick: &str, key_pair: &KeyPair) -> Result<Self> {
        let socket = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_write_timeout(Some(PATIENCE))?;
        let config = ClientConfig::new(key_pair.clone(), Nickname::new(nick)?);
        let client = Client::new(config, StdRng::from_rng(&mut rand::rng()), Instant::now());
        let mut peer = Self {
            client,
            socket,
            buffer: vec![0; 1 << 16],
        };
        while !matches!(peer.next()?, Event::Ready { .. }) {}
        Ok(peer)
    }

    /// Joins channels, and passes over what that causes.
    pub(crate) fn watch(&mut self, channels: &[String]) -> Result<()> {
        channels.iter().try_for_each(|channel| self.join(channel))?;
        self.count_comings_and_goings().map(drop)
    }

    /// How many joins, leaves and quits the server has reported since the last call.
    pub(crate) fn count_comings_and_goings(&mut self) -> Result<usize> {
        let (request, mut count) = (self.client.ping(), 0);
        loop {
            match self.next()? {
                Event::Reply { id, .. } if id == request => return Ok(count),
                Event::Joined { .. } | Event::Left { .. } | Event::Quit { .. } => count += 1,
                _ => {}
            }
        }
    }

    /// Sends private messages, each as soon as the server takes it.
    pub(crate) fn tell(&mut self, nick: &str, texts: impl Iterator<Item = String>) -> Result<()> {
        let request = self.client.identify(nick);
        let Response::Peers(found) = self.reply(request)? else {
            bail!("a lookup gave no peers");
        };
        let peer = *found.first().context("no such nick")?;
        for text in texts {
            self.client.send_private(peer, Message::text(&text))?;
            self.socket.write_all(&self.client.take_output())?;
        }
        self.catch_up()
    }

    pub(crate) fn quit(mut self) -> Result<()> {
        self.client.quit(None);
        Ok(self.socket.write_all(&self.client.take_output())?)
    }

    fn next(&mut self) -> Result<Event> {
        loop {
            match self.client.poll_event(Instant::now()) {
                Some(Event::Closed(reason)) => bail!("a peer's connection closed: {reason}"),
                Some(event) => return Ok(event),
                None => self.socket.write_all(&self.client.take_output())?,
            }
            match self.socket.read(&mut self.buffer)? {
                0 => self.client.handle_eof(Instant::now()),
                count => self
                    .client
                    .handle_input(&self.buffer[..count], Instant::now()),
            }
        }
    }

    fn reply(&mut self, request: RequestId) -> Result<Response> {
        loop {
            if let Event::Reply { id, result } = self.next()?
                && id == request
            {
                return result.map_err(|error| anyhow!("a peer's request failed: {error}"));
            }
        }
    }
}

impl Peer for SilcPeer {
    fn join(&mut self, channel: &str) -> Result<()> {
        let request = self
            .client
            .join(&ChannelName::new(channel)?, JoinOptions::default());
        self.reply(request).map(drop)
    }

    fn say(&mut self, channel: &str, texts: &[String]) -> Result<()> {
        let channel = ChannelName::new(channel)?;
        for text in texts {
            self.client.send_channel(&channel, Message::text(text))?;
        }
        Ok(self.socket.write_all(&self.client.take_output())?)
    }

    fn hear(&mut self, texts: &[String]) -> Result<()> {
        let mut texts = texts.iter().peekable();
        while let Some(text) = texts.peek() {
            if let Event::Message { message, .. } = self.next()? {
                ensure!(message.data == text.as_bytes(), "a peer missed `{text}`");
                texts.next();
            }
        }
        Ok(())
    }

    fn catch_up(&mut self) -> Result<()> {
        let request = self.client.ping();
        self.reply(request).map(drop)
    }
}
