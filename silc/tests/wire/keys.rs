//! Key files made by the reference, our own keys, and authentication payloads.

use proptest::prelude::*;
use silcbnc_silc::auth::AuthPayload;
use silcbnc_silc::*;

use crate::{ALICE, BOB, SMALL, client_id, fixture, rng, seeded};

#[test]
fn a_reference_key_shows_as_the_reference_shows_it() {
    let key = ALICE.public();
    assert_eq!(
        key.fingerprint().to_string(),
        "0DA6 BBF0 7BB1 7ABB 62C3  795D 7726 B1AB 8006 F350"
    );
    assert_eq!(
        key.fingerprint().babbleprint(),
        "xefep-kavuz-buvyr-cuver-remys-favah-tatid-kusep-rabib-kesuh-bexyx"
    );
    assert_eq!(
        (key.field("UN"), key.field("HN"), key.version()),
        (Some("c1"), Some("localhost"), 1)
    );
    assert_eq!(key.to_file(), fixture("keys/alice.pub"));
}

#[test]
fn a_reference_private_key_needs_its_passphrase_and_its_public_key() {
    let (public, private) = (fixture("keys/bob.pub"), fixture("keys/bob-locked.prv"));
    let read = |public: &[u8], private: &[u8], passphrase: &str| {
        KeyPair::from_files(public, private, passphrase.as_bytes()).map(|pair| pair.to_bytes())
    };
    assert_eq!(read(&public, &private, "open sesame"), Ok(BOB.to_bytes()));
    assert_eq!(read(&public, &private, ""), Err(KeyError::Passphrase));
    assert_eq!(
        read(&fixture("keys/alice.pub"), &private, "open sesame"),
        Err(KeyError::Mismatch)
    );
    assert_eq!(
        read(&private, &public, ""),
        Err(KeyError::NotAKeyFile("public"))
    );
    assert_eq!(
        read(&public, &public, ""),
        Err(KeyError::NotAKeyFile("private"))
    );
}

#[test]
fn key_files_are_read_as_people_save_them() {
    let text = |bytes| String::from_utf8(bytes).unwrap();
    let both = text(BOB.public().to_file()) + &text(BOB.to_private_text(b"", &mut rng(1)));
    let marked = format!("\u{feff}{}", both.replace('\n', "\r\n"));
    for file in [
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.into_bytes(),
        format!("My key:\n> {}-- \nBob", both.replace('\n', "\n> ")).into_bytes(),
        both.replace('\n', " ").into_bytes(),
        [
            b"# mine\n",
            &BOB.public().to_file()[..],
            &BOB.to_private_file(b"", &mut rng(1)),
        ]
        .concat(),
    ] {
        let pair = KeyPair::from_files(&file, &file, b"");
        assert_eq!(pair.map(|pair| pair.to_bytes()), Ok(BOB.to_bytes()));
    }
}

#[test]
fn a_pair_survives_its_files_and_its_bytes() {
    for pair in [&*SMALL, &*ALICE] {
        let private = pair.to_private_file(b"pass", &mut rng(1));
        let from_files = KeyPair::from_files(&pair.public().to_file(), &private, b"pass").unwrap();
        let again = KeyPair::from_bytes(&from_files.to_bytes()).unwrap();
        let signature = again.sign(Hash::Sha256, b"text", &mut rng(1)).unwrap();
        assert!(pair.public().verify(Hash::Sha256, b"text", &signature));
        assert!(!pair.public().verify(Hash::Sha256, b"test", &signature));
    }
}

#[test]
fn private_text_ends_in_the_padding_that_the_reference_needs() {
    for bits in [1024, 1056, 1088] {
        let pair = KeyPair::generate(bits, "u", "h", &mut rng(1)).unwrap();
        let text = pair.to_private_text(b"", &mut rng(1));
        assert!(text.ends_with(b"=\n-----END SILC PRIVATE KEY-----\n"));
        KeyPair::from_files(&pair.public().to_file(), &text, b"").unwrap();
    }
}

#[test]
fn impossible_keys_are_refused() {
    let generate = |bits, user| KeyPair::generate(bits, user, "host", &mut rng(1)).unwrap_err();
    assert_eq!(generate(512, "user"), KeyError::Size(512));
    assert_eq!(generate(16_384, "user"), KeyError::Size(16_384));
    assert_eq!(generate(2048, "a, V=2"), KeyError::Identifier);

    let long = |bytes: &[u8]| [&(bytes.len() as u32).to_be_bytes(), bytes].concat();
    let decode = |e: &[u8], n: &[u8]| {
        PublicKey::decode(&long(&[&b"\0\x03rsa\0\0"[..], &long(e), &long(n)].concat()))
    };
    assert_eq!(decode(&[3], &[0xff; 1024]).unwrap().bits(), 8192);
    for (e, n) in [
        (&[3][..], &[0xff; 1025][..]),
        (&[3], &[0xff; 127]),
        (&[3], &[]),
        (&[3], &[0xfe; 128]),
        (&[1], &[0xff; 128]),
        (&[0xff; 100], &[0xff; 128]),
    ] {
        assert!(decode(e, n).is_err());
    }
}

#[test]
fn an_authentication_signature_holds_for_one_key_and_one_id() {
    let signed = AuthPayload::sign(&ALICE, &client_id(1), Hash::Sha256, &mut rng(1)).unwrap();
    let signed = AuthPayload::decode(&signed.encode().unwrap()).unwrap();
    assert!(signed.verify(ALICE.public(), &client_id(1), Hash::Sha256));
    assert!(!signed.verify(ALICE.public(), &client_id(2), Hash::Sha256));
    assert!(!signed.verify(BOB.public(), &client_id(1), Hash::Sha256));
    assert!(!AuthPayload::None.verify(ALICE.public(), &client_id(1), Hash::Sha256));
}

#[test]
fn debug_output_holds_no_secret() {
    let shown = format!(
        "{:?}",
        (
            AuthPayload::Passphrase("zzz".into()),
            Message::text("zzz"),
            Packet::new(PacketType::Command, "zzz".into())
        )
    );
    assert!(!shown.contains("zzz") && !shown.contains("122"), "{shown}");
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn a_cut_authentication_payload_is_an_error(passphrase: Vec<u8>, cut: prop::sample::Index) {
        let payload = AuthPayload::Passphrase(passphrase.into());
        let bytes = payload.encode().unwrap();
        prop_assert_eq!(AuthPayload::decode(&bytes), Ok(payload));
        prop_assert!(AuthPayload::decode(&bytes[..cut.index(bytes.len())]).is_err());
    }

    #[test]
    fn a_damaged_public_key_is_an_error_or_another_key(at: prop::sample::Index, mask in 1..=255u8) {
        let mut bytes = SMALL.public().as_bytes().to_vec();
        prop_assert!(PublicKey::decode(&bytes[..at.index(bytes.len())]).is_err());
        *at.get_mut(&mut bytes) ^= mask;
        if let Ok(key) = PublicKey::decode(&bytes) {
            prop_assert_ne!(key.fingerprint(), SMALL.public().fingerprint());
            prop_assert!(!key.verify(Hash::Sha1, b"", &[mask; 128]));
        }
    }

    #[test]
    fn a_damaged_pair_is_an_error_or_still_signs(at: prop::sample::Index, mask in 1..=255u8) {
        let mut bytes = SMALL.to_bytes().to_vec();
        prop_assert!(KeyPair::from_bytes(&bytes[..at.index(bytes.len())]).is_err());
        *at.get_mut(&mut bytes) ^= mask;
        if let Ok(pair) = KeyPair::from_bytes(&bytes) {
            let signature = pair.sign(Hash::Sha1, b"text", &mut rng(1)).unwrap();
            prop_assert!(pair.public().verify(Hash::Sha1, b"text", &signature));
        }
    }

    #[test]
    fn a_damaged_private_file_is_an_error(at: prop::sample::Index, mask in 1..=255u8) {
        let (public, mut private) = (fixture("keys/bob.pub"), fixture("keys/bob.prv"));
        let at = at.index(private.len() - 1);
        prop_assert!(KeyPair::from_files(&public, &private[..at], b"").is_err());
        private[at] ^= mask;
        prop_assert!(KeyPair::from_files(&public, &private, b"").is_err());
    }
}
