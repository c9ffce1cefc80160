//! Made-up chat: the same on every run, and as varied as real text, since indexing depends on that.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

const LENGTH: usize = 100;
const VOCABULARY: f64 = 20_000.0;

pub(crate) struct Corpus {
    rng: StdRng,
}

impl Corpus {
    pub(crate) fn new() -> Self {
        Self {
            rng: StdRng::seed_from_u64(1),
        }
    }

    /// Messages of 100 bytes, whose words follow Zipf's law.
    pub(crate) fn take(&mut self, count: usize) -> Vec<String> {
        (0..count).map(|_| self.message()).collect()
    }

    fn message(&mut self) -> String {
        let mut text = String::with_capacity(LENGTH + 16);
        while text.len() < LENGTH {
            text += &word(VOCABULARY.powf(self.rng.random()) as usize);
            text.push(' ');
        }
        text.truncate(LENGTH - 1);
        text + "."
    }
}

/// The word of a rank from 1 on. Common words are short.
pub(crate) fn word(mut rank: usize) -> String {
    let mut word = String::new();
    while rank > 0 {
        word.push(char::from(b"tnshrdlm"[rank % 8]));
        word.push(char::from(b"ea"[rank / 8 % 2]));
        rank /= 16;
    }
    word
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_have_the_stated_length_and_repeat_from_run_to_run() {
        let messages = Corpus::new().take(1000);
        assert!(messages.iter().all(|text| text.len() == LENGTH));
        assert_eq!(messages, Corpus::new().take(1000));
    }
}
