//! The certificates by which nodes know one another.

use std::fmt;
use std::sync::Arc;

use rustls::client::danger::ServerCertVerifier;
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{ClientConfig, RootCertStore, ServerConfig};

use crate::error::Error;
use crate::id::NodeId;

/// A node's certificate and key, and the authority that signs those of its peers.
///
/// The certificate of node 2 in the cluster `shop` must have the DNS name `node-2.shop`, and be
/// good for a server and for a client. Each end of a connection checks the other's name, so one
/// node cannot pass for another, and an authority can serve several clusters. Connections use TLS
/// 1.3.
#[derive(Clone)]
pub struct Tls {
    pub(crate) client: Arc<ClientConfig>,
    pub(crate) server: Arc<ServerConfig>,
    chain: Arc<[CertificateDer<'static>]>,
    of_servers: Arc<WebPkiServerVerifier>,
    of_clients: Arc<dyn ClientCertVerifier>,
}

fn unusable<E: fmt::Display>(what: &str) -> impl Fn(E) -> Error {
    move |error| Error::invalid(format_args!("cannot use {what}: {error}"))
}

fn certificates(pem: &[u8], what: &str) -> Result<Vec<CertificateDer<'static>>, Error> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem).collect();
    let found = found.map_err(unusable(what))?;
    match found.is_empty() {
        true => Err(unusable(what)("it has no certificate in PEM")),
        false => Ok(found),
    }
}

impl Tls {
    /// Takes the contents of three PEM files. `authority` may have several certificates, as while
    /// one replaces another. Intermediate ones follow the node's own in `certificate`.
    ///
    /// # Errors
    /// [`Error::Invalid`] if one cannot be read, or the key is not the certificate's. The name and
    /// the signature are checked when the node starts.
    pub fn from_pem(authority: &[u8], certificate: &[u8], key: &[u8]) -> Result<Self, Error> {
        let (its_authority, its_key) = ("the TLS authority", "the node's TLS key");
        let mut roots = RootCertStore::empty();
        for root in certificates(authority, its_authority)? {
            roots.add(root).map_err(unusable(its_authority))?;
        }
        let chain = certificates(certificate, "the node's TLS certificate")?;
        let key = PrivateKeyDer::from_pem_slice(key).map_err(unusable(its_key))?;

        #[allow(
            deprecated,
            reason = "it has no post-quantum key exchange, but builds far sooner"
        )]
        let ring = Arc::new(rustls::crypto::ring::default_provider());
        let roots = Arc::new(roots);
        let of_servers = WebPkiServerVerifier::builder_with_provider(roots.clone(), ring.clone());
        let of_servers = of_servers.build().map_err(unusable(its_authority))?;
        let of_clients = WebPkiClientVerifier::builder_with_provider(roots, ring.clone());
        let of_clients = of_clients.build().map_err(unusable(its_authority))?;
        let configure = || {
            let versions = [&rustls::version::TLS13];
            let client = ClientConfig::builder_with_provider(ring.clone())
                .with_protocol_versions(&versions)?
                .with_webpki_verifier(of_servers.clone())
                .with_client_auth_cert(chain.clone(), key.clone_key())?;
            let mut server = ServerConfig::builder_with_provider(ring.clone())
                .with_protocol_versions(&versions)?
                .with_client_cert_verifier(of_clients.clone())
                .with_single_cert(chain.clone(), key.clone_key())?;
            // A resumed session would skip the check that a certificate is still valid.
            server.send_tls13_tickets = 0;
            Ok::<_, rustls::Error>((Arc::new(client), Arc::new(server)))
        };
        let (client, server) = configure().map_err(unusable(its_key))?;
        Ok(Self {
            client,
            server,
            chain: chain.into(),
            of_servers,
            of_clients,
        })
    }

    /// Fails unless peers with the same authority would accept this certificate as `name`'s.
    pub(crate) fn check_own(&self, name: &ServerName<'_>) -> Result<(), Error> {
        let (own, rest, now) = (&self.chain[0], &self.chain[1..], UnixTime::now());
        (self
            .of_servers
            .verify_server_cert(own, rest, name, &[], now))
        .and_then(|_| self.of_clients.verify_client_cert(own, rest, now))
        .map(drop)
        .map_err(unusable(&format!(
            "the TLS certificate as that of {}",
            name.to_str()
        )))
    }
}

/// The name in a node's certificate.
pub(crate) fn name_of(node: NodeId, cluster_name: &str) -> Result<ServerName<'static>, Error> {
    ServerName::try_from(format!("node-{node}.{cluster_name}")).map_err(|_| {
        Error::invalid(format_args!(
            "the cluster's name must be a DNS name, such as \"shop\", and {cluster_name:?} is not"
        ))
    })
}

/// Whether a certificate, whose signature has been checked, has this `name`.
pub(crate) fn has_name(certificate: &CertificateDer<'_>, name: &ServerName<'_>) -> bool {
    ParsedCertificate::try_from(certificate)
        .is_ok_and(|parsed| verify_server_name(&parsed, name).is_ok())
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").finish_non_exhaustive()
    }
}
