//! Big-endian integers and length-prefixed fields, read and written without panics.

/// Bytes that are not a valid encoding. Each variant names the field at fault.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The input ends before or inside the field.
    #[error("truncated {0}")]
    Truncated(&'static str),
    /// The field holds a value that it must not.
    #[error("invalid {0}")]
    Invalid(&'static str),
    /// A required argument is absent.
    #[error("missing {0}")]
    Missing(&'static str),
}

/// A value that does not fit its length field. Nothing is ever cut to fit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{0} is too long for a SILC packet")]
pub struct TooLong(pub(crate) &'static str);

/// A cursor over one payload, named `what` in errors.
pub(crate) struct Reader<'a> {
    rest: &'a [u8],
    what: &'static str,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(bytes: &'a [u8], what: &'static str) -> Self {
        Self { rest: bytes, what }
    }

    pub(crate) fn take(&mut self, len: usize) -> Result<&'a [u8], DecodeError> {
        let split = self.rest.split_at_checked(len);
        let (head, rest) = split.ok_or(DecodeError::Truncated(self.what))?;
        self.rest = rest;
        Ok(head)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], DecodeError> {
        let split = self.rest.split_first_chunk();
        let (head, rest) = split.ok_or(DecodeError::Truncated(self.what))?;
        self.rest = rest;
        Ok(*head)
    }

    pub(crate) fn u8(&mut self) -> Result<u8, DecodeError> {
        self.array().map(u8::from_be_bytes)
    }

    pub(crate) fn u16(&mut self) -> Result<u16, DecodeError> {
        self.array().map(u16::from_be_bytes)
    }

    pub(crate) fn u32(&mut self) -> Result<u32, DecodeError> {
        self.array().map(u32::from_be_bytes)
    }

    /// A 16-bit length, then that many bytes.
    pub(crate) fn bytes16(&mut self) -> Result<&'a [u8], DecodeError> {
        let len = self.u16()?;
        self.take(len.into())
    }

    /// A 32-bit length, then that many bytes.
    pub(crate) fn bytes32(&mut self) -> Result<&'a [u8], DecodeError> {
        let len = self.u32()?;
        self.take(len as usize)
    }

    /// A 16-bit length, then that many bytes of UTF-8.
    pub(crate) fn str16(&mut self) -> Result<&'a str, DecodeError> {
        str::from_utf8(self.bytes16()?).map_err(|_| DecodeError::Invalid(self.what))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    /// What has not been read yet.
    pub(crate) fn rest(&self) -> &'a [u8] {
        self.rest
    }
}

/// Appends fields to a buffer.
pub(crate) trait Put {
    fn put_u16(&mut self, value: u16);
    fn put_u32(&mut self, value: u32);
    fn put_bytes16(&mut self, bytes: &[u8], what: &'static str) -> Result<(), TooLong>;
    fn put_bytes32(&mut self, bytes: &[u8], what: &'static str) -> Result<(), TooLong>;
}

impl Put for Vec<u8> {
    fn put_u16(&mut self, value: u16) {
        self.extend_from_slice(&value.to_be_bytes());
    }

    fn put_u32(&mut self, value: u32) {
        self.extend_from_slice(&value.to_be_bytes());
    }

    fn put_bytes16(&mut self, bytes: &[u8], what: &'static str) -> Result<(), TooLong> {
        self.put_u16(bytes.len().try_into().map_err(|_| TooLong(what))?);
        self.extend_from_slice(bytes);
        Ok(())
    }

    fn put_bytes32(&mut self, bytes: &[u8], what: &'static str) -> Result<(), TooLong> {
        self.put_u32(bytes.len().try_into().map_err(|_| TooLong(what))?);
        self.extend_from_slice(bytes);
        Ok(())
    }
}
