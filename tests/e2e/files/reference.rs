//! Files and presence between an IRC user and the reference client.

use std::fs;

use sha2::{Digest, Sha256};

use super::*;

tests! {
    file_goes_from_irssi_to_the_reference_and_back [SilcClient, Program("irssi")],
    large_file_goes_from_irssi_to_the_reference_and_back [SilcClient, Program("irssi"), Slow],
    file_goes_each_way_when_the_receiver_listens [SilcClient],
    presence_is_shown_each_way [SilcClient],
}

/// The reference client as `ann`, who has accepted the user's key.
fn ann(server: &Server) -> Terminal {
    let setup = ["/set use_auto_addr on", "/set auto_public_ip 127.0.0.1"];
    let ann = Terminal::silc_with(server.port(), "ann", &setup);
    ann.enter("/getkey me");
    ann.expect("accept the key");
    ann.enter("y");
    ann.clear();
    ann
}

#[track_caller]
fn await_long(terminal: &Terminal, text: &str) {
    wait_out_transfer(|| glob(&format!("*{text}* || *failed*"), &terminal.screen()));
    terminal.expect(text);
}

#[track_caller]
fn expect_file(terminal: &Terminal, name: &str, data: &[u8]) {
    let is_there = || (fs::read(terminal.home().join(name)).ok()? == data).then_some(());
    wait_for("the same file", is_there);
    let digest = Sha256::digest(data);
    let digest: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
    println!(
        "{name} arrived with {} bytes and the SHA-256 {digest}",
        data.len()
    );
}

fn file_goes_from_irssi_to_the_reference_and_back() {
    there_and_back(3_000_001);
}

fn large_file_goes_from_irssi_to_the_reference_and_back() {
    there_and_back(500_000_000);
}

fn there_and_back(size: usize) {
    let server = Server::start();
    let (bouncer, _) = bouncer(&server, &[PRIVATE_PEERS]);
    let irssi = Terminal::irssi(bouncer.port(), "me");
    let (ann, there, back) = (ann(&server), noise(size), noise(size + 2));
    let memory = Memory::watch(&bouncer);

    fs::write(irssi.home().join("there.bin"), &there).expect("a writable directory");
    irssi.enter("/dcc send ann there.bin");
    await_long(&irssi, "offering there.bin to ann");
    ann.expect("File transfer request from me");
    ann.enter("/file accept");
    await_long(&irssi, "Sent there.bin to ann.");
    expect_file(&ann, "there.bin", &there);

    fs::write(ann.home().join("back.bin"), &back).expect("a writable directory");
    ann.enter("/file send back.bin me 127.0.0.1");
    irssi.expect("ann offers a file from 127.0.0.1");
    irssi.enter("/msg *silc file accept -dcc");
    await_long(&irssi, "DCC SEND from *silc");
    irssi.enter("/dcc get");
    await_long(&irssi, "DCC received file back.bin");
    expect_file(&irssi, "back.bin", &back);
    memory.assert_flat();
}

fn file_goes_each_way_when_the_receiver_listens() {
    let server = Server::start();
    let (bouncer, web) = bouncer(&server, &[PRIVATE_PEERS]);
    let me = &mut bouncer.device("me", "");
    let (ann, data) = (ann(&server), noise(1_000_001));

    fs::write(ann.home().join("a.bin"), &data).expect("a writable directory");
    ann.enter("/file send a.bin me -no-listener");
    news(me, "ann offers a file, and would connect*");
    assert!(
        download(
            &web,
            &command(me, "file accept", "Received from ann: a.bin *")
        ) == data
    );

    upload(&web, "b.bin", &data);
    me.send("PRIVMSG *silc :file send b.bin ann -no-listener");
    ann.expect("File transfer request from me");
    ann.enter("/file accept");
    news(me, "Sent b.bin to ann.");
    expect_file(&ann, "b.bin", &data);
}

fn presence_is_shown_each_way() {
    let server = Server::start();
    let (bouncer, _) = bouncer(&server, &[]);
    let me = &mut bouncer.device("me", "");
    let ann = ann(&server);
    let fields = [
        ("status", "at sea", "at sea"),
        ("mood", "happy sleepy", "HAPPY SLEEPY"),
        ("timezone", "+02:00", "+02:00"),
        ("language", "fin", "fin"),
        ("contact", "chat", "CHAT"),
        ("name", "Mia Example", "Business card*present"),
        ("email", "mia@example.org", "Business card*present"),
        ("location", "60.17 24.94", "24.94*60.17"),
    ];
    for (field, value, _) in fields {
        command(me, &format!("presence set {field} {value}"), "Anyone *");
    }
    ann.enter("/whois me -details");
    fields
        .iter()
        .for_each(|(.., shown)| drop(ann.expect(shown)));
    ann.expect("signature*verified");
    // It shows a card only by saving it.
    ann.expect("save the attributes");
    ann.enter("y");
    let card = wait_for("a saved card", || {
        let friend = fs::read_dir(ann.home().join(".silc/friends"))
            .ok()?
            .next()?
            .ok()?;
        fs::read_to_string(friend.path().join("vcard"))
            .ok()
            .filter(|card| card.contains("END:"))
    });
    assert!(
        glob("*FN:Mia Example*EMAIL*:mia@example.org*", &card),
        "{card}"
    );

    ann.enter("/attr status_text on land");
    ann.enter("/attr status_mood BORED");
    ann.clear();
    command(
        me,
        "presence ann",
        "Presence of ann (signed with their key):",
    );
    let lines = me.fence();
    lines.one("*  status: on land");
    lines.one("*  mood: bored");
}
