//! The arguments of `key channel ... set` and `key msg ... set`.

use rand::distr::{Alphanumeric, SampleString};
use silc::{Cipher, Hmac, PrivateKey, Secret};

/// About 190 bits.
const RANDOM_LENGTH: usize = 32;
const MAX_SECRET: usize = 1024;

#[derive(Debug, PartialEq)]
pub(crate) struct NewKey {
    pub(super) secret: Secret,
    pub(super) cipher: Cipher,
    pub(super) hmac: Hmac,
    pub(super) responder: bool,
    random: bool,
}

impl NewKey {
    /// Reads `SECRET|* [CIPHER] [HMAC] [-responder]`. An error quotes nothing, since a secret with
    /// a space in it looks like a cipher.
    pub(crate) fn parse<'a>(words: impl Iterator<Item = &'a str>) -> Result<Self, String> {
        let is_flag = |word: &&str| word.eq_ignore_ascii_case("-responder");
        let (flags, words): (Vec<_>, Vec<_>) = words.partition(is_flag);
        let (secret, names) = words
            .split_first()
            .filter(|it| !it.0.is_empty())
            .ok_or("Give a secret, or * for a random one.")?;
        if secret.len() > MAX_SECRET {
            return Err(format!("A secret has at most {MAX_SECRET} bytes."));
        }
        let (mut cipher, mut hmac) = (None, None);
        for name in names {
            match (Cipher::from_name(name), Hmac::from_name(name)) {
                (named @ Some(_), _) if cipher.is_none() => cipher = named,
                (_, named @ Some(_)) if hmac.is_none() => hmac = named,
                _ => return Err(unknown_algorithm()),
            }
        }
        let random = *secret == "*";
        Ok(Self {
            secret: match random {
                true => Alphanumeric
                    .sample_string(&mut rand::rng(), RANDOM_LENGTH)
                    .into(),
                false => (*secret).into(),
            },
            cipher: cipher.unwrap_or(PrivateKey::DEFAULT_CIPHER),
            hmac: hmac.unwrap_or(PrivateKey::DEFAULT_HMAC),
            responder: !flags.is_empty(),
            random,
        })
    }

    /// A line with the secret if we made it up, for the one device that asked.
    pub(super) fn disclosure(&self) -> String {
        match self.random {
            true => format!(
                "\nPass the secret on by a safe way; it is shown only now: {}",
                String::from_utf8_lossy(&self.secret)
            ),
            false => String::new(),
        }
    }
}

fn unknown_algorithm() -> String {
    let ciphers: Vec<_> = Cipher::ALL.iter().map(|it| it.name()).collect();
    let hmacs: Vec<_> = Hmac::ALL.iter().map(|it| it.name()).collect();
    format!(
        "No key was set. Put \"quotes\" round a secret with spaces. One cipher and one HMAC may follow it.\n\
         Ciphers: {}\nHMACs: {}",
        ciphers.join(", "),
        hmacs.join(", ")
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::words::Words;

    #[test]
    fn algorithms_and_the_flag_come_in_any_order() {
        let key =
            NewKey::parse(Words::new("-responder  sesame hmac-sha256-96 AES-128-CTR")).unwrap();
        assert_eq!((key.cipher, key.hmac), (Cipher::Aes128Ctr, Hmac::Sha256_96));
        assert_eq!(
            (key.secret.as_bytes(), key.responder),
            (&b"sesame"[..], true)
        );
        assert_eq!(key.disclosure(), "");
    }

    #[test]
    fn star_makes_a_new_secret_each_time() {
        let [one, two] = ["*", "*"].map(|it| NewKey::parse(Words::new(it)).unwrap());
        assert_ne!(one.secret, two.secret);
        assert!(one.disclosure().as_bytes().ends_with(&one.secret));
    }

    #[test]
    fn secret_of_two_words_is_refused_and_not_quoted() {
        assert!(
            !NewKey::parse(Words::new("open sesame"))
                .unwrap_err()
                .contains("sesame")
        );
        assert!(NewKey::parse(Words::new("-responder")).is_err());
    }
}
