//! Checks the values that people type, and puts them in their stored form.

use std::net::{IpAddr, SocketAddr};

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
        "" => "is empty".to_owned(),
        text if text.len() > MAX_PASSWORD => format!("is longer than {MAX_PASSWORD} bytes"),
        text if text.contains(['\r', '\n', '\0']) => "holds a line break or NUL".to_owned(),
        _ => return Ok(()),
    };
    Err(invalid("password", format!("the password {reason}")))
}

/// `HOST[:PORT]` as `host:port`, with IPv6 addresses in brackets.
pub(super) fn address(text: &str) -> Result<String> {
    let refuse = |why| {
        invalid(
            "servers",
            format!("{text:?} is not a server address: {why}"),
        )
    };
    let bare = text
        .strip_prefix("silc://")
        .unwrap_or(text)
        .to_ascii_lowercase();
    if bare == BUILT_IN {
        return Ok(bare);
    }
    let ip = |host: &str| {
        host.trim_start_matches('[')
            .trim_end_matches(']')
            .parse::<IpAddr>()
    };
    let (host, port) = match bare.rsplit_once(':') {
        Some((host, port)) if ip(&bare).is_err() => {
            let port = port.parse().ok().filter(|&port| port != 0);
            (
                host,
                port.ok_or_else(|| refuse("the port must be from 1 to 65535"))?,
            )
        }
        _ => (bare.as_str(), SILC_PORT),
    };
    if let Ok(ip) = ip(host) {
        return Ok(SocketAddr::new(ip, port).to_string());
    }
    let legal = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    if host.is_empty() || host.len() > 253 || !host.chars().all(legal) {
        return Err(refuse("write HOST or HOST:PORT"));
    }
    Ok(format!("{host}:{port}"))
}

/// A certificate's SHA-256 fingerprint as lower-case hex, from the forms that tools print.
pub(super) fn certificate(text: &str) -> Result<String> {
    let bytes = config::pasted::hex::<32>(text).ok_or_else(|| {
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
    fn names_hold_no_login_marks() {
        assert_eq!(name("user", "ann.b-2"), Ok(()));
        for bad in ["", "a/b", "a@b", "a:b", "-a", "a b", "ü"] {
            assert!(name("user", bad).is_err(), "{bad}");
        }
    }
}
