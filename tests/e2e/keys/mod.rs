//! SILC's key features, as an IRC user works them through `*silc`.

mod agreement;
mod at_rest;
mod channel;
mod identity;
mod people;
mod private;
mod reference;
mod signatures;
mod trust;

use crate::harness::{Bouncer, Device, Line, Server, glob, wait_for};

const CAPS: &str = "message-tags";
const KEY_TAG: &str = "silcbnc/key";

pub(crate) fn trials() -> Vec<libtest_mimic::Trial> {
    [
        agreement::trials(),
        at_rest::trials(),
        channel::trials(),
        identity::trials(),
        people::trials(),
        private::trials(),
        reference::trials(),
        signatures::trials(),
        trust::trials(),
    ]
    .into_iter()
    .flatten()
    .collect()
}

/// Someone with a bouncer of their own, on its network `net`, and one device.
struct User {
    nick: String,
    irc: Device,
    bouncer: Bouncer,
}

impl User {
    #[track_caller]
    fn start(server: &Server, name: &str) -> Self {
        Self::on(Bouncer::new(), server, name)
    }

    #[track_caller]
    fn on(mut bouncer: Bouncer, server: &Server, name: &str) -> Self {
        bouncer.add_user(name);
        bouncer.add_network(name, "net", &server.address());
        bouncer.run();
        let irc = bouncer.device(name, CAPS);
        let mut user = Self {
            nick: name.to_owned(),
            irc,
            bouncer,
        };
        user.await_network();
        user
    }

    #[track_caller]
    fn restart(&mut self) {
        self.bouncer.restart();
        self.attach();
    }

    #[track_caller]
    fn attach(&mut self) {
        self.irc = self.bouncer.device(&self.nick, CAPS);
        self.await_network();
    }

    #[track_caller]
    fn await_network(&mut self) {
        wait_for("the network", || {
            self.irc.service("ping").contains("answered").then_some(())
        });
    }

    /// Gives the service a command, and returns its answer, which must hold the pattern.
    #[track_caller]
    fn order(&mut self, command: &str, pattern: &str) -> String {
        order(&mut self.irc, command, pattern)
    }

    #[track_caller]
    fn fingerprint(&mut self) -> String {
        field(&self.order("key show", ""), "Fingerprint")
    }

    fn say(&mut self, target: &str, text: &str) {
        self.irc.send(&format!("PRIVMSG {target} :{text}"));
    }

    /// Waits for a message that came under a private key.
    #[track_caller]
    fn hear_sealed(&mut self, nick: &str, text: &str) {
        let line = self.hear(nick, text);
        assert_eq!((line.text(), line.tag(KEY_TAG)), (text, "private"));
    }

    /// Waits for a message that ends in the text, whatever marks come before it.
    #[track_caller]
    fn hear(&mut self, nick: &str, text: &str) -> Line {
        self.irc.expect(&format!(":{nick}!* PRIVMSG * :*{text}"))
    }

    #[track_caller]
    fn expect_news(&mut self, pattern: &str) -> Line {
        self.irc.expect(&format!(":*silc!* NOTICE * :*{pattern}*"))
    }

    /// Checks that a private message passes each way under a key.
    #[track_caller]
    fn converse(&mut self, other: &mut Self, text: &str) {
        self.say(&other.nick, &format!("{text}?"));
        other.hear_sealed(&self.nick, &format!("{text}?"));
        other.say(&self.nick, &format!("{text}!"));
        self.hear_sealed(&other.nick, &format!("{text}!"));
    }
}

#[track_caller]
fn order(device: &mut Device, command: &str, pattern: &str) -> String {
    device.send(&format!("PRIVMSG *silc :{command}"));
    let mut lines = device.until(":*silc!* PRIVMSG *");
    lines.extend(device.fence());
    let lines = lines.iter().filter(|line| line.is(":*silc!* PRIVMSG *"));
    let answer = lines.map(Line::text).collect::<Vec<_>>().join("\n");
    assert!(
        glob(&format!("*{pattern}*"), &answer),
        "expected `{pattern}`: {answer}"
    );
    answer
}

/// The value on the line `Name: value`.
#[track_caller]
fn field(text: &str, name: &str) -> String {
    let value = text
        .lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
    value
        .unwrap_or_else(|| panic!("no {name} in {text}"))
        .to_owned()
}

/// The last word of an answer, such as a secret that was made up.
fn last_word(text: &str) -> &str {
    text.rsplit(' ').next().unwrap_or(text)
}
