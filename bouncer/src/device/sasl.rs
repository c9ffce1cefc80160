//! The `AUTHENTICATE` exchange, for PLAIN and EXTERNAL.

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use zeroize::Zeroizing;

use super::identity::Identity;
use crate::Password;

const CHUNK: usize = 400;
const MAX_PAYLOAD: usize = 4000;
/// RFC 4422's bound. A longer word is a chunk of an exchange that has failed.
const MAX_MECHANISM: usize = 20;
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

#[derive(Default)]
pub(super) struct Sasl {
    mechanism: Option<Mechanism>,
    payload: Zeroizing<String>,
}

#[derive(Clone, Copy)]
enum Mechanism {
    Plain,
    External,
}

/// What an `AUTHENTICATE` line calls for.
#[derive(Debug, PartialEq)]
pub(super) enum Step {
    Challenge,
    Wait,
    Plain(Identity, Password),
    /// The identity may name only a network or device, or nothing.
    External(Identity),
    UnknownMechanism,
    Malformed,
    LongChunk,
    LongPayload,
    Aborted,
}

impl Sasl {
    pub(super) fn take(&mut self, word: &str) -> Step {
        if word == "*" {
            *self = Self::default();
            return Step::Aborted;
        }
        if word.len() > CHUNK {
            *self = Self::default();
            return Step::LongChunk;
        }
        let Some(mechanism) = self.mechanism else {
            self.mechanism = match word.to_ascii_uppercase().as_str() {
                "PLAIN" => Some(Mechanism::Plain),
                "EXTERNAL" => Some(Mechanism::External),
                _ if word.len() > MAX_MECHANISM => return Step::Malformed,
                _ => return Step::UnknownMechanism,
            };
            return Step::Challenge;
        };
        if word != "+" {
            self.payload.push_str(word);
        }
        if word.len() == CHUNK && self.payload.len() <= MAX_PAYLOAD {
            return Step::Wait;
        }
        let Self { payload, .. } = std::mem::take(self);
        if payload.len() > MAX_PAYLOAD {
            return Step::LongPayload;
        }
        read(mechanism, &payload).unwrap_or(Step::Malformed)
    }

    /// Ends the exchange, and tells whether one was under way.
    pub(super) fn abort(&mut self) -> bool {
        std::mem::take(self).mechanism.is_some()
    }
}

fn read(mechanism: Mechanism, payload: &str) -> Option<Step> {
    let bytes = Zeroizing::new(BASE64.decode(payload).ok()?);
    // The standard says UTF-8, but a client on an old system sends its password as it was typed.
    let old = || {
        encoding_rs::WINDOWS_1252
            .decode_without_bom_handling(&bytes)
            .0
    };
    let text = str::from_utf8(&bytes).map_or_else(|_| old().into_owned(), str::to_owned);
    let text = &Zeroizing::new(text);
    if let Mechanism::External = mechanism {
        return Some(Step::External(Identity::parse(text)));
    }
    let mut fields = text.splitn(3, '\0');
    let (acting, account, password) = (fields.next()?, fields.next()?, fields.next()?);
    let (acting, mut identity) = (Identity::parse(acting), Identity::parse(account));
    if !acting.user.is_empty() && !acting.is_of(&identity.user) {
        return None;
    }
    identity.fill_from(acting);
    Some(Step::Plain(identity, password.into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_payload_ends_with_a_short_chunk_or_a_plus() {
        for length in [295, 296, 297] {
            let password = "p".repeat(length);
            let payload = BASE64.encode(format!("\0me\0{password}"));
            let mut sasl = Sasl::default();
            assert_eq!(sasl.take("plain"), Step::Challenge);
            assert_eq!(sasl.take(&payload[..CHUNK]), Step::Wait);
            let rest = Some(&payload[CHUNK..]).filter(|rest| !rest.is_empty());
            let login = Step::Plain(Identity::parse("me"), password.into());
            assert_eq!(sasl.take(rest.unwrap_or("+")), login);
        }
    }

    #[test]
    fn nobody_acts_as_another_and_payloads_are_bounded() {
        let mut sasl = Sasl::default();
        sasl.take("PLAIN");
        assert_eq!(sasl.take(&BASE64.encode("admin\0me\0pw")), Step::Malformed);
        sasl.take("PLAIN");
        let steps: Vec<_> = (0..12).map(|_| sasl.take(&"A".repeat(CHUNK))).collect();
        assert_eq!(steps[9..], [Step::Wait, Step::LongPayload, Step::Malformed]);
        sasl.take("PLAIN");
        assert_eq!(sasl.take(&"A".repeat(CHUNK + 1)), Step::LongChunk);
    }
}
