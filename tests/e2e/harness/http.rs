//! An HTTP client that makes one request on each connection.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};

use base64::prelude::{BASE64_STANDARD, Engine};

use super::device::Transport;
use super::{Certificate, PATIENCE, note};

#[derive(Clone)]
pub(crate) struct Http {
    port: u16,
    server: Option<Certificate>,
    headers: String,
}

#[derive(Debug)]
pub(crate) struct Response {
    pub(crate) status: u16,
    head: String,
    pub(crate) body: String,
    /// The body as it came.
    pub(crate) bytes: Vec<u8>,
}

impl Http {
    pub(crate) fn new(port: u16) -> Self {
        Self {
            port,
            server: None,
            headers: String::new(),
        }
    }

    pub(crate) fn tls(self, server: Certificate) -> Self {
        Self {
            server: Some(server),
            ..self
        }
    }

    pub(crate) fn login(&self, user: &str, password: &str) -> Self {
        let pair = BASE64_STANDARD.encode(format!("{user}:{password}"));
        self.header("Authorization", &format!("Basic {pair}"))
    }

    pub(crate) fn header(&self, name: &str, value: &str) -> Self {
        Self {
            headers: format!("{}{name}: {value}\r\n", self.headers),
            ..self.clone()
        }
    }

    #[track_caller]
    pub(crate) fn get(&self, path: &str) -> Response {
        self.request("GET", path, "")
    }

    /// Posts a form that is already encoded.
    #[track_caller]
    pub(crate) fn post(&self, path: &str, form: &str) -> Response {
        self.header("Content-Type", "application/x-www-form-urlencoded")
            .request("POST", path, form)
    }

    #[track_caller]
    pub(crate) fn request(&self, method: &str, path: &str, body: impl AsRef<[u8]>) -> Response {
        let body = body.as_ref();
        let socket = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).expect("a listener");
        socket
            .set_read_timeout(Some(PATIENCE))
            .expect("an open socket");
        let mut stream: Box<dyn Transport> = match &self.server {
            Some(server) => Box::new(server.connect(socket, None)),
            None => Box::new(socket),
        };
        let (headers, length) = (&self.headers, body.len());
        // HTTP/1.0 has no chunks, and closes after the response.
        let request = format!(
            "{method} {path} HTTP/1.0\r\nHost: localhost\r\n{headers}Content-Length: {length}\r\n\r\n"
        );
        stream
            .write_all(&[request.as_bytes(), body].concat())
            .expect("a server that reads");
        let mut bytes = Vec::new();
        stream.read_to_end(&mut bytes).expect("a response");
        let text = String::from_utf8_lossy(&bytes);
        let (head, body) = text.split_once("\r\n\r\n").expect("a whole head");
        let status = head[9..12].parse().expect("a status");
        note("http", format_args!("{method} {path}: {status}"));
        Response {
            status,
            head: head.to_owned(),
            body: body.to_owned(),
            bytes: bytes[head.len() + 4..].to_vec(),
        }
    }
}

impl Response {
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        let mut fields = self.head.lines().filter_map(|line| line.split_once(": "));
        fields
            .find(|(field, _)| field.eq_ignore_ascii_case(name))
            .map(|(_, value)| value)
    }
}
