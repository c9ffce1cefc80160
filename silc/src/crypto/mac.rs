//! A keyed HMAC. The key is absorbed once, and each use starts from a copy of that state.

use hmac::{KeyInit, Mac};
use subtle::ConstantTimeEq;

use super::{Hash, Hmac};

#[derive(Clone)]
pub(crate) struct MacKey {
    state: State,
    tag_len: usize,
}

#[derive(Clone)]
enum State {
    Sha256(hmac::Hmac<sha2::Sha256>),
    Sha1(hmac::Hmac<sha1::Sha1>),
    Md5(hmac::Hmac<md5::Md5>),
}

impl MacKey {
    pub(crate) fn new(hmac: Hmac, key: &[u8]) -> Self {
        fn absorb<M: KeyInit>(key: &[u8]) -> M {
            M::new_from_slice(key).expect("HMAC takes a key of any length")
        }
        let state = match hmac.hash() {
            Hash::Sha256 => State::Sha256(absorb(key)),
            Hash::Sha1 => State::Sha1(absorb(key)),
            Hash::Md5 => State::Md5(absorb(key)),
        };
        Self {
            state,
            tag_len: hmac.tag_len(),
        }
    }

    pub(crate) fn tag_len(&self) -> usize {
        self.tag_len
    }

    /// Appends the tag of `before | out[from..] | after` to `out`.
    pub(crate) fn append(&self, before: &[u8], out: &mut Vec<u8>, from: usize, after: [&[u8]; 2]) {
        let tag = self.compute(&[before, &out[from..], after[0], after[1]]);
        out.extend_from_slice(&tag[..self.tag_len]);
    }

    /// Checks the tag of `parts`, joined, in constant time.
    pub(crate) fn verify(&self, parts: &[&[u8]], tag: &[u8]) -> bool {
        self.compute(parts)[..self.tag_len].ct_eq(tag).into()
    }

    fn compute(&self, parts: &[&[u8]]) -> [u8; 32] {
        fn run<M: Mac + Clone>(keyed: &M, parts: &[&[u8]]) -> [u8; 32] {
            let mut mac = keyed.clone();
            parts.iter().for_each(|part| mac.update(part));
            let full = mac.finalize().into_bytes();
            let mut tag = [0; 32];
            tag[..full.len()].copy_from_slice(&full);
            tag
        }
        match &self.state {
            State::Sha256(keyed) => run(keyed, parts),
            State::Sha1(keyed) => run(keyed, parts),
            State::Md5(keyed) => run(keyed, parts),
        }
    }
}
