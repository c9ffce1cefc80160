//! Who is logging in: `user[/network][@device]`, or `user@device/network` as ZNC writes it.

use config::pasted;

/// The device of a login that names none.
const DEFAULT_DEVICE: &str = "default";
const MAX_DEVICE_NAME: usize = 64;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Identity {
    pub(crate) user: String,
    pub(crate) network: Option<String>,
    device: Option<String>,
}

impl Identity {
    pub(crate) fn parse(text: &str) -> Self {
        let text = pasted::unquote(text);
        let part = |mark| {
            let (_, rest) = text.split_once(mark)?;
            Some(until_mark(rest)).filter(|part| !part.is_empty())
        };
        let device = part('@').map(|name| {
            let printable = name.chars().filter(|c| !c.is_control());
            printable
                .take(MAX_DEVICE_NAME)
                .collect::<String>()
                .to_lowercase()
        });
        Self {
            user: until_mark(text).to_owned(),
            network: part('/').map(str::to_owned),
            device,
        }
    }

    /// Takes the network and device from `other` where this one names none. A client that logs
    /// in by SASL may still carry them in USER.
    pub(crate) fn fill_from(&mut self, other: Self) {
        if other.is_of(&self.user) {
            self.network = self.network.take().or(other.network);
            self.device = self.device.take().or(other.device);
        }
    }

    pub(crate) fn is_of(&self, user: &str) -> bool {
        self.user.eq_ignore_ascii_case(user)
    }

    pub(crate) fn device(&self) -> &str {
        self.device.as_deref().unwrap_or(DEFAULT_DEVICE)
    }
}

fn until_mark(text: &str) -> &str {
    pasted::trim(text.split(['/', '@']).next().unwrap_or_default())
}

/// The readings of a PASS login, likeliest first. A bare password may hold a colon, and some
/// clients put the system's account in USER and the bouncer's in NICK.
pub(crate) fn readings<'a>(pass: &'a str, user: &str, nick: &str) -> Vec<(Identity, &'a str)> {
    let (by_user, by_nick) = (Identity::parse(user), Identity::parse(nick));
    let mut readings = Vec::new();
    // What was pasted into a password field may start with `PASS` or its colon, or have quotes.
    let prefixes = ["PASS :", "PASS ", ":"];
    let unprefixed = prefixes
        .iter()
        .find_map(|it| pasted::trim(pass).strip_prefix(it));
    let whole = unprefixed.unwrap_or(pass);
    let bare = pasted::unquote(whole);
    let whole = if bare == pasted::trim(whole) {
        whole
    } else {
        bare
    };
    if let Some((identity, password)) = whole.split_once(':') {
        let mut identity = Identity::parse(identity);
        identity.fill_from(by_user.clone());
        readings.push((identity, password));
    }
    let same = by_nick.is_of(&by_user.user);
    let mut first = by_user;
    first.fill_from(by_nick.clone());
    for password in [pass].into_iter().chain(unprefixed) {
        readings.push((first.clone(), password));
        readings.extend((!same).then(|| (by_nick.clone(), password)));
    }
    readings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_orders_name_the_same_device() {
        for text in ["me/work@Phone", "me@phone/work"] {
            let identity = Identity::parse(text);
            assert_eq!(identity.user, "me");
            assert_eq!(identity.network.as_deref(), Some("work"));
            assert_eq!(identity.device(), "phone");
        }
    }

    #[test]
    fn empty_parts_count_as_absent() {
        let identity = Identity::parse("me/@");
        assert_eq!(
            (identity.network.as_deref(), identity.device()),
            (None, "default")
        );
    }

    #[test]
    fn a_whole_pasted_line_is_a_login() {
        for pass in ["PASS ann:x", "PASS :ann:x"] {
            let (who, password) = &readings(pass, "root", "me")[0];
            assert_eq!((who.user.as_str(), *password), ("ann", "x"));
        }
    }

    #[test]
    fn a_colon_may_also_belong_to_a_bare_password() {
        let found = readings("a:b", "root", "me/net");
        let found: Vec<_> = found
            .iter()
            .map(|(who, pass)| (who.user.as_str(), *pass))
            .collect();
        assert_eq!(found, [("a", "b"), ("root", "a:b"), ("me", "a:b")]);
    }
}
