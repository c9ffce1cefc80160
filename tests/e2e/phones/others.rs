//! What programs that know nothing of tags make of them.

use super::*;

tests! {
    reference_client_shows_a_reply_as_text_and_nothing_else [SilcClient],
}

fn reference_client_shows_a_reply_as_text_and_nothing_else() {
    let server = Server::start();
    let bouncer = Bouncer::start(&server.address());
    let mut me = bouncer.device("me", MODERN);
    me.join("#c");
    let carol = Terminal::silc(server.port(), "carol");
    carol.enter("/join c");
    me.expect(":carol!* JOIN *");
    // No key has been exchanged yet, and typing must not make her client ask about one.
    me.request("@+typing=active TAGMSG carol", "TAGMSG carol");
    me.send("PRIVMSG #c :no prompt");
    wait_for("the line", || {
        carol.screen().contains("no prompt").then_some(())
    });
    assert!(!carol.screen().contains("client public key"));
    for (there, back) in [("c", "#c"), ("me", "carol")] {
        carol.enter(if there == "c" {
            "question"
        } else {
            "/msg me question"
        });
        if there == "me" {
            carol.expect("accept the key");
            carol.enter("y");
        }
        let id = me
            .expect(":carol!* PRIVMSG * :question")
            .tag("msgid")
            .to_owned();
        me.request(
            &format!("PRIVMSG {back} :before {there}"),
            "PRIVMSG * :before *",
        );
        carol.expect(&format!("*before {there}*"));
        me.send(&format!("@+typing=active TAGMSG {back}"));
        me.send(&format!("@+reply={id};+draft/react=x TAGMSG {back}"));
        me.send(&format!("@+reply={id};+draft/unreact=x TAGMSG {back}"));
        let removal = [(); 3].map(|()| me.expect("TAGMSG *"))[2]
            .tag("msgid")
            .to_owned();
        me.request(&format!("REDACT {back} {removal} :why"), "REDACT *");
        me.send(&format!("@+reply={id} PRIVMSG {back} :answer {there}"));
        carol.expect(&format!("*answer {there}*"));
        let screen = carol.screen();
        let mut lines = screen.lines().map(str::trim_end);
        lines.find(|line| line.ends_with(&format!("before {there}")));
        assert!(
            lines.next().unwrap().ends_with(&format!("answer {there}")),
            "{screen}"
        );
        assert!(
            !screen.contains("TAGS") && !screen.contains("data message"),
            "{screen}"
        );
    }
}
