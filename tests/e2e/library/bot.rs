//! A `silc::Client` on a blocking socket. It reads only while a test waits on it.

use std::io::{ErrorKind, Write};
use std::net::TcpStream;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::StdRng;
use silc::{
    ChannelName, Client, ClientConfig, CloseReason, Event, JoinOptions, KeyPair, Message, Nickname,
    PeerId, RequestError, RequestId, Response, ResumeRecord, Status,
};

use crate::harness::{PATIENCE, Server};

/// The key pair that goes with a nick's first letter, `a` to `c`.
pub(super) fn key_of(nick: &str) -> KeyPair {
    static KEYS: [OnceLock<KeyPair>; 3] = [const { OnceLock::new() }; 3];
    let index = usize::from(nick.as_bytes()[0] - b'a');
    let mut rng = StdRng::seed_from_u64(index as u64);
    KEYS[index]
        .get_or_init(|| KeyPair::generate(2048, "test", "test", &mut rng).unwrap())
        .clone()
}

pub(super) fn config(nick: &str) -> ClientConfig {
    let mut config = ClientConfig::new(key_of(nick), Nickname::new(nick).unwrap());
    (config.user, config.real_name) = ("login".into(), format!("{nick} in full"));
    config
}

/// The channel that most tests use.
pub(super) fn room() -> ChannelName {
    ChannelName::new("room").unwrap()
}

pub(super) struct Bot {
    pub(super) client: Client,
    socket: TcpStream,
    /// Events that no test has claimed, each with its summary as of when it was polled.
    unclaimed: Vec<(Event, String)>,
}

impl Bot {
    pub(super) fn login(server: &Server, nick: &str) -> Self {
        Self::start(server, config(nick)).unwrap()
    }

    /// Logs in and joins the room, whose founder is the first to do so.
    pub(super) fn in_room(server: &Server, nick: &str) -> Self {
        let mut bot = Self::login(server, nick);
        bot.ok(|it| it.join(&room(), JoinOptions::default()));
        bot
    }

    pub(super) fn start(server: &Server, config: ClientConfig) -> Result<Self, CloseReason> {
        // silcd sometimes drops, unanswered, a connection made just as another closes.
        for _ in 0..5 {
            let socket = TcpStream::connect(server.address()).unwrap();
            socket.set_nodelay(true).unwrap();
            let rng = StdRng::from_rng(&mut rand::rng());
            let client = Client::new(config.clone(), rng, Instant::now());
            let mut bot = Self {
                client,
                socket,
                unclaimed: Vec::new(),
            };
            match bot.event(|event| matches!(event, Event::Ready { .. } | Event::Closed(_))) {
                Event::Closed(CloseReason::Eof) if bot.client.link_info().is_none() => {}
                Event::Closed(reason) => return Err(reason),
                _ => return Ok(bot),
            }
        }
        Err(CloseReason::Eof)
    }

    #[track_caller]
    pub(super) fn ask(
        &mut self,
        request: impl FnOnce(&mut Client) -> RequestId,
    ) -> Result<Response, RequestError> {
        let id = request(&mut self.client);
        self.result(id)
    }

    #[track_caller]
    pub(super) fn result(&mut self, request: RequestId) -> Result<Response, RequestError> {
        match self.event(|event| matches!(event, Event::Reply { id, .. } if *id == request)) {
            Event::Reply { result, .. } => result,
            _ => unreachable!(),
        }
    }

    #[track_caller]
    pub(super) fn ok(&mut self, request: impl FnOnce(&mut Client) -> RequestId) -> Response {
        self.ask(request).unwrap()
    }

    #[track_caller]
    pub(super) fn refused(&mut self, request: impl FnOnce(&mut Client) -> RequestId) -> Status {
        match self.ask(request) {
            Err(RequestError::Refused(status)) => status,
            other => panic!("not refused: {other:?}"),
        }
    }

    /// The one peer with this nick, who is looked up if not known yet.
    #[track_caller]
    pub(super) fn peer(&mut self, nick: &str) -> PeerId {
        let find = |client: &Client| client.peers().find(|it| it.1.nick() == nick).map(|it| it.0);
        if find(&self.client).is_none() {
            self.ok(|it| it.whois(nick));
        }
        find(&self.client).unwrap()
    }

    #[track_caller]
    pub(super) fn say(&mut self, text: &str) {
        self.client
            .send_channel(&room(), Message::text(text))
            .unwrap();
        self.flush();
    }

    #[track_caller]
    pub(super) fn whisper(&mut self, nick: &str, text: &str) {
        let peer = self.peer(nick);
        self.client.send_private(peer, Message::text(text)).unwrap();
        self.flush();
    }

    pub(super) fn detach(mut self) -> ResumeRecord {
        self.ok(Client::detach);
        assert_eq!(self.closed(), CloseReason::Detached);
        match self.event(|event| matches!(event, Event::Detached(_))) {
            Event::Detached(record) => ResumeRecord::from_bytes(&record.to_bytes()).unwrap(),
            _ => unreachable!(),
        }
    }

    #[track_caller]
    pub(super) fn closed(&mut self) -> CloseReason {
        match self.event(|event| matches!(event, Event::Closed(_))) {
            Event::Closed(reason) => reason,
            _ => unreachable!(),
        }
    }

    /// Waits for the event with this summary.
    #[track_caller]
    pub(super) fn sees(&mut self, summary: &str) -> Event {
        self.claim(summary, |(_, line)| line == summary)
    }

    /// Whether an unclaimed event's summary has this in it.
    pub(super) fn has_seen(&self, part: &str) -> bool {
        self.unclaimed.iter().any(|(_, line)| line.contains(part))
    }

    #[track_caller]
    pub(super) fn event(&mut self, wanted: impl Fn(&Event) -> bool) -> Event {
        self.claim("an event", |(event, _)| wanted(event))
    }

    /// Waits until everything that the server had sent so far is polled.
    pub(super) fn catch_up(&mut self) {
        self.ok(Client::ping);
    }

    /// Waits for the next input or time-out, and answers it.
    pub(super) fn step(&mut self) {
        self.flush();
        let due = self.client.poll_timeout().unwrap_or_else(Instant::now);
        let wait = due.saturating_duration_since(Instant::now());
        let wait = wait.clamp(Duration::from_millis(1), Duration::from_secs(1));
        self.socket.set_read_timeout(Some(wait)).unwrap();
        let mut buffer = [0; 16384];
        match crate::harness::read_some(&self.socket, &mut buffer) {
            Ok(count @ 1..) => self.client.handle_input(&buffer[..count], Instant::now()),
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            _ => self.client.handle_eof(Instant::now()),
        }
        self.client.handle_timeout(Instant::now());
        self.flush();
    }

    pub(super) fn flush(&mut self) {
        while let Some(event) = self.client.poll_event(Instant::now()) {
            let summary = summarise(&self.client, &event);
            self.unclaimed.push((event, summary));
        }
        // A failed write shows as the end of input.
        _ = self.socket.write_all(&self.client.take_output());
    }

    #[track_caller]
    fn claim(&mut self, what: &str, wanted: impl Fn(&(Event, String)) -> bool) -> Event {
        let deadline = Instant::now() + PATIENCE;
        self.flush();
        loop {
            if let Some(index) = self.unclaimed.iter().position(&wanted) {
                return self.unclaimed.remove(index).0;
            }
            if Instant::now() > deadline || self.client.poll_timeout().is_none() {
                let seen: Vec<_> = self.unclaimed.iter().map(|(_, line)| line).collect();
                panic!("waited for {what}, but saw {seen:#?}");
            }
            self.step();
        }
    }
}

fn summarise(client: &Client, event: &Event) -> String {
    let nick = |peer: &PeerId| client.peer(*peer).nick();
    match event {
        Event::Message {
            from,
            channel,
            message,
            ..
        } => {
            let verb = if channel.is_some() {
                "says"
            } else {
                "whispers"
            };
            format!(
                "{} {verb} {}",
                nick(from),
                String::from_utf8_lossy(&message.data)
            )
        }
        Event::Undecryptable { from, .. } => format!("{} is unreadable", nick(from)),
        Event::Joined { channel, peer } => format!("{} joined {channel}", nick(peer)),
        Event::Left { channel, peer } => format!("{} left {channel}", nick(peer)),
        Event::Kicked { peer, reason, .. } => format!("{} was kicked: {reason:?}", nick(peer)),
        Event::Quit { peer, .. } => format!("{} quit", nick(peer)),
        Event::Nick { peer, old } => format!("{old} is now {}", nick(peer)),
        Event::Topic { topic, .. } => format!("topic {topic}"),
        Event::ChannelModes { new, .. } => format!("{new:?}"),
        Event::MemberModes { peer, new, .. } => format!("{} has {new:?}", nick(peer)),
        Event::Invited { channel, by } => format!("{} invites to {channel}", nick(by)),
        Event::Watch { peer, change, .. } => format!("watched {}: {change:?}", nick(peer)),
        Event::ChannelRestored { channel } => format!("restored {channel}"),
        other => format!("{other:?}"),
    }
}
