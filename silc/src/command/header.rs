//! The header that commands and their replies share.

use crate::Status;
use crate::argument::{Arguments, Writer};
use crate::wire::{DecodeError, Reader, TooLong};

/// Which command a payload is, or answers. It may be one that this library does not know.
#[derive(Clone, Copy, PartialEq, Eq, Hash, derive_more::Debug)]
#[debug("{self}")]
pub struct CommandKind(pub(crate) u8);

/// Declares the commands as `numbered!` does, and a [`CommandKind`] for each under its name in SILC.
macro_rules! commands {
    (
        $(#[$meta:meta])*
        pub enum Command {$(
            $(#[$doc:meta])*
            $variant:ident as $name:ident = $code:literal $({$($fields:tt)*})?,
        )*}
    ) => {
        $crate::argument::numbered! {
            $(#[$meta])*
            pub enum Command: u8 {$($(#[$doc])* $variant = $code $({$($fields)*})?,)*}
        }

        impl CommandKind {$(
            #[doc = concat!("The ", stringify!($name), " command.")]
            pub const $name: Self = Self($code);
        )*}

        impl std::fmt::Display for CommandKind {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match self.0 {
                    $($code => f.write_str(stringify!($name)),)*
                    code => write!(f, "command {code}"),
                }
            }
        }
    };
}
pub(super) use commands;

/// A command or reply that could not be read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{error}")]
#[non_exhaustive]
pub struct BadCommand {
    /// Its kind and identifier, if those could be read: enough to answer it or to end a request.
    pub header: Option<(CommandKind, u16)>,
    /// What is wrong with it.
    pub error: DecodeError,
}

impl BadCommand {
    /// The status with which a server refuses such a command.
    pub fn status(&self) -> Status {
        use DecodeError::{Invalid, Missing};
        match self.error {
            Invalid("command") => Status::UnknownCommand,
            Invalid("nickname") => Status::BadNickname,
            Invalid("channel name") => Status::BadChannel,
            Invalid("algorithm") => Status::UnknownAlgorithm,
            Invalid("authentication") => Status::AuthFailed,
            Invalid("public key") => Status::UnsupportedPublicKey,
            Invalid("client ID") | Missing("client ID") => Status::NoClientId,
            Invalid("channel ID") | Missing("channel ID") => Status::NoChannelId,
            Invalid("server ID") | Missing("server ID") => Status::NoServerId,
            _ => Status::NotEnoughParams,
        }
    }
}

impl From<DecodeError> for BadCommand {
    fn from(error: DecodeError) -> Self {
        Self {
            header: None,
            error,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub(crate) kind: CommandKind,
    pub(crate) identifier: u16,
}

impl Header {
    pub(crate) const LEN: usize = 6;

    pub(crate) fn read(payload: &[u8]) -> Result<(Self, Arguments<'_>), BadCommand> {
        let mut reader = Reader::new(payload, "command payload");
        let (len, kind, count) = (reader.u16()?, reader.u8()?, reader.u8()?);
        let header = Self {
            kind: CommandKind(kind),
            identifier: reader.u16()?,
        };
        if usize::from(len) != payload.len() {
            return Err(header.blame(DecodeError::Invalid("command length")));
        }
        let arguments = Arguments::read(&mut reader, count.into());
        Ok((header, arguments.map_err(|error| header.blame(error))?))
    }

    pub(crate) fn finish(self, arguments: Writer) -> Result<Vec<u8>, TooLong> {
        let id = self.identifier.to_be_bytes();
        arguments.finish("the command", |len, count| {
            [len[0], len[1], self.kind.0, count, id[0], id[1]]
        })
    }

    pub(crate) fn blame(self, error: DecodeError) -> BadCommand {
        BadCommand {
            header: Some((self.kind, self.identifier)),
            error,
        }
    }
}
