//! The encryption of a push message: RFC 8291, in one `aes128gcm` record of RFC 8188.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use ring::agreement::{ECDH_P256, EphemeralPrivateKey, UnparsedPublicKey, agree_ephemeral};
use ring::hkdf::{HKDF_SHA256, KeyType, Prk, Salt};
use ring::hmac;
use ring::rand::SystemRandom;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

const RECORD_SIZE: u32 = 4096;
/// What is left of the 4096 bytes that every push service takes.
const MAX_PLAIN: usize = 3993;
/// Lines are padded to a multiple of this, so that the service learns little from their length.
const STEP: usize = 128;
/// Ends the text of the last record.
const DELIMITER: u8 = 2;

/// What a device has subscribed with.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct ClientKeys {
    /// An uncompressed point of P-256.
    public: Vec<u8>,
    auth: [u8; 16],
}

impl ClientKeys {
    /// Reads the last parameter of `WEBPUSH REGISTER`.
    pub(crate) fn parse(text: &str) -> Result<Self, &'static str> {
        let tags = irc::Tags::parse(text);
        let bytes = |name| {
            let text = tags.get(name)?.trim_end_matches('=');
            let text = text.replace('+', "-").replace('/', "_");
            URL_SAFE_NO_PAD.decode(text).ok()
        };
        let auth = bytes("auth").and_then(|it| it.try_into().ok());
        let keys = Self {
            auth: auth.ok_or("auth must be 16 bytes in base64")?,
            public: bytes("p256dh").unwrap_or_default(),
        };
        let trial = keys.seal(b"");
        trial.ok_or("p256dh must be a public key of P-256 in base64")?;
        Ok(keys)
    }

    /// The body of a request.
    pub(super) fn seal(&self, line: &[u8]) -> Option<Vec<u8>> {
        let ours = EphemeralPrivateKey::generate(&ECDH_P256, &SystemRandom::new()).ok()?;
        let our_public = ours.compute_public_key().ok()?;
        let theirs = UnparsedPublicKey::new(&ECDH_P256, &self.public);
        let padded = line.len().next_multiple_of(STEP).min(MAX_PLAIN);
        let padding = padded.checked_sub(line.len())?;
        agree_ephemeral(ours, &theirs, |shared| {
            self.seal_with(shared, our_public.as_ref(), rand::random(), line, padding)
        })
        .ok()?
    }

    /// The `Topic` header for a conversation, which tells the service nothing of its name.
    pub(super) fn topic(&self, conversation: &str) -> String {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &self.auth);
        let mac = hmac::sign(&key, format!("topic {conversation}").as_bytes());
        URL_SAFE_NO_PAD.encode(&mac.as_ref()[..24])
    }

    fn seal_with(
        &self,
        shared: &[u8],
        our_public: &[u8],
        salt: [u8; 16],
        line: &[u8],
        padding: usize,
    ) -> Option<Vec<u8>> {
        let combined = Salt::new(HKDF_SHA256, &self.auth).extract(shared);
        let material = expand::<32>(&combined, &[b"WebPush: info\0", &self.public, our_public])?;
        let secret = Salt::new(HKDF_SHA256, &salt).extract(&*material);
        let key = expand::<16>(&secret, &[b"Content-Encoding: aes128gcm\0"])?;
        let nonce = expand::<12>(&secret, &[b"Content-Encoding: nonce\0"])?;

        let mut record = [line, &[DELIMITER], &vec![0; padding]].concat();
        let nonce = Nonce::assume_unique_for_key(*nonce);
        LessSafeKey::new(UnboundKey::new(&AES_128_GCM, &*key).ok()?)
            .seal_in_place_append_tag(nonce, Aad::empty(), &mut record)
            .ok()?;
        let (size, id_length) = (RECORD_SIZE.to_be_bytes(), [our_public.len() as u8]);
        Some([&salt[..], &size, &id_length, our_public, &record].concat())
    }
}

fn expand<const N: usize>(secret: &Prk, info: &[&[u8]]) -> Option<Zeroizing<[u8; N]>> {
    struct Length(usize);
    impl KeyType for Length {
        fn len(&self) -> usize {
            self.0
        }
    }
    let mut out = Zeroizing::new([0; N]);
    secret.expand(info, Length(N)).ok()?.fill(&mut *out).ok()?;
    Some(out)
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// From RFC 8291, section 5 and appendix A, like the other values here.
    const KEYS: &str = "p256dh=BCVxsr7N_eNgVRqvHtD0zTZsEc6-VV-JvLexhqUzORcxaOzi6-AYWXvTBHm4bjyPjs7\
        Vd8pZGH6SRpkNtoIAiw4;auth=BTBZMqHH6r4Tts7J_aSIgg";

    impl ClientKeys {
        pub(crate) fn example() -> Self {
            Self::parse(KEYS).unwrap()
        }
    }

    #[test]
    fn the_example_of_the_rfc_comes_out() {
        let bytes = |text| URL_SAFE_NO_PAD.decode(text).unwrap();
        let body = ClientKeys::example().seal_with(
            &bytes("kyrL1jIIOHEzg3sM2ZWRHDRB62YACZhhSlknJ672kSs"),
            &bytes(
                "BP4z9KsN6nGRTbVYI_c7VJSPQTBtkgcy27mlmlMoZIIgDll6e3vCYLocInmYWAmS6TlzAC8wEqKK6PBru\
                 3jl7A8",
            ),
            bytes("DGv6ra1nlYgDCS1FRnbzlw").try_into().unwrap(),
            b"When I grow up, I want to be a watermelon",
            0,
        );
        assert_eq!(
            URL_SAFE_NO_PAD.encode(body.unwrap()),
            "DGv6ra1nlYgDCS1FRnbzlwAAEABBBP4z9KsN6nGRTbVYI_c7VJSPQTBtkgcy27mlmlMoZIIgDll6e3vCYLocIn\
             mYWAmS6TlzAC8wEqKK6PBru3jl7A_yl95bQpu6cVPTpK4Mqgkf1CXztLVBSt2Ks3oZwbuwXPXLWyouBWLVWGNW\
             QexSgSxsj_Qulcy4a-fN"
        );
    }

    #[test]
    fn a_body_fits_every_service_and_hides_its_length() {
        let length = |bytes| {
            ClientKeys::example()
                .seal(&vec![1; bytes])
                .map(|it| it.len())
        };
        assert_eq!(length(MAX_PLAIN), Some(4096));
        assert_eq!(length(MAX_PLAIN + 1), None);
        assert_eq!(length(10), length(100));
    }

    #[test]
    fn keys_may_be_padded_but_must_be_on_the_curve() {
        let padded = KEYS.replace(';', "=;") + "==";
        assert!(ClientKeys::parse(&padded) == Ok(ClientKeys::example()));
        for bad in [
            &KEYS.replace("BCVx", "BCVy"),
            &KEYS[..KEYS.len() - 2],
            "auth",
            "",
        ] {
            assert!(ClientKeys::parse(bad).is_err(), "{bad}");
        }
    }
}
