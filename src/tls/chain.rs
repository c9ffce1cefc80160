//! A certificate with its key: from the operator's files, from an ACME order, or self-signed.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use anyhow::{Context, Result, bail, ensure};
use config::Setup;
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::PrivateKeyDer;
use rustls::server::ParsedCertificate;
use rustls::sign::CertifiedKey;
use zeroize::Zeroizing;

use super::pem;
use super::x509::Certificate;
use crate::private_file;

/// Where in the data directory the certificates are that the daemon made or ordered.
pub(crate) const DIRECTORY: &str = "tls";
/// What was last ordered: a line that names the order, the key and the chain. They share a file so
/// that a crash cannot part them.
pub(super) const ISSUED: &str = "acme.pem";

/// A certificate with those that vouch for it, and its key.
#[derive(Debug)]
pub(crate) struct Chain {
    path: PathBuf,
    pub(super) certificates: Vec<Certificate>,
    pub(super) key: Arc<CertifiedKey>,
    /// The ACME order that it came from, if any.
    pub(super) order: Option<String>,
}

impl Chain {
    /// The one that the configuration names. A self-signed one is made on first use.
    pub(super) fn load(config: &Setup) -> Result<Self> {
        let dir = config.data_dir.join(DIRECTORY);
        match Self::find(config)? {
            Some(chain) => Ok(chain),
            None => self_sign(&dir.join("cert.pem"), &dir.join("key.pem")),
        }
    }

    /// The same, but it writes nothing.
    pub(crate) fn find(config: &Setup) -> Result<Option<Self>> {
        let own = |name| config.data_dir.join(DIRECTORY).join(name);
        if config.acme.is_on() {
            ensure!(
                config.tls.cert.is_none(),
                "tls.cert and tls.acme_domains each give a certificate (remove one of the two)"
            );
            let ca = config.acme.ca.as_deref().map(pem::read_certificates);
            ca.transpose().context("tls.acme_ca")?;
            // A damaged one counts as none, and is ordered again.
            if let Ok(text) = fs::read_to_string(own(ISSUED)).map(Zeroizing::new)
                && let Ok(issued) = Self::issued(own(ISSUED), &text)
            {
                return Ok(Some(issued));
            }
        }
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
        // One that renews itself may well have only days to live.
        if self.order.is_some() && self.certificates[0].usable_until(now) > Some(now) {
            return Vec::new();
        }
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

    /// From the content of [`ISSUED`].
    pub(super) fn issued(path: PathBuf, text: &str) -> Result<Self> {
        let file = text.as_bytes();
        let parts = pem::certificates(file).and_then(|chain| Ok((chain, pem::key(file)?)));
        let (chain, secret) = parts.with_context(|| format!("cannot use {}", path.display()))?;
        Ok(Self {
            order: text.lines().next().map(str::to_owned),
            ..Self::join((&path, chain), (&path, secret))?
        })
    }

    fn read(path: &Path, key_path: &Path) -> Result<Self> {
        let certificates = pem::read_certificates(path)?;
        Self::join((path, certificates), (key_path, pem::read_key(key_path)?))
    }

    fn join(
        (path, mut certificates): (&Path, Vec<Certificate>),
        (key_path, secret): (&Path, PrivateKeyDer<'static>),
    ) -> Result<Self> {
        let (cert, key) = (path.display(), key_path.display());
        let Ok(secret) = provider().key_provider.load_private_key(secret) else {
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
            order: None,
        })
    }

    pub(super) fn announce(&self, verb: &str) {
        let (path, fingerprint) = (self.path.display(), self.fingerprint());
        tracing::info!("{verb} the TLS certificate {path}, SHA-256 {fingerprint}");
    }
}

#[expect(
    deprecated,
    reason = "the post-quantum provider is a C library that takes minutes to build"
)]
pub(super) fn provider() -> CryptoProvider {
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
