//! Reads the key commands of the service. Its table has a row for each function here.

use rand::distr::{Alphanumeric, SampleString};
use silc::{Cipher, Hmac, PrivateKey, Secret};
use translate::{Ticket, channel_to_irc};

use super::Outcome;
use super::agreement::Address;
use super::channel::Action;
use crate::service::{Answer, Refusal, Reply, Words};
use crate::session::Session;

/// About 190 bits.
const RANDOM_LENGTH: usize = 32;
const MAX_SECRET: usize = 1024;

/// The arguments of `set`.
#[derive(Debug, PartialEq)]
pub(super) struct NewKey {
    pub(super) secret: Secret,
    pub(super) cipher: Cipher,
    pub(super) hmac: Hmac,
    pub(super) responder: bool,
    random: bool,
}

pub(crate) fn show(session: &mut Session, _: Ticket, words: Words) -> Answer {
    words.end()?;
    Ok(Reply::Text(session.identity()))
}

pub(crate) fn rotate(session: &mut Session, ticket: Ticket, mut words: Words) -> Answer {
    let owner = session.key_owner(flag(&mut words, "-network"))?;
    let confirmed = flag(&mut words, "confirm");
    words.end()?;
    later(session.rotate_identity(ticket, owner, confirmed))
}

pub(crate) fn remove(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    words
        .after("-network confirm")
        .ok_or(Refusal::Usage)?
        .end()?;
    session.remove_identity(ticket);
    Ok(Reply::Later)
}

pub(crate) fn export(session: &mut Session, _: Ticket, mut words: Words) -> Answer {
    let passphrase = words
        .rest()
        .filter(|it| !it.is_empty())
        .ok_or(Refusal::Usage)?;
    Ok(Reply::Text(session.export_identity(passphrase)))
}

pub(crate) fn import(session: &mut Session, ticket: Ticket, mut words: Words) -> Answer {
    let owner = session.key_owner(flag(&mut words, "-network"))?;
    later(match flag(&mut words, "finish") {
        true => session.finish_import(ticket, owner, words.rest().unwrap_or_default()),
        false => session.import_line(ticket, words.rest().ok_or(Refusal::Usage)?),
    })
}

pub(crate) fn channel(session: &mut Session, _: Ticket, mut words: Words) -> Answer {
    if lists_all(words) {
        return Ok(Reply::Text(session.all_channel_keys()));
    }
    let name = words.word()?;
    let action = match words.word()?.to_ascii_lowercase().as_str() {
        "set" => Action::Set(NewKey::parse(&mut words)?),
        "unset" => Action::Unset(words.next()),
        "change" => Action::Change(words.next()),
        "list" => Action::List,
        _ => return Err(Refusal::Usage),
    };
    words.end()?;
    Ok(Reply::Text(session.channel_key(name, action)?))
}

pub(crate) fn message(session: &mut Session, ticket: Ticket, mut words: Words) -> Answer {
    if lists_all(words) {
        return Ok(Reply::Text(session.private_keys(None)));
    }
    let nick = words.word()?;
    match words.word()?.to_ascii_lowercase().as_str() {
        "set" => session.set_secret(ticket, nick.to_owned(), NewKey::parse(words)?),
        "agreement" => session.offer_agreement(ticket, nick, Address::parse(words)?),
        "negotiate" => session.accept_agreement(ticket, nick, Address::parse(words)?),
        "unset" if words.end().is_ok() => return Ok(Reply::Text(session.unset_private_key(nick)?)),
        "list" if words.end().is_ok() => return Ok(Reply::Text(session.private_keys(Some(nick)))),
        _ => return Err(Refusal::Usage),
    }
    Ok(Reply::Later)
}

pub(crate) fn auto(session: &mut Session, _: Ticket, words: Words) -> Answer {
    let value = choice(words, &["on", "off", "require"])?;
    Ok(Reply::Text(session.choose_negotiation(value).into()))
}

pub(crate) fn getkey(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    session.get_key(ticket, words.only()?);
    Ok(Reply::Later)
}

pub(crate) fn listkeys(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    Ok(Reply::Text(match words.clone().next() {
        None => session.server_pins() + "\n" + &session.peer_pins(),
        Some("-servers") => session.server_pins(),
        Some("-clients") => session.peer_pins(),
        Some(_) => return peers(session, ticket, words),
    }))
}

pub(crate) fn peers(session: &mut Session, _: Ticket, mut words: Words) -> Answer {
    let nick = words.next();
    words.end()?;
    Ok(Reply::Text(match nick {
        None | Some("*") => session.peer_pins(),
        Some(nick) => session.show_pin(nick)?,
    }))
}

pub(crate) fn verify(session: &mut Session, _: Ticket, mut words: Words) -> Answer {
    Ok(Reply::Text(
        session.verify_pin(words.word()?, words.rest())?,
    ))
}

pub(crate) fn forget(session: &mut Session, _: Ticket, words: Words) -> Answer {
    Ok(Reply::Text(session.forget_pin(words.only()?)?))
}

pub(crate) fn sign(session: &mut Session, _: Ticket, words: Words) -> Answer {
    let value = choice(words, &["on", "off"])?;
    Ok(Reply::Text(
        session.choose_signing(value.map(|it| it == "on")).into(),
    ))
}

pub(crate) fn smsg(session: &mut Session, ticket: Ticket, mut words: Words) -> Answer {
    let target = match (flag(&mut words, "-channel"), words.word()?) {
        (true, name) if !name.starts_with('#') => channel_to_irc(name),
        (_, target) => target.to_owned(),
    };
    session.send_signed(ticket, target, words.rest().ok_or(Refusal::Usage)?);
    Ok(Reply::Later)
}

fn later(outcome: Outcome) -> Answer {
    outcome?;
    Ok(Reply::Later)
}

/// Takes a word if it is next.
fn flag(words: &mut Words, word: &str) -> bool {
    words.after(word).map(|rest| *words = rest).is_some()
}

/// One of these words, or nothing.
fn choice(mut words: Words, values: &[&'static str]) -> Result<Option<&'static str>, Refusal> {
    let value = values.iter().copied().find(|value| flag(&mut words, value));
    words.end().map(|()| value)
}

fn lists_all(words: Words) -> bool {
    ["* list", "list"]
        .iter()
        .filter_map(|it| words.after(it))
        .any(|rest| rest.end().is_ok())
}

impl NewKey {
    /// Reads `SECRET|* [CIPHER] [HMAC] [-responder]`. An error quotes nothing, since a secret with
    /// a space in it looks like a cipher.
    pub(super) fn parse<'a>(words: impl Iterator<Item = &'a str>) -> Result<Self, String> {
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
