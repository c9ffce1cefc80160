//! The notifies that only a network of linked servers sends.

use silc::{Actor, ChannelName, Departure, Event, PeerId, Status};

use crate::world::World;

fn with_bob() -> (World, PeerId, ChannelName) {
    let mut world = World::new(&["me", "bob"]);
    world.ask(1, "JOIN #c");
    world.ask(0, "JOIN #c");
    let me = &world.users[0];
    let client = me.client.as_ref().expect("a client");
    let bob = me.gateway.peer_of(client, "bob").expect("bob");
    (world, bob, ChannelName::new("c").expect("a name"))
}

#[test]
fn netsplit_is_a_quit_with_two_server_names() {
    let (mut world, peer, channel) = with_bob();
    let (channels, cause) = (vec![channel], Departure::Netsplit);
    let lines = world.inject(
        0,
        Event::Quit {
            peer,
            channels,
            cause,
        },
    );
    assert_eq!(lines, [":bob!u1@127.0.0.1 QUIT :*.net *.split"]);
}

#[test]
fn what_a_server_does_comes_from_the_server() {
    let (mut world, _, channel) = with_bob();
    let (by, topic) = (Actor::Server, "merged".into());
    assert_eq!(
        world.inject(0, Event::Topic { channel, by, topic }),
        ["TOPIC #c :merged"]
    );
}

#[test]
fn notify_with_no_irc_form_is_a_notice() {
    let (mut world, ..) = with_bob();
    let text = "one\r\n\x01two".into();
    assert_eq!(
        world.inject(0, Event::Notice { text }),
        ["NOTICE me :one", "NOTICE me :␁two"]
    );
    let (status, peer) = (Status::ResourceLimit, None);
    let lines = world.inject(0, Event::Error { status, peer });
    assert!(matches!(&lines[..], [line] if line.starts_with("NOTICE me :The server refused")));
}
