//! `soju.im/bouncer-networks`, as senpai and Goguma use it.

use crate::harness::*;

tests! {
    networks_are_listed_added_bound_changed_and_removed,
    mistakes_get_the_extensions_codes,
    another_users_network_cannot_be_reached,
}

const CAPS: &str = "batch soju.im/bouncer-networks soju.im/bouncer-networks-notify";

fn bind(bouncer: &Bouncer, user: &str, id: &str) -> Device {
    let mut device = bouncer.connect();
    device.send(&format!(
        "CAP REQ soju.im/bouncer-networks\r\nPASS {user}:{PASSWORD}\r\nNICK {user}\r\n\
         USER {user} 0 * :x\r\nBOUNCER BIND {id}\r\nCAP END"
    ));
    device
}

fn networks_are_listed_added_bound_changed_and_removed() {
    let server = Server::start();
    let bouncer = Bouncer::start(&server.address());
    let mut lobby = bouncer.device("me", CAPS);
    lobby.seen().none("*BOUNCER_NETID*");
    lobby.expect("BATCH +* soju.im/bouncer-networks");
    lobby.expect("BOUNCER NETWORK * *name=net*");

    let port = server.near_port();
    lobby.send(&format!(
        "BOUNCER ADDNETWORK name=My\\sNet;host=127.0.0.1;port={port};nickname=twin;tls=1"
    ));
    let id = lobby.expect("BOUNCER ADDNETWORK *").params[1].clone();
    let connected = format!("BOUNCER NETWORK {id} *state=connected*");
    if lobby.seen().matching(&connected).is_empty() {
        lobby.expect(&connected);
    }
    let listed = lobby.batch("BOUNCER LISTNETWORKS");
    assert_eq!(listed.len(), 2);
    listed.one(&format!("BOUNCER NETWORK {id} name=My-Net;*port={port}*"));

    let mut bound = bind(&bouncer, "me", &id);
    bound.expect(&format!("005 twin *BOUNCER_NETID={id} *"));
    lobby.send(&format!("BOUNCER CHANGENETWORK {id} nickname=triplet"));
    bound.expect(":twin!* NICK :triplet");
    lobby.expect(&format!("BOUNCER NETWORK {id} nickname=triplet"));
    lobby.send(&format!("BOUNCER DELNETWORK {id}"));
    bound.until_closed().one("ERROR *removed*");
    while lobby.expect(&format!("BOUNCER NETWORK {id} *")).text() != "*" {}
}

fn mistakes_get_the_extensions_codes() {
    let server = Server::start();
    let bouncer = Bouncer::start(&server.address());
    let mut lobby = bouncer.device("me", "batch soju.im/bouncer-networks");
    let id = lobby.batch("BOUNCER LISTNETWORKS")[0].params[1].clone();
    for (command, code) in [
        ("ADDNETWORK name=x", "NEED_ATTRIBUTE"),
        ("ADDNETWORK host=127.0.0.1;port=many", "INVALID_ATTRIBUTE"),
        ("ADDNETWORK host=127.0.0.1;colour=red", "UNKNOWN_ATTRIBUTE"),
        (
            &format!("CHANGENETWORK {id} state=on"),
            "READ_ONLY_ATTRIBUTE",
        ),
        ("CHANGENETWORK 999 name=x", "INVALID_NETID"),
        ("DELNETWORK", "INVALID_PARAMS"),
        ("BIND 1", "REGISTRATION_IS_COMPLETED"),
        ("DANCE", "UNKNOWN_COMMAND"),
    ] {
        let answer = lobby.request(&format!("BOUNCER {command}"), "FAIL * || BOUNCER *");
        answer.one(&format!("FAIL BOUNCER {code} *"));
    }
    assert_eq!(lobby.batch("BOUNCER LISTNETWORKS").len(), 1);
}

fn another_users_network_cannot_be_reached() {
    let server = Server::start();
    let bouncer = Bouncer::start(&server.address());
    bouncer.add_user("eve");
    let caps = "batch soju.im/bouncer-networks";
    let mut me = bouncer.device("me", caps);
    let id = me.batch("BOUNCER LISTNETWORKS")[0].params[1].clone();
    let refusal = bind(&bouncer, "eve", &id).until_closed();
    refusal.one("FAIL BOUNCER INVALID_NETID *");
    let mut eve = bouncer.device("eve", caps);
    assert_eq!(eve.batch("BOUNCER LISTNETWORKS").len(), 0);
    eve.request(
        &format!("BOUNCER DELNETWORK {id}"),
        "FAIL * INVALID_NETID *",
    );
    assert_eq!(me.batch("BOUNCER LISTNETWORKS").len(), 1);
}
