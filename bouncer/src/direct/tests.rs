use silc::{Packet, PacketType};

use super::*;
use crate::saved::tests::pair;

const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

fn parties(ours: &str, theirs: &str) -> Parties {
    Parties {
        ours: pair(ours),
        theirs: pair(theirs).public().fingerprint(),
    }
}

#[tokio::test]
async fn only_the_expected_keys_get_a_connection() {
    let direct = Direct::new(&Config::default());
    let listener = direct.listen(LOOPBACK).await.unwrap();
    let offer = listener.offer();
    let accepted = tokio::spawn(listener.accept(parties("alice", "bob")));

    assert!(
        direct
            .dial(&offer, parties("server", "alice"))
            .await
            .is_err()
    );
    let mistaken = direct.dial(&offer, parties("bob", "server")).await;
    assert!(matches!(mistaken, Err(DirectError::WrongKey(_))));

    let mut bob = direct.dial(&offer, parties("bob", "alice")).await.unwrap();
    bob.send(&Packet::new(PacketType::Ftp, b"hi".into()))
        .await
        .unwrap();
    let mut alice = accepted.await.unwrap().unwrap();
    assert_eq!(alice.receive().await.unwrap().payload, b"hi");
}

#[tokio::test]
async fn a_loopback_port_that_is_not_our_own_is_not_dialled() {
    let elsewhere = Direct::new(&Config::default())
        .listen(LOOPBACK)
        .await
        .unwrap();
    let direct = Direct::new(&Config::default());
    let dialled = direct
        .dial(&elsewhere.offer(), parties("bob", "alice"))
        .await;
    assert!(matches!(dialled, Err(DirectError::Forbidden(LOOPBACK))));
}

#[tokio::test]
async fn behind_a_proxy_nothing_listens_and_only_what_can_be_checked_is_dialled() {
    let proxy = Proxy::choose("127.0.0.1:1").unwrap().map(Arc::new);
    let direct = Direct::new(&Config::default()).through(proxy);
    assert!(matches!(
        direct.listen(LOOPBACK).await,
        Err(DirectError::Proxied)
    ));
    let allows = |host| direct.check_proxy_for(Some(host)).is_ok();
    assert!(allows("1.2.3.4") && allows("x.onion"));
    assert!(!allows("127.0.0.1") && !allows("localhost") && !allows("2130706433"));
}
