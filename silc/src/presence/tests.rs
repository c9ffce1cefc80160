use proptest::prelude::*;

use super::*;

fn pair() -> KeyPair {
    let public = include_bytes!("../../tests/fixtures/keys/alice.pub");
    let private = include_bytes!("../../tests/fixtures/keys/alice.prv");
    KeyPair::from_files(public, private, b"").unwrap()
}

fn published() -> Vec<Attribute> {
    let properties = [
        ("FN", "Ann Lee"),
        ("N", "Lee, Ann"),
        ("NOTE", "a;b\\\nEND:VCARD"),
    ];
    let properties = properties
        .map(|(name, value)| (name.into(), value.into()))
        .into();
    vec![
        Attribute::Card(Card { properties }),
        Attribute::Mood(Mood::HAPPY | Mood::SLEEPY),
        Attribute::Text("at sea".into()),
        Attribute::Service {
            address: "example.org".into(),
            port: 706,
            online: true,
            since: String::new(),
            idle: 5,
        },
        Attribute::Icon(b"Content-Type: image/png\r\n\r\n\x89".into()),
    ]
}

#[test]
fn an_answer_reads_back_with_its_signer() {
    let request = Request::decode(&Request::ALL.encode());
    let answer = request
        .answer(&published(), &pair(), &mut rand::rng())
        .unwrap();
    let presence = Presence::decode(&answer).unwrap();
    assert_eq!(presence.attributes, published());
    assert_eq!(presence.proof, Proof::Signed(pair().public().clone()));
}

#[test]
fn only_what_is_asked_for_and_published_is_answered() {
    let answer = |request: &[u8]| {
        Request::decode(request)
            .answer(&published(), &pair(), &mut rand::rng())
            .unwrap()
    };
    let presence = Presence::decode(&answer(&[4, 0, 0, 0, 200, 0, 0, 0])).unwrap();
    assert_eq!(presence.attributes, [Attribute::Text("at sea".into())]);
    let nothing = Presence::decode(&answer(&[9, 0, 0, 0])).unwrap();
    assert_eq!(
        (nothing.attributes, nothing.proof),
        (vec![], Proof::Unsigned)
    );
}

#[test]
fn changing_or_adding_an_attribute_breaks_the_signature() {
    let mut answer = Request::ALL
        .answer(&published(), &pair(), &mut rand::rng())
        .unwrap();
    let added = [&answer[..], &[4, VALID, 0, 3, 0, 1, b'x']].concat();
    assert_eq!(Presence::decode(&added).unwrap().proof, Proof::Bad);
    let at = answer.windows(6).position(|w| w == b"at sea").unwrap();
    answer[at] = b'A';
    assert_eq!(Presence::decode(&answer).unwrap().proof, Proof::Bad);
}

#[test]
fn cards_may_be_folded_and_have_parameters() {
    let card = Card::decode("BEGIN:VCARD\r\nitem1.tel;TYPE=cell:12\r\n 3\r\nORG:A;;B\r\nEND:VCARD");
    assert_eq!(
        (card.get("TEL"), card.get("ORG")),
        (Some("123"), Some("A, B"))
    );
}

proptest! {
    #[test]
    fn no_attribute_panics(kind in 0..18u8, data: Vec<u8>) {
        let mut bytes = Vec::new();
        put(&mut bytes, kind, &data).unwrap();
        prop_assert!(Presence::decode(&bytes).is_ok());
        _ = (Presence::decode(&data), Request::decode(&data));
    }
}
