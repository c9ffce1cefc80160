//! A push service and a webhook on loopback, and a phone that decrypts what the service gets.

use std::collections::{HashMap, VecDeque};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, Mutex};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use ring::{aead, agreement, hmac, signature};

use crate::harness::*;

/// As an answer: keeps the connection open, and says nothing.
pub(super) const SILENCE: &str = "";
const AUTH: [u8; 16] = [3; 16];

pub(super) struct Mock {
    pub(super) origin: String,
    requests: Receiver<Request>,
    /// The status and headers of the next answers. After them it is 201.
    answers: Arc<Mutex<VecDeque<String>>>,
}

#[derive(Debug)]
pub(super) struct Request {
    pub(super) path: String,
    pub(super) headers: HashMap<String, String>,
    body: Vec<u8>,
}

impl Mock {
    pub(super) fn start() -> Self {
        Self::over("http", |socket| socket)
    }

    /// Serves through a layer such as TLS.
    pub(super) fn over<T: Read + Write>(
        scheme: &str,
        layer: impl Fn(std::net::TcpStream) -> T + Send + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let origin = format!("{scheme}://{}", listener.local_addr().unwrap());
        let ((sender, requests), answers) = (channel(), Arc::<Mutex<VecDeque<String>>>::default());
        let script = answers.clone();
        std::thread::spawn(move || {
            let mut silent = Vec::new();
            for socket in listener.incoming().flatten() {
                let mut stream = BufReader::new(layer(socket));
                let Some(request) = Request::read(&mut stream) else {
                    continue;
                };
                let answer = script.lock().unwrap().pop_front();
                match answer.as_deref().unwrap_or("201 Created") {
                    SILENCE => silent.push(stream),
                    answer => {
                        let head = format!("HTTP/1.1 {answer}\r\nContent-Length: 0\r\n\r\n");
                        _ = stream.get_mut().write_all(head.as_bytes());
                    }
                }
                if sender.send(request).is_err() {
                    return;
                }
            }
        });
        Self {
            origin,
            requests,
            answers,
        }
    }

    pub(super) fn answer(&self, answers: &[&str]) {
        (self.answers.lock().unwrap()).extend(answers.iter().map(|it| it.to_string()));
    }

    #[track_caller]
    pub(super) fn next(&self) -> Request {
        self.requests.recv_timeout(PATIENCE).expect("a request")
    }

    #[track_caller]
    pub(super) fn assert_idle(&self) {
        let request = self.requests.try_recv();
        assert!(request.is_err(), "{request:?}");
    }

    /// The command that subscribes a phone here.
    pub(super) fn register(&self) -> String {
        let public = BASE64.encode(phone_key().compute_public_key().unwrap());
        let keys = format!("p256dh={public};auth={}", BASE64.encode(AUTH));
        format!("WEBPUSH REGISTER {}/secret-path {keys}", self.origin)
    }
}

impl Request {
    fn read(stream: &mut impl BufRead) -> Option<Self> {
        let mut lines = stream.lines().map_while(Result::ok);
        let path = lines
            .next()?
            .strip_prefix("POST ")?
            .split(' ')
            .next()?
            .to_owned();
        let header = |line: String| {
            let (name, value) = line.split_once(": ")?;
            Some((name.to_ascii_lowercase(), value.to_owned()))
        };
        let headers: HashMap<_, _> = lines.map_while(header).collect();
        let mut body = vec![0; headers.get("content-length")?.parse().ok()?];
        stream.read_exact(&mut body).ok()?;
        Some(Self {
            path,
            headers,
            body,
        })
    }

    pub(super) fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }

    /// Decrypts a push as the phone does.
    pub(super) fn line(&self) -> irc::Message {
        assert_eq!(self.headers["content-encoding"], "aes128gcm");
        let (salt, theirs) = (&self.body[..16], &self.body[21..86]);
        let ours = phone_key().compute_public_key().unwrap();
        let peer = agreement::UnparsedPublicKey::new(&agreement::ECDH_P256, theirs);
        let shared = agreement::agree_ephemeral(phone_key(), &peer, <[u8]>::to_vec).unwrap();
        let mac = |key: &[u8], parts: &[&[u8]]| {
            let key = hmac::Key::new(hmac::HMAC_SHA256, key);
            hmac::sign(&key, &parts.concat()).as_ref().to_vec()
        };
        let info = [b"WebPush: info\0", ours.as_ref(), theirs, &[1]];
        let secret = mac(salt, &[&mac(&mac(&AUTH, &[&shared]), &info)]);
        let key = mac(&secret, &[b"Content-Encoding: aes128gcm\0\x01"]);
        let nonce = mac(&secret, &[b"Content-Encoding: nonce\0\x01"]);
        let key = aead::UnboundKey::new(&aead::AES_128_GCM, &key[..16]).unwrap();
        let nonce = aead::Nonce::try_assume_unique_for_key(&nonce[..12]).unwrap();
        let mut record = self.body[86..].to_vec();
        let plain =
            aead::LessSafeKey::new(key).open_in_place(nonce, aead::Aad::empty(), &mut record);
        let plain = str::from_utf8(plain.unwrap()).unwrap();
        let line = plain.trim_end_matches('\0').strip_suffix('\x02').unwrap();
        assert!(!line.contains(['\r', '\n']));
        irc::Message::parse(line).unwrap()
    }

    /// The claims of its token, which this VAPID key must have signed.
    pub(super) fn claims(&self, key: &str) -> serde_json::Value {
        let proof = self.headers["authorization"].strip_prefix("vapid t=");
        let token = proof.unwrap().strip_suffix(&format!(", k={key}")).unwrap();
        let (signed, signature) = token.rsplit_once('.').unwrap();
        let bytes = |text| BASE64.decode(text).unwrap();
        signature::UnparsedPublicKey::new(&signature::ECDSA_P256_SHA256_FIXED, bytes(key))
            .verify(signed.as_bytes(), &bytes(signature))
            .unwrap();
        serde_json::from_slice(&bytes(signed.split_once('.').unwrap().1)).unwrap()
    }
}

/// ring lets a key agree only once, so the same one is made again each time.
#[allow(deprecated)]
fn phone_key() -> agreement::EphemeralPrivateKey {
    let bytes = ring::test::rand::FixedByteRandom { byte: 7 };
    agreement::EphemeralPrivateKey::generate(&agreement::ECDH_P256, &bytes).unwrap()
}
