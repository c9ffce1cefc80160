//! What the listeners show to the certificate authority, as proof that a name leads here.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use instant_acme::KeyAuthorization;
use parking_lot::Mutex;
use rcgen::{CertificateParams, CustomExtension, KeyPair};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::sign::CertifiedKey;

use crate::tls::chain::provider;

/// The protocol that the authority names in its TLS handshake (RFC 8737).
pub(in crate::tls) const PROTOCOL: &[u8] = b"acme-tls/1";

/// Those of the order under way.
#[derive(Debug, Default)]
pub(in crate::tls) struct Proofs {
    /// For TLS-ALPN-01, by domain.
    certificates: Mutex<HashMap<String, Arc<CertifiedKey>>>,
    /// For HTTP-01, by token.
    texts: Mutex<HashMap<String, String>>,
}

impl Proofs {
    /// The answer to an HTTP request, if it is the authority's.
    pub(in crate::tls) fn text(&self, path: &str) -> Option<String> {
        let token = path.strip_prefix("/.well-known/acme-challenge/")?;
        self.texts.lock().get(token).cloned()
    }

    pub(in crate::tls) fn certificate(&self, domain: &str) -> Option<Arc<CertifiedKey>> {
        self.certificates.lock().get(domain).cloned()
    }

    pub(super) fn offer_text(&self, token: &str, proof: &KeyAuthorization) {
        let text = proof.as_str().to_owned();
        self.texts.lock().insert(token.to_owned(), text);
    }

    pub(super) fn offer_certificate(&self, domain: String, proof: &KeyAuthorization) -> Result<()> {
        let mut params = CertificateParams::new([domain.clone()])?;
        params.custom_extensions = vec![CustomExtension::new_acme_identifier(
            proof.digest().as_ref(),
        )];
        let pair = KeyPair::generate()?;
        let chain = vec![params.self_signed(&pair)?.der().clone()];
        let secret = PrivatePkcs8KeyDer::from(pair.serialize_der());
        let secret = provider().key_provider.load_private_key(secret.into())?;
        let key = CertifiedKey::new(chain, secret);
        self.certificates.lock().insert(domain, key.into());
        Ok(())
    }

    pub(super) fn clear(&self) {
        self.certificates.lock().clear();
        self.texts.lock().clear();
    }
}
