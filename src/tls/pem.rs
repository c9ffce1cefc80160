//! Reads certificates and keys as people save them.
//!
//! Files get joined, indented, quoted in mail, pasted into one line and saved as UTF-16, and a
//! strict reader then skips a section in silence. This one looks only at the characters that
//! base64 has, among which the words of the BEGIN and END lines still stand out.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use zeroize::Zeroizing;

use super::x509::Certificate;

const MAX_FILE: usize = 1 << 20;

/// The certificates in a file, of which there is at least one.
pub(super) fn read_certificates(path: &Path) -> Result<Vec<Certificate>> {
    read(path)
        .and_then(|file| certificates(&file))
        .with_context(|| format!("cannot read a certificate from {}", path.display()))
}

pub(super) fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    read(path)
        .and_then(|file| key(&file))
        .with_context(|| format!("cannot read a private key from {}", path.display()))
}

fn read(path: &Path) -> Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(32 << 10));
    File::open(path)?
        .take(MAX_FILE as u64 + 1)
        .read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= MAX_FILE, "it is over 1 MiB");
    Ok(bytes)
}

pub(super) fn certificates(file: &[u8]) -> Result<Vec<Certificate>> {
    if let Some(binary) = Certificate::parse(CertificateDer::from(file.to_vec())) {
        return Ok(vec![binary]);
    }
    let (text, mut found) = (squeeze(file), Vec::new());
    let text = text.replace("X509CERTIFICATE", "CERTIFICATE");
    let text = Zeroizing::new(text.replace("CERTIFICATEREQUEST", "REQUEST"));
    for (index, der) in sections(&text, "CERTIFICATE").enumerate() {
        let certificate = der.and_then(|der| Certificate::parse(der.to_vec().into()));
        let damaged = || anyhow!("certificate {} in it is damaged or cut short", index + 1);
        found.push(certificate.ok_or_else(damaged)?);
    }
    let ends = text.matches("ENDCERTIFICATE").count();
    ensure!(
        ends <= found.len(),
        "a certificate in it lacks its BEGIN line"
    );
    let causes = [
        (
            "BEGINTRUSTED",
            "it has trust settings (remove them with `openssl x509`)",
        ),
        (
            "BEGINPKCS7",
            "it is a PKCS #7 bundle (convert it with `openssl pkcs7 -print_certs`)",
        ),
        (
            "REQUEST",
            "it is a request for a certificate, not the certificate",
        ),
        ("PRIVATEKEY", "it holds only a key"),
    ];
    match causes.iter().find(|(mark, _)| text.contains(mark)) {
        Some((_, cause)) if found.is_empty() || text.contains("BEGINTRUSTED") => bail!(*cause),
        None if found.is_empty() => bail!("it has no BEGIN CERTIFICATE line{}", hint(file)),
        _ => Ok(found),
    }
}

/// No error quotes the file.
pub(super) fn key(file: &[u8]) -> Result<PrivateKeyDer<'static>> {
    let parse = |der: &[u8]| Some(PrivateKeyDer::try_from(der).ok()?.clone_key());
    let text = squeeze(file);
    ensure!(
        !text.contains("BEGINENCRYPTED") && !text.contains("ProcType4ENCRYPTED"),
        "it has a passphrase (remove that with `openssl pkey`)"
    );
    let labels = ["PRIVATEKEY", "RSAPRIVATEKEY", "ECPRIVATEKEY"];
    match labels
        .iter()
        .find_map(|label| sections(&text, label).next())
    {
        Some(der) => der
            .and_then(|der| parse(&der))
            .context("it is damaged or cut short"),
        None if text.contains("BEGINOPENSSH") => bail!("it is an SSH key"),
        None if text.contains("BEGINCERTIFICATE") => bail!("it holds only a certificate"),
        None => parse(file).with_context(|| format!("it has no PRIVATE KEY section{}", hint(file))),
    }
}

fn hint(file: &[u8]) -> &'static str {
    match file {
        [0x30, 0x80..=0x84, ..] => " (convert a .p12 or .pfx file with `openssl pkcs12 -nodes`)",
        _ => "",
    }
}

/// Base64's characters alone, without comments or the `n` of a line break that is written as `\n`.
fn squeeze(file: &[u8]) -> Zeroizing<String> {
    let (mut text, mut escaped) = (Zeroizing::new(String::with_capacity(file.len())), false);
    let is_comment = |line: &[u8]| {
        // A longer line may be a whole file that lost its line breaks.
        line.len() < 256 && line.iter().find(|byte| byte.is_ascii_graphic()) == Some(&b'#')
    };
    let lines = file.split(|byte| b"\r\n".contains(byte));
    let bytes = lines.filter(|line| !is_comment(line)).flatten();
    for &byte in bytes.filter(|&&byte| byte != 0) {
        let is_break = escaped && matches!(byte, b'n' | b'r');
        if !is_break && (byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'/')) {
            text.push(byte.into());
        }
        escaped = byte == b'\\';
    }
    text
}

/// The content of each section with this label, or `None` for one that is not whole.
fn sections(text: &str, label: &str) -> impl Iterator<Item = Option<Zeroizing<Vec<u8>>>> {
    let (begin, end) = (format!("BEGIN{label}"), format!("END{label}"));
    let rests: Vec<_> = text.split(&begin).skip(1).collect();
    rests.into_iter().map(move |rest| {
        let der = BASE64_STANDARD_NO_PAD.decode(rest.split_once(&end)?.0);
        der.ok().map(Zeroizing::new)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair() -> (String, String) {
        let made = rcgen::generate_simple_self_signed(["a".to_owned()]).unwrap();
        (made.cert.pem(), made.signing_key.serialize_pem())
    }

    fn forms(pem: &str) -> Vec<Vec<u8>> {
        let utf16 = format!("\u{feff}{pem}");
        vec![
            pem.trim_end().into(),
            format!("\u{feff}{}", pem.replace('\n', "\r\n")).into(),
            format!("\t{}", pem.replace('\n', " \n\t")).into(),
            format!("> {}", pem.replace('\n', "\n> ")).into(),
            format!("```pem\n{pem}```").into(),
            format!("{pem:?}").into(),
            pem.replace('\n', " ").replace(' ', "\u{a0}").into(),
            pem.replace("-----", "—–").into(),
            [b"# J\xfcrgen's\n", pem.as_bytes()].concat(),
            format!("\n# NOT ENCRYPTED, from BEGIN CERTIFICATE to END CERTIFICATE\n{pem}").into(),
            format!("\n# {}\n{pem}", pem.replace('\n', "\n# ")).into(),
            utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            utf16.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ]
    }

    fn ders(file: &[u8]) -> Vec<CertificateDer<'static>> {
        certificates(file)
            .unwrap()
            .into_iter()
            .map(|it| it.der)
            .collect()
    }

    #[test]
    fn files_give_the_whole_chain_and_the_key_however_they_were_saved_and_joined() {
        let ((first, secret), (second, _)) = (pair(), pair());
        let clean = ders(format!("{first}{second}").as_bytes());
        assert_eq!(clean.len(), 2);
        let clean_key = key(secret.as_bytes()).unwrap();
        for one in forms(&first) {
            for (other, secret) in forms(&second).into_iter().zip(forms(&secret)) {
                let file = [&one[..], &secret, &other].concat();
                assert_eq!(ders(&file), clean);
                assert_eq!(key(&file).unwrap(), clean_key);
            }
        }
        assert_eq!(ders(&clean[0]), clean[..1]);
        assert_eq!(key(clean_key.secret_der()).unwrap(), clean_key);
    }

    #[test]
    fn a_chain_is_never_cut_short_in_silence() {
        let ((first, secret), (second, _)) = (pair(), pair());
        let mut lines: Vec<_> = second.lines().collect();
        lines.remove(3);
        for (file, cause) in [
            (
                first.clone() + &second[..200],
                "certificate 2 in it is damaged",
            ),
            (
                first.clone() + &lines.join("\n"),
                "certificate 2 in it is damaged",
            ),
            (
                second[..200].to_owned() + &first,
                "certificate 1 in it is damaged",
            ),
            (first.clone() + &second[10..], "lacks its BEGIN line"),
            (first.replace("CATE", "CATE REQUEST"), "a request"),
            (secret, "only a key"),
            (String::new(), "no BEGIN CERTIFICATE"),
        ] {
            let error = certificates(file.as_bytes()).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
        let error = key(first.as_bytes()).unwrap_err().to_string();
        assert_eq!(error, "it holds only a certificate");
    }
}
