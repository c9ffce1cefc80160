//! The library's client on a seat of a [`Net`], over a real link.

use silc::{
    Client, ClientConfig, CommandKind, Event, Group, Id, Link, LinkConfig, LinkEvent, Packet,
    PacketType, ResumeRecord,
};

use crate::{KEYS, Net, rng};

pub struct Party {
    pub client: Client,
    /// The server takes in nothing from the client.
    pub deaf: bool,
    /// The commands that the client has sent, oldest first.
    pub asked: Vec<(CommandKind, u16)>,
    pub resume: Option<ResumeRecord>,
    seat: usize,
    /// The server's end of the link.
    far: Link,
}

impl Party {
    /// `style` chooses the client's settings and the link's algorithms.
    pub fn connect(net: &Net, seat: usize, style: u8, resume: Option<ResumeRecord>) -> Self {
        let nick = format!("p{seat}").parse().unwrap();
        let mut config = ClientConfig::new(KEYS[seat].clone(), nick);
        (config.resume, config.allow_weak) = (resume, true);
        config.offload = style & 1 == 0;
        config.answer_attributes = style & 2 != 0;
        (config.hold, config.confirm) = (style & 8 == 0, true);
        config.passphrase = (style & 4 != 0).then(|| "a".into());
        config.server_key = (style == 255).then(|| KEYS[0].public().fingerprint());
        let mut link = LinkConfig::new(KEYS[3].clone());
        // The smallest, since every run begins with an exchange.
        link.algorithms.groups = Group::ALL
            .iter()
            .copied()
            .filter(|it| it.is_weak())
            .collect();
        link.algorithms.ciphers.drain(..usize::from(style >> 5));
        let mut far = Link::responder(link, rng(1));
        far.set_ids(Some(Id::Server(net.network.id())), None);
        Self {
            client: Client::new(config, rng(2 + seat as u64), net.now),
            deaf: false,
            asked: Vec::new(),
            resume: None,
            seat,
            far,
        }
    }

    /// Sends a packet that the server's core did not make.
    pub fn forge(&mut self, packet: &Packet) {
        _ = self.far.send(packet);
    }

    /// Ends the connection. The client learns of that only once the work before it is done.
    pub fn hang_up(&mut self, net: &mut Net) {
        self.try_hand_over(net);
        self.client.handle_eof(net.now);
        while let Some(job) = self.client.poll_job() {
            self.client.handle_job(job.run(), net.now);
        }
    }

    /// What a client hands over, another must be able to take. Damaged, it must do no harm.
    fn try_hand_over(&mut self, net: &mut Net) {
        if net.source.below(4) != 1 {
            return;
        }
        self.client.wind_down(true);
        let Some(bytes) = self.client.hand_over() else {
            return;
        };
        let config = || ClientConfig::new(KEYS[self.seat].clone(), "p".parse().unwrap());
        let take = |bytes: &[u8], now| {
            let mut config = config();
            config.allow_weak = true;
            let mut client = Client::take_over(config, bytes, rng(0), now)?;
            client.handle_input(&[], now);
            while client.poll_event(now).is_some() {}
            Ok::<_, silc::DecodeError>(())
        };
        take(&bytes, net.now).unwrap();
        _ = take(&net.source.damage(bytes.to_vec()), net.now);
    }

    pub fn server_rekeys(&mut self) {
        self.far.start_rekey();
    }

    pub fn poll_event(&mut self, net: &Net) -> Option<Event> {
        let Some(event) = self.client.poll_event(net.now) else {
            if let Some(progress) = self.client.take_progress() {
                self.client.stored(progress.position);
            }
            return None;
        };
        if let (Event::Closed(_), Some(record)) = (&event, self.client.held_record()) {
            self.resume = Some(ResumeRecord::from_bytes(&record.to_bytes()).unwrap());
        }
        if let Event::Detached(record) = &event {
            self.resume = Some(ResumeRecord::from_bytes(&record.to_bytes()).unwrap());
        }
        Some(event)
    }

    /// Moves what there is in each direction, and returns whether there was anything.
    pub fn exchange(&mut self, net: &mut Net) -> bool {
        let job = self.client.poll_job();
        let mut moved = job.is_some();
        if let Some(job) = job {
            self.client.handle_job(job.run(), net.now);
        }
        let output = self.client.take_output();
        self.far.handle_input(&output);
        while let Some(event) = self.far.poll_event() {
            self.serve(event, net);
        }
        for packet in std::mem::take(&mut net.mail[self.seat]) {
            if !self.deaf {
                self.forge(&packet);
            }
        }
        let input = self.far.take_output();
        self.client.handle_input(&input, net.now);
        moved |= !output.is_empty() || !input.is_empty();
        if !moved && self.far.is_established() && net.is_closed(self.seat) && !self.deaf {
            moved = self.client.poll_timeout().is_some();
            self.client.handle_eof(net.now);
        }
        moved
    }

    fn serve(&mut self, event: LinkEvent, net: &mut Net) {
        match event {
            LinkEvent::PeerKey(_) => self.far.accept_peer(),
            LinkEvent::Established => {
                let hash = self.far.suite().unwrap().hash;
                net.arrive(self.seat, hash, self.far.auth_data().cloned());
                net.mail[self.seat].clear();
            }
            LinkEvent::Packet(packet) => {
                if packet.kind == PacketType::Command {
                    let (identifier, command) = silc::Command::decode(&packet.payload).unwrap();
                    self.asked.push((command.kind(), identifier));
                }
                if !self.deaf {
                    net.input(self.seat, packet);
                }
            }
            _ => {}
        }
    }
}
