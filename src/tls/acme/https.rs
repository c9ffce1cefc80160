//! The HTTPS client through which the certificate authority is asked.

use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::header::{HOST, RETRY_AFTER};
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use instant_acme::{BodyWrapper, BytesResponse, HttpClient};
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use crate::tls::chain::provider;
use crate::tls::pem;

const MAX_ANSWER: usize = 1 << 20;
const ANSWER_TIME: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub(super) struct Https(TlsConnector);

impl Https {
    /// Trusts the certificates in `ca`, or else the system's.
    pub(super) fn new(ca: Option<&Path>) -> Result<Self> {
        let certificates = match ca {
            Some(path) => {
                let found = pem::read_certificates(path).context("tls.acme_ca")?;
                found.into_iter().map(|it| it.der).collect()
            }
            None => rustls_native_certs::load_native_certs().certs,
        };
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates);
        ensure!(
            !roots.is_empty(),
            "no root certificate is there to check the ACME service with (install \
             ca-certificates, or set tls.acme_ca)"
        );
        let config = ClientConfig::builder_with_provider(provider().into())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Self(Arc::new(config).into()))
    }

    async fn send(self, mut request: Request<BodyWrapper<Bytes>>) -> Result<BytesResponse> {
        let url = request.uri().clone();
        let site = url
            .authority()
            .filter(|_| url.scheme_str() == Some("https"));
        let site = site.context("it is no HTTPS address")?;
        let host = site.host().trim_matches(['[', ']']);
        let socket = TcpStream::connect((host, site.port_u16().unwrap_or(443))).await?;
        let name = ServerName::try_from(host.to_owned())?;
        let stream = TokioIo::new(self.0.connect(name, socket).await?);
        let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await?;
        // Dropping the set closes the connection.
        let mut driver = JoinSet::new();
        driver.spawn(connection);

        request.headers_mut().insert(HOST, site.as_str().parse()?);
        *request.uri_mut() = url.path_and_query().map_or("/", |it| it.as_str()).parse()?;
        let (mut head, body) = sender.send_request(request).await?.into_parts();
        // The ACME library adds this to the time, and would panic if that overflowed.
        head.headers.remove(RETRY_AFTER);
        let body = Limited::new(body, MAX_ANSWER).collect().await;
        let body = body.map_err(|error| anyhow!(error))?.to_bytes();
        Ok(Response::from_parts(head, Full::new(body)).into())
    }
}

impl HttpClient for Https {
    fn request(
        &self,
        request: Request<BodyWrapper<Bytes>>,
    ) -> Pin<Box<dyn Future<Output = Result<BytesResponse, instant_acme::Error>> + Send>> {
        let (client, url) = (self.clone(), request.uri().clone());
        Box::pin(async move {
            let answer = timeout(ANSWER_TIME, client.send(request)).await;
            let answer = answer.unwrap_or_else(|_| Err(anyhow!("it does not answer")));
            answer.map_err(|error| {
                instant_acme::Error::Other(format!("cannot reach {url}: {error:#}").into())
            })
        })
    }
}
