//! Checks the values that people type, and puts them in their stored form.

use config::pasted::{self, Address};

use super::{OperationError, Result};
use crate::Password;
use crate::shared::BUILT_IN;

const SILC_PORT: u16 = 706;
const MAX_NAME: usize = 32;
const MAX_PASSWORD: usize = 1024;

pub(super) fn invalid(field: &str, reason: impl Into<String>) -> OperationError {
    OperationError::Invalid {
        field: field.to_owned(),
        reason: reason.into(),
    }
}

/// User and network names go into `user/network@device:password`, so they hold none of its marks.
pub(super) fn name(kind: &str, name: &str) -> Result<()> {
    let legal = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    let starts_well = name.starts_with(|c: char| c.is_ascii_alphanumeric());
    if starts_well && name.len() <= MAX_NAME && name.chars().all(legal) {
        return Ok(());
    }
    Err(invalid(
        "name",
        format!(
            "{name:?} cannot name a {kind}: use up to {MAX_NAME} letters, digits, '-', '_' or \
             '.', starting with a letter or digit"
        ),
    ))
}

pub(super) fn password(password: &Password) -> Result<()> {
    let reason = match password.as_str() {
        "" => "is empty, or only blanks".to_owned(),
        text if text.len() > MAX_PASSWORD => format!("is longer than {MAX_PASSWORD} bytes"),
        text if text.contains(['\r', '\n', '\0']) => "holds a line break or NUL".to_owned(),
        _ => return Ok(()),
    };
    Err(invalid("password", format!("the password {reason}")))
}

/// Servers as they were typed, in which a comma parts two, and a word may be the port of the last.
pub(super) fn addresses(words: &[String]) -> Result<Vec<String>> {
    let mut texts = Vec::<String>::new();
    for word in words.iter().flat_map(|word| word.split(',')) {
        match (pasted::trim(word), texts.last_mut()) {
            ("", _) => {}
            (port, Some(host)) if port.parse::<u32>().is_ok() => *host += &format!(" {port}"),
            (word, _) => texts.push(word.to_owned()),
        }
    }
    texts.iter().map(|text| address(text)).collect()
}

/// `HOST[:PORT]` as `host:port`, with IPv6 addresses in brackets.
pub(super) fn address(text: &str) -> Result<String> {
    let refuse = |why| {
        invalid(
            "servers",
            format!("{text:?} is not a server address: {why}"),
        )
    };
    let mut address = Address::parse(text, &["silc"]).map_err(refuse)?;
    if address.host == BUILT_IN {
        return Ok(address.host);
    }
    if address.host.parse::<u32>().is_ok() {
        return Err(refuse("the host is missing"));
    }
    if *address.port.get_or_insert(SILC_PORT) == 0 {
        return Err(refuse("the port must be from 1 to 65535"));
    }
    Ok(address.to_string())
}

/// A certificate's SHA-256 fingerprint as lower-case hex, from the forms that tools print.
pub(super) fn certificate(text: &str) -> Result<String> {
    let bytes = pasted::hex::<32>(text).ok_or_else(|| {
        let reason = format!("{text:?} is not a SHA-256 fingerprint, which has 64 hex digits");
        invalid("fingerprint", reason)
    })?;
    Ok(bytes.iter().map(|byte| format!("{byte:02x}")).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_get_the_silc_port() {
        for (typed, stored) in [
            ("Silc.Example", "silc.example:706"),
            ("silc://a.example:7060", "a.example:7060"),
            ("::1", "[::1]:706"),
            ("[::1]", "[::1]:706"),
            ("[::1]:7", "[::1]:7"),
            ("built-in", "built-in"),
        ] {
            assert_eq!(address(typed).unwrap(), stored);
        }
        for typed in ["", ":706", "a:0", "a:70000", "a b", "a:b:1"] {
            assert!(address(typed).is_err(), "{typed}");
        }
    }

    #[test]
    fn a_list_of_servers_is_the_same_however_it_is_split() {
        for words in [&["a", "7", "b"][..], &["a:7,", "b"], &[" SILC://a:7/ , b "]] {
            let words: Vec<_> = words.iter().map(|&it| it.to_owned()).collect();
            assert_eq!(addresses(&words).unwrap(), ["a:7", "b:706"]);
        }
        assert!(addresses(&["706".into()]).is_err());
    }

    #[test]
    fn names_hold_no_login_marks() {
        assert_eq!(name("user", "ann.b-2"), Ok(()));
        for bad in ["", "a/b", "a@b", "a:b", "-a", "a b", "ü"] {
            assert!(name("user", bad).is_err(), "{bad}");
        }
    }
}
