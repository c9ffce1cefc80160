//! Service commands for the user's account and devices.

use translate::Ticket;

use super::{Answer, Words, execute, later, sentence, text};
use crate::session::Session;
use crate::{LoginError, Operation, Password};

pub(super) fn password(session: &mut Session, ticket: Ticket, mut words: Words) -> Answer {
    let (old, password) = (Password::from(words.word()?), Password::from(words.only()?));
    let address = session
        .origin_of(ticket)
        .ok_or("This device has gone.")?
        .address
        .ip();
    let (bouncer, user) = (session.bouncer.clone(), session.user.name.clone());
    later(session, ticket, async move {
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

pub(super) fn certificates(session: &mut Session, _: Ticket, words: Words) -> Answer {
    words.end()?;
    match session.user.certificates.as_slice() {
        [] => text("No certificate logs you in."),
        known => text(known.join("\n")),
    }
}

pub(super) fn add_certificate(session: &mut Session, ticket: Ticket, mut words: Words) -> Answer {
    let own = session
        .origin_of(ticket)
        .and_then(|origin| origin.certificate.as_deref());
    let fingerprint = words
        .rest()
        .or(own)
        .ok_or("This connection has no client certificate; give a fingerprint.")?;
    let (user, fingerprint) = (session.user.name.clone(), fingerprint.to_owned());
    execute(
        session,
        ticket,
        Operation::AddCertificate { user, fingerprint },
    )
}

pub(super) fn remove_certificate(session: &mut Session, ticket: Ticket, words: Words) -> Answer {
    let (user, fingerprint) = (session.user.name.clone(), words.only()?.to_owned());
    execute(
        session,
        ticket,
        Operation::RemoveCertificate { user, fingerprint },
    )
}

pub(super) fn auto_away(session: &mut Session, _: Ticket, mut words: Words) -> Answer {
    if let Some(wanted) = words.rest() {
        session.set_auto_away((!wanted.eq_ignore_ascii_case("off")).then(|| wanted.to_owned()));
    }
    match session.auto_away() {
        Some(away) => text(format!("While no device is attached, you are away: {away}")),
        None => text("Automatic away is off."),
    }
}

pub(super) fn devices(session: &mut Session, _: Ticket, words: Words) -> Answer {
    words.end()?;
    let attached = session.handle.status().devices;
    let line = |name: &str| match attached.iter().any(|device| device.name == name) {
        true => format!("{name} (attached)"),
        false => name.to_owned(),
    };
    let lines: Vec<_> = session.known_devices().map(line).collect();
    text(if lines.is_empty() {
        "No device is replayed anything.".to_owned()
    } else {
        lines.join("\n")
    })
}

pub(super) fn forget_device(session: &mut Session, _: Ticket, words: Words) -> Answer {
    let name = words.only()?.to_lowercase();
    match session.forget_device(name.clone()) {
        true => text(format!("Forgot the device {name}.")),
        false => text(format!("There is no device {name}. Try: device list")),
    }
}
