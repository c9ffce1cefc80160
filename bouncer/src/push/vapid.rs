//! The key by which push services know this bouncer: RFC 8292.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING as ES256, EcdsaKeyPair, KeyPair};
use store::Secret;

/// Half of the most that the RFC allows, so that either clock may be wrong.
const VALID_SECONDS: i64 = 12 * 3600;

pub(super) struct Vapid {
    pair: EcdsaKeyPair,
    public: String,
}

impl Vapid {
    /// A new key, as PKCS #8.
    pub(super) fn generate() -> Option<Secret> {
        let document = EcdsaKeyPair::generate_pkcs8(&ES256, &SystemRandom::new());
        Some(document.ok()?.as_ref().into())
    }

    pub(super) fn read(pkcs8: &[u8]) -> Option<Self> {
        let pair = EcdsaKeyPair::from_pkcs8(&ES256, pkcs8, &SystemRandom::new()).ok()?;
        let public = URL_SAFE_NO_PAD.encode(pair.public_key());
        Some(Self { pair, public })
    }

    pub(super) fn public_key(&self) -> &str {
        &self.public
    }

    /// The value of the `Authorization` header for the service at `origin`.
    pub(super) fn proof(&self, origin: &str, contact: &str, unix_seconds: i64) -> Option<String> {
        let expiry = unix_seconds + VALID_SECONDS;
        let claims = serde_json::json!({ "aud": origin, "exp": expiry, "sub": contact });
        let parts = [r#"{"typ":"JWT","alg":"ES256"}"#, &claims.to_string()];
        let signed = parts.map(|part| URL_SAFE_NO_PAD.encode(part)).join(".");
        let signature = self.pair.sign(&SystemRandom::new(), signed.as_bytes());
        let signature = URL_SAFE_NO_PAD.encode(signature.ok()?);
        Some(format!("vapid t={signed}.{signature}, k={}", self.public))
    }
}
