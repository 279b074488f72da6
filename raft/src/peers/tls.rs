//! A node's certificate, and the certificates that it trusts.

use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use tokio::net::TcpStream;
use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use tokio_rustls::rustls::crypto::{
    WebPkiSupportedAlgorithms, ring, verify_tls12_signature, verify_tls13_signature,
};
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::ParsedCertificate;
use tokio_rustls::rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use tokio_rustls::rustls::{
    self, ClientConfig, DigitallySignedStruct, DistinguishedName, RootCertStore, ServerConfig,
    SignatureScheme,
};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::link::Socket;
use crate::error::{Error, Result};

/// What a node needs for TLS, with its clients and its peers.
#[derive(Clone)]
pub struct Tls {
    acceptor: TlsAcceptor,
    connector: TlsConnector,
}

impl Tls {
    /// Reads a certificate, with any intermediate ones after it, and its key.
    ///
    /// The node shows that certificate to the peers that it calls too, and asks them for theirs. It
    /// takes one that is itself in the file `authority`, or that one in there has signed for a server;
    /// a signed one must name the host that was called. With no `authority` it takes only its own, so
    /// one self-signed certificate can serve a whole cluster.
    ///
    /// # Errors
    ///
    /// [`Io`](crate::ErrorKind::Io) if a file cannot be read, and
    /// [`InvalidArgument`](crate::ErrorKind::InvalidArgument) if it is not PEM or the key does not fit.
    pub fn from_pem_files(
        certificate: impl AsRef<Path>,
        key: impl AsRef<Path>,
        authority: Option<&Path>,
    ) -> Result<Self> {
        let (certificate, key) = (certificate.as_ref(), key.as_ref());
        let chain = read_certificates(certificate)?;
        let private =
            PrivateKeyDer::from_pem_slice(&read(key)?).map_err(not_pem(key, "private key"))?;
        // ring lacks post-quantum key exchange. The provider that has it takes minutes to compile.
        #[allow(deprecated)]
        let provider = Arc::new(ring::default_provider());
        let algorithms = provider.signature_verification_algorithms;
        let mut trust =
            Trust { listed: chain[..1].to_vec(), roots: RootCertStore::empty(), algorithms };
        if let Some(authority) = authority {
            trust.listed = read_certificates(authority)?;
            trust.roots.add_parsable_certificates(trust.listed.clone());
        }
        let trust = Arc::new(trust);

        let unusable = |error| {
            Error::invalid(format!(
                "{} and {} cannot be used: {error}",
                certificate.display(),
                key.display()
            ))
        };
        let server = ServerConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .map_err(unusable)?
            .with_client_cert_verifier(trust.clone())
            .with_single_cert(chain.clone(), private.clone_key())
            .map_err(unusable)?;
        let client = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(unusable)?
            .dangerous()
            .with_custom_certificate_verifier(trust)
            .with_client_auth_cert(chain, private)
            .map_err(unusable)?;
        Ok(Self { acceptor: Arc::new(server).into(), connector: Arc::new(client).into() })
    }

    /// Also tells whether the caller has shown a certificate. One that is not trusted is an error.
    pub(super) async fn accept(&self, socket: TcpStream) -> io::Result<(Box<dyn Socket>, bool)> {
        let stream = self.acceptor.accept(socket).await?;
        let is_certified = stream.get_ref().1.peer_certificates().is_some();
        Ok((Box::new(stream), is_certified))
    }

    pub(super) async fn connect(
        &self,
        address: &str,
        socket: TcpStream,
    ) -> io::Result<Box<dyn Socket>> {
        let host =
            address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']);
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        Ok(Box::new(self.connector.connect(name, socket).await?))
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").finish_non_exhaustive()
    }
}

/// Without the byte-order mark that some editors add.
fn read(path: &Path) -> Result<Vec<u8>> {
    let bytes =
        std::fs::read(path).map_err(|error| Error::io(format!("{}: {error}", path.display())))?;
    Ok(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).to_vec())
}

/// At least one.
fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read(path)?).collect();
    let found =
        found.and_then(|all| if all.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(all) });
    found.map_err(not_pem(path, "certificate"))
}

fn not_pem(path: &Path, what: &str) -> impl FnOnce(pem::Error) -> Error {
    move |error| {
        Error::invalid(format!("{} has no unencrypted {what} in PEM: {error}", path.display()))
    }
}

/// Judges peers' certificates, in both directions by the rules for a server's. Most authorities issue
/// no certificate that is also marked for clients.
#[derive(Debug)]
struct Trust {
    listed: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Trust {
    fn verify(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: Option<&ServerName<'_>>,
        now: UnixTime,
    ) -> Result<(), rustls::Error> {
        if self.listed.iter().any(|listed| listed == certificate) {
            return Ok(());
        }
        let parsed = ParsedCertificate::try_from(certificate)?;
        let algorithms = self.algorithms.all;
        verify_server_cert_signed_by_trust_anchor(
            &parsed,
            &self.roots,
            intermediates,
            now,
            algorithms,
        )?;
        name.map_or(Ok(()), |name| verify_server_name(&parsed, name))
    }
}

/// The methods that both of rustls's traits have. They prove that the peer has its certificate's key.
macro_rules! verify_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            verify_tls12_signature(message, certificate, signature, &self.algorithms)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            verify_tls13_signature(message, certificate, signature, &self.algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.algorithms.supported_schemes()
        }
    };
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        self.verify(certificate, intermediates, Some(name), now)?;
        Ok(ServerCertVerified::assertion())
    }

    verify_signatures!();
}

impl ClientCertVerifier for Trust {
    /// Clients need none. The handshake of peers asks whether there was one.
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        self.verify(certificate, intermediates, None, now)?;
        Ok(ClientCertVerified::assertion())
    }

    verify_signatures!();
}
