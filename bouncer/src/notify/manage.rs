//! Adds, lists, tests and removes the places that notifications go to.
//!
//! What needs the network comes in two steps: a future that runs beside the session, and a method
//! that takes its result. Errors are sentences for the user.

use futures_util::future::join_all;
use translate::{Kind, Record};

use super::pace::Alert;
use super::targets::Phone;
use super::{Notifier, State, parcel, push};
use crate::attached::Device;
use crate::cx::Cx;
use crate::push::{ClientKeys, Endpoint, Failure};
use crate::voice::{SERVICE, SERVICE_SOURCE, lines_or};

/// How many tests may follow each other at once.
const TRIAL_BURST: u32 = 5;
const NOWHERE: &str = "Notifications go nowhere. Turn them on in a client that has Web Push, or \
    say: notify url URL";

/// A place that notifications go to, without its secrets.
pub(crate) struct Destination {
    pub(crate) id: u64,
    /// The name of the device that has subscribed, or `None` for the webhook.
    pub(crate) device: Option<String>,
    /// The scheme, host and port of its address.
    pub(crate) origin: String,
    /// When it was set or last renewed, in Unix milliseconds.
    pub(crate) since: i64,
    /// Why the last attempt failed, if it did.
    pub(crate) failure: Option<String>,
}

/// An address that has passed the guard.
pub(crate) struct Checked(Endpoint);

/// A subscription that a device asks for.
pub(crate) struct Subscription(Endpoint, Phone);

/// What each destination has answered to a test.
pub(crate) struct Tested(Vec<(Destination, Result<(), Failure>)>);

impl Notifier {
    pub(crate) fn destinations(&self) -> Vec<Destination> {
        let targets = self.0.iter().flat_map(|state| &state.targets.all);
        targets
            .map(|target| Destination {
                id: target.id,
                device: target.phone.as_ref().map(|it| it.device.clone()),
                origin: target.endpoint.origin(),
                since: target.since,
                failure: target.failure.clone(),
            })
            .collect()
    }

    pub(crate) fn list(&self) -> String {
        let line = |it: Destination| {
            let failure = it.failure.as_ref().map(|it| format!("; failing: {it}"));
            let (since, failure) = (crate::clock::utc(it.since), failure.unwrap_or_default());
            format!("{}: {it}, as of {since}{failure}", it.id)
        };
        lines_or(self.destinations().into_iter().map(line), NOWHERE)
    }

    /// Removes a subscription or the webhook, and tells whether it was there.
    pub(crate) fn remove(&mut self, cx: &mut Cx, id: u64) -> bool {
        let state = self.0.as_mut();
        state.is_some_and(|it| it.targets.remove(&mut cx.saved, |it| it.id == id))
    }

    /// Tells whether there was one.
    pub(crate) fn remove_webhook(&mut self, cx: &mut Cx) -> bool {
        let state = self.0.as_mut();
        state.is_some_and(|it| it.targets.remove(&mut cx.saved, |it| it.phone.is_none()))
    }

    /// The first step of setting the webhook. It connects to nothing.
    pub(crate) fn check_webhook(
        cx: &Cx,
        url: &str,
    ) -> impl Future<Output = Result<Checked, String>> + Send + use<> {
        let (shared, user, endpoint) = (cx.shared.clone(), cx.saved.user.id, Endpoint::parse(url));
        let refusal = |cause: String| format!("The webhook was not set: {cause}.");
        async move {
            let endpoint = endpoint.map_err(|cause| refusal(cause.into()))?;
            let verdict = shared.push.check(user, &endpoint).await;
            verdict.map_err(|failure| refusal(failure.to_string()))?;
            Ok(Checked(endpoint))
        }
    }

    pub(crate) fn set_webhook(&mut self, cx: &mut Cx, Checked(endpoint): Checked) -> String {
        let origin = endpoint.origin();
        let targets = &mut self.state(cx).targets;
        targets.set_webhook(&mut cx.saved, endpoint, cx.now.unix_ms);
        format!("Notifications now go to {origin}.")
    }

    /// The first step of subscribing.
    ///
    /// Goguma subscribes with the same address for as long as that is accepted, and gets a new one
    /// only when it is refused. So an address that its service has ended is tried again here.
    pub(crate) fn check_subscription(
        &mut self,
        cx: &Cx,
        device: &Device,
        (endpoint, keys): (Endpoint, ClientKeys),
    ) -> impl Future<Output = Result<Subscription, Failure>> + Send + use<> {
        let phone = Phone {
            keys,
            device: device.name.clone(),
            caps: device.caps.enabled.bits(),
            connection: Some(device.id),
        };
        let targets = self.0.as_ref().map(|state| &state.targets);
        let is_known = targets.is_some_and(|it| it.all.iter().any(|it| it.is_phone_at(&endpoint)));
        let has_ended = targets.is_some_and(|it| it.has_ended(&endpoint));
        let may_try = has_ended && self.0.as_mut().is_some_and(|it| it.may_try(cx));
        let line = b"NOTE WEBPUSH REGISTERED :Notifications are on".into();
        let probe = push(cx, &phone, line, SERVICE, false);
        let (shared, user) = (cx.shared.clone(), cx.saved.user.id);
        async move {
            match (has_ended, may_try) {
                (true, true) => shared.push.send(user, &endpoint, probe).await?,
                (true, false) => return Err(Failure::Gone(410)),
                _ if is_known => {}
                _ => shared.push.check(user, &endpoint).await?,
            }
            Ok(Subscription(endpoint, phone))
        }
    }

    pub(crate) fn subscribe(&mut self, cx: &mut Cx, wanted: Subscription) -> Result<(), String> {
        let targets = &mut self.state(cx).targets;
        targets.subscribe(&mut cx.saved, wanted.0, wanted.1, cx.now.unix_ms)
    }

    pub(crate) fn unsubscribe(&mut self, cx: &mut Cx, endpoint: &Endpoint) {
        if let Some(state) = &mut self.0 {
            (state.targets).remove(&mut cx.saved, |it| it.is_phone_at(endpoint));
        }
    }

    /// The first step of a test, which sends a notification to every destination.
    pub(crate) fn test(
        &mut self,
        cx: &Cx,
    ) -> Result<impl Future<Output = Tested> + Send + use<>, String> {
        let destinations = self.destinations();
        let state = self.0.as_mut().filter(|_| !destinations.is_empty());
        let state = state.ok_or(NOWHERE)?;
        if !state.may_try(cx) {
            return Err("That is many tests. Wait a minute before the next.".into());
        }
        let record = Record::new(cx.now.unix_ms, Kind::Privmsg, SERVICE_SOURCE, SERVICE);
        let alert = Alert {
            conversation: SERVICE.into(),
            record: record.text("This is a test of your notifications."),
            seq: cx.store.reserve(),
            more: 0,
        };
        let attempts = state.targets.all.iter().map(|target| {
            let parcel = parcel(cx, target.phone.as_ref(), &alert);
            let (shared, user, to) = (cx.shared.clone(), cx.saved.user.id, target.endpoint.clone());
            async move { shared.push.send(user, &to, parcel).await }
        });
        let all = join_all(attempts.collect::<Vec<_>>());
        Ok(async move { Tested(destinations.into_iter().zip(all.await).collect()) })
    }

    /// Takes note of a test's results, and gives a line for each.
    pub(crate) fn tested(&mut self, cx: &mut Cx, Tested(results): Tested) -> String {
        let line = |(to, result): (Destination, Result<(), Failure>)| {
            let is_kept = self.note_result(cx, to.id, &result).is_some();
            match result {
                Ok(()) => format!("Sent to {to}."),
                Err(failure) if is_kept => format!("Not sent to {to}: {failure}."),
                Err(failure) => format!("Removed {to}: {failure}."),
            }
        };
        lines_or(results.into_iter().map(line), NOWHERE)
    }

    fn state(&mut self, cx: &mut Cx) -> &mut State {
        let state = self.0.get_or_insert_default();
        state.targets.follow_password(&mut cx.saved);
        state
    }
}

impl State {
    fn may_try(&mut self, cx: &Cx) -> bool {
        let may = self.trials.allows(TRIAL_BURST, cx.now.instant);
        if may {
            self.trials.count(cx.now.instant);
        }
        may
    }
}

impl std::fmt::Display for Destination {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.device.as_deref() {
            None => write!(f, "the webhook at {}", self.origin),
            Some("") => write!(f, "a device, through {}", self.origin),
            Some(name) => write!(f, "the device {name}, through {}", self.origin),
        }
    }
}
