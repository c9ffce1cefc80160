//! A gateway and its client on seat 0 of a [`Net`], and on demand an honest peer on seat 1.

use std::collections::HashSet;
use std::time::Duration;

use irc::Caps;
use silc::presence::Request;
use silc::{Client, Event};
use translate::{
    Change, Gateway, MaybeClient, Now, Output, Present, Remembered, Settings, Stamp, Terms, Ticket,
    Viewer,
};

use crate::{KEYS, Net, Party, call, rng, well_formed};

pub struct Session<'a> {
    pub net: Net<'a>,
    pub me: Party,
    pub peer: Option<Party>,
    gateway: Gateway,
    remembered: Remembered,
    open: HashSet<Ticket>,
    serial: u64,
}

impl<'a> Session<'a> {
    /// Connected to a server that only a script speaks for.
    pub fn unanswered() -> Self {
        let mut session = Self::connecting();
        session.me.deaf = true;
        session.settle();
        session
    }

    /// Logged in, the founder of `#b`, and an operator on `#a` with the other seats.
    pub fn joined() -> Self {
        let mut session = Self::connecting();
        session.settle();
        session.command(0, "JOIN #a,#b");
        session.settle();
        session.net.give_rank(0);
        session.settle();
        assert_eq!(session.me.client.channels().count(), 2);
        session
    }

    fn connecting() -> Self {
        let net = Net::new(&[]);
        let mut session = Self {
            me: Party::connect(&net, 0, 0, None),
            net,
            peer: None,
            gateway: Gateway::new(settings(), Remembered::default()),
            remembered: Remembered::default(),
            open: HashSet::new(),
            serial: 0,
        };
        session.attach(0);
        session
    }

    /// Calls the gateway as the bouncer would, and checks what comes out.
    pub fn with_gateway(&mut self, call: impl FnOnce(&mut Gateway, MaybeClient, Now)) {
        let now = self.now();
        call(&mut self.gateway, alive(&mut self.me.client), now);
        self.drain();
    }

    /// A ticket that the gateway must end exactly once.
    pub fn ticket(&mut self, device: u64) -> Ticket {
        self.serial += 1;
        let serial = self.serial;
        self.open.insert(Ticket { device, serial });
        Ticket { device, serial }
    }

    /// Device 0 has every capability and tells its terms beforehand. Others do neither.
    pub fn command(&mut self, device: u64, line: &str) {
        // Only the text of a multi-line message can hold a line feed, and nothing holds the others.
        let line = line.replace(['\r', '\0'], "");
        let (line, more) = line.split_once('\n').unwrap_or((&line, ""));
        let Ok(mut line) = irc::Message::parse(line) else {
            return;
        };
        if let ("PRIVMSG", [_, text], false) =
            (&*line.command, &mut line.params[..], more.is_empty())
        {
            *text = format!("{text}\n{more}");
        }
        let (ticket, caps) = (self.ticket(device), caps(device));
        let terms = Terms::from_bits_truncate(self.net.source.pick(&[0, 0, 0, 0, 1, 1, 2, 4]));
        self.with_gateway(|gateway, client, now| match device {
            0 => gateway.command_on(client, (ticket, caps, terms), &line, now),
            _ => gateway.command(client, ticket, caps, &line, now),
        });
    }

    /// Writes all that a device is sent when it attaches.
    pub fn attach(&mut self, device: u64) {
        let (now, caps) = (self.now(), caps(device));
        self.gateway.set_device(device, caps, now);
        let client = alive(&mut self.me.client).map(|it| &*it);
        let mut lines = self.gateway.welcome();
        for name in self
            .gateway
            .channels()
            .map(str::to_owned)
            .collect::<Vec<_>>()
        {
            lines.push(self.gateway.join_line(&name, caps));
            lines.extend(self.gateway.channel_details(client, &name, caps));
        }
        let mut bytes = Vec::new();
        lines.iter().for_each(|line| line.write(&mut bytes));
        well_formed(&bytes);
        self.drain();
    }

    /// The honest peer makes a call. It takes over seat 1 if it is not connected.
    pub fn peer_acts(&mut self) {
        if self
            .peer
            .as_ref()
            .is_none_or(|it| it.client.poll_timeout().is_none())
        {
            let resume = self.peer.take().and_then(|it| it.resume);
            let mut peer = Party::connect(&self.net, 1, 2, resume);
            peer.client.join(&"a".parse().unwrap(), Default::default());
            self.peer = Some(peer);
            self.settle();
        }
        if let Some(peer) = &mut self.peer {
            call(&mut peer.client, &mut self.net.source);
        }
    }

    /// Breaks the link if it is up, and makes a new one. A restart of the bouncer forgets all that
    /// was not to be remembered.
    pub fn reconnect(&mut self, restart: bool) {
        self.me.hang_up(&mut self.net);
        self.drain();
        if restart {
            self.gateway = Gateway::new(settings(), self.remembered.clone());
            self.open.clear();
            self.attach(0);
        }
        let style = self.net.source.any();
        self.me = Party::connect(&self.net, 0, style, self.me.resume.take());
    }

    pub fn pass_time(&mut self) {
        self.net.pass_time();
        let now = self.net.now;
        self.peer
            .iter_mut()
            .for_each(|it| it.client.handle_timeout(now));
        self.me.client.handle_timeout(now);
        self.drain();
        self.with_gateway(|gateway, client, now| gateway.handle_timeout(client, now));
        for due in [self.me.client.poll_timeout(), self.gateway.poll_timeout()] {
            assert!(due.is_none_or(|due| due > now), "a busy loop");
        }
    }

    /// Moves packets once in each direction, and returns whether there were any.
    pub fn exchange(&mut self) -> bool {
        self.drain();
        let mut moved = self.me.exchange(&mut self.net);
        self.drain();
        if let Some(peer) = &mut self.peer {
            moved |= peer.exchange(&mut self.net);
            while peer.poll_event(&self.net).is_some() {}
        }
        moved
    }

    /// Moves packets until there are none.
    pub fn settle(&mut self) {
        // The second quiet round shows that the events of the first led to nothing.
        let ended = (0..1000).any(|_| !self.exchange() && !self.exchange());
        assert!(ended, "the clients and the server never stop talking");
    }

    /// Checks that no command waits for ever.
    pub fn finish(mut self) {
        self.me.hang_up(&mut self.net);
        self.drain();
        self.net.now += Duration::from_secs(600);
        self.pass_time();
        assert!(self.open.is_empty(), "a command never ended");
    }

    fn drain(&mut self) {
        let now = self.now();
        loop {
            while let Some(output) = self.gateway.poll_output() {
                self.carry_out(output);
            }
            let Some(event) = self.me.poll_event(&self.net) else {
                return;
            };
            let client = &mut self.me.client;
            if let Event::AttributesRequested { query, request } = &event {
                let answer = Request::decode(request).answer(&[], &KEYS[0], &mut rng(0));
                _ = client.answer_attributes(*query, &answer.unwrap());
            }
            if let Some(event) = client.verify(event, KEYS[1].public()) {
                self.gateway.event(client, event, now);
            }
        }
    }

    fn carry_out(&mut self, output: Output) {
        let (mut bytes, now) = (Vec::new(), self.now());
        let client = &mut self.me.client;
        match output {
            Output::Done(ticket) => assert!(self.open.remove(&ticket), "a second Done"),
            Output::Resolved(ticket, _) => _ = self.open.remove(&ticket),
            Output::Reply(_, line) | Output::Direct(_, line) | Output::Broadcast { line, .. } => {
                line.write(&mut bytes);
            }
            Output::Record(record, _) | Output::Passing(record) => {
                assert!(
                    record
                        .conversations()
                        .all(|name| !name.contains([' ', '\r', '\n']))
                );
                let stamp = Stamp::default();
                // As it is shown live, and in a replay a week later.
                let later = self
                    .gateway
                    .after_burst(Some(client), now.unix_ms + 600_000_000);
                for present in [Present::at(now.unix_ms), later] {
                    for caps in [Caps::empty(), Caps::all()] {
                        present.render(&record, &stamp, &Viewer { caps, nick: "p0" }, &mut bytes);
                    }
                }
            }
            Output::Entered(name, _) => {
                let lines = self
                    .gateway
                    .channel_details(Some(client), &name, Caps::all());
                lines.iter().for_each(|line| line.write(&mut bytes));
            }
            Output::Outgoing(message) if self.serial.is_multiple_of(7) => {
                self.gateway.refuse(Some(client), message, "no", now);
            }
            Output::Outgoing(message) => self.gateway.send(Some(client), message, now),
            Output::Remember(change) => remember(&mut self.remembered, change),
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

fn settings() -> Settings {
    let mut settings = Settings::new("bnc.test", "net", "p0".parse().unwrap());
    settings.tags = true;
    (
        settings.max_channels,
        settings.max_monitor,
        settings.max_pending,
    ) = (4, 4, 8);
    settings
}

fn caps(device: u64) -> Caps {
    if device == 0 {
        Caps::all()
    } else {
        Caps::empty()
    }
}

fn alive(client: &mut Client) -> MaybeClient<'_> {
    Some(client).filter(|it| it.poll_timeout().is_some())
}

fn remember(all: &mut Remembered, change: Change) {
    match change {
        Change::Channel { name, passphrase } => {
            all.channels.retain(|(known, _)| *known != name);
            all.channels.push((name, passphrase));
        }
        Change::Left(name) => all.channels.retain(|(known, _)| *known != name),
        Change::Preference(key, Some(value)) => _ = all.preferences.insert(key, value),
        Change::Preference(key, None) => _ = all.preferences.remove(&key),
        _ => {}
    }
}
