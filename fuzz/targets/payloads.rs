//! Every payload's decoder, on raw bytes and on damaged payloads.

#![no_main]

use silc::auth::AuthPayload;
use silc::payload::*;
use silc::presence::{Presence, Request};
use silc::*;
use silcbnc_fuzz::{KEYS, Source, rng};

/// What can be read can be written, and then reads the same.
macro_rules! stable {
    ($bytes:expr; $($type:ty),*) => {$(
        if let Some((value, Ok(again))) = <$type>::decode($bytes).ok().map(|it| (it.clone(), it.encode())) {
            assert_eq!(<$type>::decode(&again).unwrap(), value);
        }
    )*};
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let it = &mut Source::new(bytes);
    let id = Id::Client(it.clients[0]);
    let bytes = match it.below(10) {
        8 => it.any::<hold::Hold>().encode().unwrap_or_default(),
        9 => it.any::<access::Request>().to_string().into(),
        0 => it.any::<Command>().encode(1).unwrap_or_default(),
        1 => ReplyPayload::only(1, it.any()).encode().unwrap_or_default(),
        2 => it.any::<Notify>().encode().unwrap_or_default(),
        3 => {
            let key = MessageKey::channel_private(it.any(), it.any(), b"secret");
            if let Ok(sealed) = key.seal(&it.any(), &id, &id, Some(&KEYS[0]), &mut rng(0)) {
                _ = key.open(&it.damage(sealed), &id, &id);
            }
            return;
        }
        _ => it.rest().to_vec(),
    };
    let bytes = &it.damage(bytes)[..];

    stable!(bytes; ReplyPayload, Notify, AuthPayload, ChannelKey, ConnectionAuth, NewClient, ResumeClient, hold::Hold);
    if let Some(request) = str::from_utf8(bytes).ok().and_then(access::Request::parse) {
        assert_eq!(access::Request::parse(&request.to_string()), Some(request));
    }
    if let Ok((identifier, command)) = Command::decode(bytes)
        && let Ok(again) = command.encode(identifier)
    {
        assert_eq!(Command::decode(&again).unwrap(), (identifier, command));
    }
    Notify::decode_list(bytes).count();
    _ = (
        AuthRequest::decode(bytes),
        NewId::decode(bytes),
        Disconnect::decode(bytes),
    );
    _ = (Presence::decode(bytes), Request::decode(bytes));
    _ = (
        ResumeRecord::from_bytes(bytes),
        PrivateKey::from_bytes(bytes),
    );
    if let Ok(Opened {
        signature: Some(signature),
        ..
    }) = Message::decode(bytes)
    {
        signature.verify(signature.key().unwrap_or(KEYS[0].public()));
    }
});
