//! Answers that Modern IRC and IRCv3 prescribe, and that depend on what the SILC server does.

use silc::{RequestError, Status};

use super::modes::{as_founder, try_join};
use super::people::set_gone;
use crate::harness::*;

tests! {
    refused_key_leaves_the_channel_locked,
    rank_is_handed_over_in_one_line,
    who_gives_the_present_flags,
    what_does_not_exist_has_a_numeric_of_its_own,
    kick_pairs_channels_with_nicks_and_invite_lists,
    blank_lines_around_one_line_of_text_are_kept,
}

fn refused_key_leaves_the_channel_locked() {
    let Scene { me, server, .. } = &mut as_founder();
    me.seen().one("005 *KEYLEN=256 *");
    me.request("MODE #own +k secret", "MODE #own +k secret");
    me.request(
        &format!("MODE #own +k {}", "k".repeat(257)),
        "696 me #own k *",
    );
    me.request("MODE #own", "324 me #own +nk secret");
    let refused = Err(RequestError::Refused(Status::BadPassword));
    let carol = Peer::connect(server.port(), "carol");
    assert_eq!(try_join(&carol, None), refused);

    let longest = "k".repeat(256);
    me.request(&format!("MODE #own +k {longest}"), "MODE #own +k kkk*");
    assert_eq!(try_join(&carol, Some(&longest)), Ok(()));
}

fn rank_is_handed_over_in_one_line() {
    let Scene { me, .. } = &mut as_founder();
    let lines = me.request("MODE #own -qo+o me me bob", "MODE #own -o me");
    lines.one("MODE #own +o bob");
}

fn who_gives_the_present_flags() {
    let Scene { me, bob, .. } = &mut as_founder();
    for query in ["WHO bob %nf", "WHO #own %nf"] {
        for (gone, flags) in [(true, "G"), (false, "H")] {
            set_gone(bob, gone);
            me.request(query, "315 *")
                .one(&format!("354 me bob {flags}*"));
        }
    }
    bob.oper();
    let lines = me.request("WHO #own %nf", "315 *");
    assert!(lines.one("354 me bob *").text().starts_with("H*"));
}

fn what_does_not_exist_has_a_numeric_of_its_own() {
    let Scene { me, bob, .. } = &mut as_founder();
    bob.join("there");
    for command in ["PART C", "TOPIC C", "KICK C bob", "INVITE bob C", "MODE C"] {
        for (channel, numeric) in [("#nowhere", "403"), ("#there", "442")] {
            let lines = me.request(&command.replace(" C", &format!(" {channel}")), "4* me *");
            lines.one(&format!("{numeric} me {channel} *"));
        }
    }
    me.request("MODE #own +o nobody", "401 me nobody *");
}

fn kick_pairs_channels_with_nicks_and_invite_lists() {
    let Scene {
        me, bob, server, ..
    } = &mut as_founder();
    me.join("#second");
    let carol = Peer::connect(server.port(), "carol");
    carol.join("second");
    me.expect(":carol!* JOIN #second");
    me.send("KICK #own,#second bob,carol");
    let kicks = [me.expect("KICK *"), me.expect("KICK *")];
    kicks.one("KICK #own bob*");
    kicks.one("KICK #second carol*");

    bob.join("party");
    let guest = bob.find("me");
    bob.request(|client| client.invite(&channel("party"), guest))
        .expect("an invitation");
    me.expect(":bob!* INVITE me #party");
    me.request("INVITE", "337 *").one("336 me #party");
    me.request("HELPOP invite", "706 *").one("704 me INVITE *");
}

fn blank_lines_around_one_line_of_text_are_kept() {
    let mut scene = Scene::start("batch draft/multiline echo-message");
    for texts in [["", "text"], ["text", ""]] {
        scene.me.send("BATCH +m draft/multiline #c");
        for text in texts {
            scene.me.send(&format!("@batch=m PRIVMSG #c :{text}"));
        }
        assert_eq!(scene.me.batch("BATCH -m").texts("PRIVMSG *"), texts);
    }
}
