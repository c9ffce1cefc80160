//! The numbered arguments that commands, replies and notifies are made of.

use crate::auth::AuthPayload;
use crate::wire::{DecodeError, Put, Reader, TooLong};
use crate::{
    ChannelId, ChannelModes, ChannelName, Cipher, ClientId, Fingerprint, Group, Hash, Hmac, Id,
    MemberModes, Nickname, PrivateKey, PublicKey, Secret, ServerId, Status, UserModes,
};

/// Declares an enum whose variants have a code and whose fields have an argument number.
macro_rules! numbered {
    (
        $(#[$meta:meta])*
        pub enum $name:ident: $code:ty {$(
            $(#[$doc:meta])*
            $variant:ident = $value:literal $({$(
                $(#[$field_doc:meta])*
                $number:literal => $field:ident: $type:ty,
            )*})?,
        )*}
    ) => {
        $(#[$meta])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name {$(
            $(#[$doc])*
            $variant $({$($(#[$field_doc])* $field: $type,)*})?,
        )*}

        impl $name {
            fn code(&self) -> $code {
                match self {
                    $(Self::$variant { .. } => $value,)*
                }
            }

            /// `None` if no variant has this code.
            fn read(
                code: $code,
                arguments: &$crate::argument::Arguments<'_>,
            ) -> Result<Option<Self>, $crate::DecodeError> {
                Ok(Some(match code {
                    $($value => Self::$variant $({$(
                        $field: $crate::argument::Field::read(arguments, $number)?,
                    )*})?,)*
                    _ => return Ok(None),
                }))
            }

            fn write(&self, out: &mut $crate::argument::Writer) -> Result<(), $crate::TooLong> {
                match self {
                    $(Self::$variant $({$($field,)*})? => {
                        $($($crate::argument::Field::write($field, out, $number)?;)*)?
                    })*
                }
                Ok(())
            }
        }
    };
}
pub(crate) use numbered;

/// The arguments of one payload.
pub(crate) struct Arguments<'a> {
    items: Vec<(u8, &'a [u8])>,
    lenient: bool,
}

impl<'a> Arguments<'a> {
    pub(crate) fn read(reader: &mut Reader<'a>, count: usize) -> Result<Self, DecodeError> {
        let mut items = Vec::with_capacity(count.min(32));
        for _ in 0..count {
            let (len, number) = (reader.u16()?, reader.u8()?);
            items.push((number, reader.take(len.into())?));
        }
        Ok(Self {
            items,
            lenient: false,
        })
    }

    /// An argument list payload: a count, then the arguments.
    pub(crate) fn read_list(bytes: &'a [u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(bytes, "argument list");
        let count = reader.u16()?;
        Self::read(&mut reader, count.into())
    }

    /// For what a server says, which has happened whether or not we understand every detail:
    /// an unreadable optional argument counts as absent, and text is repaired.
    pub(crate) fn lenient(self) -> Self {
        Self {
            lenient: true,
            ..self
        }
    }

    pub(crate) fn get(&self, number: u8) -> Option<&'a [u8]> {
        self.iter().find(|item| item.0 == number).map(|item| item.1)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (u8, &'a [u8])> {
        self.items.iter().copied()
    }
}

/// Appends arguments after a header that is filled in last.
pub(crate) struct Writer {
    bytes: Vec<u8>,
    count: usize,
}

impl Writer {
    pub(crate) fn new(header_len: usize) -> Self {
        let mut bytes = Vec::with_capacity(128);
        bytes.resize(header_len, 0);
        Self { bytes, count: 0 }
    }

    pub(crate) fn put(&mut self, number: u8, value: &impl Argument) -> Result<(), TooLong> {
        self.put_with(number, |out| value.encode(out))
    }

    pub(crate) fn put_with(
        &mut self,
        number: u8,
        encode: impl FnOnce(&mut Vec<u8>) -> Result<(), TooLong>,
    ) -> Result<(), TooLong> {
        let start = self.bytes.len();
        self.bytes.extend([0, 0, number]);
        encode(&mut self.bytes)?;
        let len =
            u16::try_from(self.bytes.len() - start - 3).map_err(|_| TooLong("an argument"))?;
        self.bytes[start..start + 2].copy_from_slice(&len.to_be_bytes());
        self.count += 1;
        Ok(())
    }

    /// Ends a payload whose header is made from its whole length and its number of arguments.
    pub(crate) fn finish<const N: usize>(
        mut self,
        what: &'static str,
        header: impl FnOnce([u8; 2], u8) -> [u8; N],
    ) -> Result<Vec<u8>, TooLong> {
        let len = u16::try_from(self.bytes.len()).map_err(|_| TooLong(what))?;
        let count = u8::try_from(self.count).map_err(|_| TooLong(what))?;
        self.bytes[..N].copy_from_slice(&header(len.to_be_bytes(), count));
        Ok(self.bytes)
    }

    /// Appends an argument list payload to `out`.
    pub(crate) fn list<T>(
        out: &mut Vec<u8>,
        items: &[T],
        put: impl Fn(&mut Self, &T) -> Result<(), TooLong>,
    ) -> Result<(), TooLong> {
        let mut list = Self::new(0);
        items.iter().try_for_each(|item| put(&mut list, item))?;
        out.put_u16(list.count.try_into().map_err(|_| TooLong("a list"))?);
        out.append(&mut list.bytes);
        Ok(())
    }
}

/// A value that fills exactly one argument.
pub(crate) trait Argument: Sized {
    /// Names the value in errors.
    const WHAT: &'static str;

    fn decode(bytes: &[u8]) -> Result<Self, DecodeError>;
    fn encode(&self, out: &mut Vec<u8>) -> Result<(), TooLong>;

    /// What a lenient reader makes of a required argument that is absent or unreadable.
    fn repair(_bytes: &[u8]) -> Option<Self> {
        None
    }
}

/// A field of a command, reply or notify: one argument, an optional one, or several.
pub(crate) trait Field: Sized {
    fn read(arguments: &Arguments<'_>, number: u8) -> Result<Self, DecodeError>;
    fn write(&self, out: &mut Writer, number: u8) -> Result<(), TooLong>;
}

impl<T: Argument> Field for T {
    fn read(arguments: &Arguments<'_>, number: u8) -> Result<Self, DecodeError> {
        let value: Option<T> = Field::read(arguments, number)?;
        value
            .or_else(|| T::repair(&[]).filter(|_| arguments.lenient))
            .ok_or(DecodeError::Missing(T::WHAT))
    }

    fn write(&self, out: &mut Writer, number: u8) -> Result<(), TooLong> {
        out.put(number, self)
    }
}

impl<T: Argument> Field for Option<T> {
    fn read(arguments: &Arguments<'_>, number: u8) -> Result<Self, DecodeError> {
        let Some(bytes) = arguments.get(number) else {
            return Ok(None);
        };
        match T::decode(bytes) {
            Err(_) if arguments.lenient => Ok(T::repair(bytes)),
            result => result.map(Some),
        }
    }

    fn write(&self, out: &mut Writer, number: u8) -> Result<(), TooLong> {
        self.iter().try_for_each(|value| out.put(number, value))
    }
}

/// IDs that take one argument each, from the field's number upwards.
macro_rules! repeated {
    ($($type:ty),*) => {$(
        impl Field for Vec<$type> {
            fn read(arguments: &Arguments<'_>, first: u8) -> Result<Self, DecodeError> {
                let items = arguments.iter().filter(|item| item.0 >= first);
                items.map(|item| Argument::decode(item.1)).collect()
            }

            fn write(&self, out: &mut Writer, first: u8) -> Result<(), TooLong> {
                let mut numbers = first..=u8::MAX;
                self.iter().try_for_each(|id| {
                    out.put(numbers.next().ok_or(TooLong("the list of IDs"))?, id)
                })
            }
        }
    )*};
}
repeated!(Id, ClientId);

/// Implements [`Argument`] for a type that converts from and to plain bytes.
macro_rules! plain {
    ($($type:ty, $what:literal, |$bytes:ident| $decode:expr, |$value:ident| $encode:expr;)*) => {$(
        impl Argument for $type {
            const WHAT: &'static str = $what;

            fn decode($bytes: &[u8]) -> Result<Self, DecodeError> {
                $decode.ok_or(DecodeError::Invalid($what))
            }

            fn encode(&self, out: &mut Vec<u8>) -> Result<(), TooLong> {
                let $value = self;
                out.extend_from_slice($encode);
                Ok(())
            }
        }
    )*};
}

plain! {
    u32, "number", |b| number(b), |v| &v.to_be_bytes();
    u64, "number", |b| b.try_into().ok().map(u64::from_be_bytes), |v| &v.to_be_bytes();
    bool, "flag", |b| Some(b.iter().any(|&byte| byte != 0)), |v| &u32::from(*v).to_be_bytes();
    Vec<u8>, "data", |b| Some(b.to_vec()), |v| v;
    Secret, "passphrase", |b| Some(Secret::from(b)), |v| v.as_bytes();
    Status, "status", |b| b.first().copied().map(Status::from_code), |v| &[v.code()];
    Nickname, "nickname", |b| text(b).and_then(|s| s.parse().ok()), |v| v.as_str().as_bytes();
    ChannelName, "channel name", |b| text(b).and_then(|s| s.parse().ok()), |v| v.as_str().as_bytes();
    Cipher, "algorithm", |b| text(b).and_then(Cipher::from_name), |v| v.name().as_bytes();
    Hmac, "algorithm", |b| text(b).and_then(Hmac::from_name), |v| v.name().as_bytes();
    Hash, "algorithm", |b| text(b).and_then(Hash::from_name), |v| v.name().as_bytes();
    Group, "algorithm", |b| text(b).and_then(Group::from_name), |v| v.name().as_bytes();
    PrivateKey, "private message key", |b| PrivateKey::from_bytes(b).ok(), |v| &v.to_bytes();
    Fingerprint, "fingerprint", |b| b.try_into().ok().map(Fingerprint::from_bytes), |v| v.as_bytes();
    AuthPayload, "authentication", |b| AuthPayload::decode(b).ok(), |v| &v.encode()?;
    UserModes, "modes", |b| number(b).map(Self::from_bits_retain), |v| &v.bits().to_be_bytes();
    ChannelModes, "modes", |b| number(b).map(Self::from_bits_retain), |v| &v.bits().to_be_bytes();
    MemberModes, "modes", |b| number(b).map(Self::from_bits_retain), |v| &v.bits().to_be_bytes();
}

fn number(bytes: &[u8]) -> Option<u32> {
    bytes.try_into().ok().map(u32::from_be_bytes)
}

/// silcd sends some strings with their terminating NUL.
fn text(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes)
        .ok()
        .map(|text| text.trim_end_matches('\0'))
}

impl Argument for String {
    const WHAT: &'static str = "text";

    fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        text(bytes)
            .map(Self::from)
            .ok_or(DecodeError::Invalid(Self::WHAT))
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), TooLong> {
        // The reference programs refuse an empty argument.
        out.extend_from_slice(if self.is_empty() {
            &[0]
        } else {
            self.as_bytes()
        });
        Ok(())
    }

    // silcd leaves out empty strings, even required ones.
    fn repair(bytes: &[u8]) -> Option<Self> {
        Some(Self::from_utf8_lossy(bytes).trim_end_matches('\0').into())
    }
}

impl Argument for Id {
    const WHAT: &'static str = "ID";

    fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        Id::read(&mut Reader::new(bytes, Self::WHAT))
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), TooLong> {
        Id::write(self, out);
        Ok(())
    }
}

macro_rules! id_argument {
    ($($type:ty, $variant:ident, $what:literal;)*) => {$(
        impl Argument for $type {
            const WHAT: &'static str = $what;

            fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
                match Argument::decode(bytes) {
                    Ok(Id::$variant(id)) => Ok(id),
                    _ => Err(DecodeError::Invalid($what)),
                }
            }

            fn encode(&self, out: &mut Vec<u8>) -> Result<(), TooLong> {
                Id::$variant(*self).encode(out)
            }
        }
    )*};
}

id_argument! {
    ClientId, Client, "client ID";
    ChannelId, Channel, "channel ID";
    ServerId, Server, "server ID";
}

/// The only type of public key that SILC implementations support.
const SILC_PUBLIC_KEY: u16 = 1;

impl Argument for PublicKey {
    const WHAT: &'static str = "public key";

    fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(bytes, Self::WHAT);
        let len = reader.u16()?;
        if reader.u16()? != SILC_PUBLIC_KEY {
            return Err(DecodeError::Invalid(Self::WHAT));
        }
        PublicKey::decode(reader.take(len.into())?).map_err(|_| DecodeError::Invalid(Self::WHAT))
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), TooLong> {
        let key = self.as_bytes();
        out.put_u16(key.len().try_into().map_err(|_| TooLong("a public key"))?);
        out.put_u16(SILC_PUBLIC_KEY);
        out.extend_from_slice(key);
        Ok(())
    }
}
