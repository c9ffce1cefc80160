//! The certificate of all TLS listeners: self-signed or from PEM files, and replaceable while
//! running.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock};

use anyhow::{Context, Result, anyhow, bail, ensure};
use config::Config;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, ring, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ClientHello, ParsedCertificate, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{DigitallySignedStruct, DistinguishedName, ServerConfig, SignatureScheme};
use sha2::{Digest, Sha256};
use tokio_rustls::TlsAcceptor;

use crate::private_file;

/// Where in the data directory the self-signed certificate is.
pub(crate) const DIRECTORY: &str = "tls";

#[derive(Debug)]
pub(crate) struct Identity {
    cert: PathBuf,
    key: PathBuf,
    current: RwLock<Arc<CertifiedKey>>,
}

impl Identity {
    pub(crate) fn load(config: &Config) -> Result<Arc<Self>> {
        let (cert, key) = match (&config.tls.cert, &config.tls.key) {
            (Some(cert), Some(key)) => (cert.clone(), key.clone()),
            _ => self_signed(&config.data_dir.join(DIRECTORY))?,
        };
        let current = RwLock::new(read_pair(&cert, &key)?.into());
        let identity = Self { cert, key, current };
        identity.announce("using");
        Ok(identity.into())
    }

    /// Reads the files again, for new connections. After an error the old pair stays.
    pub(crate) fn reload(&self) -> Result<()> {
        let pair = read_pair(&self.cert, &self.key)?;
        *self.current.write().unwrap_or_else(PoisonError::into_inner) = pair.into();
        self.announce("reloaded");
        Ok(())
    }

    pub(crate) fn fingerprint(&self) -> String {
        self.current()
            .cert
            .first()
            .map(fingerprint)
            .unwrap_or_default()
    }

    /// For IRC, where a client may show a certificate for SASL EXTERNAL.
    pub(crate) fn irc_acceptor(self: &Arc<Self>) -> Result<TlsAcceptor> {
        let algorithms = provider().signature_verification_algorithms;
        self.acceptor(b"irc", Arc::new(AnyCertificate(algorithms)))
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

    fn current(&self) -> Arc<CertifiedKey> {
        self.current
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    fn announce(&self, verb: &str) {
        let (path, fingerprint) = (self.cert.display(), self.fingerprint());
        tracing::info!("{verb} the TLS certificate {path}, SHA-256 {fingerprint}");
    }
}

impl ResolvesServerCert for Identity {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.current())
    }
}

/// SHA-256 in lower-case hex.
pub(crate) fn fingerprint(certificate: &CertificateDer<'_>) -> String {
    Sha256::digest(certificate)
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

/// The certificates in a PEM file, of which there is at least one.
pub(crate) fn read_chain(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let read = || {
        let chain: Vec<_> =
            CertificateDer::pem_slice_iter(read_pem(path)?.as_bytes()).collect::<Result<_, _>>()?;
        let first = chain.first().context("it has no BEGIN CERTIFICATE line")?;
        ensure!(
            ParsedCertificate::try_from(first).is_ok(),
            "it is damaged, or of X.509 version 1 (make one with `openssl req -x509`)"
        );
        Ok(chain)
    };
    read().with_context(|| format!("cannot read a certificate from {}", path.display()))
}

pub(crate) fn read_pair(cert: &Path, key: &Path) -> Result<CertifiedKey> {
    let chain = read_chain(cert)?;
    let read = || {
        let text = read_pem(key)?;
        ensure!(
            !text.contains("ENCRYPTED"),
            "it has a passphrase (remove that with `openssl pkey`)"
        );
        // The parser's own errors can quote a line of the key.
        PrivateKeyDer::from_pem_slice(text.as_bytes())
            .map_err(|_| anyhow!("it has no whole PRIVATE KEY section"))
    };
    let secret =
        read().with_context(|| format!("cannot read a private key from {}", key.display()))?;
    let (cert, key) = (cert.display(), key.display());
    match CertifiedKey::from_der(chain, secret, &provider()) {
        Err(rustls::Error::InconsistentKeys(_)) => {
            bail!("{key} is not the key of the first certificate in {cert}")
        }
        Err(rustls::Error::General(_)) => {
            bail!("{key} is not an RSA key of 2048 to 4096 bits, nor a P-256, P-384 or Ed25519 key")
        }
        pair => pair.with_context(|| format!("cannot use {cert} and {key} for TLS")),
    }
}

#[expect(
    deprecated,
    reason = "the post-quantum provider is a C library that takes minutes to build"
)]
fn provider() -> CryptoProvider {
    ring::default_provider()
}

fn read_pem(path: &Path) -> Result<String> {
    config::decode(&fs::read(path)?).map_err(|_| anyhow!("it is not PEM text"))
}

/// Makes the pair on first use. It does not expire, since clients pin it.
fn self_signed(dir: &Path) -> Result<(PathBuf, PathBuf)> {
    let (cert, key) = (dir.join("cert.pem"), dir.join("key.pem"));
    if cert.exists() {
        return Ok((cert, key));
    }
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
    let pair = rcgen::KeyPair::generate()?;
    private_file::create_dir(dir)?;
    private_file::write(&key, pair.serialize_pem().as_bytes())?;
    private_file::write(&cert, params.self_signed(&pair)?.pem().as_bytes())?;
    Ok((cert, key))
}

/// Takes any client certificate whose key the client holds. Its fingerprint is what logs in.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ClientCertVerifier for AnyCertificate {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        cert: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, cert, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        cert: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, cert, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
