//! `message/partial`: objects too large for one message, cut up and put together again.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::{Entity, Error};
use crate::Message;

/// Leaves room for a piece's own headers.
const PIECE_SIZE: usize = Message::MAX_LEN - 256;
const MAX_PIECES: u32 = 4096;
const MAX_ID: usize = 256;

/// The data of the messages that carry `object`: itself if it fits in one, or else its pieces.
/// `id` tells them from those of our other objects, so it should be random.
pub fn fragment(object: &[u8], id: u64) -> impl Iterator<Item = Vec<u8>> {
    let total = object.len().div_ceil(PIECE_SIZE);
    object.chunks(PIECE_SIZE).zip(1..).map(move |(data, number)| {
        if total == 1 {
            return data.to_vec();
        }
        let head = format!(
            "MIME-Version: 1.0\r\n\
             Content-Type: message/partial; id=\"{id:016x}\"; number={number}; total={total}\r\n\r\n"
        );
        [head.as_bytes(), data].concat()
    })
}

/// One `message/partial`.
pub struct Piece<'a> {
    id: String,
    number: u32,
    total: Option<u32>,
    data: &'a [u8],
}

impl<'a> Piece<'a> {
    /// What names the object that it belongs to.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The piece that a message's data is, or `None` if it is a whole object.
    pub fn parse(message: &'a [u8]) -> Result<Option<Self>, Error> {
        let Entity { mut kind, body, .. } = Entity::parse(message)?;
        if kind.mimetype != "message/partial" {
            return Ok(None);
        }
        let broken = Error::Malformed("message/partial header");
        let id = kind
            .params
            .remove("id")
            .filter(|id| id.len() <= MAX_ID)
            .ok_or(broken)?;
        let count = |name| {
            let text = kind.params.get(name);
            text.map(|text| text.parse().ok().filter(|&n| n > 0).ok_or(broken))
                .transpose()
        };
        let (number, total) = (count("number")?.ok_or(broken)?, count("total")?);
        Ok(Some(Self {
            id,
            number,
            total,
            data: body,
        }))
    }
}

/// What an [`Assembler`] may hold.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// The bytes of one object. All incomplete objects together may have twice this.
    pub size: usize,
    /// Incomplete objects. One origin may have half of them.
    pub count: usize,
    /// How long an object may take from its first piece to its last.
    pub time: Duration,
}

/// Collects pieces, in any order. `K` names an origin, such as a sender in a conversation: pieces
/// from different origins never mix.
pub struct Assembler<K> {
    limits: Limits,
    open: Vec<Incomplete<K>>,
}

struct Incomplete<K> {
    origin: K,
    id: String,
    deadline: Instant,
    total: Option<u32>,
    size: usize,
    /// `None` once it has failed: its remaining pieces are dropped without a second error.
    pieces: Option<BTreeMap<u32, Vec<u8>>>,
}

impl<K: PartialEq> Assembler<K> {
    /// An assembler that holds nothing yet.
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            open: Vec::new(),
        }
    }

    /// Takes a piece, and gives the object if that completes it. `spare` is how many more bytes
    /// the caller can afford, should it share a budget among assemblers.
    pub fn add(
        &mut self,
        origin: K,
        piece: Piece<'_>,
        spare: usize,
        now: Instant,
    ) -> Result<Option<Vec<u8>>, Error> {
        let room = self
            .limits
            .size
            .saturating_mul(2)
            .saturating_sub(self.held())
            .min(spare);
        let found = self
            .open
            .iter()
            .position(|it| it.origin == origin && it.id == piece.id);
        let at = match found {
            Some(at) => at,
            None if self.has_room_for(&origin) => {
                self.open.push(Incomplete {
                    origin,
                    id: piece.id.clone(),
                    deadline: now + self.limits.time,
                    total: None,
                    size: 0,
                    pieces: Some(BTreeMap::new()),
                });
                self.open.len() - 1
            }
            None if piece.number == 1 => return Err(Error::Busy),
            None => return Ok(None),
        };
        let object = &mut self.open[at];
        let is_last = piece.total == Some(piece.number);
        let result = object.add(&piece, self.limits.size, room);
        if result.is_err() {
            (object.pieces, object.size) = (None, 0);
        }
        if matches!(result, Ok(Some(_))) || (object.pieces.is_none() && is_last) {
            self.open.remove(at);
        }
        result
    }

    /// The bytes of all incomplete objects.
    pub fn held(&self) -> usize {
        self.open.iter().map(|object| object.size).sum()
    }

    /// When [`poll_expired`](Self::poll_expired) next has work.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.open.first().map(|object| object.deadline)
    }

    /// Drops an object that has taken too long, and tells where it came from.
    pub fn poll_expired(&mut self, now: Instant) -> Option<K> {
        while self.poll_timeout()? <= now {
            let object = self.open.remove(0);
            if object.pieces.is_some() {
                return Some(object.origin);
            }
        }
        None
    }

    fn has_room_for(&self, origin: &K) -> bool {
        let theirs = self
            .open
            .iter()
            .filter(|object| object.origin == *origin)
            .count();
        self.open.len() < self.limits.count && theirs < self.limits.count.div_ceil(2)
    }
}

impl<K> Incomplete<K> {
    fn add(
        &mut self,
        piece: &Piece<'_>,
        max: usize,
        room: usize,
    ) -> Result<Option<Vec<u8>>, Error> {
        let Some(pieces) = &mut self.pieces else {
            return Ok(None);
        };
        self.total = self.total.or(piece.total);
        let highest = pieces
            .last_key_value()
            .map_or(0, |(&last, _)| last)
            .max(piece.number);
        if piece.total.is_some_and(|total| Some(total) != self.total)
            || self.total.is_some_and(|total| highest > total)
        {
            return Err(Error::Malformed("count of pieces"));
        }
        if pieces.contains_key(&piece.number) {
            return Ok(None);
        }
        self.size += piece.data.len();
        if self.total.unwrap_or(highest) > MAX_PIECES {
            return Err(Error::TooManyParts);
        } else if self.size > max {
            return Err(Error::TooLarge);
        } else if piece.data.len() > room {
            return Err(Error::Busy);
        }
        pieces.insert(piece.number, piece.data.to_vec());
        if self.total != Some(pieces.len() as u32) {
            return Ok(None);
        }
        let mut object = Vec::with_capacity(self.size);
        std::mem::take(pieces)
            .into_values()
            .for_each(|data| object.extend(data));
        Ok(Some(object))
    }
}
