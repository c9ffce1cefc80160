//! What must wait for what, given a server that keeps no order.

use std::time::Duration;

use super::mock::*;
use crate::command::Command;
use crate::notify::Notify;
use crate::reply::Reply;
use crate::*;

fn set(set: ChannelModes) -> ModeChange {
    ModeChange {
        set,
        ..ModeChange::default()
    }
}

/// Accepts the next CMODE, and returns its mask and passphrase.
#[track_caller]
fn grant_modes(mock: &mut Mock) -> (ChannelModes, Option<Secret>) {
    let (
        identifier,
        Command::ChannelMode {
            modes: Some(modes),
            passphrase,
            ..
        },
    ) = mock.command()
    else {
        panic!("not a mode change");
    };
    mock.assert_silent();
    mock.notify_channel(1, mode_notify(modes, None, passphrase.clone()));
    mock.reply(identifier, mode_reply(1, modes));
    (modes, passphrase)
}

#[test]
fn message_and_leave_wait_for_their_join() {
    let mut mock = Mock::ready();
    mock.client.join(&channel(1), JoinOptions::default());
    let delivery = mock
        .client
        .send_channel(&channel(1), Message::text("first"));
    assert!(matches!(delivery, Ok(Delivery::Queued(_))));
    mock.client.leave(&channel(1));
    let (join, _) = mock.command();
    mock.assert_silent();
    mock.reply(join, join_reply(1, &[]));
    assert_eq!(mock.heard(&message_key(1)).1, "first");
    let (leave, _) = mock.command();
    mock.reply(
        leave,
        Reply::Leave {
            channel: channel_id(1),
        },
    );
    assert_eq!(
        mock.story(),
        [
            "p0 joined c1",
            "ok",
            "sent: Ok(ChannelKey)",
            "p0 left c1",
            "ok"
        ]
    );
}

#[test]
fn message_behind_a_refused_join_is_reported() {
    let mut mock = Mock::ready();
    mock.client.join(&channel(1), JoinOptions::default());
    mock.client
        .send_channel(&channel(1), Message::text("first"))
        .unwrap();
    let (join, _) = mock.command();
    mock.refuse(join, Status::NotInvited);
    assert_eq!(
        mock.story(),
        ["failed: Refused(NotInvited)", "sent: Err(NotOnChannel)"]
    );
}

#[test]
fn one_channel_does_not_hold_up_another() {
    let mut mock = Mock::on_channel(&[]);
    mock.client.join(&channel(2), JoinOptions::default());
    let delivery = mock.client.send_channel(&channel(1), Message::text("now"));
    assert_eq!(delivery, Ok(Delivery::Sent(Protection::ChannelKey)));
}

#[test]
fn nothing_leaves_under_the_old_id_while_nick_is_under_way() {
    let mut mock = Mock::on_channel(&[1]);
    mock.client.set_nick(&Nickname::new("new").unwrap());
    let (nick, _) = mock.command();
    mock.client
        .send_channel(&channel(1), Message::text("held"))
        .unwrap();
    mock.client
        .send_private(mock.peer("p1"), Message::text("held"))
        .unwrap();
    mock.client.rekey();
    mock.whisper(2, "needs a lookup");
    mock.wait(Duration::from_secs(2));
    mock.assert_silent();
    assert_eq!(mock.client.link_info().unwrap().rekeys, 0);

    mock.notify(Notify::NickChange {
        old: person(0),
        new: person(99),
        nickname: "new".into(),
    });
    mock.reply(
        nick,
        Reply::Nick {
            client: person(99),
            nickname: "new".into(),
        },
    );
    let new_id = Some(Id::Client(person(99)));
    assert_eq!(mock.received[0].source, new_id);
    assert_eq!(mock.answer_lookups(), 1);
    assert_eq!(mock.heard(&message_key(1)).0.source, new_id);
    assert_eq!(mock.packet(PacketType::PrivateMessage).source, new_id);
    assert_eq!(
        mock.story()[..3],
        ["p2 to us: needs a lookup", "p0 is now new", "ok"]
    );
    mock.wait(Duration::from_secs(1));
    assert_eq!(mock.client.link_info().unwrap().rekeys, 1);
}

#[test]
fn nick_waits_for_commands_that_name_the_old_id() {
    let mut mock = Mock::ready();
    mock.client.join(&channel(1), JoinOptions::default());
    mock.client.set_nick(&Nickname::new("new").unwrap());
    mock.client
        .send_channel(&channel(1), Message::text("held"))
        .unwrap();
    let (join, _) = mock.command();
    mock.assert_silent();
    mock.reply(join, join_reply(1, &[]));
    let (nick, command) = mock.command();
    assert!(matches!(command, Command::Nick { .. }));
    mock.refuse(nick, Status::BadNickname);
    assert_eq!(
        mock.heard(&message_key(1)).0.source,
        Some(Id::Client(person(0)))
    );
}

#[test]
fn channel_mode_changes_do_not_undo_each_other() {
    let mut mock = Mock::on_channel(&[]);
    mock.client
        .change_channel_modes(&channel(1), set(ChannelModes::TOPIC_LOCK));
    mock.client
        .change_channel_modes(&channel(1), set(ChannelModes::SECRET));
    assert_eq!(grant_modes(&mut mock).0, ChannelModes::TOPIC_LOCK);
    assert_eq!(
        grant_modes(&mut mock).0,
        ChannelModes::TOPIC_LOCK | ChannelModes::SECRET
    );
}

#[test]
fn masks_include_changes_that_have_not_been_polled() {
    let mut mock = Mock::on_channel(&[1]);
    mock.whisper(2, "holds up the events behind it");
    mock.command();
    mock.notify_channel(1, mode_notify(ChannelModes::INVITE_ONLY, None, None));
    let (by, modes) = (Id::Client(person(1)), MemberModes::BLOCK_ROBOTS);
    mock.notify_channel(
        1,
        Notify::MemberMode {
            by,
            modes,
            client: person(1),
            founder_key: None,
        },
    );
    let (op, none) = (MemberModes::OPERATOR, MemberModes::empty());
    mock.client
        .change_member_modes(&channel(1), mock.peer("p1"), op, none);
    assert!(
        matches!(mock.command().1, Command::MemberMode { modes: sent, .. } if sent == op | modes)
    );

    let mut mock = Mock::on_channel(&[1]);
    mock.whisper(2, "holds up the events behind it");
    mock.command();
    mock.notify_channel(1, mode_notify(ChannelModes::INVITE_ONLY, None, None));
    mock.client
        .change_channel_modes(&channel(1), set(ChannelModes::SECRET));
    assert_eq!(
        grant_modes(&mut mock).0,
        ChannelModes::INVITE_ONLY | ChannelModes::SECRET
    );
}

#[test]
fn user_mode_changes_do_not_undo_each_other() {
    let mut mock = Mock::ready();
    mock.client
        .change_user_modes(UserModes::GONE, UserModes::empty());
    mock.client
        .change_user_modes(UserModes::ROBOT, UserModes::empty());
    for modes in [UserModes::GONE, UserModes::GONE | UserModes::ROBOT] {
        let (identifier, command) = mock.command();
        assert_eq!(
            command,
            Command::UserMode {
                client: person(0),
                modes: Some(modes)
            }
        );
        mock.reply(identifier, Reply::UserMode { modes });
    }
}

#[test]
fn passphrase_is_unset_before_it_is_replaced() {
    let mut mock = Mock::on_channel(&[]);
    let change = |it: &str| ModeChange {
        passphrase: Some(it.into()),
        ..ModeChange::default()
    };
    mock.client.change_channel_modes(&channel(1), change("one"));
    let second = mock.client.change_channel_modes(&channel(1), change("two"));
    assert_eq!(
        grant_modes(&mut mock),
        (ChannelModes::PASSPHRASE, Some("one".into()))
    );
    assert_eq!(grant_modes(&mut mock), (ChannelModes::empty(), None));
    assert_eq!(
        grant_modes(&mut mock),
        (ChannelModes::PASSPHRASE, Some("two".into()))
    );
    assert_eq!(mock.result(second), Ok(Response::Done));
    assert_eq!(
        mock.client.channel(&channel(1)).unwrap().passphrase(),
        Some(&"two".into())
    );
}

#[test]
fn own_kick_is_reported_once_and_before_its_reply() {
    let mut mock = Mock::on_channel(&[1]);
    mock.client.kick(&channel(1), mock.peer("p1"), None);
    let (identifier, _) = mock.command();
    mock.reply(
        identifier,
        Reply::Kick {
            channel: channel_id(1),
            client: person(1),
        },
    );
    mock.notify_channel(
        1,
        Notify::Kicked {
            client: person(1),
            comment: None,
            by: person(0),
        },
    );
    assert_eq!(mock.story(), ["p1 kicked from c1", "ok"]);
}

#[test]
fn replaced_channel_id_is_followed_both_ways() {
    let mut mock = Mock::on_channel(&[1]);
    mock.notify(Notify::ChannelChange {
        old: channel_id(1),
        new: channel_id(8),
    });
    mock.say(1, 8, &message_key(1), "still here");
    assert_eq!(mock.story(), ["p1 to c1: still here"]);
    mock.client
        .send_channel(&channel(1), Message::text("so am I"))
        .unwrap();
    assert_eq!(
        mock.heard(&message_key(1)).0.destination,
        Some(Id::Channel(channel_id(8)))
    );
}

#[test]
fn message_that_the_server_would_drop_is_an_error() {
    let mut mock = Mock::on_channel(&[1]);
    let (by, modes) = (Id::Client(person(1)), MemberModes::QUIET);
    mock.notify_channel(
        1,
        Notify::MemberMode {
            by,
            modes,
            client: person(0),
            founder_key: None,
        },
    );
    let mut send = |number| {
        mock.client
            .send_channel(&channel(number), Message::text("hi"))
    };
    assert_eq!(send(1), Err(SendError::Silenced));
    assert_eq!(send(2), Err(SendError::NotOnChannel));
    let huge = mock
        .client
        .send_private(mock.peer("p1"), Message::text(&"x".repeat(65_530)));
    assert!(matches!(huge, Err(SendError::TooLong(_))));
}
