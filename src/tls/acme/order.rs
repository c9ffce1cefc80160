//! One order of a certificate, from the account to the signed chain.

use std::fs;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use config::Acme;
use instant_acme::{
    Account, AccountCredentials, AuthorizationStatus, ChallengeType, Error, Identifier, NewAccount,
    NewOrder, Order, OrderStatus, RetryPolicy,
};
use rcgen::{CertificateParams, DistinguishedName, KeyPair};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::https::Https;
use super::proofs::Proofs;
use crate::private_file;

const ACCOUNT: &str = "acme-account.json";
const POLLING: RetryPolicy = RetryPolicy::new()
    .backoff(1.5)
    .timeout(Duration::from_secs(180));

/// The authority did not find its proof under a name. It allows only a few such failures an hour.
#[derive(Debug)]
pub(super) struct Unproven(String);

impl std::fmt::Display for Unproven {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "port 443 must lead to a TLS listener, or port 80 to an HTTP listener; {}",
            self.0
        )
    }
}

impl std::error::Error for Unproven {}

#[derive(Serialize, Deserialize)]
struct SavedAccount {
    directory: String,
    contact: Option<String>,
    credentials: AccountCredentials,
}

/// A new key and its chain, in PEM. The account is kept in `dir`.
pub(super) async fn obtain(acme: &Acme, dir: &Path, proofs: &Proofs) -> Result<Zeroizing<String>> {
    let https = Https::new(acme.ca.as_deref())?;
    let names = names(acme);
    let identifiers: Vec<_> = names.iter().cloned().map(Identifier::Dns).collect();
    let wanted = NewOrder::new(&identifiers);
    let mut account = match saved_account(acme, dir) {
        Some(saved) => {
            let builder = Account::builder_with_http(Box::new(https.clone()));
            builder.from_credentials(saved).await?
        }
        None => new_account(acme, dir, &https).await?,
    };
    let mut causes = Vec::new();
    for (way, port) in [(ChallengeType::TlsAlpn01, 443), (ChallengeType::Http01, 80)] {
        let mut order = match account.new_order(&wanted).await {
            Err(error) if is_forgotten(&error) => {
                account = new_account(acme, dir, &https).await?;
                account.new_order(&wanted).await?
            }
            order => order?,
        };
        match prove(&mut order, &way, proofs).await? {
            Ok(()) => return finish(order, names).await,
            Err(cause) => causes.push(format!("on {port}: {cause}")),
        }
    }
    bail!(Unproven(causes.join("; ")))
}

/// The names to certify, each once.
pub(super) fn names(acme: &Acme) -> Vec<String> {
    let mut names: Vec<_> = acme.domains.iter().map(ToString::to_string).collect();
    names.sort();
    names.dedup();
    names
}

fn contact(acme: &Acme) -> Option<String> {
    acme.email.as_ref().map(|email| format!("mailto:{email}"))
}

fn saved_account(acme: &Acme, dir: &Path) -> Option<AccountCredentials> {
    let bytes = Zeroizing::new(fs::read(dir.join(ACCOUNT)).ok()?);
    let saved: SavedAccount = serde_json::from_slice(&bytes).ok()?;
    (saved.directory == acme.directory.to_string() && saved.contact == contact(acme))
        .then_some(saved.credentials)
}

async fn new_account(acme: &Acme, dir: &Path, https: &Https) -> Result<Account> {
    let (directory, contact) = (acme.directory.to_string(), contact(acme));
    let request = NewAccount {
        contact: &Vec::from_iter(contact.as_deref()),
        terms_of_service_agreed: true,
        only_return_existing: false,
    };
    let builder = Account::builder_with_http(Box::new(https.clone()));
    let (account, credentials) = match builder.create(&request, directory.clone(), None).await {
        Err(Error::Json(_)) => bail!("{directory} is no ACME directory (tls.acme_directory)"),
        created => created?,
    };
    let saved = Zeroizing::new(serde_json::to_vec(&SavedAccount {
        directory,
        contact,
        credentials,
    })?);
    private_file::create_dir(dir)?;
    private_file::write(&dir.join(ACCOUNT), &saved[..])?;
    Ok(account)
}

/// Whether the authority has lost or closed the account.
fn is_forgotten(error: &Error) -> bool {
    let Error::Api(problem) = error else {
        return false;
    };
    let kind = problem.r#type.as_deref().unwrap_or_default();
    kind.ends_with(":accountDoesNotExist") || kind.ends_with(":unauthorized")
}

/// The inner error is the authority's reason for not believing a proof.
async fn prove(
    order: &mut Order,
    way: &ChallengeType,
    proofs: &Proofs,
) -> Result<Result<(), String>> {
    let mut authorizations = order.authorizations();
    while let Some(authorization) = authorizations.next().await {
        let mut authorization = authorization?;
        if authorization.status == AuthorizationStatus::Valid {
            continue;
        }
        let Some(mut challenge) = authorization.challenge(way.clone()) else {
            return Ok(Err("the authority takes no proof there".to_owned()));
        };
        let proof = challenge.key_authorization();
        match way {
            ChallengeType::Http01 => proofs.offer_text(&challenge.token, &proof),
            _ => proofs.offer_certificate(challenge.identifier().to_string(), &proof)?,
        }
        match challenge.set_ready().await {
            Err(Error::Api(problem)) => return Ok(Err(problem.detail.unwrap_or_default())),
            ready => ready?,
        }
    }
    let mut cause = match order.poll_ready(&POLLING).await {
        Ok(OrderStatus::Ready) => return Ok(Ok(())),
        Ok(_) => None,
        Err(Error::Api(problem)) => problem.detail,
        Err(error) => return Err(error.into()),
    };
    let mut authorizations = order.authorizations();
    while cause.is_none()
        && let Some(authorization) = authorizations.next().await
    {
        let mut authorization = authorization?;
        let mut challenges = authorization.refresh().await?.challenges.iter();
        cause = challenges.find_map(|it| it.error.as_ref()?.detail.clone());
    }
    Ok(Err(cause.unwrap_or("no cause was given".to_owned())))
}

async fn finish(mut order: Order, names: Vec<String>) -> Result<Zeroizing<String>> {
    let mut params = CertificateParams::new(names)?;
    params.distinguished_name = DistinguishedName::new();
    let pair = KeyPair::generate()?;
    let request = params.serialize_request(&pair)?;
    order.finalize_csr(request.der()).await?;
    let chain = order.poll_certificate(&POLLING).await;
    let chain = chain.context("the certificate was not issued")?;
    Ok(Zeroizing::new(pair.serialize_pem() + &chain))
}
