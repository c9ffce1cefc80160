//! The payload of a COMMAND_REPLY packet: a reply or a refusal, and its place in a list.

use super::Reply;
use crate::argument::{Arguments, Field, Writer};
use crate::command::Header;
use crate::wire::{DecodeError, Reader, TooLong};
use crate::{BadCommand, CommandKind, Id, Status};

/// One packet's worth of answer to a command.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ReplyPayload {
    /// The command answered. silcd sometimes names the wrong one, so match on `identifier`.
    pub kind: CommandKind,
    /// The identifier that the command carried.
    pub identifier: u16,
    /// Whether more is to come.
    pub position: Position,
    /// The answer. In a list, refusals come last.
    pub result: Result<Reply, Refusal>,
}

/// Where a response stands among those to the same command.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Position {
    /// It is not part of a list.
    Only = 0,
    /// It opens a list.
    First = 1,
    /// It continues a list.
    Middle = 2,
    /// It closes a list.
    Last = 3,
}

impl Position {
    /// The position of item `index` among `count`.
    pub fn of(index: usize, count: usize) -> Self {
        match (index == 0, index + 1 >= count) {
            (true, true) => Self::Only,
            (true, false) => Self::First,
            (false, false) => Self::Middle,
            (false, true) => Self::Last,
        }
    }

    /// Whether the server says that nothing follows.
    pub(crate) fn is_final(self) -> bool {
        matches!(self, Self::Only | Self::Last)
    }
}

/// Why a command, or one item of a query, failed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{status}")]
pub struct Refusal {
    /// The reason.
    pub status: Status,
    /// The nickname, channel, server, algorithm or service that was not found.
    pub name: Option<String>,
    /// With any other status, the IDs concerned: at most two, a client before a channel.
    pub ids: Vec<Id>,
}

impl Refusal {
    /// A refusal that names what was not found.
    pub fn named(status: Status, name: &str) -> Self {
        Self {
            name: Some(name.into()),
            ..status.into()
        }
    }

    /// A refusal that concerns these IDs.
    pub fn about(status: Status, ids: impl Into<Vec<Id>>) -> Self {
        Self {
            ids: ids.into(),
            ..status.into()
        }
    }

    fn read(status: Status, arguments: &Arguments<'_>) -> Result<Self, DecodeError> {
        use Status::{NoSuchChannel, NoSuchNick, NoSuchServer, NoSuchService, UnknownAlgorithm};
        let mut refusal = Self::from(status);
        if let NoSuchNick | NoSuchChannel | NoSuchServer | UnknownAlgorithm | NoSuchService = status
        {
            refusal.name = Field::read(arguments, 2)?;
        } else {
            for number in [2, 3] {
                refusal.ids.extend(<Option<Id>>::read(arguments, number)?);
            }
        }
        Ok(refusal)
    }
}

impl From<Status> for Refusal {
    fn from(status: Status) -> Self {
        Self {
            status,
            name: None,
            ids: Vec::new(),
        }
    }
}

impl ReplyPayload {
    /// The one, successful answer to the command that carried `identifier`.
    pub fn only(identifier: u16, reply: Reply) -> Self {
        Self {
            kind: reply.kind(),
            identifier,
            position: Position::Only,
            result: Ok(reply),
        }
    }

    /// The payload of a COMMAND_REPLY packet.
    pub fn encode(&self) -> Result<Vec<u8>, TooLong> {
        let error = self
            .result
            .as_ref()
            .err()
            .map_or(0, |refusal| refusal.status.code());
        let status = match self.position {
            Position::Only => vec![error, 0],
            position => vec![position as u8, error],
        };
        let mut out = Writer::new(Header::LEN);
        out.put(1, &status)?;
        match &self.result {
            Ok(reply) => reply.write(&mut out)?,
            Err(Refusal {
                name: Some(name), ..
            }) => out.put(2, name)?,
            Err(Refusal { ids, .. }) => ids.write(&mut out, 2)?,
        }
        Header {
            kind: self.kind,
            identifier: self.identifier,
        }
        .finish(out)
    }

    /// Reads the payload of a COMMAND_REPLY packet.
    pub fn decode(payload: &[u8]) -> Result<Self, BadCommand> {
        let (header, arguments) = Header::read(payload)?;
        Self::read(header, &arguments.lenient()).map_err(|error| header.blame(error))
    }

    fn read(header: Header, arguments: &Arguments<'_>) -> Result<Self, DecodeError> {
        let status = arguments.get(1).ok_or(DecodeError::Missing("status"))?;
        let (position, error) = match Reader::new(status, "status").array()? {
            // These codes are places in a list, and no errors.
            [0..=3, 1..=3] => return Err(DecodeError::Invalid("status")),
            // After a single hit, silcd reports a miss as (0, error).
            [0, error] => (Position::Only, error),
            [1, error] => (Position::First, error),
            [2, error] => (Position::Middle, error),
            [3, error] => (Position::Last, error),
            [error, _] => (Position::Only, error),
        };
        let Header { kind, identifier } = header;
        let result = match Status::from_code(error) {
            Status::Ok => {
                let from_client = kind == CommandKind::WHOIS && arguments.get(2).is_none();
                let reply = Reply::read(if from_client { 0 } else { kind.0 }, arguments)?;
                let reply = reply.filter(|reply| reply.kind() == kind);
                Ok(reply.ok_or(DecodeError::Invalid("command"))?)
            }
            status => Err(Refusal::read(status, arguments)?),
        };
        Ok(Self {
            kind,
            identifier,
            position,
            result,
        })
    }
}
