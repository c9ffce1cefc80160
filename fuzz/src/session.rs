//! A gateway and its client on seat 0 of a [`Net`], over a real link.

use std::collections::HashSet;

use irc::Caps;
use silc::{
    Client, ClientConfig, Event, Id, Link, LinkConfig, LinkEvent, Packet, PacketType, ResumeRecord,
};
use translate::{Gateway, Now, Output, Remembered, Settings, Stamp, Ticket, Viewer, render};

use crate::{KEYS, Net, rng, spell, well_formed};

/// What IRC commands are spelt with.
pub const COMMAND_WORDS: [&str; 64] = [
    "JOIN #b",
    "JOIN ",
    "PART ",
    "PRIVMSG ",
    "NOTICE ",
    "NICK ",
    "MODE #a ",
    "MODE ",
    "TOPIC ",
    "KICK #a ",
    "INVITE ",
    "NAMES ",
    "WHO ",
    "WHOIS ",
    "WHOWAS ",
    "ISON ",
    "USERHOST ",
    "LIST ",
    "MONITOR + ",
    "MONITOR ",
    "AWAY ",
    "OPER a a",
    "KILL ",
    "MOTD ",
    "LUSERS ",
    "STATS ",
    "INFO ",
    "ADMIN ",
    "LINKS ",
    "TIME ",
    "VERSION ",
    "HELP ",
    "TAGMSG ",
    "#a ",
    "#b ",
    "##c ",
    "p0 ",
    "p1 ",
    "p2 ",
    "p1|2 ",
    "#a,",
    "p1,",
    ":hi",
    ":",
    "+o ",
    "-o ",
    "+b ",
    "-b ",
    "+I ",
    "+k ",
    "+l ",
    "+",
    "-",
    "*!*@* ",
    "$key:",
    "%tcuhnfar,",
    "\x01ACTION ",
    "\x01VERSION",
    "\x01PING ",
    "\x01",
    "é€",
    "99999999999999999999 ",
    "PRIVMSG #a :x",
    "PRIVMSG p1 :x",
];

pub struct Session<'a> {
    pub net: Net<'a>,
    pub client: Client,
    /// The server takes in nothing from the client.
    pub deaf: bool,
    /// The identifier of the client's last command.
    pub identifier: u16,
    gateway: Gateway,
    far: Link,
    resume: Option<ResumeRecord>,
    open: HashSet<Ticket>,
    serial: u64,
}

impl<'a> Session<'a> {
    /// Logged in, and on `#a`.
    pub fn new(bytes: &'a [u8]) -> Self {
        let net = Net::new(bytes);
        let settings = Settings::new("bnc.test", "net", "p0".parse().unwrap());
        let (client, far) = connect(&net, None);
        let mut session = Self {
            net,
            client,
            deaf: false,
            identifier: 0,
            gateway: Gateway::new(settings, Remembered::default()),
            far,
            resume: None,
            open: HashSet::new(),
            serial: 0,
        };
        session.gateway.set_device(0, Caps::all(), session.now());
        session.settle();
        session.command("JOIN #a");
        session.settle();
        assert_eq!(session.client.channels().count(), 1);
        session
    }

    /// The device sends a line of the fuzzer's.
    pub fn type_line(&mut self) {
        let words: Vec<u8> = self.net.source.any();
        self.command(&String::from_utf8_lossy(&spell(&words, &COMMAND_WORDS)));
    }

    pub fn command(&mut self, line: &str) {
        let Ok(line) = irc::Message::parse(line) else {
            return;
        };
        self.serial += 1;
        let (ticket, now) = (
            Ticket {
                device: 0,
                serial: self.serial,
            },
            self.now(),
        );
        self.open.insert(ticket);
        let client = Some(&mut self.client).filter(|it| it.poll_timeout().is_some());
        self.gateway
            .command(client, ticket, Caps::all(), &line, now);
        self.drain();
    }

    /// Sends a packet that the server's core did not make.
    pub fn forge(&mut self, packet: &Packet) {
        _ = self.far.send(packet);
    }

    /// Breaks the link if it is up, and makes a new one.
    pub fn reconnect(&mut self) {
        self.client.handle_eof(self.net.now);
        self.drain();
        (self.client, self.far) = connect(&self.net, self.resume.take());
    }

    pub fn pass_time(&mut self) {
        self.net.pass_time();
        let now = self.now();
        self.client.handle_timeout(now.instant);
        self.drain();
        let client = Some(&mut self.client).filter(|it| it.poll_timeout().is_some());
        self.gateway.handle_timeout(client, now);
        self.drain();
        for due in [self.client.poll_timeout(), self.gateway.poll_timeout()] {
            assert!(due.is_none_or(|due| due > now.instant), "a busy loop");
        }
    }

    /// Moves packets both ways until there are none.
    pub fn settle(&mut self) {
        for _ in 0..1000 {
            for packet in std::mem::take(&mut self.net.mail) {
                self.forge(&packet);
            }
            self.client
                .handle_input(&self.far.take_output(), self.net.now);
            self.drain();
            if self.far.is_established() && self.net.is_closed(0) {
                self.client.handle_eof(self.net.now);
                self.drain();
            }
            let output = self.client.take_output();
            if output.is_empty() {
                return;
            }
            self.far.handle_input(&output);
            while let Some(event) = self.far.poll_event() {
                self.serve(event);
            }
        }
        panic!("the client and the server never stop talking");
    }

    /// Checks that no command waits for ever.
    pub fn finish(mut self) {
        self.client.handle_eof(self.net.now);
        self.drain();
        self.net.now += std::time::Duration::from_secs(600);
        self.pass_time();
        assert!(self.open.is_empty(), "a command never ended");
    }

    fn serve(&mut self, event: LinkEvent) {
        match event {
            LinkEvent::PeerKey(_) => self.far.accept_peer(),
            LinkEvent::Established => {
                self.net.arrive(0, self.far.suite().unwrap().hash);
                self.net.mail.clear();
            }
            LinkEvent::Packet(packet) => {
                if packet.kind == PacketType::Command {
                    self.identifier = silc::Command::decode(&packet.payload).unwrap().0;
                }
                if !self.deaf {
                    self.net.input(0, packet);
                }
            }
            _ => {}
        }
    }

    fn drain(&mut self) {
        let now = self.now();
        loop {
            while let Some(output) = self.gateway.poll_output() {
                self.carry_out(output);
            }
            let Some(event) = self.client.poll_event(now.instant) else {
                return;
            };
            if let Event::Detached(record) = &event {
                self.resume = Some(ResumeRecord::from_bytes(&record.to_bytes()).unwrap());
            }
            self.gateway.event(&mut self.client, event, now);
        }
    }

    fn carry_out(&mut self, output: Output) {
        let (mut bytes, now) = (Vec::new(), self.now());
        match output {
            Output::Done(ticket) => assert!(self.open.remove(&ticket), "a second Done"),
            Output::Reply(_, line) | Output::Direct(_, line) | Output::Broadcast { line, .. } => {
                line.write(&mut bytes);
            }
            Output::Record(record, _) | Output::Passing(record) => {
                for caps in [Caps::empty(), Caps::all()] {
                    render(
                        &record,
                        &Stamp::default(),
                        &Viewer { caps, nick: "p0" },
                        &mut bytes,
                    );
                }
            }
            Output::Entered(name, _) => {
                let lines = self
                    .gateway
                    .channel_details(Some(&self.client), &name, Caps::all());
                lines.iter().for_each(|line| line.write(&mut bytes));
            }
            Output::Outgoing(message) => self.gateway.send(Some(&mut self.client), message, now),
            _ => {}
        }
        well_formed(&bytes);
    }

    fn now(&self) -> Now {
        Now {
            instant: self.net.now,
            unix_ms: 1_800_000_000_000,
        }
    }
}

fn connect(net: &Net, resume: Option<ResumeRecord>) -> (Client, Link) {
    let mut config = ClientConfig::new(KEYS[0].clone(), "p0".parse().unwrap());
    config.resume = resume;
    let mut far = Link::responder(LinkConfig::new(KEYS[3].clone()), rng(1));
    far.set_ids(Some(Id::Server(net.network.id())), None);
    (Client::new(config, rng(2), net.now), far)
}
