//! Service commands for the user's own key pair.

use super::{Answer, Invocation, Refusal, Reply, Words, text};
use crate::keys::{Import, Keys, describe};
use crate::saved::Saved;
use crate::{KeyFiles, KeyOwner, Operation, Outcome};

pub(super) fn show(call: &mut Invocation, words: Words) -> Answer {
    words.end()?;
    let saved = &call.cx().saved;
    let (owner, key) = (owner(saved, false)?, saved.key_pair().public());
    text(describe(&owner.to_string(), key.fingerprint(), Some(key)))
}

pub(super) fn rotate(call: &mut Invocation, mut words: Words) -> Answer {
    let owner = owner(&call.cx().saved, words.flag("-network"))?;
    let confirmed = words.flag("confirm");
    words.end()?;
    if confirmed {
        return change(call, Operation::RotateKey { owner });
    }
    text(format!(
        "This replaces the key pair of {owner} for good: peers who pinned it get a warning, \
         and founder rights that rest on it are lost. Save it with `key export` if need be, \
         then say: key rotate {}confirm",
        owner.network.as_ref().map_or("", |_| "-network ")
    ))
}

pub(super) fn remove(call: &mut Invocation, words: Words) -> Answer {
    words
        .after("-network confirm")
        .ok_or(Refusal::Usage)?
        .end()?;
    let (user, network) = (call.user(), call.cx().saved.settings().name.clone());
    change(call, Operation::RemoveKey { user, network })
}

pub(super) fn export(call: &mut Invocation, mut words: Words) -> Answer {
    let passphrase = words
        .rest()
        .filter(|it| !it.is_empty())
        .ok_or(Refusal::Usage)?;
    let cx = call.cx();
    cx.shared
        .journal
        .info(&cx.saved.subject(), "The key pair was exported.");
    let pair = cx.saved.key_pair();
    let private = pair.to_private_text(passphrase.as_bytes(), &mut rand::rng());
    let files = [pair.public().to_file(), private].concat();
    text(format!(
        "Save these as public_key.pub and private_key.prv:\n{}",
        String::from_utf8_lossy(&files)
    ))
}

pub(super) fn import(call: &mut Invocation, mut words: Words) -> Answer {
    let (keys, cx) = call.part::<Keys>();
    let owner = owner(&cx.saved, words.flag("-network"))?;
    if !words.flag("finish") {
        let finished = keys.import().add(words.rest().ok_or(Refusal::Usage)?)?;
        return text(finished.map_or(String::new(), |kind| format!("Got the {kind} key file.")));
    }
    let (public, private) = keys.import().files()?;
    let (files, passphrase) = (
        KeyFiles { public, private },
        words.rest().unwrap_or_default().into(),
    );
    change(
        call,
        Operation::ImportKey {
            owner,
            files,
            passphrase,
        },
    )
}

/// This network if it is named, and otherwise the owner of the pair in use.
fn owner(saved: &Saved, this_network: bool) -> Result<KeyOwner, Refusal> {
    if this_network && saved.is_lobby() {
        return Err("This connection is on no network.".into());
    }
    let settings = saved.settings();
    Ok(KeyOwner {
        user: saved.user.name.clone(),
        network: (this_network || settings.key_pair.is_some()).then(|| settings.name.clone()),
    })
}

fn change(call: &mut Invocation, operation: Operation) -> Answer {
    let (bouncer, ticket) = (call.bouncer.clone(), call.ticket);
    let work = async move { bouncer.execute(operation).await };
    call.cx().job(
        ticket,
        work,
        move |keys: &mut Keys, cx, outcome| match outcome {
            Ok(Outcome::Done(text)) => {
                *keys.import() = Import::default();
                cx.say(ticket, &text);
            }
            Ok(_) => {}
            Err(error) => cx.say(ticket, &format!("Nothing was changed: {error}.")),
        },
    );
    Ok(Reply::Later)
}
