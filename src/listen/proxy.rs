//! Learns a client's address from a trusted proxy: by the PROXY protocol, versions 1 and 2, or by
//! `X-Forwarded-For`.

use std::io::{self, Cursor, ErrorKind};
use std::net::{IpAddr, SocketAddr};

use config::Config;
use config::pasted::Address;
use hyper::HeaderMap;
use ppp::{v1, v2};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::net::TcpStream;

use super::Stream;

const V1_START: &[u8] = b"PROXY ";
const V1_MAX: usize = 107;
const V2_START: &[u8] = v2::PROTOCOL_PREFIX;

/// Who is at the other end.
#[derive(Debug, PartialEq)]
pub(super) struct Client {
    pub(super) address: SocketAddr,
    /// Whether the proxy says that the client reached it by TLS.
    pub(super) secure: bool,
    /// Bytes that were read in search of a header, and are the client's own.
    pub(super) read_already: Vec<u8>,
}

impl Client {
    pub(super) fn direct(address: SocketAddr) -> Self {
        Self {
            address,
            secure: false,
            read_already: Vec::new(),
        }
    }

    /// Reads a header if there is one, and not a byte beyond it. A trusted address need not send
    /// one, since 127.0.0.1 is often both the proxy and a client.
    pub(super) async fn behind(proxy: SocketAddr, socket: &mut TcpStream) -> io::Result<Self> {
        let mut first = [0];
        socket.peek(&mut first).await?;
        match first {
            [b'P' | b'\r'] => Self::read(proxy, socket).await,
            _ => Ok(Self::direct(proxy)),
        }
    }

    /// The connection from its first byte after any header.
    pub(super) fn stream(&mut self, socket: TcpStream) -> Stream {
        if self.read_already.is_empty() {
            return Box::new(socket);
        }
        let (reader, writer) = socket.into_split();
        let start = Cursor::new(std::mem::take(&mut self.read_already));
        Box::new(tokio::io::join(start.chain(reader), writer))
    }

    async fn read(proxy: SocketAddr, input: &mut (impl AsyncRead + Unpin)) -> io::Result<Self> {
        let mut bytes = Vec::new();
        while bytes != V1_START && bytes != V2_START {
            bytes.push(input.read_u8().await?);
            if !V1_START.starts_with(&bytes) && !V2_START.starts_with(&bytes) {
                return Ok(Self {
                    read_already: bytes,
                    ..Self::direct(proxy)
                });
            }
        }
        let (source, secure) = if bytes == V1_START {
            while !bytes.ends_with(b"\n") && bytes.len() < V1_MAX {
                bytes.push(input.read_u8().await?);
            }
            (version_1(&bytes)?, false)
        } else {
            let mut fixed = [0; 4];
            input.read_exact(&mut fixed).await?;
            bytes.extend(fixed);
            let length = u16::from_be_bytes([fixed[2], fixed[3]]);
            input.take(length.into()).read_to_end(&mut bytes).await?;
            version_2(&bytes)?
        };
        let address = source.map_or(proxy, |(ip, port)| (ip.to_canonical(), port).into());
        Ok(Self {
            secure,
            ..Self::direct(address)
        })
    }
}

pub(super) fn is_trusted(config: &Config, address: SocketAddr) -> bool {
    config
        .irc
        .trusted_proxies
        .iter()
        .any(|subnet| subnet.contains(address.ip()))
}

/// The client behind an HTTP proxy. Only the last entry is the proxy's word; a client can send
/// the others.
pub(super) fn forwarded_for(config: &Config, peer: SocketAddr, headers: &HeaderMap) -> SocketAddr {
    let last = || {
        let list = headers.get_all("x-forwarded-for").iter();
        let entries = list.flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
        let entry = entries.map(<[u8]>::trim_ascii).rfind(|it| !it.is_empty())?;
        // Proxies add a port, brackets, quotes or an IPv6 zone.
        let entry = String::from_utf8_lossy(entry);
        let entry = match entry.split_once('%') {
            Some((address, _)) => address.trim_start_matches(['"', '[']),
            None => &entry,
        };
        Address::parse(entry, &[]).ok()?.ip()
    };
    let client = is_trusted(config, peer).then(last).flatten();
    client.map_or(peer, |ip| (ip.to_canonical(), 0).into())
}

type Source = Option<(IpAddr, u16)>;

fn version_1(bytes: &[u8]) -> io::Result<Source> {
    let text = str::from_utf8(bytes)
        .ok()
        .filter(|text| text.is_ascii())
        .ok_or_else(invalid)?;
    Ok(
        match v1::Header::try_from(text).map_err(|_| invalid())?.addresses {
            v1::Addresses::Tcp4(ends) => Some((ends.source_address.into(), ends.source_port)),
            v1::Addresses::Tcp6(ends) => Some((ends.source_address.into(), ends.source_port)),
            v1::Addresses::Unknown => None,
        },
    )
}

fn version_2(bytes: &[u8]) -> io::Result<(Source, bool)> {
    let header = v2::Header::try_from(bytes).map_err(|_| invalid())?;
    let source = match header.addresses {
        _ if header.command == v2::Command::Local => return Ok((None, false)),
        v2::Addresses::IPv4(ends) => Some((ends.source_address.into(), ends.source_port)),
        v2::Addresses::IPv6(ends) => Some((ends.source_address.into(), ends.source_port)),
        _ => None,
    };
    let secure = header.tlvs().map_while(Result::ok).any(|field| {
        field.kind == v2::Type::SSL as u8 && field.value.first().is_some_and(|flags| flags & 1 != 0)
    });
    Ok((source, secure))
}

fn invalid() -> io::Error {
    io::Error::new(ErrorKind::InvalidData, "the PROXY header is malformed")
}

#[cfg(test)]
mod tests {
    use super::*;

    const PROXY: &str = "127.0.0.1:1";

    /// The client's address, whether it used TLS, and all that is left for the service.
    async fn read(mut input: &[u8]) -> io::Result<(String, bool, Vec<u8>)> {
        let client = Client::read(PROXY.parse().unwrap(), &mut input).await?;
        Ok((
            client.address.to_string(),
            client.secure,
            [&client.read_already, input].concat(),
        ))
    }

    #[tokio::test]
    async fn headers_give_the_source_and_leave_the_rest() {
        let v2 = |rest: &[u8]| [V2_START, rest, b"NICK a"].concat();
        for (input, address, secure) in [
            (
                b"PROXY TCP4 192.0.2.1 192.0.2.2 5 6\r\nNICK a".to_vec(),
                "192.0.2.1:5",
                false,
            ),
            (
                b"PROXY TCP6 2001:db8::1 ::1 5 6\r\nNICK a".to_vec(),
                "[2001:db8::1]:5",
                false,
            ),
            (b"PROXY UNKNOWN\r\nNICK a".to_vec(), PROXY, false),
            (
                v2(b"\x21\x11\0\x0c\xc0\0\x02\x01\xc0\0\x02\x02\0\x05\0\x06"),
                "192.0.2.1:5",
                false,
            ),
            (
                v2(b"\x21\x11\0\x14\xc0\0\x02\x01\xc0\0\x02\x02\0\x05\0\x06\x20\0\x05\x01\0\0\0\0"),
                "192.0.2.1:5",
                true,
            ),
            (v2(b"\x20\0\0\0"), PROXY, false),
        ] {
            assert_eq!(
                read(&input).await.unwrap(),
                (address.to_owned(), secure, b"NICK a".to_vec())
            );
        }
    }

    #[tokio::test]
    async fn input_without_a_header_loses_nothing() {
        for input in [&b"PASS x\r\n"[..], b"PROTOCTL NAMESX\n", b"\r\nNICK a\r\n"] {
            assert_eq!(
                read(input).await.unwrap(),
                (PROXY.to_owned(), false, input.to_vec())
            );
        }
    }

    #[tokio::test]
    async fn malformed_headers_are_refused() {
        let long = [V1_START, &[b'x'; 200]].concat();
        let cut = [V2_START, b"\x21\x11\0\x0c\xc0"].concat();
        for input in [
            &b"PROXY TCP4 nonsense\r\n"[..],
            b"PROXY UNKNOWN\r\xc3\xa9\n",
            &long,
            &cut,
        ] {
            assert!(read(input).await.is_err(), "{input:?}");
        }
    }

    #[test]
    fn a_forwarded_address_counts_in_each_proxy_s_spelling() {
        let config = Config::parse("irc.trusted_proxies = ['127.0.0.1']").unwrap();
        for (list, client) in [
            (&b"203.0.113.7:51234"[..], "203.0.113.7"),
            (b"\xe4, ::ffff:203.0.113.7 ,", "203.0.113.7"),
            (b"\"[2001:db8::7]:51234\"", "2001:db8::7"),
            (b"[2001:DB8::7]", "2001:db8::7"),
            (b"[fe80::7%eth0]:1", "fe80::7"),
            (b"203.0.113.7, unknown", "127.0.0.1"),
        ] {
            let mut headers = HeaderMap::new();
            headers.append("x-forwarded-for", list.try_into().unwrap());
            let found = forwarded_for(&config, PROXY.parse().unwrap(), &headers);
            assert_eq!(found.ip().to_string(), client);
        }
    }

    #[test]
    fn only_a_trusted_proxy_s_own_entry_counts() {
        let config = Config::parse("irc.trusted_proxies = ['127.0.0.1']").unwrap();
        let mut headers = HeaderMap::new();
        headers.append("x-forwarded-for", "192.0.2.1".parse().unwrap());
        headers.append("x-forwarded-for", "192.0.2.2, 192.0.2.3".parse().unwrap());
        let client =
            |peer: &str| forwarded_for(&config, peer.parse().unwrap(), &headers).to_string();
        assert_eq!(client(PROXY), "192.0.2.3:0");
        assert_eq!(client("127.0.0.2:1"), "127.0.0.2:1");
    }
}
