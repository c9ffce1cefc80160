//! Each feature in both directions with the reference client, and again after a restart.

use super::agreement::reachable;
use super::{KEY_TAG, User, field};
use crate::harness::{Port, Server, Terminal};

tests! {
    first_message_of_the_reference_arrives [SilcClient],
    message_after_the_references_renewal_arrives [SilcClient, Slow],
    our_first_message_arrives_under_a_key [SilcClient],
    reference_is_not_hung_by_a_reply_or_a_slow_user [SilcClient],
    secret_works_whoever_sets_it_first [SilcClient],
    conversation_follows_the_reference_to_a_new_nick [SilcClient],
    channel_keys_work [SilcClient],
    signatures_verify [SilcClient],
    offers_of_a_key_agreement_pass_both_ways [SilcClient],
    identity_moves_to_and_from_the_reference [SilcClient],
}

struct Talk {
    me: User,
    carol: Terminal,
    port: Port,
    server: Server,
}

impl Talk {
    fn start() -> Self {
        Self::on(Server::start())
    }

    fn on(server: Server) -> Self {
        let port = Port::reserve();
        let me = reachable(&server, "me", &port);
        let carol = Terminal::silc(server.port(), "carol");
        Self {
            me,
            carol,
            port,
            server,
        }
    }

    fn on_channel() -> Self {
        let mut talk = Self::start();
        talk.me.irc.join("#c");
        talk.carol.enter("/join c");
        talk.me.irc.expect(":carol!* JOIN *");
        talk.carol.expect("Total of 2 nicks");
        talk
    }

    /// Carol's first message, for which her client asks her about our key.
    #[track_caller]
    fn open(&mut self) {
        self.carol.enter("/msg me very first");
        self.carol.expect("accept the key");
        self.carol.enter("y");
        self.me.hear_sealed("carol", "very first");
    }

    #[track_caller]
    fn she_says(&mut self, command: &str, text: &str) {
        self.carol.enter(&format!("{command} {text}"));
        self.me.hear_sealed("carol", text);
    }

    #[track_caller]
    fn we_say(&mut self, target: &str, text: &str) -> String {
        self.me.say(target, text);
        self.carol.expect(&format!("me*{text}"))
    }

    /// A private message each way, hers first, and each way again after a restart where that
    /// keeps our ID.
    #[track_caller]
    fn converse(&mut self, text: &str) {
        for round in 0..2 - u8::from(self.server.is_linked()) {
            if round > 0 {
                self.me.restart();
            }
            self.she_says("/msg me", &format!("{text} {round}?"));
            self.we_say("carol", &format!("{text} {round}!"));
        }
    }
}

fn first_message_of_the_reference_arrives() {
    let mut talk = Talk::start();
    talk.open();
    talk.converse("later");
    talk.she_says("/msg me", "under the new key");
}

fn conversation_follows_the_reference_to_a_new_nick() {
    let mut talk = Talk::start();
    talk.open();
    for (old, new) in [("carol", "caroline"), ("caroline", "carol")] {
        talk.carol.enter(&format!("/nick {new}"));
        talk.carol.expect(&format!("now known as {new}"));
        talk.carol.enter(&format!("/msg me I am {new}"));
        talk.me.irc.expect(&format!(":{old}!* NICK :{new}"));
        talk.me.hear_sealed(new, &format!("I am {new}"));
        talk.we_say(new, &format!("so you are {new}"));
        talk.carol.clear();
    }
    assert_eq!(talk.me.irc.service("peer list").lines().count(), 1);
}

fn message_after_the_references_renewal_arrives() {
    let mut talk = Talk::start();
    talk.open();
    // The reference renews on its first message after 270 s, and has no setting for that.
    for _ in 0..11 {
        std::thread::sleep(std::time::Duration::from_secs(25));
        talk.me.irc.fence();
    }
    talk.converse("renewed");
}

fn our_first_message_arrives_under_a_key() {
    let mut talk = Talk::start();
    talk.we_say("carol", "very first");
    talk.me.order("key msg carol list", "carol: automatic");
    talk.converse("later");
}

/// The reference deadlocks on a message that comes while its exchange is not quite over.
fn reference_is_not_hung_by_a_reply_or_a_slow_user() {
    let mut talk = Talk::start();
    talk.me.irc.request("AWAY :gone fishing", "306 *");
    talk.open();
    talk.carol.expect("gone fishing");
    talk.she_says("/msg me", "still alive");

    let dave = Terminal::silc(talk.server.port(), "dave");
    talk.me.say("dave", "take your time");
    talk.me.expect_news("Your messages to dave wait");
    dave.expect("me*take your time");
    dave.enter("/msg me thanks");
    talk.me.hear_sealed("dave", "thanks");
}

fn secret_works_whoever_sets_it_first() {
    let mut talk = Talk::on(Server::alone());
    talk.carol.enter("/key msg me set one");
    talk.me.expect_news("carol has set a private message key");
    talk.me.order("key msg carol set one", "is set");
    talk.converse("hers first");

    let dave = Terminal::silc(talk.server.port(), "dave");
    talk.me
        .order("key msg dave set two aes-256-cbc hmac-sha256-96", "is set");
    talk.me.order("ping", "answered");
    dave.enter("/whois me");
    dave.expect("fingerprint");
    dave.enter("/key msg me set two aes-256-cbc hmac-sha256-96");
    dave.enter("/msg me ours first?");
    talk.me.hear_sealed("dave", "ours first?");
    talk.me.restart();
    talk.me.say("dave", "ours first!");
    dave.expect("ours first!");
}

fn channel_keys_work() {
    let mut talk = Talk::on_channel();
    talk.me.irc.send("MODE #c +K");
    talk.carol.expect("+k");
    talk.carol.enter("/key channel c set one");
    talk.me.order("key channel #c set one", "Key 1");
    talk.she_says("/msg -channel c", "under one?");
    talk.we_say("#c", "under one!");

    talk.carol
        .enter("/key channel c set two twofish-256-cbc hmac-sha256-96");
    talk.carol.enter("/key channel c unset 1");
    talk.carol.enter("/msg -channel c too early");
    assert_eq!(
        talk.me.hear("carol", "opens this message)").tag(KEY_TAG),
        "undecryptable"
    );
    talk.me.order(
        "key channel #c set two twofish-256-cbc hmac-sha256-96",
        "Key 2",
    );
    talk.me.order("key channel #c change", "use key 2");
    talk.me.restart();
    // Ours first: where we had to join again, that shows that she knows of it.
    talk.we_say("#c", "under two!");
    talk.she_says("/msg -channel c", "under two?");
}

fn signatures_verify() {
    let mut talk = Talk::on_channel();
    let signed_by_her = |talk: &mut Talk, target: &str, text: &str| {
        talk.carol.enter(&format!("/smsg {target} {text}"));
        talk.me.hear("carol", text).text().to_owned()
    };
    assert_eq!(
        signed_by_her(&mut talk, "-channel c", "a"),
        "[unknown signer] a"
    );
    talk.me.order("getkey carol", "It is pinned");
    talk.carol.enter("/getkey me");
    talk.carol.expect("accept the key");
    let screen = talk.carol.screen();
    let ours = talk.me.order("key show", "");
    for print in ["Fingerprint", "Babbleprint"] {
        assert!(
            screen.contains(&field(&ours, print)),
            "{print} is not on {screen}"
        );
    }
    talk.carol.enter("y");
    talk.me.order("sign on", "Signing is on");
    talk.me.restart();
    assert!(talk.we_say("#c", "on the channel").contains("[S]"));
    assert_eq!(signed_by_her(&mut talk, "-channel c", "b"), "[verified] b");
    assert!(talk.we_say("carol", "in private").contains("[S]"));
    assert_eq!(signed_by_her(&mut talk, "me", "c"), "[verified] c");
}

/// Only the offers: the reference crashes in a key agreement, even with itself.
fn offers_of_a_key_agreement_pass_both_ways() {
    let mut talk = Talk::start();
    talk.carol.enter("/key msg me agreement");
    talk.me
        .expect_news("carol proposes a key agreement and asks you to listen");
    talk.me
        .order("key msg carol agreement", "Waiting for carol");
    talk.carol.expect(&format!(
        "wants to perform key agreement on *127.0.0.1*{}",
        talk.port.number()
    ));
    let port = Port::reserve();
    talk.carol.enter(&format!(
        "/key msg me agreement 127.0.0.1 {}",
        port.number()
    ));
    talk.me
        .expect_news("carol proposes a key agreement at 127.0.0.1*Ask them for the port");
}

/// The reference changes the passphrase of an exported pair, which rewrites the file in its own way.
fn identity_moves_to_and_from_the_reference() {
    let server = Server::start();
    let mut me = User::start(&server, "me");
    let first = me.fingerprint();
    let (public, private) = (me.bouncer.file("k.pub"), me.bouncer.file("k.prv"));
    let command = |verb| ["key", verb, "me", &public, &private, "--passphrase-stdin"];
    assert!(me.bouncer.cli(&command("export"), "ours\n").success);
    let tool = Terminal::silc_tool(&["--passphrase-change", &private]);
    for (prompt, passphrase) in [
        ("Old passphrase", "ours"),
        ("New passphrase", "theirs"),
        ("Retype", "theirs"),
    ] {
        tool.expect(prompt);
        tool.enter(passphrase);
    }
    tool.expect("Passphrase changed");
    me.order("key rotate confirm", "is now");
    assert!(me.bouncer.cli(&command("import"), "theirs\n").success);
    me.restart();
    let carol = Terminal::silc(server.port(), "carol");
    carol.enter("/whois me");
    carol.expect(&first);
}
