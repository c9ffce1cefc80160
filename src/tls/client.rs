//! Clients' certificates. None is a reason to refuse a connection, since its owner may well have a
//! password. One whose key has signed the handshake can log in, by its fingerprint.

use std::fmt::Display;
use std::path::Path;

use anyhow::{Result, ensure};
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, SignatureScheme};

use super::pem;
use super::x509::Certificate;

/// The fingerprint that a client has proved with this certificate in a handshake.
pub(crate) fn proven_fingerprint(der: &CertificateDer<'_>) -> Option<String> {
    checkable(der).as_ref().map(Certificate::fingerprint)
}

/// The fingerprint of the first certificate in a file, which must be able to log in.
pub(crate) fn read_fingerprint(path: &Path) -> Result<String> {
    login_fingerprint(&pem::read_certificates(path)?[0], path.display())
}

/// The same for one that was pasted.
pub(crate) fn pasted_fingerprint(text: &str) -> Result<String> {
    login_fingerprint(&pem::certificates(text.as_bytes())?[0], "the certificate")
}

fn login_fingerprint(certificate: &Certificate, name: impl Display) -> Result<String> {
    ensure!(
        certificate.has_known_key(),
        "{name} cannot log in: its key is not RSA of 2048 to 8192 bits, nor P-256, P-384 or Ed25519"
    );
    Ok(certificate.fingerprint())
}

/// This alone decides both whether a signature is checked and whether a fingerprint counts. It
/// depends on nothing but the certificate, so it holds for a resumed TLS session too.
fn checkable(der: &CertificateDer<'_>) -> Option<Certificate> {
    Certificate::parse(der.clone().into_owned()).filter(Certificate::has_known_key)
}

#[derive(Debug)]
pub(super) struct AnyCertificate(pub(super) WebPkiSupportedAlgorithms);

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

    /// rustls's own function refuses certificates of version 1, and has no form for a bare key.
    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let holds = |certificate: Certificate| {
            let schemes = self.0.mapping.iter().filter(|it| it.0 == signed.scheme);
            schemes.flat_map(|it| it.1).any(|algorithm| {
                *algorithm.public_key_alg_id() == certificate.algorithm[..]
                    && algorithm
                        .verify_signature(&certificate.key, message, signed.signature())
                        .is_ok()
            })
        };
        match checkable(der).is_none_or(holds) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let Some(certificate) = checkable(der) else {
            return Ok(HandshakeSignatureValid::assertion());
        };
        verify_tls13_signature_with_raw_key(message, &certificate.key_info.into(), signed, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
