//! A network's SOCKS5 proxy: its URL, its place in the store, and connections through it.

use std::time::Duration;
use std::{fmt, io};

use config::pasted::{self, Address};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use store::{NamedSecret, NetworkId, Secret, Store};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_socks::Error as Socks;
use tokio_socks::tcp::Socks5Stream;
use zeroize::Zeroizing;

/// The kind and name of the secret that holds the URL.
const STORED_AS: (&str, &str) = ("proxy", "url");
/// All mean the same here: the proxy resolves names.
const SCHEMES: [&str; 3] = ["socks5", "socks5h", "socks"];
const DEFAULT_PORT: u16 = 1080;
/// RFC 1929 gives each part of a login one byte for its length.
const MAX_LOGIN: usize = 255;
/// Tor may have to build several circuits for an onion address.
const CONNECT_TIME: Duration = Duration::from_secs(60);

/// `Display` and `Debug` leave the password out.
#[derive(Clone, PartialEq, derive_more::Debug)]
#[debug("Proxy({self})")]
pub(crate) struct Proxy {
    /// It has a port.
    address: Address,
    login: Option<(String, Zeroizing<String>)>,
}

impl Proxy {
    /// Reads what a user has typed, which may ask for no proxy. The error never quotes it.
    pub(crate) fn choose(text: &str) -> Result<Option<Self>, &'static str> {
        let text = pasted::unquote(text);
        let is_off = ["", "off", "none"].map(|it| it.eq_ignore_ascii_case(text));
        match is_off.contains(&true) {
            true => Ok(None),
            false => Self::parse(text).map(Some),
        }
    }

    fn parse(url: &str) -> Result<Self, &'static str> {
        let is_scheme = |it: &str| it.chars().all(|c| c.is_ascii_alphanumeric());
        let rest = match url.split_once("://").filter(|it| is_scheme(it.0)) {
            Some((scheme, rest)) if SCHEMES.contains(&&*scheme.to_ascii_lowercase()) => rest,
            Some(_) => return Err("only SOCKS5 is spoken"),
            None => url,
        };
        let (login, host) = match rest.rsplit_once('@') {
            Some((login, host)) => (Some(parse_login(login)?), host),
            None => (None, rest),
        };
        let mut address = Address::parse(host, &[])?;
        if address.host.parse::<u32>().is_ok() {
            return Err("the host is missing");
        }
        if *address.port.get_or_insert(DEFAULT_PORT) == 0 {
            return Err("the port must be from 1 to 65535");
        }
        Ok(Self { address, login })
    }

    /// Fails on a URL that cannot be read, rather than let the network go without its proxy.
    pub(crate) fn among(secrets: &[NamedSecret]) -> store::Result<Option<Self>> {
        let read = |secret: &NamedSecret| {
            let proxy = str::from_utf8(&secret.value).ok().map(Self::parse);
            let damaged = || store::Error::Damaged("the proxy of a network".to_owned());
            proxy.and_then(Result::ok).ok_or_else(damaged)
        };
        let stored = secrets.iter().find(|it| it.kind == STORED_AS.0);
        stored.map(read).transpose()
    }

    pub(crate) fn load(store: &Store, network: NetworkId) -> store::Result<Option<Self>> {
        Self::among(&store.secrets(network, Some(STORED_AS.0))?)
    }

    pub(crate) fn save(proxy: Option<&Self>, store: &Store, id: NetworkId) -> store::Result<()> {
        let (kind, name) = STORED_AS;
        match proxy {
            Some(proxy) => store.put_secret(id, kind, name, &proxy.url()),
            None => store.delete_secret(id, kind, name).map(drop),
        }
    }

    fn url(&self) -> Secret {
        let Some((user, password)) = &self.login else {
            return self.to_string().into();
        };
        let [user, password] = [user, password].map(|it| utf8_percent_encode(it, NON_ALPHANUMERIC));
        format!("socks5://{user}:{password}@{}", self.address).into()
    }

    /// Connects to `HOST:PORT`. Only the proxy's own name is looked up here.
    pub(crate) async fn connect(&self, target: &str) -> io::Result<TcpStream> {
        let connecting = async {
            let socket = TcpStream::connect(self.address.to_string()).await;
            let socket = socket.map_err(|error| format!("cannot be reached: {error}"))?;
            let stream = match &self.login {
                Some((user, password)) => {
                    Socks5Stream::connect_with_password_and_socket(socket, target, user, password)
                        .await
                }
                None => Socks5Stream::connect_with_socket(socket, target).await,
            };
            let stream = stream.map_err(|error| self.explain(error))?;
            Ok(stream.into_inner())
        };
        let result = timeout(CONNECT_TIME, connecting).await;
        let result = result.unwrap_or_else(|_| Err("has made no connection in time".to_owned()));
        result.map_err(|cause| io::Error::other(format!("the proxy {} {cause}", self.address)))
    }

    fn explain(&self, error: Socks) -> String {
        match error {
            Socks::PasswordAuthFailure(_) => "refuses the user name or password".to_owned(),
            Socks::NoAcceptableAuthMethods | Socks::AuthorizationRequired => match self.login {
                Some(_) => "takes no user name and password".to_owned(),
                None => "wants a user name and password".to_owned(),
            },
            Socks::InvalidResponseVersion
            | Socks::InvalidReservedByte
            | Socks::UnknownAddressType => "does not speak SOCKS5".to_owned(),
            Socks::Io(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                "has closed the connection".to_owned()
            }
            // The crate gives this also for reply codes beyond RFC 1928's, such as Tor's.
            Socks::UnknownAuthMethod => {
                "has refused, in a way that SOCKS5 does not name".to_owned()
            }
            other => format!("reports: {}", other.to_string().to_lowercase()),
        }
    }
}

impl fmt::Display for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("socks5://")?;
        if let Some((user, _)) = &self.login {
            write!(f, "{}@", utf8_percent_encode(user, NON_ALPHANUMERIC))?;
        }
        self.address.fmt(f)
    }
}

/// Whether only Tor can resolve this host. RFC 7686 forbids asking DNS for it.
pub(crate) fn is_onion(host: &str) -> bool {
    let last = host.trim_end_matches('.').rsplit('.').next();
    last.is_some_and(|label| label.eq_ignore_ascii_case("onion"))
}

fn parse_login(text: &str) -> Result<(String, Zeroizing<String>), &'static str> {
    let decode = |part| match percent_decode_str(part).decode_utf8() {
        Ok(part) if (1..=MAX_LOGIN).contains(&part.len()) => Ok(part.into_owned()),
        Ok(_) => Err("a login has a user name and a password, each of 1 to 255 bytes"),
        Err(_) => Err("the login is not UTF-8 once decoded; write a % as %25"),
    };
    let (user, password) = text.split_once(':').unwrap_or((text, ""));
    Ok((decode(user)?, decode(password)?.into()))
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    fn proxy(text: &str) -> Proxy {
        Proxy::choose(text).unwrap().unwrap()
    }

    #[test]
    fn urls_are_read_as_people_write_them_and_shown_without_the_password() {
        for (typed, shown) in [
            ("socks5://Proxy.Example:9050", "socks5://proxy.example:9050"),
            ("\u{feff}\"SOCKS5H://a:1/\"\r\n", "socks5://a:1"),
            ("localhost:9050", "socks5://localhost:9050"),
            ("socks5://[::1]", "socks5://[::1]:1080"),
            ("socks5://ann:p@s:s/@[::1]:7", "socks5://ann@[::1]:7"),
            ("ann:x://y@a", "socks5://ann@a:1080"),
        ] {
            assert_eq!(format!("{:?}", proxy(typed)), format!("Proxy({shown})"));
        }
        assert_eq!(Proxy::choose(" Off "), Ok(None));
        let long = format!("u:{}@a", "p".repeat(256));
        for bad in [
            "http://a:1",
            "9050",
            "a:0",
            "u@a",
            "u:%ff@a",
            "socks5://",
            &long,
        ] {
            assert!(Proxy::choose(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_login_is_decoded_once_and_survives_the_store() {
        let typed = proxy("socks5://a%40b:100%25%3A é%@host:1");
        let (user, password) = typed.login.clone().unwrap();
        assert_eq!((&*user, &**password), ("a@b", "100%: é%"));
        let stored = |value| {
            let (kind, name) = (STORED_AS.0.into(), STORED_AS.1.into());
            Proxy::among(&[NamedSecret { kind, name, value }])
        };
        assert_eq!(stored(typed.url()).unwrap(), Some(typed));
        assert!(stored("".into()).is_err());
    }

    /// What a proxy that gives this answer is sent, and what comes of it.
    async fn exchange(answer: &[u8]) -> (Vec<u8>, Result<(), String>) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy = proxy(&listener.local_addr().unwrap().to_string());
        let serve = async {
            let (mut socket, mut heard) = (listener.accept().await.unwrap().0, Vec::new());
            socket.write_all(answer).await.unwrap();
            socket.shutdown().await.unwrap();
            _ = socket.read_to_end(&mut heard).await;
            heard
        };
        let call = async { proxy.connect("x.onion:706").await.map(drop) };
        let (heard, result) = tokio::join!(serve, call);
        (heard, result.map_err(|error| error.to_string()))
    }

    #[tokio::test]
    async fn the_proxy_is_given_the_name_and_a_wrong_answer_is_an_error() {
        let (heard, result) = exchange(b"\x05\0\x05\0\0\x01\0\0\0\0\0\0").await;
        assert_eq!(heard, b"\x05\x01\0\x05\x01\0\x03\x07x.onion\x02\xc2");
        assert_eq!(result, Ok(()));
        for (answer, cause) in [
            (&b"HTTP/1.1 400"[..], "does not speak SOCKS5"),
            (b"\x05\x02", "wants a user name and password"),
            (b"\x05\x01", "does not name"),
            (b"\x05\0\x05\x04\0\x01", "host unreachable"),
            (b"\x05\0\x05\0\0\x09", "does not speak SOCKS5"),
            (b"\x05\0\x05\0\0\x03\xffa", "has closed the connection"),
        ] {
            let error = exchange(answer).await.1.unwrap_err();
            assert!(error.ends_with(cause), "{error}");
        }
    }
}
