//! Certificates for nodes.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use sgt_replicated::Tls;

pub(crate) struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    pub(crate) fn new() -> Self {
        let mut params = CertificateParams::new([]).unwrap();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params
            .distinguished_name
            .push(rcgen::DnType::CommonName, "authority");
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    pub(crate) fn pem(&self) -> Vec<u8> {
        self.0.pem().into_bytes()
    }

    /// A certificate with this `name`, and its key.
    pub(crate) fn sign(&self, name: &str) -> (Vec<u8>, Vec<u8>) {
        let (params, key) = (
            CertificateParams::new([name.to_owned()]),
            KeyPair::generate().unwrap(),
        );
        let certificate = params.unwrap().signed_by(&key, &self.0).unwrap();
        (
            certificate.pem().into_bytes(),
            key.serialize_pem().into_bytes(),
        )
    }

    pub(crate) fn tls(&self, name: &str) -> Tls {
        let (certificate, key) = self.sign(name);
        Tls::from_pem(&self.pem(), &certificate, &key).unwrap()
    }
}
