//! A bot that joins a channel, greets newcomers, and answers `ping` there and in private.
//!
//! ```text
//! cargo run -p silcbnc-silc --example bot -- 127.0.0.1:7060 lobby
//! ```

use std::error::Error;
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::StdRng;
use silcbnc_silc::{
    ChannelName, Client, ClientConfig, Event, JoinOptions, KeyPair, Message, Nickname, SendError,
};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [address, channel] = &arguments[..] else {
        return Err("usage: bot HOST:PORT CHANNEL".into());
    };
    let channel = ChannelName::new(channel)?;

    // A lasting bot would store its key pair, and pin the server's key in `config.server_key`.
    let mut rng = StdRng::from_rng(&mut rand::rng());
    let key_pair = KeyPair::generate(2048, "bot", "localhost", &mut rng)?;
    let config = ClientConfig::new(key_pair, Nickname::new("bot")?);

    let mut socket = TcpStream::connect(address)?;
    let mut client = Client::new(config, rng, Instant::now());
    client.join(&channel, JoinOptions::default());

    let mut buffer = [0; 16384];
    loop {
        while let Some(event) = client.poll_event(Instant::now()) {
            match event {
                Event::Closed(reason) => return Err(reason.to_string().into()),
                Event::Reply {
                    result: Err(error), ..
                } => return Err(error.to_string().into()),
                event => {
                    if let Err(error) = react(&mut client, event) {
                        eprintln!("not sent: {error}");
                    }
                }
            }
        }
        socket.write_all(&client.take_output())?;

        // A socket takes a time-out of zero as an error.
        let wait = client
            .poll_timeout()
            .map(|due| due.saturating_duration_since(Instant::now()));
        socket.set_read_timeout(wait.map(|wait| wait.max(Duration::from_millis(1))))?;
        match socket.read(&mut buffer) {
            Ok(0) => client.handle_eof(Instant::now()),
            Ok(count) => client.handle_input(&buffer[..count], Instant::now()),
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {}
            Err(error) => return Err(error.into()),
        }
        client.handle_timeout(Instant::now());
    }
}

fn react(client: &mut Client, event: Event) -> Result<(), SendError> {
    match event {
        Event::Joined { channel, peer } if peer == client.me() => println!("joined {channel}"),
        Event::Joined { channel, peer } => {
            let greeting = format!("Hello, {}.", client.peer(peer).nick());
            client.send_channel(&channel, Message::text(&greeting))?;
        }
        Event::Message {
            from,
            channel,
            message,
            ..
        } if message.data == b"ping" => {
            match channel {
                Some(channel) => client.send_channel(&channel, Message::text("pong"))?,
                None => client.send_private(from, Message::text("pong"))?,
            };
        }
        _ => {}
    }
    Ok(())
}
