//! Channel private keys: `key channel`.

use silc::{ChannelModes, ChannelName, Cipher, Client, Hmac, Secret};
use translate::{channel_to_silc, fold};

use super::{Keys, NewKey};
use crate::cx::Cx;
use crate::voice::lines_or;

pub(super) const KIND: &str = "channel";
/// What a client takes.
const MAX_KEYS: usize = 32;
const MAX_CHANNELS: usize = 1024;

/// What `key channel` is to do, with the number as typed.
pub(crate) enum RingAction<'a> {
    Set(NewKey),
    Unset(Option<&'a str>),
    Change(Option<&'a str>),
    List,
}

/// The keys of one channel. Users count them from 1.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Ring {
    keys: Vec<(Cipher, Hmac, Secret)>,
    current: usize,
}

impl Ring {
    /// The current index, then for each key its cipher, HMAC and secret, each on a line.
    fn to_bytes(&self) -> Secret {
        let current = [self.current as u8 + b'0'];
        let keys = self.keys.iter();
        let keys = keys.flat_map(|(cipher, hmac, secret)| {
            [cipher.name().as_bytes(), hmac.name().as_bytes(), secret]
        });
        let words: Vec<&[u8]> = [&current[..]].into_iter().chain(keys).collect();
        words.join(&b'\n').into()
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let words: Vec<_> = str::from_utf8(bytes).ok()?.split('\n').collect();
        let (current, (keys, [])) = words.split_first().map(|it| (it.0, it.1.as_chunks()))? else {
            return None;
        };
        let key = |&[cipher, hmac, secret]: &[&str; 3]| {
            Some((
                Cipher::from_name(cipher)?,
                Hmac::from_name(hmac)?,
                secret.into(),
            ))
        };
        let keys: Vec<_> = keys.iter().map(key).collect::<Option<_>>()?;
        let current = usize::from(current.bytes().next()?.checked_sub(b'0')?);
        (current < keys.len()).then_some(Self { keys, current })
    }

    pub(super) fn install(&self, client: &mut Client, irc_name: &str) {
        let Some(name) = channel_to_silc(irc_name) else {
            return;
        };
        client.clear_channel_keys(&name);
        for (cipher, hmac, secret) in &self.keys {
            client.add_channel_key(&name, secret, *cipher, *hmac);
        }
        client.choose_channel_key(&name, self.current);
    }

    /// As in the reference client, a further key is not used for sending until it is chosen.
    fn add(&mut self, label: &str, new: &NewKey) -> Result<String, String> {
        let key = (new.cipher, new.hmac, new.secret.clone());
        let index = self
            .keys
            .iter()
            .position(|known| *known == key)
            .unwrap_or(self.keys.len());
        if index == MAX_KEYS {
            return Err(format!(
                "A channel can have {MAX_KEYS} keys. Remove one with: key channel {label} unset NUMBER"
            ));
        }
        if index == self.keys.len() {
            self.keys.push(key);
        }
        let number = index + 1;
        let mut text = format!(
            "Key {number} of {label} is set ({}, {}). {}",
            new.cipher,
            new.hmac,
            self.usage()
        );
        if index != self.current {
            text += &format!(" To use the new one, say: key channel {label} change {number}");
        }
        Ok(text + &new.disclosure())
    }

    fn remove(&mut self, label: &str, number: Option<&str>) -> Result<String, String> {
        let Some(number) = number else {
            self.keys.clear();
            return Ok(format!("Removed every key of {label}. {}", self.usage()));
        };
        let index = self.index(label, number)?;
        self.keys.remove(index);
        self.current = match self.current == index {
            true => 0,
            false => self.current - usize::from(self.current > index),
        };
        Ok(format!("Removed key {number} of {label}. {}", self.usage()))
    }

    fn change(&mut self, label: &str, number: Option<&str>) -> Result<String, String> {
        self.current = match number {
            None => (self.current + 1) % self.keys.len(),
            Some(number) => self.index(label, number)?,
        };
        Ok(format!("{label}: {}", self.usage()))
    }

    fn list(&self, label: &str) -> String {
        let lines = self
            .keys
            .iter()
            .enumerate()
            .map(|(index, (cipher, hmac, _))| {
                let mark = if index == self.current {
                    " (in use)"
                } else {
                    ""
                };
                format!("Key {} of {label}: {cipher}, {hmac}{mark}", index + 1)
            });
        lines.collect::<Vec<_>>().join("\n")
    }

    fn usage(&self) -> String {
        match self.keys.is_empty() {
            true => "Your messages there no longer have a private key.".into(),
            false => format!("Your messages use key {}.", self.current + 1),
        }
    }

    fn index(&self, label: &str, number: &str) -> Result<usize, String> {
        let count = self.keys.len();
        let number = number.parse().ok().filter(|it| (1..=count).contains(it));
        number
            .map(|it: usize| it - 1)
            .ok_or(format!("The keys of {label} are numbered 1 to {count}."))
    }
}

impl Keys {
    pub(super) fn has_channel_key(&self, cx: &Cx, name: &ChannelName) -> bool {
        let client = cx.upstream.view().filter(|_| !self.channels.is_empty());
        client.is_some_and(|client| !client.channel_keys(name).is_empty())
    }

    pub(crate) fn all_channel_keys(&self) -> String {
        let lists = self.channels.iter().map(|(label, ring)| ring.list(label));
        lines_or(lists, "No channel has a private key.")
    }

    pub(crate) fn channel_key(
        &mut self,
        cx: &mut Cx,
        label: &str,
        action: RingAction,
    ) -> Result<String, String> {
        let name = channel_to_silc(label).ok_or("That is no channel's name; one starts with #.")?;
        // One spelling for each SILC channel, however it was escaped.
        let stored = fold(&translate::channel_to_irc(name.as_str()));
        let mut ring = self.channels.get(&stored).cloned().unwrap_or_default();
        let text = match action {
            RingAction::Set(_) if ring.keys.is_empty() && self.channels.len() >= MAX_CHANNELS => {
                return Err(format!("At most {MAX_CHANNELS} channels can have keys."));
            }
            RingAction::Set(new) if new.responder => {
                return Err("Only a private message key has a responder.".into());
            }
            RingAction::Set(new) => ring.add(label, &new)? + &mode_advice(cx, label, &name),
            _ if ring.keys.is_empty() => return Err(format!("{label} has no private key.")),
            RingAction::Unset(number) => ring.remove(label, number)?,
            RingAction::Change(number) => ring.change(label, number)?,
            RingAction::List => return Ok(ring.list(label)),
        };
        self.replace_ring(cx, stored, ring);
        Ok(text)
    }

    fn replace_ring(&mut self, cx: &mut Cx, name: String, ring: Ring) {
        if let Some(client) = cx.upstream.client() {
            ring.install(client, &name);
        }
        let bytes = (!ring.keys.is_empty()).then(|| ring.to_bytes());
        cx.saved.set_secret(KIND, name.clone(), bytes.as_deref());
        match bytes {
            Some(_) => self.channels.insert(name, ring),
            None => self.channels.remove(&name),
        };
    }
}

fn mode_advice(cx: &Cx, label: &str, name: &ChannelName) -> String {
    match cx.upstream.view().and_then(|client| client.channel(name)) {
        Some(channel) if !channel.modes().contains(ChannelModes::PRIVATE_KEY) => format!(
            "\nThe reference SILC client takes a key only once the founder has set: /mode {label} +K"
        ),
        _ => String::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::words::Words;

    fn ring(secrets: &[&str]) -> Ring {
        let mut ring = Ring::default();
        for secret in secrets {
            ring.add("#c", &NewKey::parse(Words::new(secret)).unwrap())
                .unwrap();
        }
        ring
    }

    #[test]
    fn current_key_stays_itself_when_another_is_removed() {
        let mut keys = ring(&["one", "two", "one", "three"]);
        keys.change("#c", Some("3")).unwrap();
        keys.remove("#c", Some("1")).unwrap();
        assert_eq!(
            (keys.keys.len(), keys.keys[keys.current].2.as_bytes()),
            (2, &b"three"[..])
        );
        keys.change("#c", None).unwrap();
        assert_eq!(keys.current, 0);
        for number in ["0", "3", "-1", "x"] {
            assert!(
                keys.change("#c", Some(number)).is_err()
                    && keys.remove("#c", Some(number)).is_err()
            );
        }
    }

    #[test]
    fn full_ring_survives_the_store() {
        let secrets: Vec<_> = (0..MAX_KEYS)
            .map(|n| format!("\"sé {n}\" twofish-128-cbc"))
            .collect();
        let mut keys = ring(&secrets.iter().map(String::as_str).collect::<Vec<_>>());
        assert!(
            keys.add("#c", &NewKey::parse(Words::new("more")).unwrap())
                .is_err()
        );
        keys.change("#c", Some("32")).unwrap();
        assert_eq!(Ring::from_bytes(&keys.to_bytes()), Some(keys));
        assert_eq!(
            Ring::from_bytes(b"1\naes-256-cbc\nhmac-sha1-96\nonly"),
            None
        );
    }
}
