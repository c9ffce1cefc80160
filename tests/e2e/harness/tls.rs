//! Certificates, and the client's side of TLS.

use std::fs;
use std::net::TcpStream;
use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    ClientConfig, ClientConnection, RootCertStore, StreamOwned, SupportedProtocolVersion,
};
use sha2::{Digest, Sha256};

/// A self-signed certificate for `localhost` and its key, in PEM.
#[derive(Clone)]
pub(crate) struct Certificate {
    pub(crate) pem: String,
    pub(crate) key: String,
}

impl Certificate {
    pub(crate) fn new() -> Self {
        let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).expect("a key");
        Self {
            pem: made.cert.pem(),
            key: made.signing_key.serialize_pem(),
        }
    }

    /// The one that a bouncer made for itself.
    pub(crate) fn of(data_dir: &Path) -> Self {
        let read = |name| fs::read_to_string(data_dir.join("tls").join(name)).expect("a PEM file");
        Self {
            pem: read("cert.pem"),
            key: read("key.pem"),
        }
    }

    pub(crate) fn fingerprint(&self) -> String {
        Sha256::digest(self.der())
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect()
    }

    /// Does the handshake, which fails unless the server has this certificate.
    #[track_caller]
    pub(crate) fn connect(
        &self,
        socket: TcpStream,
        own: Option<&Self>,
    ) -> StreamOwned<ClientConnection, TcpStream> {
        let mut stream = self.open(socket, own, rustls::ALL_VERSIONS);
        let done = stream.conn.complete_io(&mut stream.sock);
        done.expect("a TLS handshake");
        stream
    }

    /// Leaves the handshake to the first read or write. `own`'s key need not be its certificate's.
    pub(crate) fn open(
        &self,
        socket: TcpStream,
        own: Option<&Self>,
        versions: &[&'static SupportedProtocolVersion],
    ) -> StreamOwned<ClientConnection, TcpStream> {
        stream(self.trust(own, versions), socket)
    }

    /// The same for a client that does not name the server (SNI).
    pub(crate) fn open_nameless(
        &self,
        socket: TcpStream,
    ) -> StreamOwned<ClientConnection, TcpStream> {
        let mut config = self.trust(None, rustls::ALL_VERSIONS);
        config.enable_sni = false;
        stream(config, socket)
    }

    fn trust(
        &self,
        own: Option<&Self>,
        versions: &[&'static SupportedProtocolVersion],
    ) -> ClientConfig {
        let mut roots = RootCertStore::empty();
        roots.add(self.der()).expect("a certificate");
        #[expect(deprecated, reason = "it is the provider that the binary has")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = ClientConfig::builder_with_provider(provider.clone());
        let config = config.with_protocol_versions(versions).expect("a version");
        let config = config.with_root_certificates(roots);
        match own {
            None => config.with_no_client_auth(),
            Some(own) => {
                let key = PrivateKeyDer::from_pem_slice(own.key.as_bytes()).expect("a key");
                let key = provider.key_provider.load_private_key(key).expect("a key");
                let pair = SingleCertAndKey::from(CertifiedKey::new(vec![own.der()], key));
                config.with_client_cert_resolver(Arc::new(pair))
            }
        }
    }

    pub(crate) fn der(&self) -> CertificateDer<'static> {
        CertificateDer::from_pem_slice(self.pem.as_bytes()).expect("a certificate")
    }
}

fn stream(config: ClientConfig, socket: TcpStream) -> StreamOwned<ClientConnection, TcpStream> {
    let name = "localhost".try_into().expect("a name");
    let connection = ClientConnection::new(config.into(), name).expect("a client");
    StreamOwned::new(connection, socket)
}
