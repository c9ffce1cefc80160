//! A run: consecutive entries of one stream, packed into one row of the index.
//!
//! An index row for each entry would cost more to write than the entry itself. Each item is two
//! LEB128 numbers: the step from the previous sequence number, doubled, plus one for a message;
//! and the zigzag step from the previous time. Both start from zero.

/// A run is closed at this size, so that it needs no overflow page.
const FULL: usize = 800;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Item {
    pub(super) seq: i64,
    pub(super) time: i64,
    pub(super) is_message: bool,
}

#[derive(Default)]
pub(super) struct Run {
    pub(super) first: i64,
    pub(super) last: Item,
    pub(super) earliest: i64,
    pub(super) latest: i64,
    pub(super) bytes: Vec<u8>,
}

impl Run {
    pub(super) fn is_full(&self) -> bool {
        self.bytes.len() >= FULL
    }

    pub(super) fn push(&mut self, item: Item) {
        if self.bytes.is_empty() {
            (self.first, self.earliest, self.latest) = (item.seq, item.time, item.time);
        }
        let step = item.seq.wrapping_sub(self.last.seq) as u64;
        put(&mut self.bytes, step << 1 | u64::from(item.is_message));
        let step = item.time.wrapping_sub(self.last.time);
        put(&mut self.bytes, (step << 1 ^ step >> 63) as u64);
        self.earliest = self.earliest.min(item.time);
        self.latest = self.latest.max(item.time);
        self.last = item;
    }
}

pub(super) fn items(mut bytes: &[u8]) -> impl Iterator<Item = Item> {
    let mut item = Item::default();
    std::iter::from_fn(move || {
        let (seq, time) = (take(&mut bytes)?, take(&mut bytes)?);
        item = Item {
            seq: item.seq.wrapping_add((seq >> 1) as i64),
            time: item
                .time
                .wrapping_add((time >> 1) as i64 ^ -((time & 1) as i64)),
            is_message: seq & 1 == 1,
        };
        Some(item)
    })
}

pub(super) fn put(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

pub(super) fn take(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn extreme_items_come_back_unchanged() {
        let all = [
            (1, i64::MAX, true),
            (2, i64::MIN, false),
            (1 << 60, 0, true),
            (i64::MAX, -1, false),
        ]
        .map(|(seq, time, is_message)| Item {
            seq,
            time,
            is_message,
        });
        let mut run = Run::default();
        all.iter().for_each(|item| run.push(*item));
        assert_eq!(items(&run.bytes).collect::<Vec<_>>(), all);
        assert_eq!(
            (run.first, run.earliest, run.latest),
            (1, i64::MIN, i64::MAX)
        );
    }
}
