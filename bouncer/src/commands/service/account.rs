//! Service commands for the user's account and devices.

use super::{Answer, Invocation, Words, sentence, text};
use crate::session::AUTO_AWAY;
use crate::voice::lines_or;
use crate::{LoginError, Operation, Password};

pub(super) fn password(call: &mut Invocation, mut words: Words) -> Answer {
    let (old, password) = (Password::from(words.word()?), Password::from(words.only()?));
    let device = call.session.cx().devices.of(call.ticket);
    let address = device.ok_or("This device has gone.")?.origin.address.ip();
    let (bouncer, user) = (call.bouncer.clone(), call.user());
    call.later(async move {
        match bouncer.authenticate(&user, old, address).await {
            Ok(_) => sentence(
                bouncer
                    .execute(Operation::SetPassword { user, password })
                    .await,
            ),
            Err(LoginError::Refused) => "That is not your present password.".to_owned(),
            Err(error) => super::failed(error),
        }
    })
}

pub(super) fn certificates(call: &mut Invocation, words: Words) -> Answer {
    words.end()?;
    let known = call.cx().saved.user.certificates.clone();
    text(lines_or(known, "No certificate logs you in."))
}

pub(super) fn add_certificate(call: &mut Invocation, mut words: Words) -> Answer {
    let device = call.session.cx().devices.of(call.ticket);
    let own = device.and_then(|it| it.origin.certificate.clone());
    let fingerprint = words
        .rest()
        .or(own.as_deref())
        .ok_or("This connection has no client certificate; give a fingerprint.")?;
    let (user, fingerprint) = (call.user(), fingerprint.to_owned());
    call.execute(Operation::AddCertificate { user, fingerprint })
}

pub(super) fn remove_certificate(call: &mut Invocation, words: Words) -> Answer {
    let (user, fingerprint) = (call.user(), words.only()?.to_owned());
    call.execute(Operation::RemoveCertificate { user, fingerprint })
}

pub(super) fn auto_away(call: &mut Invocation, mut words: Words) -> Answer {
    if let Some(wanted) = words.rest() {
        let away = (!wanted.eq_ignore_ascii_case("off")).then(|| wanted.to_owned());
        call.cx().saved.set_preference(AUTO_AWAY, away);
        call.session.devices_changed();
    }
    match call.cx().saved.preference(AUTO_AWAY) {
        Some(away) => text(format!("While no device is attached, you are away: {away}")),
        None => text("Automatic away is off."),
    }
}

pub(super) fn devices(call: &mut Invocation, words: Words) -> Answer {
    words.end()?;
    let cx = call.cx();
    let line = |name: &String| match cx.devices.all().iter().any(|device| device.name == *name) {
        true => format!("{name} (attached)"),
        false => name.to_owned(),
    };
    let lines = cx.saved.cursors().keys().map(line);
    text(lines_or(lines, "No device is replayed anything."))
}

pub(super) fn forget_device(call: &mut Invocation, words: Words) -> Answer {
    let name = words.only()?.to_lowercase();
    match call.cx().saved.forget_device(name.clone()) {
        true => text(format!("Forgot the device {name}.")),
        false => text(format!("There is no device {name}. Try: device list")),
    }
}
