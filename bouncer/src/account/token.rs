//! Secrets that stand for a user, in a link or a cookie. Only their digests are kept.

use rand::distr::{Alphanumeric, SampleString};
use sha2::{Digest, Sha256};
use store::UserId;
use subtle::ConstantTimeEq;

use super::Password;

const ID_DIGITS: usize = 16;
/// 142 bits, so that guessing needs no throttle.
const SECRET_LENGTH: usize = 24;

/// A token as it is kept. Its text has only letters and digits, which no chat program cuts off.
pub(crate) struct Token {
    pub(crate) user: UserId,
    pub(super) digest: String,
}

impl Token {
    /// A new one, and its text.
    pub(crate) fn new(user: UserId) -> (Self, Password) {
        let secret = Alphanumeric.sample_string(&mut rand::rng(), SECRET_LENGTH);
        let text = format!("{:0ID_DIGITS$x}{secret}", user.0);
        let digest = digest(&text);
        (Self { user, digest }, text.into())
    }

    /// The punctuation that a sentence leaves after a link is ignored.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let text = text.trim_matches(|c: char| !c.is_ascii_alphanumeric());
        let user = UserId(i64::from_str_radix(text.get(..ID_DIGITS)?, 16).ok()?);
        let digest = digest(text);
        Some(Self { user, digest })
    }

    pub(super) fn has(&self, digest: &str) -> bool {
        self.digest.as_bytes().ct_eq(digest.as_bytes()).into()
    }
}

pub(super) fn digest(text: &str) -> String {
    let bytes = Sha256::digest(text);
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_its_own_text_has_a_token_s_digest() {
        let (token, text) = Token::new(UserId(7));
        let read = Token::parse(&format!("{}).", text.as_str())).unwrap();
        assert!(read.user == token.user && read.has(&token.digest));
        assert!(
            !Token::parse(&text.as_str()[..39])
                .unwrap()
                .has(&token.digest)
        );
        for text in ["", "short", "000000000000000é0", "zzzzzzzzzzzzzzzzzz"] {
            assert!(Token::parse(text).is_none(), "{text}");
        }
    }
}
