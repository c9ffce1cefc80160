//! Sealing, opening and signing messages.

use proptest::prelude::*;
use silcbnc_silc::*;

use crate::{ALICE, SMALL, channel_id, client_id, rng, seeded};

fn any_key() -> impl Strategy<Value = MessageKey> {
    (
        prop::sample::select(Cipher::ALL),
        prop::sample::select(Hmac::ALL),
        any::<([u8; 32], bool)>(),
    )
        .prop_map(|(cipher, hmac, (secret, private))| match private {
            true => MessageKey::channel_private(cipher, hmac, &secret),
            false => MessageKey::channel(cipher, hmac, &secret[..cipher.key_len()]).unwrap(),
        })
}

fn any_message() -> impl Strategy<Value = Message> {
    any::<(u16, Vec<u8>)>().prop_map(|(flags, data)| Message {
        flags: MessageFlags::from_bits_retain(flags),
        data,
    })
}

fn signer(message: &Message) -> Option<&'static KeyPair> {
    message
        .flags
        .contains(MessageFlags::SIGNED)
        .then(|| &*SMALL)
}

#[test]
fn the_longest_message_fits_and_a_longer_one_is_not_cut() {
    let key = MessageKey::channel_private(Cipher::Aes256Cbc, Hmac::Sha256, b"secret");
    let seal = |len| {
        let message = Message {
            flags: MessageFlags::DATA,
            data: vec![0; len],
        };
        key.seal(
            &message,
            &client_id(1),
            &channel_id(2),
            Some(&ALICE),
            &mut rng(1),
        )
    };
    assert!(seal(Message::MAX_LEN).is_ok());
    assert!(matches!(seal(65_400), Err(SealError::TooLong(_))));
    assert!(matches!(seal(70_000), Err(SealError::TooLong(_))));
}

#[test]
fn a_channel_key_of_the_wrong_length_is_refused() {
    for &cipher in Cipher::ALL {
        assert!(MessageKey::channel(cipher, Hmac::Sha1_96, &[0; 17]).is_err());
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn a_sealed_message_opens_only_whole_and_for_its_own_ids(key in any_key(), message in any_message(), at: prop::sample::Index, mask in 1..=255u8) {
        let (from, to) = (client_id(1), channel_id(2));
        let mut sealed = key.seal(&message, &from, &to, signer(&message), &mut rng(1)).unwrap();
        let opened = key.open(&sealed, &from, &to).unwrap();
        prop_assert_eq!(&opened.message, &message);
        let verdicts = opened.signature.map(|signature| [&SMALL, &ALICE].map(|pair| signature.verify(pair.public())));
        prop_assert_eq!(verdicts, signer(&message).map(|_| [true, false]));

        prop_assert_eq!(key.open(&sealed, &client_id(3), &to), Err(OpenError::WrongKey));
        prop_assert_eq!(key.open(&sealed[..at.index(sealed.len())], &from, &to), Err(OpenError::WrongKey));
        *at.get_mut(&mut sealed) ^= mask;
        prop_assert_eq!(key.open(&sealed, &from, &to), Err(OpenError::WrongKey));
    }

    /// The two keys share a MAC key and differ in mode, so noise reaches the parser.
    #[test]
    fn noise_behind_a_good_mac_is_not_the_message(secret: [u8; 32], message in any_message()) {
        let [ctr, cbc] = [Cipher::Aes256Ctr, Cipher::Aes256Cbc].map(|cipher| MessageKey::channel(cipher, Hmac::Sha1_96, &secret).unwrap());
        let (from, to) = (client_id(1), channel_id(2));
        for (sealer, opener) in [(&ctr, &cbc), (&cbc, &ctr)] {
            let sealed = sealer.seal(&message, &from, &to, signer(&message), &mut rng(1)).unwrap();
            prop_assert!(matches!(opener.open(&sealed, &from, &to), Err(OpenError::Malformed(_))));
        }
    }

    #[test]
    fn a_damaged_signed_message_never_verifies(data: Vec<u8>, at: prop::sample::Index, mask in 1..=255u8) {
        let verifies = |bytes: &[u8]| {
            let signature = Message::decode(bytes).ok().and_then(|opened| opened.signature);
            signature.is_some_and(|signature| signature.verify(SMALL.public()))
        };
        let mut bytes = Message { flags: MessageFlags::UTF8, data }.encode(Some(&SMALL), &mut rng(1)).unwrap();
        prop_assert!(verifies(&bytes));
        prop_assert!(!verifies(&bytes[..at.index(bytes.len())]));
        *at.get_mut(&mut bytes) ^= mask;
        prop_assert!(!verifies(&bytes));
    }
}
