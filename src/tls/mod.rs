//! The certificate of all TLS listeners: self-signed or from files, and replaceable while running.

mod client;
mod pem;
mod x509;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use anyhow::{Context, Result, bail, ensure};
use config::Config;
use parking_lot::RwLock;
use rustls::ServerConfig;
use rustls::crypto::{CryptoProvider, ring};
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{ClientHello, ParsedCertificate, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio::net::TcpStream;
use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

pub(crate) use self::client::{proven_fingerprint, read_fingerprint};
use self::x509::Certificate;
use crate::private_file;

/// Where in the data directory the self-signed certificate is.
pub(crate) const DIRECTORY: &str = "tls";

/// The [`Chain`] that new connections get.
#[derive(Debug)]
pub(crate) struct Identity(RwLock<Arc<Chain>>);

/// A certificate with those that vouch for it, and its key.
#[derive(Debug)]
pub(crate) struct Chain {
    path: PathBuf,
    certificates: Vec<Certificate>,
    key: Arc<CertifiedKey>,
}

impl Identity {
    pub(crate) fn new(chain: Chain) -> Arc<Self> {
        chain.announce("using");
        Arc::new(Self(RwLock::new(chain.into())))
    }

    pub(crate) fn replace(&self, chain: Chain) {
        let chain = Arc::new(chain);
        *self.0.write() = chain.clone();
        chain.announce("reloaded");
    }

    pub(crate) fn chain(&self) -> Arc<Chain> {
        self.0.read().clone()
    }

    /// For IRC, where a client may show a certificate for SASL EXTERNAL.
    pub(crate) fn irc_acceptor(self: &Arc<Self>) -> Result<TlsAcceptor> {
        let algorithms = provider().signature_verification_algorithms;
        self.acceptor(b"irc", Arc::new(client::AnyCertificate(algorithms)))
    }

    /// For HTTP and WebSocket. No client certificate is asked for: a browser would prompt for
    /// one, and then show it on behalf of any site.
    pub(crate) fn http_acceptor(self: &Arc<Self>) -> Result<TlsAcceptor> {
        self.acceptor(b"http/1.1", Arc::new(rustls::server::NoClientAuth))
    }

    fn acceptor(
        self: &Arc<Self>,
        protocol: &[u8],
        clients: Arc<dyn ClientCertVerifier>,
    ) -> Result<TlsAcceptor> {
        let mut config = ServerConfig::builder_with_provider(provider().into())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(clients)
            .with_cert_resolver(self.clone());
        config.alpn_protocols = vec![protocol.to_vec()];
        Ok(Arc::new(config).into())
    }
}

impl ResolvesServerCert for Identity {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.chain().key.clone())
    }
}

impl Chain {
    /// The one that the configuration names. A self-signed one is made on first use.
    pub(crate) fn load(config: &Config) -> Result<Self> {
        let dir = config.data_dir.join(DIRECTORY);
        match Self::find(config)? {
            Some(chain) => Ok(chain),
            None => self_sign(&dir.join("cert.pem"), &dir.join("key.pem")),
        }
    }

    /// The same, but it writes nothing.
    pub(crate) fn find(config: &Config) -> Result<Option<Self>> {
        let own = |name| config.data_dir.join(DIRECTORY).join(name);
        match (&config.tls.cert, &config.tls.key) {
            (Some(cert), Some(key)) => Self::read(cert, key).map(Some),
            _ if own("cert.pem").exists() => {
                Self::read(&own("cert.pem"), &own("key.pem")).map(Some)
            }
            _ if own("key.pem").exists() => pem::read_key(&own("key.pem")).map(|_| None),
            _ => Ok(None),
        }
    }

    pub(crate) fn fingerprint(&self) -> String {
        self.certificates[0].fingerprint()
    }

    /// A sentence for each certificate that clients refuse now, or soon will.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let (path, now) = (self.path.display(), SystemTime::now());
        let warn = |(index, certificate): (usize, &Certificate)| {
            let what = if index == 0 {
                "The TLS certificate"
            } else {
                "A certificate of the chain"
            };
            let fault = certificate.warning(now)?;
            Some(format!(
                "{what} in {path} {fault} (renew it, then run: silcbnc reload)"
            ))
        };
        self.certificates
            .iter()
            .enumerate()
            .filter_map(warn)
            .collect()
    }

    fn read(path: &Path, key_path: &Path) -> Result<Self> {
        let mut certificates = pem::read_certificates(path)?;
        let (cert, key) = (path.display(), key_path.display());
        let Ok(secret) = provider()
            .key_provider
            .load_private_key(pem::read_key(key_path)?)
        else {
            bail!("{key} is not an RSA key of 2048 to 4096 bits, nor a P-256, P-384 or Ed25519 key")
        };
        // Files get joined in any order, and a renewal may stand beside what it renews. Clients
        // look for ours at the front.
        let (public, now) = (secret.public_key(), SystemTime::now());
        let ours = certificates
            .extract_if(.., |it| public.as_deref() == Some(&it.key_info))
            .max_by_key(|it| it.usable_until(now))
            .with_context(|| format!("{key} is not the key of any certificate in {cert}"))?;
        certificates.insert(0, ours);
        ensure!(
            ParsedCertificate::try_from(&certificates[0].der).is_ok(),
            "{cert} is of X.509 version 1 or malformed (make one with `openssl req -x509`)"
        );
        let chain = certificates.iter().map(|it| it.der.clone()).collect();
        Ok(Self {
            path: path.to_owned(),
            certificates,
            key: CertifiedKey::new(chain, secret).into(),
        })
    }

    fn announce(&self, verb: &str) {
        let (path, fingerprint) = (self.path.display(), self.fingerprint());
        tracing::info!("{verb} the TLS certificate {path}, SHA-256 {fingerprint}");
    }
}

/// Does a handshake on threads of its own, since its signatures would hold up those that relay.
pub(crate) async fn accept(
    acceptor: &TlsAcceptor,
    socket: TcpStream,
) -> io::Result<TlsStream<TcpStream>> {
    static THREADS: OnceLock<Runtime> = OnceLock::new();
    let threads = match THREADS.get() {
        Some(threads) => threads,
        None => {
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            let mut builder = Builder::new_multi_thread();
            let built = builder
                .worker_threads(cores.div_ceil(2))
                .thread_name("tls")
                .build()?;
            if let Err(second) = THREADS.set(built) {
                second.shutdown_background();
            }
            THREADS.wait()
        }
    };
    // Dropping the set ends the handshake.
    let mut handshake = JoinSet::new();
    handshake.spawn_on(acceptor.accept(socket), threads.handle());
    handshake.join_next().await.ok_or(io::ErrorKind::Other)??
}

#[expect(
    deprecated,
    reason = "the post-quantum provider is a C library that takes minutes to build"
)]
fn provider() -> CryptoProvider {
    ring::default_provider()
}

/// It does not expire, since clients pin it.
fn self_sign(cert: &Path, key: &Path) -> Result<Chain> {
    let mut names = ["localhost", "127.0.0.1", "::1"]
        .map(str::to_owned)
        .to_vec();
    let host = rustix::system::uname()
        .nodename()
        .to_string_lossy()
        .into_owned();
    if rustls::pki_types::DnsName::try_from(host.as_str()).is_ok() && !names.contains(&host) {
        names.push(host);
    }
    let mut params = rcgen::CertificateParams::new(names)?;
    params
        .distinguished_name
        .push(rcgen::DnType::CommonName, "silcbnc");
    params.extended_key_usages = vec![rcgen::ExtendedKeyUsagePurpose::ServerAuth];
    // A key without its certificate is not ours to replace.
    if !key.exists() {
        key.parent().map(private_file::create_dir).transpose()?;
        private_file::write(key, rcgen::KeyPair::generate()?.serialize_pem().as_bytes())?;
    }
    let pair = rcgen::KeyPair::try_from(&pem::read_key(key)?)
        .with_context(|| format!("cannot make a certificate for {}", key.display()))?;
    private_file::write(cert, params.self_signed(&pair)?.pem().as_bytes())?;
    Chain::read(cert, key)
}
