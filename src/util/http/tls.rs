//! TLS for the HTTP client. ureq's own cannot pin a certificate, so this takes its place in the chain of connectors.

use std::io::{self, Read as _, Write as _};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rustls::client::ResolvesClientCert;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject as _;
use rustls::pki_types::{PrivateKeyDer, ServerName};
use rustls::sign::CertifiedKey;
use rustls::{AlertDescription, ClientConfig, ClientConnection, SignatureScheme, StreamOwned};
use ureq::http::Uri;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, Either, LazyBuffers, NextTimeout, Transport, TransportAdapter,
};

use super::trust::{Verifier, public_key_of, read_certificates};
use super::{HttpError, read_file};

/// Which server to trust, and what to show it. The default trusts the system's roots and shows nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct TlsOptions<'a> {
    /// PEM certificates to trust in place of the system's: authorities, or the server's own.
    pub ca_file: Option<&'a Path>,
    /// The only certificates that the server may show.
    pub server_fingerprints: &'a [String],
    pub client_cert_file: Option<&'a Path>,
    /// Without it, the key is looked for in `client_cert_file`.
    pub client_key_file: Option<&'a Path>,
}

/// Wraps the connections to one server, and to its proxy, in TLS.
#[derive(Debug)]
pub struct TlsConnector {
    server: Uri,
    server_verifier: Arc<Verifier>,
    proxy_verifier: Arc<Verifier>,
    /// The certificate's and the key's file. They are read for each connection, because such certificates often last
    /// only days.
    client_files: Option<(PathBuf, PathBuf)>,
    provider: Arc<CryptoProvider>,
}

impl TlsConnector {
    /// Reads and checks the certificates.
    pub fn new(server: &Uri, options: TlsOptions<'_>) -> Result<Self, HttpError> {
        #[expect(deprecated, reason = "`ring` lacks post-quantum key exchange, and is the provider that is built in")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let TlsOptions { ca_file, server_fingerprints, client_cert_file, client_key_file } = options;
        if client_cert_file.is_none() && client_key_file.is_some() {
            return Err(HttpError::new("`client_key_file` needs a `client_cert_file`"));
        }
        if server.scheme_str() != Some("https") && (client_cert_file.is_some() || !server_fingerprints.is_empty()) {
            return Err(HttpError::new("`server_fingerprints` and `client_cert_file` need an https:// `url`"));
        }
        let proxy_verifier = Arc::new(Verifier::with_roots(ca_file, provider.clone())?);
        let server_verifier = match server_fingerprints {
            [] => proxy_verifier.clone(),
            pins => Arc::new(Verifier::with_fingerprints(pins, provider.clone())?),
        };
        let client_files = client_cert_file.map(|file| (file.to_owned(), client_key_file.unwrap_or(file).to_owned()));
        let connector = Self { server: server.clone(), server_verifier, proxy_verifier, client_files, provider };
        connector.config_for(server, &Arc::default()).map(|_| connector)
    }

    /// The pins and the client certificate are for the server, and not for a proxy on the way.
    fn config_for(&self, peer: &Uri, was_asked: &Arc<AtomicBool>) -> Result<ClientConfig, HttpError> {
        let is_server = peer.authority() == self.server.authority();
        let verifier = if is_server { &self.server_verifier } else { &self.proxy_verifier };
        let builder = ClientConfig::builder_with_provider(self.provider.clone()).with_safe_default_protocol_versions();
        let builder = builder.map_err(HttpError::new)?.dangerous().with_custom_certificate_verifier(verifier.clone());
        let files = self.client_files.as_ref().filter(|_| is_server);
        let identity = files.map(|(certificate, key)| self.identity(certificate, key).map(Arc::new)).transpose()?;
        Ok(builder.with_client_cert_resolver(Arc::new(ClientCertificate { identity, was_asked: was_asked.clone() })))
    }

    fn identity(&self, certificate_file: &Path, key_file: &Path) -> Result<CertifiedKey, HttpError> {
        let problem = |what: &str| HttpError(format!("{} {what}", key_file.display()));
        let chain = read_certificates(certificate_file)?;
        let key = PrivateKeyDer::from_pem_slice(read_file(key_file)?.as_bytes());
        let key = key.map_err(|_| problem("holds no unencrypted PEM private key"))?;
        let key = self.provider.key_provider.load_private_key(key);
        let key =
            key.map_err(|_| problem("must hold an RSA key of 2048 to 4096 bits, or a P-256, P-384 or Ed25519 key"))?;
        if key.public_key().is_some_and(|own| public_key_of(&chain[0]).is_ok_and(|certified| certified[..] != own[..]))
        {
            return Err(problem("does not hold the key of the first certificate in `client_cert_file`"));
        }
        Ok(CertifiedKey::new(chain, key))
    }
}

/// Shows the client certificate, if there is one, and notes that the server asked.
#[derive(Debug)]
struct ClientCertificate {
    identity: Option<Arc<CertifiedKey>>,
    was_asked: Arc<AtomicBool>,
}

impl ResolvesClientCert for ClientCertificate {
    fn resolve(&self, _issuers: &[&[u8]], _schemes: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.was_asked.store(true, Ordering::Relaxed);
        self.identity.clone()
    }

    fn has_certs(&self) -> bool {
        self.identity.is_some()
    }
}

impl<In: Transport> Connector<In> for TlsConnector {
    type Out = Either<In, TlsTransport>;

    fn connect(&self, details: &ConnectionDetails, chained: Option<In>) -> Result<Option<Self::Out>, ureq::Error> {
        let Some(transport) = chained else { return Ok(None) };
        if !details.needs_tls() {
            return Ok(Some(Either::A(transport)));
        }
        let host = details.uri.host().unwrap_or_default().trim_matches(['[', ']']).to_owned();
        let name = ServerName::try_from(host).map_err(io::Error::other)?;
        let was_asked = Arc::default();
        let config = self.config_for(details.uri, &was_asked).map_err(io::Error::other)?;
        let mut connection = ClientConnection::new(Arc::new(config), name)?;
        let mut socket: TransportAdapter = TransportAdapter::new(Box::new(transport), details.current_time.clone());
        socket.set_timeout(details.timeout);
        let handshake = connection.complete_io(&mut socket);
        let buffers = LazyBuffers::new(details.config.input_buffer_size(), details.config.output_buffer_size());
        let tls = TlsTransport { buffers, stream: StreamOwned::new(connection, socket), was_asked };
        handshake.map_err(|error| tls.cause_of(error))?;
        Ok(Some(Either::B(tls)))
    }
}

/// One encrypted connection.
pub struct TlsTransport {
    buffers: LazyBuffers,
    stream: StreamOwned<ClientConnection, TransportAdapter>,
    /// The server has asked for a client certificate, and has not answered a request since.
    was_asked: Arc<AtomicBool>,
}

impl TlsTransport {
    /// A server that refuses a client certificate sends an alert and hangs up. The hang-up can overtake the alert.
    fn cause_of(&self, error: io::Error) -> ureq::Error {
        use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
        let has_hung_up = matches!(error.kind(), BrokenPipe | ConnectionAborted | ConnectionReset | UnexpectedEof);
        if !(has_hung_up && self.was_asked.load(Ordering::Relaxed)) {
            return error.into();
        }
        let words = "the server asked for a client certificate and then hung up; \
                     set `client_cert_file` to a client certificate that it trusts";
        rustls::Error::General(words.to_owned()).into()
    }
}

impl Transport for TlsTransport {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        let sent = self.stream.write_all(&self.buffers.output()[..amount]).and_then(|()| self.stream.flush());
        sent.map_err(|error| self.cause_of(error))
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        let amount = self.stream.read(self.buffers.input_append_buf()).map_err(|error| self.cause_of(error))?;
        self.was_asked.store(false, Ordering::Relaxed);
        self.buffers.input_appended(amount);
        Ok(amount > 0)
    }

    fn is_open(&mut self) -> bool {
        self.stream.sock.get_mut().is_open()
    }

    fn is_tls(&self) -> bool {
        true
    }
}

impl std::fmt::Debug for TlsTransport {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("TlsTransport")
    }
}

/// What went wrong and what to do about it, if the error is one of TLS.
pub fn explain(error: &ureq::Error) -> Option<String> {
    use AlertDescription as Alert;
    use rustls::Error::{AlertReceived, General, InvalidCertificate, InvalidMessage, PeerIncompatible};
    let error: &rustls::Error = match error {
        ureq::Error::Rustls(error) => error,
        ureq::Error::Io(error) => error.get_ref()?.downcast_ref()?,
        _ => return None,
    };
    let words = match error {
        General(words) => words,
        AlertReceived(Alert::CertificateRequired) => {
            "the server asks for a client certificate; set `client_cert_file` to one that it trusts"
        }
        AlertReceived(Alert::CertificateExpired) => "the client certificate has expired; renew `client_cert_file`",
        AlertReceived(
            Alert::BadCertificate
            | Alert::UnknownCA
            | Alert::CertificateUnknown
            | Alert::CertificateRevoked
            | Alert::UnsupportedCertificate
            | Alert::DecryptError
            | Alert::AccessDenied,
        ) => "the server refused this client; set `client_cert_file` to a client certificate that it trusts",
        AlertReceived(Alert::HandshakeFailure) => {
            "the server ended the TLS handshake; it may need a client certificate, or offer only outdated ciphers"
        }
        AlertReceived(Alert::UnrecognisedName) => "the server has no certificate for the name in `url`",
        AlertReceived(Alert::ProtocolVersion | Alert::InsufficientSecurity) | PeerIncompatible(_) => {
            "the server offers neither TLS 1.2 nor TLS 1.3 with a current cipher; update its TLS settings"
        }
        InvalidMessage(_) => "the server does not speak TLS on this port; check the port and the scheme in `url`",
        InvalidCertificate(_) => {
            "the server did not prove that it owns its certificate, or its key is too weak (RSA needs 2048 bits)"
        }
        other => return Some(format!("the TLS connection failed: {other}")),
    };
    Some(words.to_owned())
}
