//! Seeded properties of every payload: it round-trips, and damage gives an error, never a panic.
//!
//! Messages, packets, keys and the key exchange have theirs in `wire`.

#![cfg(test)]

mod values;
mod variants;

use std::collections::HashSet;
use std::fmt::Debug;
use std::mem::discriminant;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use silcbnc_silc::auth::AuthPayload;
use silcbnc_silc::payload::{
    AuthRequest, ChannelKey, ConnectionAuth, Disconnect, NewClient, NewId, ResumeClient,
};
use silcbnc_silc::{Command, Notify, Position, Refusal, Reply, ReplyPayload, Status};

use values::{Source, Value};

/// What a payload cut short must give.
#[derive(Clone, Copy)]
enum Cut {
    Error,
    /// It ends in an optional field or has no length, so it may read as another value.
    NotTheSame,
}

/// Checks the properties on values from `make`, and returns those values.
fn check<T: Debug + PartialEq, E: Debug>(
    cases: u32,
    cut: Cut,
    make: impl Fn(&mut Source) -> T,
    encode: impl Fn(&T) -> Vec<u8>,
    decode: impl Fn(&[u8]) -> Result<T, E>,
) -> Vec<T> {
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(706),
        failure_persistence: None,
        ..Config::default()
    };
    let damage = prop::collection::vec(any::<(Index, u8)>(), 24);
    let made = std::cell::RefCell::new(Vec::new());
    let outcome = TestRunner::new(config).run(&(any::<u64>(), damage), |(seed, damage)| {
        let value = make(&mut Source::new(seed));
        let bytes = encode(&value);
        prop_assert_eq!(&decode(&bytes).unwrap(), &value);
        let mut worn = bytes.clone();
        for (at, byte) in damage {
            let at = at.index(bytes.len());
            match (cut, decode(&bytes[..at])) {
                (Cut::Error, Ok(read)) => {
                    prop_assert!(false, "{at} bytes of {value:?} gave {read:?}")
                }
                (Cut::NotTheSame, Ok(read)) => prop_assert_ne!(&read, &value),
                (_, Err(_)) => {}
            }
            // No payload has a checksum, so an altered one may be valid. It must then be stable.
            let mut altered = bytes.clone();
            (altered[at], worn[at]) = (byte, byte);
            for read in [&altered, &worn]
                .into_iter()
                .filter_map(|bytes| decode(bytes).ok())
            {
                let again = decode(&encode(&read));
                prop_assert_eq!(again.ok(), Some(read));
            }
        }
        made.borrow_mut().push(value);
        Ok(())
    });
    outcome.unwrap();
    made.into_inner()
}

fn variants<'a, T: 'a>(values: impl Iterator<Item = &'a T>) -> usize {
    values.map(discriminant).collect::<HashSet<_>>().len()
}

#[test]
fn commands() {
    let encode = |(identifier, command): &(u16, Command)| command.encode(*identifier).unwrap();
    let made = check(
        1500,
        Cut::Error,
        |it| (it.any(), it.any()),
        encode,
        Command::decode,
    );
    assert_eq!(variants(made.iter().map(|(_, command)| command)), 30);
}

#[test]
fn replies() {
    let make = |source: &mut Source| {
        let reply: Reply = source.any();
        ReplyPayload {
            position: source.any(),
            ..ReplyPayload::only(source.any(), reply)
        }
    };
    let made = check(
        1500,
        Cut::Error,
        make,
        |it| it.encode().unwrap(),
        ReplyPayload::decode,
    );
    assert_eq!(variants(made.iter().flat_map(|it| &it.result)), 30);
}

#[test]
fn refusals() {
    use Status::{NoSuchChannel, NoSuchNick, NoSuchServer, NoSuchService, UnknownAlgorithm};
    let make = |source: &mut Source| {
        let refusal = match source.any() {
            status @ (NoSuchNick | NoSuchChannel | NoSuchServer | UnknownAlgorithm
            | NoSuchService) => Refusal {
                name: source.any(),
                ..status.into()
            },
            status => Refusal::about(
                status,
                [source.any(), source.any()][..source.below(3)].to_vec(),
            ),
        };
        let (kind, position): (_, Position) = (Command::make(source).kind(), source.any());
        ReplyPayload {
            kind,
            identifier: source.any(),
            position,
            result: Err(refusal),
        }
    };
    check(
        500,
        Cut::Error,
        make,
        |it| it.encode().unwrap(),
        ReplyPayload::decode,
    );
}

#[test]
fn notifies_alone_and_in_lists() {
    let made = check(
        1000,
        Cut::Error,
        Notify::make,
        |it| it.encode().unwrap(),
        Notify::decode,
    );
    assert_eq!(variants(made.iter()), 18);
    let make = |source: &mut Source| vec![source.any(), source.any(), source.any()];
    let encode = |list: &Vec<Notify>| list.iter().flat_map(|it| it.encode().unwrap()).collect();
    check(200, Cut::NotTheSame, make, encode, |bytes| {
        Notify::decode_list(bytes).collect()
    });
}

#[test]
fn payloads_of_login_and_channel_keys() {
    check(
        200,
        Cut::Error,
        AuthPayload::make,
        |it| it.encode().unwrap(),
        AuthPayload::decode,
    );
    check(
        50,
        Cut::Error,
        AuthRequest::make,
        AuthRequest::encode,
        AuthRequest::decode,
    );
    check(
        200,
        Cut::Error,
        ConnectionAuth::make,
        |it| it.encode().unwrap(),
        ConnectionAuth::decode,
    );
    check(
        200,
        Cut::NotTheSame,
        NewClient::make,
        |it| it.encode().unwrap(),
        NewClient::decode,
    );
    check(
        200,
        Cut::Error,
        |it| NewId(it.any()),
        NewId::encode,
        NewId::decode,
    );
    check(
        200,
        Cut::Error,
        ResumeClient::make,
        |it| it.encode().unwrap(),
        ResumeClient::decode,
    );
    check(
        200,
        Cut::NotTheSame,
        Disconnect::make,
        Disconnect::encode,
        Disconnect::decode,
    );
    check(
        200,
        Cut::Error,
        ChannelKey::make,
        |it| it.encode().unwrap(),
        ChannelKey::decode,
    );
}

#[test]
fn what_does_not_fit_is_an_error_and_is_never_cut() {
    let text = "x".repeat(65_536);
    assert!(
        Notify::Text {
            text: text[..65_527].into()
        }
        .encode()
        .is_ok()
    );
    assert!(
        Notify::Text {
            text: text[..65_528].into()
        }
        .encode()
        .is_err()
    );
    assert!(
        Command::Quit {
            message: Some(text)
        }
        .encode(1)
        .is_err()
    );
    let mut source = Source::new(0);
    let mut identify = |count| {
        let ids = (0..count).map(|_| source.any()).collect();
        Command::Identify {
            nickname: None,
            server: None,
            channel: None,
            count: None,
            ids,
        }
        .encode(1)
    };
    assert!(identify(Command::MAX_IDS).is_ok());
    assert!(identify(Command::MAX_IDS + 2).is_err());
}
