//! Where a session's notifications go. The list is sealed at rest.

use irc::Caps;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use store::NamedSecret;
use zeroize::Zeroizing;

use super::Note;
use super::route::Route;
use crate::attached::DeviceId;
use crate::push::{ClientKeys, Endpoint};
use crate::saved::Saved;

const STORED_AS: (&str, &str) = ("notify", "targets");
pub(super) const MAX_PHONES: usize = 16;
const DAY_MS: i64 = 86_400_000;
/// A device subscribes again whenever it connects, so one that has not for this long may make room.
const STALE_MS: i64 = 30 * DAY_MS;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Targets {
    pub(super) all: Vec<Target>,
    /// The number of the last one.
    serial: u64,
    /// The last subscriptions that their service has ended.
    ended: Vec<Endpoint>,
    /// A digest of the password hash under which the devices have subscribed.
    login: [u8; 32],
}

#[derive(Serialize, Deserialize)]
pub(super) struct Target {
    pub(super) id: u64,
    pub(super) endpoint: Endpoint,
    /// `None` for the webhook.
    pub(super) phone: Option<Phone>,
    /// When it was set, or last subscribed, to a day.
    pub(super) since: i64,
    #[serde(skip)]
    pub(super) route: Route<Note>,
    /// Why the last attempt failed, if it did.
    #[serde(skip)]
    pub(super) failure: Option<String>,
    /// The user has been told that notifications are being lost.
    #[serde(skip)]
    pub(super) is_reported: bool,
}

/// A Web Push subscription.
#[derive(Serialize, Deserialize)]
pub(super) struct Phone {
    pub(super) keys: ClientKeys,
    pub(super) device: String,
    /// The bits of the capabilities that it subscribed with.
    pub(super) caps: u32,
    /// The connection that did.
    #[serde(skip)]
    pub(super) connection: Option<DeviceId>,
}

impl Phone {
    pub(super) fn caps(&self) -> Caps {
        Caps::from_bits_truncate(self.caps)
    }
}

impl Targets {
    pub(super) fn load(secrets: &[NamedSecret]) -> Result<Option<Self>, String> {
        let stored = secrets.iter().find(|it| it.kind == STORED_AS.0);
        let targets = stored.map(|it| serde_json::from_slice(&it.value));
        (targets.transpose()).or(Err("the notification settings are damaged".into()))
    }

    /// Ends the subscriptions of an earlier password: a lost phone is to get nothing more.
    pub(super) fn follow_password(&mut self, saved: &mut Saved) {
        let login = Sha256::digest(&saved.user.password_hash).into();
        if std::mem::replace(&mut self.login, login) != login {
            self.remove(saved, |it| it.phone.is_some());
        }
    }

    pub(super) fn subscribe(
        &mut self,
        saved: &mut Saved,
        endpoint: Endpoint,
        phone: Phone,
        now: i64,
    ) -> Result<(), String> {
        self.ended.retain(|it| *it != endpoint);
        let same = self.all.iter_mut().find(|it| it.is_phone_at(&endpoint));
        if let Some(known) = same {
            let is_same = |old: &Phone| {
                (&old.keys, &old.device, old.caps) == (&phone.keys, &phone.device, phone.caps)
            };
            let is_news = !known.phone.as_ref().is_some_and(is_same) || now - known.since > DAY_MS;
            known.phone = Some(phone);
            if is_news {
                known.since = now;
                self.save(saved);
            }
            return Ok(());
        }
        let phones = || self.all.iter().filter(|it| it.phone.is_some());
        if phones().count() >= MAX_PHONES {
            let oldest = phones().min_by_key(|it| it.since);
            let stale = oldest
                .filter(|it| now - it.since > STALE_MS)
                .map(|it| it.id);
            let stale = stale.ok_or(format!(
                "{MAX_PHONES} devices are subscribed already; see: /msg *silc notify list"
            ))?;
            self.all.retain(|it| it.id != stale);
        }
        self.add(saved, endpoint, Some(phone), now);
        Ok(())
    }

    pub(super) fn set_webhook(&mut self, saved: &mut Saved, endpoint: Endpoint, now: i64) {
        self.all.retain(|it| it.phone.is_some());
        self.add(saved, endpoint, None, now);
    }

    /// Tells whether there were any.
    pub(super) fn remove(&mut self, saved: &mut Saved, which: impl Fn(&Target) -> bool) -> bool {
        let found = self.all.extract_if(.., |it| which(it)).count() > 0;
        if found {
            self.save(saved);
        }
        found
    }

    /// Removes a subscription that its service no longer knows.
    pub(super) fn end(&mut self, saved: &mut Saved, id: u64) {
        let ended = self.all.iter().filter(|it| it.id == id);
        self.ended.extend(ended.map(|it| it.endpoint.clone()));
        self.ended
            .drain(..self.ended.len().saturating_sub(MAX_PHONES));
        self.remove(saved, |it| it.id == id);
    }

    pub(super) fn has_ended(&self, endpoint: &Endpoint) -> bool {
        self.ended.contains(endpoint)
    }

    fn add(&mut self, saved: &mut Saved, endpoint: Endpoint, phone: Option<Phone>, since: i64) {
        self.serial += 1;
        self.all.push(Target {
            id: self.serial,
            endpoint,
            phone,
            since,
            route: Route::default(),
            failure: None,
            is_reported: false,
        });
        self.save(saved);
    }

    fn save(&self, saved: &mut Saved) {
        let bytes = Zeroizing::new(serde_json::to_vec(self).unwrap_or_default());
        let value = Some(&bytes[..]).filter(|_| !self.all.is_empty() || !self.ended.is_empty());
        saved.set_secret(STORED_AS.0, STORED_AS.1.into(), value);
    }
}

impl Target {
    pub(super) fn is_phone_at(&self, endpoint: &Endpoint) -> bool {
        self.phone.is_some() && self.endpoint == *endpoint
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::saved::tests::session;

    fn subscribe(targets: &mut Targets, saved: &mut Saved, path: usize, now: i64) -> bool {
        let phone = Phone {
            keys: ClientKeys::example(),
            device: "phone".into(),
            caps: 0,
            connection: None,
        };
        let endpoint = Endpoint::parse(&format!("push.example/{path}")).unwrap();
        targets.subscribe(saved, endpoint, phone, now).is_ok()
    }

    #[test]
    fn a_full_list_gives_up_only_a_subscription_that_is_long_unused() {
        let (targets, saved) = (&mut Targets::default(), &mut session(&[], "alice"));
        assert!((0..MAX_PHONES).all(|path| subscribe(targets, saved, path, 0)));
        assert!(!subscribe(targets, saved, 99, STALE_MS));
        assert!(subscribe(targets, saved, 0, STALE_MS));
        assert!(subscribe(targets, saved, 99, STALE_MS + 1));
        let ids: Vec<_> = targets.all.iter().map(|it| it.id).collect();
        assert_eq!((ids.len(), &ids[..2]), (MAX_PHONES, &[1, 3][..]));
    }
}
