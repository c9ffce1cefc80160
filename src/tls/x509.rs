//! The little that we need from an X.509 certificate of any version: its dates and its key.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustls::pki_types::{CertificateDer, alg_id};
use sha2::{Digest, Sha256};
use yasna::{ASN1Result, BERReader, Tag};

/// From how long before its end a certificate is warned of.
const NOTICE: Duration = Duration::from_secs(14 * 86_400);

#[derive(Debug, Clone)]
pub(super) struct Certificate {
    pub(super) der: CertificateDer<'static>,
    /// The whole SubjectPublicKeyInfo, of which the next two are the parts.
    pub(super) key_info: Vec<u8>,
    /// The content of the key's AlgorithmIdentifier.
    pub(super) algorithm: Vec<u8>,
    pub(super) key: Vec<u8>,
    begins: Date,
    ends: Date,
}

#[derive(Debug, Clone)]
struct Date {
    time: SystemTime,
    day: String,
}

impl Certificate {
    pub(super) fn parse(der: CertificateDer<'static>) -> Option<Self> {
        let signed = |reader: BERReader<'_, '_>| {
            reader.read_sequence(|fields| {
                fields.read_optional(|version| {
                    version.read_tagged(Tag::context(0), |it| it.read_der())
                })?;
                // The serial number, the signature's algorithm and the issuer.
                (0..3).try_for_each(|_| fields.next().read_der().map(drop))?;
                let dates = fields
                    .next()
                    .read_sequence(|it| Ok((date(it.next())?, date(it.next())?)))?;
                let _subject = fields.next().read_der()?;
                let (key, info) = fields.next().read_with_buffer(|it| {
                    it.read_sequence(|it| {
                        let algorithm = it.next().read_tagged_der()?.value().to_vec();
                        Ok((algorithm, it.next().read_bitvec_bytes()?.0))
                    })
                })?;
                while fields.read_optional(|rest| rest.read_der())?.is_some() {}
                Ok((dates, key, info.to_vec()))
            })
        };
        let whole = yasna::parse_der(&der, |reader| {
            reader.read_sequence(|parts| {
                let found = signed(parts.next())?;
                // The algorithm again, and the signature.
                (0..2).try_for_each(|_| parts.next().read_der().map(drop))?;
                Ok(found)
            })
        });
        let ((begins, ends), (algorithm, key), key_info) = whole.ok()?;
        Some(Self {
            der,
            key_info,
            algorithm,
            key,
            begins,
            ends,
        })
    }

    /// SHA-256 in lower-case hex.
    pub(super) fn fingerprint(&self) -> String {
        let digest = Sha256::digest(&self.der);
        digest.iter().map(|byte| format!("{byte:02x}")).collect()
    }

    /// Whether we can check what its key signs: RSA of 2048 to 8192 bits, P-256, P-384 or Ed25519.
    pub(super) fn has_known_key(&self) -> bool {
        let modulus = || {
            yasna::parse_der(&self.key, |reader| {
                reader.read_sequence(|it| {
                    Ok((it.next().read_bigint_bytes()?.0, it.next().read_der()?))
                })
            })
        };
        match (&self.algorithm[..], self.key.len()) {
            (id, _) if id == &*alg_id::RSA_ENCRYPTION => {
                // Its first byte is zero if its top bit would be set.
                modulus().is_ok_and(|(bytes, _)| (257..=1025).contains(&bytes.len()))
            }
            (id, 65) => id == &*alg_id::ECDSA_P256,
            (id, 97) => id == &*alg_id::ECDSA_P384,
            (id, _) => id == &*alg_id::ED25519,
        }
    }

    /// Its end, unless it has yet to begin.
    pub(super) fn usable_until(&self, now: SystemTime) -> Option<SystemTime> {
        (self.begins.time <= now).then_some(self.ends.time)
    }

    /// When two thirds of its life are over.
    pub(super) fn renewal_time(&self) -> SystemTime {
        let life = self.ends.time.duration_since(self.begins.time);
        self.ends.time - life.unwrap_or_default() / 3
    }

    pub(super) fn last_day(&self) -> &str {
        &self.ends.day
    }

    /// The end of a sentence, if clients refuse it at this time or soon will.
    pub(super) fn warning(&self, now: SystemTime) -> Option<String> {
        match self.ends.time.duration_since(now) {
            Err(_) => Some(format!("expired on {}", self.ends.day)),
            _ if now < self.begins.time => Some(format!("is not valid before {}", self.begins.day)),
            Ok(left) if left <= NOTICE => Some(format!("expires on {}", self.ends.day)),
            Ok(_) => None,
        }
    }
}

fn date(reader: BERReader<'_, '_>) -> ASN1Result<Date> {
    let moment = match reader.lookahead_tag()? == yasna::tags::TAG_UTCTIME {
        true => *reader.read_utctime()?.datetime(),
        false => *reader.read_generalized_time()?.datetime(),
    };
    let seconds = moment.unix_timestamp().try_into().unwrap_or(0);
    Ok(Date {
        time: UNIX_EPOCH + Duration::from_secs(seconds),
        day: format!(
            "{:04}-{:02}-{:02}",
            moment.year(),
            u8::from(moment.month()),
            moment.day()
        ),
    })
}

#[cfg(test)]
mod tests {
    use rcgen::{CertificateParams, KeyPair, date_time_ymd};

    use super::*;

    #[test]
    fn a_certificate_is_warned_of_outside_its_dates_and_in_its_last_14_days() {
        let mut params = CertificateParams::default();
        // Dates from 2050 on have another encoding.
        (params.not_before, params.not_after) =
            (date_time_ymd(2049, 1, 1), date_time_ymd(2050, 1, 20));
        let made = params.self_signed(&KeyPair::generate().unwrap()).unwrap();
        let certificate = Certificate::parse(made.der().clone()).unwrap();
        assert!(certificate.has_known_key());
        for ((year, month, day), warning) in [
            ((2048, 12, 31), Some("is not valid before 2049-01-01")),
            ((2050, 1, 5), None),
            ((2050, 1, 6), Some("expires on 2050-01-20")),
            ((2050, 1, 21), Some("expired on 2050-01-20")),
        ] {
            let now = date_time_ymd(year, month, day).into();
            assert_eq!(certificate.warning(now).as_deref(), warning);
        }
    }
}
