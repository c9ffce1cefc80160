//! A SILC user: the library's client, driven over a socket by a thread of its own.

use std::collections::{BTreeMap, HashMap};
use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpStream};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::StdRng;
use silc::{
    Actor, ChannelName, Client, ClientConfig, Credential, Event, JoinOptions, KeyPair, Message,
    Nickname, PeerId, RequestError, RequestId, Response,
};

use super::transcript::spawn;
use super::wait::Watched;
use super::{OPERATOR, OPERATOR_PASSPHRASE, PATIENCE, glob, note};

/// How often the client's timers are looked at.
const TICK: Duration = Duration::from_millis(50);

pub(crate) struct Peer {
    name: String,
    state: Arc<Watched<State>>,
}

struct State {
    name: String,
    client: Client,
    socket: TcpStream,
    /// Each event, after the line of text that patterns are matched with.
    events: Vec<(String, Event)>,
    /// How many of the events the test has passed.
    passed: usize,
    replies: HashMap<RequestId, Result<Response, RequestError>>,
}

impl Peer {
    /// A peer that is registered.
    #[track_caller]
    pub(crate) fn connect(port: u16, nick: &str) -> Self {
        let peer = Self::open(port, Self::config(nick));
        peer.expect("Ready *");
        peer
    }

    pub(crate) fn config(nick: &str) -> ClientConfig {
        ClientConfig::new(key_pair(nick), nickname(nick))
    }

    /// A peer whose login has only begun.
    pub(crate) fn open(port: u16, config: ClientConfig) -> Self {
        let socket = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).expect("a listening server");
        socket.set_nodelay(true).expect("an open socket");
        socket.set_read_timeout(Some(TICK)).expect("an open socket");
        socket
            .set_write_timeout(Some(PATIENCE))
            .expect("an open socket");
        let reader = socket.try_clone().expect("an open socket");
        let name = config.nick.as_str().to_owned();
        let state = Arc::new(Watched::new(State {
            name: name.clone(),
            client: Client::new(config, StdRng::from_rng(&mut rand::rng()), Instant::now()),
            socket,
            events: Vec::new(),
            passed: 0,
            replies: HashMap::new(),
        }));
        state.with(State::settle);
        let shared = state.clone();
        spawn(move || drive(reader, &shared));
        Self { name, state }
    }

    /// Calls the client, whose state may be ahead of the last event that the test expected.
    pub(crate) fn with<R>(&self, call: impl FnOnce(&mut Client) -> R) -> R {
        self.state.with(|state| {
            let result = call(&mut state.client);
            state.settle();
            result
        })
    }

    #[track_caller]
    pub(crate) fn request(
        &self,
        call: impl FnOnce(&mut Client) -> RequestId,
    ) -> Result<Response, RequestError> {
        self.reply(self.begin(call))
    }

    pub(crate) fn begin(&self, call: impl FnOnce(&mut Client) -> RequestId) -> RequestId {
        self.with(call)
    }

    #[track_caller]
    pub(crate) fn reply(&self, id: RequestId) -> Result<Response, RequestError> {
        let what = format!("{}'s reply to {id:?}", self.name);
        self.state.wait(&what, |state| state.replies.remove(&id))
    }

    #[track_caller]
    pub(crate) fn join(&self, name: &str) {
        self.request(|client| client.join(&channel(name), JoinOptions::default()))
            .expect("a join");
    }

    #[track_caller]
    pub(crate) fn leave(&self, name: &str) {
        self.request(|client| client.leave(&channel(name)))
            .expect("a leave");
    }

    #[track_caller]
    pub(crate) fn say(&self, name: &str, text: &str) {
        note(&self.name, format_args!("> {name} :{text}"));
        self.with(|client| client.send_channel(&channel(name), Message::text(text)))
            .expect("a message that leaves");
    }

    #[track_caller]
    pub(crate) fn tell(&self, nick: &str, text: &str) {
        let peer = self.find(nick);
        note(&self.name, format_args!("> {nick} :{text}"));
        self.with(|client| client.send_private(peer, Message::text(text)))
            .expect("a message that leaves");
    }

    /// Whoever has the nick on one of our channels, or else on the server.
    #[track_caller]
    pub(crate) fn find(&self, nick: &str) -> PeerId {
        let member = self.with(|client| {
            let mut members = client.channels().flat_map(|channel| channel.members());
            members.find(|(peer, _)| client.peer(*peer).nick() == nick)
        });
        if let Some((peer, _)) = member {
            return peer;
        }
        match self.request(|client| client.identify(nick)) {
            Ok(Response::Peers(peers)) if peers.len() == 1 => peers[0],
            other => panic!("not exactly one {nick}: {other:?}"),
        }
    }

    #[track_caller]
    pub(crate) fn oper(&self) {
        let credential = Credential::Passphrase(OPERATOR_PASSPHRASE.into());
        self.request(|client| client.oper(OPERATOR, credential))
            .expect("operator rights");
    }

    #[track_caller]
    pub(crate) fn quit(&self, text: &str) {
        self.with(|client| client.quit(Some(text)));
        self.expect("closed *");
    }

    /// Returns once the server has passed on every message sent so far.
    #[track_caller]
    pub(crate) fn sync(&self) {
        self.request(Client::ping).expect("a pong");
    }

    /// Skips to the next event whose description matches; see [`describe`].
    #[track_caller]
    pub(crate) fn expect(&self, pattern: &str) -> Event {
        let mut events = self.advance(pattern, |(text, _)| glob(pattern, text));
        events.pop().expect("the event that matched").1
    }

    #[track_caller]
    pub(crate) fn expect_event(&self, what: &str, mut wanted: impl FnMut(&Event) -> bool) -> Event {
        let mut events = self.advance(what, |(_, event)| wanted(event));
        events.pop().expect("the event that matched").1
    }

    /// The description of every event up to and with the next that matches.
    #[track_caller]
    pub(crate) fn until(&self, pattern: &str) -> Vec<String> {
        let events = self.advance(pattern, |(text, _)| glob(pattern, text));
        events.into_iter().map(|(text, _)| text).collect()
    }

    /// The description of every event so far.
    pub(crate) fn seen(&self) -> Vec<String> {
        self.state
            .with(|state| state.events.iter().map(|(text, _)| text.clone()).collect())
    }

    #[track_caller]
    fn advance(
        &self,
        what: &str,
        mut wanted: impl FnMut(&(String, Event)) -> bool,
    ) -> Vec<(String, Event)> {
        let what = format!("{} to see `{what}`", self.name);
        let events = self.state.wait(&what, |state| {
            let ahead = &state.events[state.passed..];
            let Some(found) = ahead.iter().position(&mut wanted) else {
                return matches!(state.events.last(), Some((_, Event::Closed(_)))).then_some(None);
            };
            state.passed += found + 1;
            Some(Some(ahead[..=found].to_vec()))
        });
        let Some(events) = events else {
            panic!("the connection closed while waiting for {what}");
        };
        events
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self
            .state
            .with(|state| state.socket.shutdown(Shutdown::Both));
    }
}

impl State {
    fn settle(&mut self) {
        while let Some(event) = self.client.poll_event(Instant::now()) {
            let text = describe(&self.client, &event);
            note(&self.name, format_args!("< {text}"));
            match event {
                Event::Reply { id, result } => drop(self.replies.insert(id, result)),
                event => self.events.push((text, event)),
            }
        }
        // The reading side finds out about a broken connection.
        let _ = self.socket.write_all(&self.client.take_output());
    }
}

fn drive(mut socket: TcpStream, state: &Watched<State>) {
    let mut buffer = vec![0; 1 << 16];
    let mut open = true;
    while open {
        let result = socket.read(&mut buffer).map_err(|error| error.kind());
        state.with(|state| {
            let now = Instant::now();
            match result {
                Ok(length @ 1..) => state.client.handle_input(&buffer[..length], now),
                Err(ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted) => {}
                _ => {
                    open = false;
                    state.client.handle_eof(now);
                }
            }
            if state.client.poll_timeout().is_some_and(|due| due <= now) {
                state.client.handle_timeout(now);
            }
            state.settle();
        });
    }
}

/// One line for an event, with people named as they were at that moment.
fn describe(client: &Client, event: &Event) -> String {
    let nick = |peer: &PeerId| client.peer(*peer).nick();
    let actor = |actor: &Actor| match actor {
        Actor::Peer(peer) => nick(peer),
        _ => "server",
    };
    match event {
        Event::Message {
            from,
            channel,
            message,
            ..
        } => {
            let text = String::from_utf8_lossy(&message.data);
            match channel {
                Some(channel) => format!("message {} {channel} :{text}", nick(from)),
                None => format!("private {} :{text}", nick(from)),
            }
        }
        Event::Joined { channel, peer } => format!("joined {} {channel}", nick(peer)),
        Event::Left { channel, peer } => format!("left {} {channel}", nick(peer)),
        Event::Kicked {
            channel,
            peer,
            by,
            reason,
        } => {
            let reason = reason.as_deref().unwrap_or_default();
            format!("kicked {} {channel} {} :{reason}", nick(peer), actor(by))
        }
        Event::Quit { peer, cause, .. } => format!("quit {} :{cause:?}", nick(peer)),
        Event::Nick { peer, old } => format!("nick {old} {}", nick(peer)),
        Event::Topic { channel, by, topic } => format!("topic {} {channel} :{topic}", actor(by)),
        Event::Invited { channel, by } => format!("invited {} {channel}", nick(by)),
        Event::Closed(reason) => format!("closed :{reason}"),
        other => format!("{other:?}"),
    }
}

/// The key pair that goes by this label, made once for the whole run.
pub(crate) fn key_pair(label: &str) -> KeyPair {
    static PAIRS: Mutex<BTreeMap<String, Arc<OnceLock<KeyPair>>>> = Mutex::new(BTreeMap::new());
    let pair = PAIRS
        .lock()
        .expect("no panic")
        .entry(label.to_owned())
        .or_default()
        .clone();
    let generate = || KeyPair::generate(2048, "test", "localhost", &mut rand::rng());
    pair.get_or_init(|| generate().expect("a key pair")).clone()
}

pub(crate) fn channel(name: &str) -> ChannelName {
    ChannelName::new(name).expect("a valid channel name")
}

pub(crate) fn nickname(nick: &str) -> Nickname {
    Nickname::new(nick).expect("a valid nick")
}
