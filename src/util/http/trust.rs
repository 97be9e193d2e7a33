//! Decides whether a server's certificate is trusted: by the system's roots, by `ca_file`, or by its fingerprint.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::{CryptoProvider, verify_tls13_signature_with_raw_key};
use rustls::pki_types::pem::PemObject as _;
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use sha2::{Digest as _, Sha256};

use super::{HttpError, read_file};

/// The SHA-256 of a certificate.
type Fingerprint = [u8; 32];

/// Checks servers' certificates. Its refusals are [`Error::General`], with a message for people.
#[derive(Debug)]
pub struct Verifier {
    trust: Trust,
    provider: Arc<CryptoProvider>,
}

#[derive(Debug)]
enum Trust {
    /// Loading the system's roots is slow, so it waits for the first connection.
    System(OnceLock<rustls_platform_verifier::Verifier>),
    File {
        certificates: Vec<CertificateDer<'static>>,
        chains: Arc<WebPkiServerVerifier>,
    },
    Pinned(Vec<Fingerprint>),
}

impl Verifier {
    /// Trusts the certificates in `ca_file`, or else the system's roots.
    pub fn with_roots(ca_file: Option<&Path>, provider: Arc<CryptoProvider>) -> Result<Self, HttpError> {
        let Some(path) = ca_file else { return Ok(Self { trust: Trust::System(OnceLock::new()), provider }) };
        let (certificates, mut roots) = (read_certificates(path)?, RootCertStore::empty());
        roots.add_parsable_certificates(certificates.iter().cloned());
        let chains = WebPkiServerVerifier::builder_with_provider(Arc::new(roots), provider.clone()).build();
        let chains = chains.map_err(|_| HttpError(format!("{} holds no valid certificate", path.display())))?;
        Ok(Self { trust: Trust::File { certificates, chains }, provider })
    }

    /// Trusts only the certificates with these fingerprints, whatever their issuer, names and dates.
    pub fn with_fingerprints(texts: &[String], provider: Arc<CryptoProvider>) -> Result<Self, HttpError> {
        let parsed: Option<_> = texts.iter().map(|text| parse_fingerprint(text)).collect();
        let problem = "each of `server_fingerprints` must be a SHA-256 fingerprint, which has 64 hex digits";
        Ok(Self { trust: Trust::Pinned(parsed.ok_or_else(|| HttpError::new(problem))?), provider })
    }

    fn explain(&self, error: &CertificateError, certificate: &CertificateDer<'_>) -> String {
        let fingerprint = fingerprint_of(certificate).map(|byte| format!("{byte:02X}")).join(":");
        let pin = format!("check that its fingerprint should be {fingerprint}, and add that to `server_fingerprints`");
        match error {
            CertificateError::ApplicationVerificationFailure if matches!(self.trust, Trust::Pinned(_)) => {
                format!("the server's certificate is not the pinned one; if it was renewed, {pin}")
            }
            CertificateError::Expired | CertificateError::ExpiredContext { .. } => {
                "the server's certificate has expired; renew it, or correct this machine's clock".to_owned()
            }
            CertificateError::NotValidYet | CertificateError::NotValidYetContext { .. } => {
                "the server's certificate is not valid yet; check this machine's clock".to_owned()
            }
            CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. } => {
                format!("the server's certificate is for another name; use a name from it in `url`, or {pin}")
            }
            CertificateError::Revoked => "the server's certificate has been revoked; replace it".to_owned(),
            CertificateError::InvalidPurpose | CertificateError::InvalidPurposeContext { .. } => {
                "the server's certificate was not issued for use by a server; replace it".to_owned()
            }
            _ if public_key_of(certificate).is_ok() && ParsedCertificate::try_from(certificate).is_err() => {
                format!("the server's certificate has an old format, as Splunk's default one has; replace it, or {pin}")
            }
            _ => format!(
                "the server's certificate is not signed by a trusted authority; \
                 name the authority's certificate in `ca_file`, or {pin}"
            ),
        }
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let verify =
            |with: &dyn ServerCertVerifier| with.verify_server_cert(certificate, intermediates, name, ocsp, now);
        let verified = match &self.trust {
            Trust::System(loaded) => match loaded.get() {
                Some(system) => verify(system),
                None => rustls_platform_verifier::Verifier::new(self.provider.clone())
                    .map_err(|_| CertificateError::UnknownIssuer.into())
                    .and_then(|system| verify(loaded.get_or_init(|| system))),
            },
            Trust::File { certificates, chains } => match verify(chains.as_ref()) {
                Err(error) if certificates.iter().any(|listed| listed[..] == certificate[..]) => {
                    verify_listed(certificate, name, error)
                }
                verified => verified,
            },
            Trust::Pinned(pins) if pins.contains(&fingerprint_of(certificate)) => Ok(ServerCertVerified::assertion()),
            Trust::Pinned(_) => Err(CertificateError::ApplicationVerificationFailure.into()),
        };
        verified.map_err(|error| match error {
            Error::InvalidCertificate(cause) => Error::General(self.explain(&cause, certificate)),
            other => other,
        })
    }

    // Both signature checks use the bare public key, because rustls's own refuse a version 1 certificate.
    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = public_key_of(certificate)?;
        let key = webpki::RawPublicKeyEntity::try_from(&key).map_err(|_| CertificateError::BadEncoding)?;
        // In TLS 1.2 a scheme does not name the curve, so it can stand for several algorithms.
        let schemes = self.provider.signature_verification_algorithms.mapping.iter();
        let mut algorithms = schemes.filter(|(scheme, _)| *scheme == signed.scheme).flat_map(|(_, list)| list.iter());
        if algorithms.any(|algorithm| key.verify_signature(*algorithm, message, signed.signature()).is_ok()) {
            Ok(HandshakeSignatureValid::assertion())
        } else {
            Err(CertificateError::BadSignature.into())
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        verify_tls13_signature_with_raw_key(message, &public_key_of(certificate)?, signed, algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}

/// Judges a certificate that is itself in `ca_file`, and for which no chain was found. `openssl req -x509` marks its
/// certificates as authorities, which may not stand at the end of a chain, and by default gives them no names.
fn verify_listed(
    certificate: &CertificateDer<'_>,
    name: &ServerName<'_>,
    chain_error: Error,
) -> Result<ServerCertVerified, Error> {
    use CertificateError::{ExpiredContext, NotValidForNameContext, NotValidYetContext};
    // The dates are the first thing that a chain is checked for.
    if matches!(chain_error, Error::InvalidCertificate(ExpiredContext { .. } | NotValidYetContext { .. })) {
        return Err(chain_error);
    }
    let has_no_names = |error: &Error| matches!(error, Error::InvalidCertificate(NotValidForNameContext { presented, .. }) if presented.is_empty());
    match ParsedCertificate::try_from(certificate).map(|parsed| verify_server_name(&parsed, name)) {
        Ok(Err(error)) if !has_no_names(&error) => Err(error),
        _ => Ok(ServerCertVerified::assertion()),
    }
}

/// The public key of a certificate of any X.509 version.
pub fn public_key_of(certificate: &CertificateDer<'_>) -> Result<SubjectPublicKeyInfoDer<'static>, CertificateError> {
    let parsed = webpki::anchor_from_trusted_cert(certificate).map_err(|_| CertificateError::BadEncoding)?;
    Ok(webpki::spki_for_anchor(&parsed))
}

/// The certificates in a PEM file. There is at least one.
pub fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, HttpError> {
    let certificates =
        Vec::from_iter(CertificateDer::pem_slice_iter(read_file(path)?.as_bytes()).map_while(Result::ok));
    if certificates.is_empty() {
        return Err(HttpError(format!("{} holds no PEM certificate", path.display())));
    }
    Ok(certificates)
}

fn fingerprint_of(certificate: &CertificateDer<'_>) -> Fingerprint {
    Sha256::digest(certificate).into()
}

/// Takes what `openssl x509 -fingerprint -sha256` and browsers show, and `sha256:` with bare digits.
fn parse_fingerprint(text: &str) -> Option<Fingerprint> {
    let text = text.rsplit('=').next()?.trim().to_lowercase();
    let digits = text.trim_start_matches("sha256").chars().filter(|c| !matches!(c, ':' | ' '));
    let digits: Vec<u8> = digits.map(|c| u8::try_from(c.to_digit(16)?).ok()).collect::<Option<_>>()?;
    (digits.len() == 64).then(|| std::array::from_fn(|at| digits[2 * at] << 4 | digits[2 * at + 1]))
}
