//! Tells the user's phones and webhook of private messages, invitations and highlights.

pub(crate) mod highlights;
mod manage;
mod pace;
mod route;
mod targets;
mod wording;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use irc::{Caps, Source};
use store::NamedSecret;
use translate::{Flags, Kind, Record, fold, parse_msgid};

use self::pace::{Alert, Heat, Pacer};
use self::targets::{Phone, Target, Targets};
use crate::attached::{Device, DeviceId, Seq};
use crate::cx::Cx;
use crate::labels;
use crate::push::{Failure, Parcel};
use crate::saved::Saved;

/// How long an attended device has to mark a message read.
const GRACE: Duration = Duration::from_secs(3);
/// The preference that holds [`State::shown`].
const SHOWN: &str = "notify.shown";
const MAX_SHOWN: usize = 64;

/// It holds no memory until there is somewhere to send to.
#[derive(Default)]
pub(crate) struct Notifier(Option<Box<State>>);

#[derive(Default)]
struct State {
    targets: Targets,
    /// What has come in this turn, and waits for its sequence number.
    unnumbered: Vec<Alert>,
    pacer: Pacer,
    /// The conversations that phones show a notification for, with the time of its message.
    shown: BTreeMap<String, i64>,
    /// Counts the requests that the user causes directly.
    trials: Heat,
}

/// What is queued for a target.
enum Note {
    Alert(Alert),
    /// A read marker, which clears a phone's notification.
    Read(Parcel),
}

impl Notifier {
    pub(crate) fn load(secrets: &[NamedSecret], saved: &Saved) -> Result<Self, String> {
        let state = |targets| {
            let shown = saved.preference(SHOWN).map(serde_json::from_str);
            Box::new(State {
                targets,
                shown: shown.and_then(Result::ok).unwrap_or_default(),
                ..State::default()
            })
        };
        Ok(Self(Targets::load(secrets)?.map(state)))
    }

    /// Call it at the start, and when the user's password may have changed.
    pub(crate) fn follow_password(&mut self, saved: &mut Saved) {
        if let Some(state) = &mut self.0 {
            state.targets.follow_password(saved);
        }
    }

    /// Takes note of a record from the gateway, which has yet to be stored.
    pub(crate) fn consider(&mut self, cx: &mut Cx, record: &Record, seq: Seq) {
        let Some(state) = self.0.as_mut().filter(|it| !it.targets.all.is_empty()) else {
            return;
        };
        if record.kind == Kind::Redact
            && let Some((gone, _)) = record.about().and_then(parse_msgid)
        {
            state.admit(cx);
            state.cancel(|alert| alert.seq == gone);
        }
        if !is_for_user(cx, record) {
            return;
        }
        let Some(conversation) = cx.gateway.folders_for(record).into_iter().next() else {
            return;
        };
        if labels::is_muted(&cx.saved, &conversation) {
            return;
        }
        cx.progress.watch(seq);
        state.unnumbered.push(Alert {
            conversation,
            record: record.clone(),
            seq: 0,
            more: 0,
        });
    }

    /// A device has marked a conversation read up to a time.
    pub(crate) fn read(&mut self, cx: &mut Cx, by: Option<DeviceId>, target: &str, time: i64) {
        let Some(state) = &mut self.0 else { return };
        for conversation in cx.gateway.folders().of(target) {
            state.cancel(|it| it.conversation == conversation && it.record.time <= time);
            state.pacer.cool(&conversation);
            // A phone clears all of the conversation, so a later message keeps the marker back.
            if state.shown.get(&conversation).is_none_or(|it| *it > time) {
                continue;
            }
            state.shown.remove(&conversation);
            state.save_shown(&mut cx.saved);
            for Target { phone, route, .. } in &mut state.targets.all {
                let phone = phone.as_ref().filter(|it| it.connection != by);
                if let Some(phone) = phone.filter(|it| it.caps().contains(Caps::READ_MARKER)) {
                    let line = wording::read_line(cx.shared.config.irc_name.as_str(), target, time);
                    route.push(Note::Read(push(cx, phone, line, &conversation, false)));
                }
            }
        }
    }

    /// Sends what is due. Call it once the turn's records have been stored.
    pub(crate) fn release(&mut self, cx: &mut Cx) {
        let Some(state) = &mut self.0 else { return };
        state.admit(cx);
        if cx.saved.is_failing() {
            return;
        }
        for alert in state.pacer.take_due(cx.now.instant) {
            state.note_shown(&mut cx.saved, &alert);
            for target in &mut state.targets.all {
                target.route.push(Note::Alert(alert.clone()));
            }
        }
        for target in &mut state.targets.all {
            let parcel = match target.route.start(cx.now.instant) {
                Some(Note::Alert(alert)) => parcel(cx, target.phone.as_ref(), alert),
                Some(Note::Read(parcel)) => parcel.clone(),
                None => continue,
            };
            let id = target.id;
            let (shared, user, to) = (cx.shared.clone(), cx.saved.user.id, target.endpoint.clone());
            let send = async move { shared.push.send(user, &to, parcel).await };
            cx.defer(send, move |notifier: &mut Self, cx, result| {
                notifier.sent(cx, id, &result);
            });
        }
    }

    /// When [`Self::release`] next has work.
    pub(crate) fn deadline(&self, saved: &Saved) -> Option<Instant> {
        let state = self.0.as_ref().filter(|_| !saved.is_failing())?;
        let retries = state.targets.all.iter().map(|it| it.route.deadline());
        retries.chain([state.pacer.deadline()]).flatten().min()
    }

    fn sent(&mut self, cx: &mut Cx, id: u64, result: &Result<(), Failure>) {
        let Some(target) = self.note_result(cx, id, result) else {
            return;
        };
        if let (true, Err(failure)) = (target.route.ended(result, cx.now.instant), result)
            && !std::mem::replace(&mut target.is_reported, true)
        {
            let origin = target.endpoint.origin();
            cx.news(format!("Notifications do not reach {origin}: {failure}."));
        }
    }

    /// Gives the target, unless it is gone.
    fn note_result(
        &mut self,
        cx: &mut Cx,
        id: u64,
        result: &Result<(), Failure>,
    ) -> Option<&mut Target> {
        let targets = &mut self.0.as_mut()?.targets;
        let index = targets.all.iter().position(|it| it.id == id)?;
        if matches!(result, Err(Failure::Gone(_))) && targets.all[index].phone.is_some() {
            targets.end(&mut cx.saved, id);
            return None;
        }
        let target = &mut targets.all[index];
        target.failure = result.as_ref().err().map(Failure::to_string);
        target.is_reported &= result.is_err();
        Some(target)
    }
}

impl State {
    /// Gives the pacer what has been numbered.
    fn admit(&mut self, cx: &mut Cx) {
        let numbers = cx.progress.take_watched();
        let may_read = |it: &Device| !it.absent && it.caps.enabled.contains(Caps::READ_MARKER);
        let is_attended = cx.devices.all().iter().any(may_read);
        let grace = if is_attended { GRACE } else { Duration::ZERO };
        let waiting = self
            .unnumbered
            .split_off(numbers.len().min(self.unnumbered.len()));
        let numbered = std::mem::replace(&mut self.unnumbered, waiting);
        for (alert, seq) in numbered.into_iter().zip(numbers) {
            self.pacer
                .add(Alert { seq, ..alert }, grace, cx.now.instant);
        }
    }

    fn cancel(&mut self, is_moot: impl Fn(&Alert) -> bool) {
        self.pacer.cancel(&is_moot);
        for target in &mut self.targets.all {
            (target.route).cancel(|note| matches!(note, Note::Alert(alert) if is_moot(alert)));
        }
    }

    fn note_shown(&mut self, saved: &mut Saved, alert: &Alert) {
        if self.targets.all.iter().all(|it| it.phone.is_none()) {
            return;
        }
        (self.shown).insert(alert.conversation.clone(), alert.record.time);
        if self.shown.len() > MAX_SHOWN {
            let oldest = self.shown.values().min().copied();
            self.shown.retain(|_, time| Some(*time) != oldest);
        }
        self.save_shown(saved);
    }

    fn save_shown(&self, saved: &mut Saved) {
        let text = serde_json::to_string(&self.shown).ok();
        saved.set_preference(SHOWN, text.filter(|_| !self.shown.is_empty()));
    }
}

fn is_for_user(cx: &Cx, record: &Record) -> bool {
    if !record.kind.is_message() || record.flags.contains(Flags::OWN) {
        return false;
    }
    let nick = cx.gateway.nick();
    if !record.target.starts_with('#') {
        // A message to ourselves has no flag that says so.
        return fold(Source::parse(&record.source).nick) != fold(nick);
    }
    // Others see the SILC nick, where ours may have a number or be spelled for IRC.
    let silc_nick = Some(cx.gateway.silc_nick().as_str()).filter(|it| *it != nick);
    let words = [nick].into_iter().chain(silc_nick);
    !record.flags.contains(Flags::UNDECRYPTABLE)
        && highlights::mentions(&record.text, words.chain(highlights::list(&cx.saved)))
}

fn parcel(cx: &Cx, phone: Option<&Phone>, alert: &Alert) -> Parcel {
    let mut alert = alert.clone();
    if let Some(links) = cx.shared.shelf.unreachable_from(None) {
        alert.record.text = links.hidden(&alert.record.text);
    }
    let Some(phone) = phone else {
        let (title, text) = wording::hook(&alert, &cx.saved.settings().name);
        return Parcel::Hook { title, text };
    };
    let line = wording::line(&alert, phone.caps(), cx.gateway.nick());
    push(cx, phone, line, &alert.conversation, true)
}

fn push(cx: &Cx, phone: &Phone, line: Vec<u8>, conversation: &str, is_urgent: bool) -> Parcel {
    Parcel::Push {
        keys: phone.keys.clone(),
        line,
        about: format!("{} {conversation}", cx.saved.settings().name),
        is_urgent,
    }
}
