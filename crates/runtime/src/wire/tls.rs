//! TLS 1.3 in which both sides prove an Ed25519 key that the other has on its list. The keys are
//! raw (RFC 7250), so there are no certificates, names, authorities or dates.

use std::io;
use std::sync::Arc;

use rustls::client::AlwaysResolvesClientRawPublicKeys;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, ring, verify_tls13_signature_with_raw_key,
};
use rustls::pki_types::{
    CertificateDer, PrivatePkcs8KeyDer, ServerName, SubjectPublicKeyInfoDer, UnixTime,
};
use rustls::server::AlwaysResolvesServerRawPublicKeys;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::CertifiedKey;
use rustls::{
    AlertDescription, CertificateError, ClientConfig, ClientConnection, Connection,
    DigitallySignedStruct, DistinguishedName, Error, ServerConfig, ServerConnection,
    SignatureScheme,
};

pub(super) const KEY_BYTES: usize = 32;
/// A public key, or the seed of a private one.
pub(super) type Key = [u8; KEY_BYTES];

/// The DER that comes before the 32 bytes in the two kinds of key (RFC 8410).
const PRIVATE_PREFIX: [u8; 16] = [
    0x30, 0x2e, 0x02, 0x01, 0x00, 0x30, 0x05, 0x06, 0x03, 0x2b, 0x65, 0x70, 0x04, 0x22, 0x04, 0x20,
];
const PUBLIC_PREFIX: [u8; 12] =
    [0x30, 0x2a, 0x30, 0x05, 0x06, 0x03, 0x2b, 0x65, 0x70, 0x03, 0x21, 0x00];

#[expect(
    deprecated,
    reason = "it lacks post-quantum key exchange, but builds far faster than aws-lc"
)]
fn provider() -> CryptoProvider {
    ring::default_provider()
}

pub(super) fn fill_at_random(seed: &mut Key) -> bool {
    provider().secure_random.fill(seed).is_ok()
}

fn signer(seed: &Key) -> Result<CertifiedKey, Error> {
    let mut der = [&PRIVATE_PREFIX[..], seed].concat();
    let key = ring::sign::any_eddsa_type(&PrivatePkcs8KeyDer::from(&der[..]));
    der.fill(0);
    std::hint::black_box(&der);
    let key = key?;
    let public = key.public_key().ok_or(Error::NoCertificatesPresented)?.to_vec();
    Ok(CertifiedKey::new(vec![CertificateDer::from(public)], key))
}

fn key_in(der: &[u8]) -> Option<Key> {
    der.strip_prefix(&PUBLIC_PREFIX)?.try_into().ok()
}

pub(super) fn public_key(seed: &Key) -> Option<Key> {
    key_in(signer(seed).ok()?.cert.first()?)
}

pub(super) fn peer_key(connection: &Connection) -> Option<Key> {
    key_in(connection.peer_certificates()?.first()?)
}

pub(super) fn start(is_client: bool, seed: &Key, trusted: &[Key]) -> Result<Connection, Error> {
    let (provider, own) = (Arc::new(provider()), Arc::new(signer(seed)?));
    let algorithms = provider.signature_verification_algorithms;
    let trust = Arc::new(Trust { keys: trusted.to_vec(), algorithms });
    let versions = &[&rustls::version::TLS13];
    if is_client {
        let mut config = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(versions)?
            .dangerous()
            .with_custom_certificate_verifier(trust)
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(own)));
        config.resumption = rustls::client::Resumption::disabled();
        // The key says who the server is, and an address is never sent as its name.
        let unnamed = ServerName::from(std::net::IpAddr::from([0, 0, 0, 0]));
        return Ok(ClientConnection::new(Arc::new(config), unnamed)?.into());
    }
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(versions)?
        .with_client_cert_verifier(trust)
        .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(own)));
    config.send_tls13_tickets = 0;
    Ok(ServerConnection::new(Arc::new(config))?.into())
}

/// What a failure of TLS means to the user.
pub(super) fn explain(error: &io::Error) -> Option<String> {
    Some(match error.get_ref()?.downcast_ref::<Error>()? {
        Error::InvalidCertificate(CertificateError::ApplicationVerificationFailure) => {
            "the peer's key is not among the trusted ones".to_owned()
        }
        Error::AlertReceived(AlertDescription::AccessDenied) => {
            "the peer does not trust this end's key".to_owned()
        }
        other => format!("the peer broke the protocol: TLS failed: {other}"),
    })
}

#[derive(Debug)]
struct Trust {
    keys: Vec<Key>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Trust {
    fn check(&self, presented: &[u8]) -> Result<(), Error> {
        match key_in(presented) {
            Some(key) if self.keys.contains(&key) => Ok(()),
            _ => Err(CertificateError::ApplicationVerificationFailure.into()),
        }
    }
}

/// The methods that the two kinds of verifier share.
macro_rules! checks_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(rustls::PeerIncompatible::Tls12NotOffered.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            key: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let key = SubjectPublicKeyInfoDer::from(key.as_ref());
            verify_tls13_signature_with_raw_key(message, &key, signature, &self.algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for Trust {
    checks_signatures!();

    fn verify_server_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.check(key).map(|()| ServerCertVerified::assertion())
    }
}

impl ClientCertVerifier for Trust {
    checks_signatures!();

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.check(key).map(|()| ClientCertVerified::assertion())
    }
}
