//! The input of a stateful target: a script with one step on each line.
//!
//! | a line that starts with | is |
//! |---|---|
//! | `?` | a move that the target draws from the line's bytes |
//! | `i` | an IRC line from a device |
//! | `c` | a client's packet: a byte for its seat, then a [packet](Step::packet) |
//! | `s` | a server's packet |
//!
//! Bytes that do not print are written as `%XX`. Changing one step leaves the meaning of the others
//! alone, so mutation does not wreck the state that a script has built up.

use percent_encoding::{AsciiSet, CONTROLS, percent_decode, percent_encode};
use rand::RngExt;
use silc::{ChannelId, ClientId, Id, Packet, PacketFlags, ServerId};

const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');
const MAX_STEPS: usize = 120;

#[derive(Clone)]
pub struct Step {
    pub kind: u8,
    pub data: Vec<u8>,
}

impl Step {
    pub fn parse_all(script: &[u8]) -> Vec<Self> {
        let parse = |line: &[u8]| {
            let (&kind, rest) = line.split_first()?;
            let data = percent_decode(rest).collect();
            Some(Self { kind, data })
        };
        let lines = script.split(|&byte| byte == b'\n');
        lines.filter_map(parse).take(MAX_STEPS).collect()
    }

    /// Reads a type, flags, a source, a destination and the payload. An ID is its type, its length
    /// and its bytes.
    pub fn packet(bytes: &[u8]) -> Option<Packet> {
        let (&[kind, flags], mut rest) = bytes.split_first_chunk()?;
        let mut id = || {
            let (kind, len) = (rest.split_off_first()?, rest.split_off_first()?);
            let bytes = rest.split_off(..usize::from(*len))?;
            match kind {
                1 => ServerId::from_bytes(bytes).ok().map(Id::Server),
                2 => ClientId::from_bytes(bytes).ok().map(Id::Client),
                3 => ChannelId::from_bytes(bytes).ok().map(Id::Channel),
                _ => None,
            }
        };
        Some(Packet {
            kind: kind.into(),
            flags: PacketFlags::from_bits_retain(flags),
            source: id(),
            destination: id(),
            payload: rest.to_vec(),
        })
    }
}

/// Adds, drops, repeats, moves or edits a step, and returns the script's new length.
pub fn mutate(script: &mut [u8], len: usize, max: usize, seed: u32) -> usize {
    let (mut steps, mut rng) = (Step::parse_all(&script[..len]), crate::rng(seed.into()));
    let at = rng.random_range(0..=steps.len());
    let other = rng.random_range(0..steps.len().max(1));
    match rng.random_range(0..10) {
        choice if choice < 4 || steps.is_empty() => {
            let data = rng.random::<[u8; 32]>()[..rng.random_range(4..=32)].to_vec();
            // The end is where the most state has been built.
            let at = if rng.random() { steps.len() } else { at };
            steps.insert(at, Step { kind: b'?', data });
        }
        4 => drop(steps.drain(other..at.max(other + 1))),
        5 => steps.insert(at, steps[other].clone()),
        6 => {
            let step = steps.remove(other);
            steps.insert(at.min(steps.len()), step);
        }
        _ => {
            let data = &mut steps[other].data;
            let len = data.len();
            data.resize(len + 32, 0);
            let len = libfuzzer_sys::fuzzer_mutate(data, len, len + 32);
            data.truncate(len);
        }
    }
    write(&steps, &mut script[..max])
}

/// Writes the start of one script and the end of another.
pub fn splice(first: &[u8], second: &[u8], out: &mut [u8], seed: u32) -> usize {
    let ([mut steps, more], mut rng) = (
        [first, second].map(Step::parse_all),
        crate::rng(seed.into()),
    );
    steps.truncate(rng.random_range(0..=steps.len()));
    steps.extend_from_slice(&more[rng.random_range(0..=more.len())..]);
    write(&steps, out)
}

/// Writes the steps that fit.
fn write(steps: &[Step], out: &mut [u8]) -> usize {
    steps.iter().fold(0, |len, step| {
        let text = percent_encode(&step.data, ESCAPED).to_string();
        let line = [&[step.kind], text.as_bytes(), b"\n"].concat();
        let room = out.get_mut(len..len + line.len());
        room.map_or(len, |room| {
            room.copy_from_slice(&line);
            len + line.len()
        })
    })
}

/// Declares a target that takes a script's steps.
#[macro_export]
macro_rules! scripted_target {
    ($run:path) => {
        libfuzzer_sys::fuzz_target!(|script: &[u8]| $run(&$crate::Step::parse_all(script)));
        libfuzzer_sys::fuzz_mutator!(|script: &mut [u8], len: usize, max: usize, seed: u32| {
            $crate::mutate(script, len, max, seed)
        });
        libfuzzer_sys::fuzz_crossover!(|first: &[u8], second: &[u8], out: &mut [u8], seed: u32| {
            $crate::splice(first, second, out, seed)
        });
    };
}
