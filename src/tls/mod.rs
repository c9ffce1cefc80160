//! The certificate of all TLS listeners, which can be replaced while they run.

mod acme;
mod chain;
mod client;
mod pem;
mod x509;

use std::io;
use std::sync::{Arc, OnceLock};

use anyhow::Result;
use config::Setup;
use rustls::ServerConfig;
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio::net::TcpStream;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use self::acme::Renewal;
use self::chain::provider;
pub(crate) use self::chain::{Chain, DIRECTORY};
pub(crate) use self::client::{pasted_fingerprint, proven_fingerprint, read_fingerprint};

/// The [`Chain`] that new connections get.
#[derive(Debug)]
pub(crate) struct Identity {
    chain: watch::Sender<Arc<Chain>>,
    renewal: Renewal,
}

impl Identity {
    pub(crate) fn load(setup: &Setup) -> Result<Arc<Self>> {
        let chain = Chain::load(setup)?;
        chain.announce("using");
        Ok(Arc::new(Self {
            chain: watch::Sender::new(chain.into()),
            renewal: Renewal::new(setup),
        }))
    }

    /// Reads the certificate again, and orders one if that is due. After an error nothing has
    /// changed.
    pub(crate) fn reload(&self, setup: &Setup) -> Result<()> {
        let chain = Chain::load(setup)?;
        // What an order gave is at least as new as its file.
        if !setup.acme.is_on() || self.chain().order.is_none() {
            self.chain.send_replace(chain.into());
            self.chain().announce("reloaded");
        }
        self.renewal.set(&setup.acme);
        Ok(())
    }

    /// Gets and renews the certificate while `tls.acme_domains` has names. It never ends.
    pub(crate) async fn keep_current(self: Arc<Self>) {
        self.renewal.run(&self.chain).await;
    }

    pub(crate) fn chain(&self) -> Arc<Chain> {
        self.chain.borrow().clone()
    }

    /// The fingerprint for clients to pin, unless someone vouches for the certificate or soon will.
    pub(crate) fn pin(&self, setup: &Setup) -> Option<String> {
        (setup.tls.cert.is_none() && !setup.acme.is_on()).then(|| self.chain().fingerprint())
    }

    /// What needs attention at this moment.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings = self.chain().warnings();
        warnings.extend(self.renewal.failure());
        warnings
    }

    /// The answer to an HTTP request for this path, if it is the certificate authority's.
    pub(crate) fn proof(&self, path: &str) -> Option<String> {
        self.renewal.proofs.text(path)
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
        config.alpn_protocols = vec![protocol.to_vec(), acme::PROTOCOL.to_vec()];
        Ok(Arc::new(config).into())
    }
}

impl ResolvesServerCert for Identity {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        match hello.alpn().is_some_and(|all| all.eq([acme::PROTOCOL])) {
            true => self.renewal.proofs.certificate(hello.server_name()?),
            false => Some(self.chain().key.clone()),
        }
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
    let stream = handshake
        .join_next()
        .await
        .ok_or(io::ErrorKind::Other)???;
    // The authority has seen its proof, and nothing may follow.
    match stream.get_ref().1.alpn_protocol() {
        Some(acme::PROTOCOL) => Err(io::ErrorKind::ConnectionAborted.into()),
        _ => Ok(stream),
    }
}
