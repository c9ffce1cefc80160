//! A client that hands out its slow work, to a caller who takes its time.

use std::time::Duration;

use super::mock::*;
use crate::command::Command;
use crate::payload::{AuthMethod, ConnectionAuth};
use crate::reply::Reply;
use crate::*;

fn offloading() -> ClientConfig {
    ClientConfig {
        offload: true,
        ..config()
    }
}

/// On `c1` with `p1`. Jobs wait for [`Mock::work`].
fn on_channel() -> Mock {
    let mut mock = Mock::ready_with(offloading());
    mock.join(1, &[1]);
    mock.runs_jobs = false;
    mock
}

fn signed(text: &str) -> Message {
    let mut message = Message::text(text);
    message.flags |= MessageFlags::SIGNED;
    message
}

fn founder() -> JoinOptions {
    JoinOptions {
        founder: true,
        ..JoinOptions::default()
    }
}

#[test]
fn message_waits_for_its_signature_and_holds_up_only_its_channel() {
    let mut mock = on_channel();
    mock.join(2, &[]);
    for (number, message) in [
        (1, signed("first")),
        (1, Message::text("second")),
        (2, Message::text("aside")),
    ] {
        let delivery = mock.client.send_channel(&channel(number), message);
        assert_eq!(matches!(delivery, Ok(Delivery::Queued(_))), number == 1);
    }
    assert_eq!(mock.heard(&message_key(1)).1, "aside");
    mock.assert_silent();

    mock.say(1, 1, &message_key(1), "meanwhile");
    assert_eq!(mock.story(), ["p1 to c1: meanwhile"]);
    mock.rotate_key(1, 2);
    assert_eq!(mock.work(), 1);
    let (packet, text) = mock.heard(&message_key(2));
    let ids = (packet.source.unwrap(), packet.destination.unwrap());
    let opened = message_key(2).open(&packet.payload, &ids.0, &ids.1);
    assert!(opened.unwrap().signature.unwrap().verify(KEYS[0].public()));
    assert_eq!([text, mock.heard(&message_key(2)).1], ["first", "second"]);
    assert_eq!(mock.story(), ["sent: Ok(ChannelKey)"; 2]);
}

#[test]
fn one_job_is_out_at_a_time_and_a_result_counts_only_for_its_own_client() {
    let [mut mock, mut other] = [on_channel(), on_channel()];
    let [ours, theirs] = [&mut mock, &mut other].map(|mock| {
        for text in ["one", "two"] {
            mock.client.send_channel(&channel(1), signed(text)).unwrap();
        }
        mock.client.poll_job().unwrap().run()
    });
    mock.client.handle_job(theirs, mock.now);
    assert!(mock.client.poll_job().is_none());
    mock.assert_silent();
    mock.client.handle_job(ours, mock.now);
    assert_eq!(mock.heard(&message_key(1)).1, "one");
}

#[test]
fn messages_that_wait_for_signatures_are_bounded_and_fail_at_the_close() {
    let mut mock = on_channel();
    let mut send = || mock.client.send_channel(&channel(1), signed("line"));
    assert!((0..1024).all(|_| send().is_ok()));
    assert_eq!(send(), Err(SendError::Busy));
    let late = mock.client.poll_job().unwrap().run();
    mock.client.handle_eof(mock.now);
    mock.client.handle_job(late, mock.now);
    assert_eq!(mock.story()[..1024], ["sent: Err(NotConnected)"; 1024]);
    mock.assert_silent();
}

#[test]
fn founder_claims_share_one_proof_which_names_the_id_of_their_turn() {
    let mut mock = on_channel();
    mock.client.set_nick(&Nickname::new("p9").unwrap());
    mock.client.join(&channel(2), founder());
    mock.client.join(&channel(3), founder());
    assert_eq!(mock.work(), 0);
    let (identifier, _) = mock.command();
    let (client, nickname) = (person(9), "p9".into());
    mock.reply(identifier, Reply::Nick { client, nickname });
    mock.assert_silent();
    assert_eq!(mock.work(), 1);
    for _ in 0..2 {
        let (_, Command::Join { founder_auth, .. }) = mock.command() else {
            panic!("not a JOIN");
        };
        let proof = founder_auth.unwrap();
        assert!(proof.verify(KEYS[0].public(), &Id::Client(client), Hash::Sha1));
    }
}

#[test]
fn login_by_public_key_is_a_job() {
    let mut mock = Mock::connect(offloading());
    mock.runs_jobs = false;
    mock.demand(AuthMethod::PublicKey);
    mock.assert_silent();
    assert_eq!(mock.work(), 1);
    let auth = ConnectionAuth::decode(&mock.packet(PacketType::ConnectionAuth).payload).unwrap();
    assert!(
        mock.link
            .verify_auth_signature(KEYS[0].public(), &auth.data)
    );
}

#[test]
fn what_arrives_during_a_rekey_is_read_after_it_and_before_the_close() {
    let mut mock = on_channel();
    mock.client.rekey();
    let start = mock.client.poll_job().unwrap().run();
    mock.client.handle_job(start, mock.now);
    mock.say(1, 1, &message_key(1), "under the old keys");
    mock.say(1, 1, &message_key(1), "under the new keys");
    assert!(!mock.client.wants_input());
    mock.client.handle_eof(mock.now);
    assert_eq!(mock.story(), ["p1 to c1: under the old keys"]);
    assert_eq!(mock.work(), 1);
    assert_eq!(
        mock.story(),
        ["p1 to c1: under the new keys", "Closed(Eof)"]
    );
}

#[test]
fn job_that_never_comes_back_ends_as_a_dead_link() {
    let mut mock = on_channel();
    mock.client.rekey();
    drop(mock.client.poll_job());
    mock.wait(Duration::from_secs(61));
    assert_eq!(mock.closed(), CloseReason::DeadLink);
}

#[test]
fn events_wait_behind_a_message_that_is_being_verified() {
    for (key, holds) in [(KEYS[1].public(), true), (KEYS[0].public(), false)] {
        let mut mock = on_channel();
        let (from, to) = (Id::Client(person(1)), Id::Channel(channel_id(1)));
        let payload =
            message_key(1).seal(&signed("mine"), &from, &to, Some(&KEYS[1]), &mut mock.rng);
        mock.relay(
            from,
            to,
            Packet::new(PacketType::ChannelMessage, payload.unwrap()),
        );
        let event = mock.events().remove(0);
        assert!(mock.client.verify(event, key).is_none());
        assert!(!mock.client.wants_input());
        mock.say(1, 1, &message_key(1), "later");
        assert_eq!(mock.story(), [""; 0]);

        assert_eq!(mock.work(), 1);
        let events = mock.events().into_iter();
        let verdicts = events.map(|event| match mock.client.verify(event, key) {
            Some(Event::Message { signature, .. }) => signature.map(|it| it.verify(key)),
            other => panic!("{other:?}"),
        });
        assert_eq!(Vec::from_iter(verdicts), [Some(holds), None]);
    }
}
