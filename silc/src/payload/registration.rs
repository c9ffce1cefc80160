//! The payloads that open and close a session.

use crate::argument::Argument;
use crate::auth::AuthPayload;
use crate::wire::{DecodeError, Put, Reader, TooLong};
use crate::{ClientId, Secret, Status};

/// What is connecting to a server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConnectionType {
    /// A client.
    Client = 1,
    /// A server.
    Server = 2,
    /// A router.
    Router = 3,
}

impl ConnectionType {
    fn read(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        match reader.u16()? {
            1 => Ok(Self::Client),
            2 => Ok(Self::Server),
            3 => Ok(Self::Router),
            _ => Err(DecodeError::Invalid("connection type")),
        }
    }
}

/// How a connection is authenticated.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum AuthMethod {
    /// It is not.
    None = 0,
    /// By a passphrase.
    Passphrase = 1,
    /// By a signature.
    PublicKey = 2,
}

/// CONNECTION_AUTH_REQUEST: asks a server which method it wants, and is its answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AuthRequest {
    /// What is connecting.
    pub connection: ConnectionType,
    /// `None` in the question.
    pub method: AuthMethod,
}

impl AuthRequest {
    /// Reads the payload.
    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(payload, "authentication request");
        let connection = ConnectionType::read(&mut reader)?;
        let method = match reader.u16()? {
            0 => AuthMethod::None,
            1 => AuthMethod::Passphrase,
            2 => AuthMethod::PublicKey,
            _ => return Err(DecodeError::Invalid("authentication method")),
        };
        Ok(Self { connection, method })
    }

    /// Writes the payload.
    pub fn encode(&self) -> Vec<u8> {
        vec![0, self.connection as u8, 0, self.method as u8]
    }
}

/// CONNECTION_AUTH, which the server answers with SUCCESS or FAILURE.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ConnectionAuth {
    /// What is connecting.
    pub connection: ConnectionType,
    /// The bare passphrase or signature, or nothing.
    pub data: Secret,
}

impl ConnectionAuth {
    /// Reads the payload.
    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(payload, "connection authentication");
        if usize::from(reader.u16()?) != payload.len() {
            return Err(DecodeError::Invalid("connection authentication"));
        }
        let connection = ConnectionType::read(&mut reader)?;
        Ok(Self {
            connection,
            data: Argument::decode(reader.rest())?,
        })
    }

    /// Writes the payload.
    pub fn encode(&self) -> Result<Vec<u8>, TooLong> {
        let len = self.data.as_bytes().len() + 4;
        let mut out = Vec::with_capacity(len);
        out.put_u16(len.try_into().map_err(|_| TooLong("the passphrase"))?);
        out.put_u16(self.connection as u16);
        out.extend_from_slice(self.data.as_bytes());
        Ok(out)
    }
}

/// NEW_CLIENT: registers a client.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NewClient {
    /// Its user name.
    pub user: String,
    /// Its real name.
    pub real_name: String,
    /// Its first nickname, if that is not the user name. silcd takes this; no draft has it.
    pub nickname: Option<String>,
}

impl NewClient {
    /// Reads the payload.
    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(payload, "registration");
        let user = reader.str16()?.into();
        let real_name = String::from_utf8_lossy(reader.bytes16()?).into();
        let nickname = if reader.is_empty() {
            ""
        } else {
            reader.str16()?
        };
        let nickname = (!nickname.is_empty()).then(|| nickname.into());
        Ok(Self {
            user,
            real_name,
            nickname,
        })
    }

    /// Writes the payload.
    pub fn encode(&self) -> Result<Vec<u8>, TooLong> {
        let mut out = Vec::new();
        out.put_bytes16(self.user.as_bytes(), "the user name")?;
        out.put_bytes16(self.real_name.as_bytes(), "the real name")?;
        if let Some(nickname) = &self.nickname {
            out.put_bytes16(nickname.as_bytes(), "the nickname")?;
        }
        Ok(out)
    }
}

/// NEW_ID: gives a client its ID once it has registered or resumed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct NewId(pub ClientId);

impl NewId {
    /// Reads the payload.
    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        Argument::decode(payload).map(Self)
    }

    /// Writes the payload.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        crate::Id::Client(self.0).write(&mut out);
        out
    }
}

/// RESUME_CLIENT: takes up a detached session, in place of NEW_CLIENT.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ResumeClient {
    /// The ID that the session had.
    pub client: ClientId,
    /// A signature by the session's key over that ID, with this connection's hash.
    pub auth: AuthPayload,
}

impl ResumeClient {
    /// Reads the payload.
    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(payload, "resume request");
        let client = ClientId::from_bytes(reader.bytes16()?)?;
        Ok(Self {
            client,
            auth: Argument::decode(reader.rest())?,
        })
    }

    /// Writes the payload.
    pub fn encode(&self) -> Result<Vec<u8>, TooLong> {
        let mut out = Vec::new();
        out.put_bytes16(self.client.as_bytes(), "a client ID")?;
        Argument::encode(&self.auth, &mut out)?;
        Ok(out)
    }
}

/// DISCONNECT: why the sender is closing the connection.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Disconnect {
    /// The reason.
    pub status: Status,
    /// More about it; often empty.
    pub message: String,
}

impl Disconnect {
    /// Reads the payload.
    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(payload, "disconnection");
        let status = Status::from_code(reader.u8()?);
        Ok(Self {
            status,
            message: String::repair(reader.rest()).unwrap_or_default(),
        })
    }

    /// Writes the payload.
    pub fn encode(&self) -> Vec<u8> {
        [&[self.status.code()], self.message.as_bytes()].concat()
    }
}
